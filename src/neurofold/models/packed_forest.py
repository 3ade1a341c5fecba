"""Extremely randomised trees, grown by scikit-learn and kept as five arrays.

scikit-learn's hundreds of objects take seconds to save, and are slow to ask about one recording at
a time.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.tree import ExtraTreeClassifier

_ROWS_AT_ONCE = 1024
_MIN_SAMPLES_LEAF = 2
_INT32_MAX = 2**31 - 1


class PackedForest:
    """The nodes of all trees, one tree after another. A leaf is both of its own children."""

    def __init__(self, trees: Sequence[Any]) -> None:
        sizes = [tree.node_count for tree in trees]
        self.roots = np.cumsum([0, *sizes[:-1]])
        pairs = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        children = np.concatenate(pairs)
        is_leaf = children[:, :1] < 0
        nodes = np.arange(len(children))[:, None]
        self.children = np.where(is_leaf, nodes, children + np.repeat(self.roots, sizes)[:, None])
        self.feature = np.concatenate([tree.feature for tree in trees]).clip(min=0)
        self.threshold = np.concatenate([tree.threshold for tree in trees])
        self.class_shares = np.concatenate([tree.value[:, 0] for tree in trees])

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the classes' shares in each row's leaves, as a mean over the trees."""
        X = np.asarray(X, np.float32)  # as scikit-learn compares them
        probabilities = []
        for start in range(0, len(X), _ROWS_AT_ONCE):
            leaves = self._find_leaves(X[start : start + _ROWS_AT_ONCE])
            probabilities.append(self.class_shares[leaves].mean(axis=1))
        return np.concatenate(probabilities)

    def _find_leaves(self, X: np.ndarray) -> np.ndarray:
        """Return the leaf that each row reaches in each tree, as (rows, trees)."""
        nodes = np.tile(self.roots, (len(X), 1))
        for _ in range(len(self.children)):  # bounded, since a damaged file could hold a loop
            goes_right = np.take_along_axis(X, self.feature[nodes], axis=1) > self.threshold[nodes]
            children = self.children[nodes, goes_right.astype(np.intp)]
            if np.array_equal(children, nodes):
                break
            nodes = children
        return nodes


def grow_extra_trees(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, trees: int, seed: int
) -> PackedForest:
    """Grow the trees of `ExtraTreesClassifier(trees, min_samples_leaf=2, random_state=seed)`.

    On a few hundred rows the public classes spend most of their time on checking the input again
    for each tree. Even with every check off that can be, they take seven times as long. So the
    private builder is called, but only if it still grows the first tree as the public class does.
    """
    X = np.asfortranarray(X, np.float32)
    seeds = np.random.RandomState(seed).randint(_INT32_MAX, size=trees)

    def grow_publicly(tree_seed: int) -> Any:
        tree = ExtraTreeClassifier(min_samples_leaf=_MIN_SAMPLES_LEAF, random_state=tree_seed)
        return tree.fit(X, y, weights).tree_

    expected = grow_publicly(seeds[0])
    with suppress(ImportError, TypeError, ValueError):
        grown = _grow_with_private_builder(X, y, weights, seeds)
        has_same_splits = np.array_equal(grown[0].threshold, expected.threshold)
        if has_same_splits and np.array_equal(grown[0].value, expected.value):
            return PackedForest(grown)
    return PackedForest([grow_publicly(tree_seed) for tree_seed in seeds])


def _grow_with_private_builder(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, seeds: np.ndarray
) -> list[Any]:
    """Grow a tree for each seed, without checks. Nothing else calls scikit-learn's private API."""
    from sklearn.tree._criterion import Gini
    from sklearn.tree._splitter import RandomSplitter
    from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

    classes, labels = np.unique(y, return_inverse=True)
    targets = labels[:, None].astype(np.float64)
    n_classes = np.array([len(classes)], np.intp)
    n_features = X.shape[1]
    random = np.random.RandomState(0)
    trees = []
    for tree_seed in seeds:
        random.seed(tree_seed)
        splitter = RandomSplitter(
            Gini(1, n_classes), math.isqrt(n_features), _MIN_SAMPLES_LEAF, 0.0, random, None
        )
        builder = DepthFirstTreeBuilder(
            splitter, 2 * _MIN_SAMPLES_LEAF, _MIN_SAMPLES_LEAF, 0.0, _INT32_MAX, 0.0
        )
        tree = Tree(n_features, n_classes, 1)
        builder.build(tree, X, targets, weights)
        trees.append(tree)
    return trees
