"""Each paper's grid of experiments, its published figures, and its tables and figures made from our runs."""
