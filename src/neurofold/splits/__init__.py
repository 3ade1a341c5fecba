"""A table of examples in, folds out."""
