"""One job from a store to a run folder: folds, tuning, permutations and resuming."""
