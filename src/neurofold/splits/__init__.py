"""From a table of examples to folds. It sees names and labels, never signals."""
