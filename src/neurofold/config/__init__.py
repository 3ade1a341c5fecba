"""Typed settings. Only PyYAML is imported, so that a misspelt key fails before any slow import."""
