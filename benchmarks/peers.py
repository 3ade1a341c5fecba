"""Other libraries' classifiers as the leaderboard runs them.

Each takes windows x channels x samples.
"""

from typing import Any, Self

import numpy as np
from scipy.signal import butter, sosfiltfilt
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

RHYTHMS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 35))  # Hz; those of recommended_eeg


class TunedOnPeople(ClassifierMixin, BaseEstimator):
    """Features, and a linear model that is tuned by inner folds over the training people.

    The libraries' own searches for the regularisation split windows at random, and so choose a
    model that recognises people.
    """

    def __init__(self, features: Any, linear: Any, grid: dict[str, list[float]]) -> None:
        self.features = features
        self.linear = linear
        self.grid = grid

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        self.features_ = clone(self.features)
        search = GridSearchCV(
            self.linear, self.grid, scoring="balanced_accuracy", cv=StratifiedGroupKFold(3)
        )
        self.linear_ = search.fit(self.features_.fit_transform(X), y, groups=groups).best_estimator_
        self.classes_ = self.linear_.classes_
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        margins = self.linear_.decision_function(self.features_.transform(X))
        # Two classes have one margin, which neurofold sets against its negative.
        return margins / 2 if margins.ndim == 1 else margins


def in_band(windows: np.ndarray, band: list[float], rate: float) -> np.ndarray:
    return sosfiltfilt(butter(4, band, "band", fs=rate, output="sos"), windows)


def riemann_filter_bank(sfreq: float) -> TunedOnPeople:
    """Each rhythm's covariance in its Riemannian tangent space, into logistic regression."""
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    bank = []
    for band in RHYTHMS:
        band_pass = FunctionTransformer(in_band, kw_args={"band": list(band), "rate": sfreq})
        bank.append(make_pipeline(band_pass, Covariances("oas"), TangentSpace()))
    linear = LogisticRegression(class_weight="balanced", max_iter=1000)
    return TunedOnPeople(make_union(*bank), linear, {"C": [0.001, 0.01, 0.1, 1]})


def minirocket(random_state: int) -> TunedOnPeople:
    """The 10,000 features and the ridge classifier of its paper."""
    from aeon.transformations.collection.convolution_based import MiniRocket

    features = make_pipeline(MiniRocket(random_state=random_state), StandardScaler())
    linear = RidgeClassifier(class_weight="balanced")
    return TunedOnPeople(features, linear, {"alpha": [1e2, 1e3, 1e4, 1e5]})
