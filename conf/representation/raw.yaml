# The samples themselves.
name: raw
