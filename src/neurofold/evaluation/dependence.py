"""How much less a cross-validated person tells us than an independent one.

In cross-validation, A helps to train the model that tests B, and B helps to train the model that tests A. If the
two happen to look alike, both are called rightly or both wrongly. So errors are correlated between folds, and a
score varies more than a count of independent people would (Bates, Hastie and Tibshirani, "Cross-validation: what
does it estimate and how well does it do it?", 2023).

The design effect is the factor by which the variance grows, and people / design effect is the effective number
of people. Split a person's error into the parts that are due to each training person. Each such part appears in
at most two errors, A's and B's, so these parts can at most double the variance. Nadeau and Bengio's correction
("Inference for the generalization error", 2003) has the same limit: it is 1 + k / (k - 1) for k folds.

Models that fit noise come close to that bound, and a cohort cannot show how close, so we use the bound.
benchmarks/error_rates.py measures the outcome.
"""

import pandas as pd

INDEPENDENT = 1.0
CROSS_VALIDATED = 2.0


def design_effect(predictions: pd.DataFrame) -> float:
    """The factor for this table. With one test part, a hold-out or an external cohort, no test person trains."""
    has_one_test_part = predictions["fold"].nunique() == predictions["repeat"].nunique() == 1
    return INDEPENDENT if has_one_test_part else CROSS_VALIDATED


def within_class(effect: float) -> float:
    """The factor for sensitivity or specificity, where only the half of the pairs within one class count twice."""
    return 1 + (effect - 1) / 2
