"""One module a command. Its docstring is its --help, and `run` returns its exit status."""
