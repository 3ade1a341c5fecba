"""Fit a scikit-learn estimator, read probabilities off it, and save it without pickle."""
