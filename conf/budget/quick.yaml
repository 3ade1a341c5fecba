# Enough to see that it works.
name: quick
