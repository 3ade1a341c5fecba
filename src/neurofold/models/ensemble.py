"""The recommended classifier: the mean of a linear model and a forest, with every person counting equally."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


class PersonBalancedEnsemble(ClassifierMixin, BaseEstimator):
    def __init__(self, C: float, trees: int, seed: int) -> None:
        self.C = C
        self.trees = trees
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        # Pooled features repeat for each window; a repeat is no new evidence.
        person = np.unique(groups, return_inverse=True)[1]
        rows = np.sort(np.unique(np.column_stack([person, y, X]), axis=0, return_index=True)[1])
        X, y, person = X[rows], y[rows], person[rows]
        weights = np.empty(len(y))
        for label in np.unique(y):
            _, whose, counts = np.unique(person[y == label], return_inverse=True, return_counts=True)
            weights[y == label] = 1 / (counts[whose] * len(counts))
        weights /= weights.mean()
        linear = make_pipeline(StandardScaler(), LogisticRegression(C=self.C, max_iter=5000))
        self.linear_ = linear.fit(X, y, logisticregression__sample_weight=weights)
        self.forest_ = ExtraTreesClassifier(self.trees, min_samples_leaf=2, random_state=self.seed).fit(X, y, weights)
        self.classes_ = self.forest_.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return (self.linear_.predict_proba(X) + self.forest_.predict_proba(X)) / 2


def ensemble(random_state: int, *, C: float = 0.1, trees: int = 300) -> PersonBalancedEnsemble:
    return PersonBalancedEnsemble(C, trees, random_state)
