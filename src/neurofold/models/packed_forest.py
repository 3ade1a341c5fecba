"""A fitted forest as five arrays. scikit-learn's hundreds of objects take seconds to save, and are slow to ask
about one recording at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sklearn
from sklearn.tree import ExtraTreeClassifier

_ROWS_AT_ONCE = 1024


class PackedForest:
    """The nodes of all trees, one tree after another. Both children of a leaf are the leaf itself."""

    def __init__(self, estimators: Sequence[Any]) -> None:
        trees = [estimator.tree_ for estimator in estimators]
        sizes = [tree.node_count for tree in trees]
        self.roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
        is_leaf = children[:, :1] < 0
        nodes = np.arange(len(children))[:, None]
        self.children = np.where(is_leaf, nodes, children + np.repeat(self.roots, sizes)[:, None])
        self.feature = np.concatenate([tree.feature for tree in trees]).clip(min=0)
        self.threshold = np.concatenate([tree.threshold for tree in trees])
        self.class_shares = np.concatenate([tree.value[:, 0] for tree in trees])

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        values = np.asarray(X, np.float32)  # as scikit-learn compares them
        blocks = (values[start : start + _ROWS_AT_ONCE] for start in range(0, len(values), _ROWS_AT_ONCE))
        return np.concatenate([self.class_shares[self._leaves(block)].mean(axis=1) for block in blocks])

    def _leaves(self, values: np.ndarray) -> np.ndarray:
        """Rows x trees."""
        nodes = np.tile(self.roots, (len(values), 1))
        for _ in range(len(self.children)):  # bounded, since a damaged file could hold a loop
            goes_right = np.take_along_axis(values, self.feature[nodes], axis=1) > self.threshold[nodes]
            nodes, before = self.children[nodes, goes_right.astype(np.intp)], nodes
            if np.array_equal(nodes, before):
                break
        return nodes


def grow_extra_trees(X: np.ndarray, y: np.ndarray, weights: np.ndarray, trees: int, seed: int) -> PackedForest:
    """The trees of `ExtraTreesClassifier`, with two rows a leaf or more. On a few hundred rows, that class spends a
    third of its time on cloning each tree and checking its settings."""
    values, seeds = np.asfortranarray(X, np.float32), np.random.RandomState(seed).randint(2**31 - 1, size=trees)
    with sklearn.config_context(skip_parameter_validation=True):
        unfitted = (ExtraTreeClassifier(min_samples_leaf=2, random_state=one) for one in seeds)
        return PackedForest([tree.fit(values, y, weights, check_input=False) for tree in unfitted])
