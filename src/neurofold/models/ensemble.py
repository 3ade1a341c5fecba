"""The recommended classifier: the mean of a linear model and a forest, with every person counting equally."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from neurofold.models.packed_forest import PackedForest

# The size and the complexity of motor-unit potentials. These change with disease in the same way at any clinic,
# whereas most other features also follow the strength of the contraction and the needle.
_PORTABLE = re.compile(r"_unit_(turn_amplitude25|amplitude[59]0|turns_within\d+)$")


class PersonBalancedEnsemble(ClassifierMixin, BaseEstimator):
    """Given `portable` columns, it also fits `portable_` on those alone, for use with another clinic's reference."""

    # A model of format 1 has neither.
    portable: list[int] | None = None
    columns: list[int] | None = None

    def __init__(
        self, C: float, trees: int, seed: int, portable: list[int] | None = None, columns: list[int] | None = None
    ) -> None:
        self.C = C
        self.trees = trees
        self.seed = seed
        self.portable = portable
        self.columns = columns

    def _used(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.columns] if self.columns else X

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        if self.portable:
            smaller = PersonBalancedEnsemble(self.C, max(1, self.trees // 3), self.seed, columns=self.portable)
            self.portable_ = smaller.fit(X, y, groups)
        X = self._used(X)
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
        forest = ExtraTreesClassifier(self.trees, min_samples_leaf=2, random_state=self.seed).fit(X, y, weights)
        self.forest_, self.classes_ = PackedForest(forest), forest.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        X = self._used(X)
        return (self.linear_.predict_proba(X) + self.forest_.predict_proba(X)) / 2


def ensemble(
    random_state: int, feature_names: Sequence[str], *, C: float = 0.1, trees: int = 300
) -> PersonBalancedEnsemble:
    """The recommended classifier, with its strength of regularisation and its number of trees."""
    portable = [column for column, name in enumerate(feature_names) if _PORTABLE.search(name)]
    return PersonBalancedEnsemble(C, trees, random_state, portable or None)
