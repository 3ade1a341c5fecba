"""The recommended classifier: the mean of a linear model and a forest, with every person counting equally."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from neurofold.models.packed_forest import grow_extra_trees

# The size and the complexity of motor-unit potentials. These change with disease in the same way at any clinic,
# whereas most other features also follow the strength of the contraction and the needle.
_PORTABLE = re.compile(r"_unit_(turn_amplitude25|amplitude[59]0|turns_within\d+)$")
# Pairs of channels far outnumber the band powers, and tell little one at a time, which is how a tree takes them.
_CHANNEL_PAIR = re.compile(r"(delta|theta|alpha|beta|gamma)_(covariance|correlation)_")


class PersonBalancedEnsemble(ClassifierMixin, BaseEstimator):
    """It uses `columns`, or all. Its forest uses only the `forest_columns` of those, if there are any.

    Given `portable` columns, it also fits `portable_` on those alone, for use with another clinic's reference.
    """

    ignores_repeats = (
        True  # so it is given a pooled recording's features once, and not for each window
    )

    # Models that earlier releases saved lack some of these.
    portable: list[int] | None = None
    columns: list[int] | None = None
    forest_columns: list[int] | None = None

    def __init__(
        self,
        C: float,
        trees: int,
        seed: int,
        portable: list[int] | None = None,
        columns: list[int] | None = None,
        forest_columns: list[int] | None = None,
    ) -> None:
        self.C = C
        self.trees = trees
        self.seed = seed
        self.portable = portable
        self.columns = columns
        self.forest_columns = forest_columns

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        if self.portable:
            smaller = PersonBalancedEnsemble(
                self.C, max(1, self.trees // 3), self.seed, columns=self.portable
            )
            self.portable_ = smaller.fit(X, y, groups)
        X, person = _only(X, self.columns), np.unique(groups, return_inverse=True)[1]
        # Pooled features repeat for each window; a repeat is no new evidence.
        rows = _first_of_equal_rows(np.column_stack([person, y, X]))
        X, y, weights = X[rows], y[rows], _person_weights(y[rows], person[rows])
        linear = make_pipeline(StandardScaler(), LogisticRegression(C=self.C, max_iter=5000))
        self.linear_ = linear.fit(X, y, logisticregression__sample_weight=weights)
        self.forest_ = grow_extra_trees(
            _only(X, self.forest_columns), y, weights, self.trees, self.seed
        )
        self.classes_ = self.linear_.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        X = _only(X, self.columns)
        return (
            self.linear_.predict_proba(X)
            + self.forest_.predict_proba(_only(X, self.forest_columns))
        ) / 2


def _only(X: np.ndarray, columns: list[int] | None) -> np.ndarray:
    return X[:, columns] if columns else X


def _first_of_equal_rows(table: np.ndarray) -> list[int]:
    first: dict[bytes, int] = {}
    for number, row in enumerate(table):
        first.setdefault(row.tobytes(), number)
    return list(first.values())


def _person_weights(y: np.ndarray, person: np.ndarray) -> np.ndarray:
    """The classes weigh the same, and so do the people within a class."""
    weights = np.empty(len(y))
    for label in np.unique(y):
        _, whose, counts = np.unique(person[y == label], return_inverse=True, return_counts=True)
        weights[y == label] = 1 / (counts[whose] * len(counts))
    return weights / weights.mean()


def ensemble(
    random_state: int, feature_names: Sequence[str], *, C: float = 0.1, trees: int = 300
) -> PersonBalancedEnsemble:
    """The recommended classifier, with its strength of regularisation and its number of trees."""
    if trees < 1:
        raise ValueError(f"model.trees has {trees}, and must be above 0.")
    portable = [column for column, name in enumerate(feature_names) if _PORTABLE.search(name)]
    unpaired = [
        column for column, name in enumerate(feature_names) if not _CHANNEL_PAIR.match(name)
    ]
    forest_columns = unpaired if len(unpaired) < len(feature_names) else None
    return PersonBalancedEnsemble(
        C, trees, random_state, portable or None, forest_columns=forest_columns
    )
