"""One module a command. Its docstring is its --help, and `run` returns its exit status.

`run` checks its arguments first, and only then imports what is slow to load. With
`LISTS_CHOICES = True`, the help also lists the choices of each config group.
"""
