"""Each paper's grid of experiments and published results, laid out beside those of our runs."""
