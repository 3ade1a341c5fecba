"""The recommended classifier: a linear model and a forest, with every person counting equally."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from neurofold.models.learnt import logistic_regression
from neurofold.models.packed_forest import grow_extra_trees

# The size and the complexity of motor-unit potentials. These change with disease in the same way at
# any clinic, whereas most other features also follow the needle and the force of contraction.
_PORTABLE = re.compile(r"_unit_(turn_amplitude25|amplitude[59]0|turns_within\d+)$")
# Pairs of channels far outnumber the band powers, and tell little one at a time, which is how a
# tree takes them.
_CHANNEL_PAIR = re.compile(r"(delta|theta|alpha|beta|gamma)_(covariance|correlation)_")


class PersonBalancedEnsemble(ClassifierMixin, BaseEstimator):
    """The mean of the probabilities of logistic regression and of extremely randomised trees.

    It uses `columns`, or all. Its forest uses only the `forest_columns` of those, if there are any.
    Given `portable` columns, it also fits `portable_` on those alone, for use with another clinic's
    reference.
    """

    # So it is given a pooled recording's features once, and not for each window.
    ignores_repeats = True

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
        """Fit both models to `X` (rows, features), where `groups` says whose each row is."""
        if self.portable:
            n_trees = max(1, self.trees // 3)
            smaller = PersonBalancedEnsemble(self.C, n_trees, self.seed, columns=self.portable)
            self.portable_ = smaller.fit(X, y, groups)

        X = _select(X, self.columns)
        _, person = np.unique(groups, return_inverse=True)
        # Pooled features repeat for each window, and a repeat is no new evidence.
        rows = _distinct_rows(np.column_stack([person, y, X]))
        X, y = X[rows], y[rows]
        weights = _person_weights(y, person[rows])

        linear = make_pipeline(StandardScaler(), logistic_regression(self.C, max_iter=5000))
        self.linear_ = linear.fit(X, y, logisticregression__sample_weight=weights)
        self.forest_ = grow_extra_trees(
            _select(X, self.forest_columns), y, weights, self.trees, self.seed
        )
        self.classes_ = linear.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the mean of the two models' probabilities, as (rows, classes)."""
        X = _select(X, self.columns)
        of_forest = self.forest_.predict_proba(_select(X, self.forest_columns))
        return (self.linear_.predict_proba(X) + of_forest) / 2


def ensemble(
    random_state: int, feature_names: Sequence[str], *, C: float = 0.1, trees: int = 300
) -> PersonBalancedEnsemble:
    """Build the recommended classifier, with so many `trees`. A smaller `C` regularises more."""
    if trees < 1:
        raise ValueError(f"model.trees has {trees}, and must be above 0.")
    portable = [index for index, name in enumerate(feature_names) if _PORTABLE.search(name)]
    unpaired = [index for index, name in enumerate(feature_names) if not _CHANNEL_PAIR.match(name)]
    forest_columns = unpaired if len(unpaired) < len(feature_names) else None
    return PersonBalancedEnsemble(
        C, trees, random_state, portable or None, forest_columns=forest_columns
    )


def _select(X: np.ndarray, columns: list[int] | None) -> np.ndarray:
    return X[:, columns] if columns else X


def _distinct_rows(table: np.ndarray) -> list[int]:
    """Return the index of each row that does not repeat an earlier one."""
    first: dict[bytes, int] = {}
    for index, row in enumerate(table):
        first.setdefault(row.tobytes(), index)
    return list(first.values())


def _person_weights(y: np.ndarray, person: np.ndarray) -> np.ndarray:
    """Return row weights by which the classes weigh the same, and so do the people in a class.

    A row's weight is 1 / (its person's rows × its class's people), scaled to a mean of 1.
    """
    weights = np.empty(len(y))
    for label in np.unique(y):
        in_class = y == label
        _, inverse, counts = np.unique(person[in_class], return_inverse=True, return_counts=True)
        weights[in_class] = 1 / (counts[inverse] * len(counts))
    return weights / weights.mean()
