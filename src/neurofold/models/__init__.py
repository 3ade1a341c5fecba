"""Plain networks and scikit-learn estimators."""
