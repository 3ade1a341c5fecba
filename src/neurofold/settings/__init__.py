"""Typed settings. Standard library only, so that a misspelt key fails before any slow import."""
