"""A fitted forest as five arrays. scikit-learn's hundreds of objects take seconds to save, and are slow to ask
about one recording at a time."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.tree import ExtraTreeClassifier

_ROWS_AT_ONCE = 1024
_FEWEST_A_LEAF = 2
_ANY_DEPTH = 2**31 - 1


class PackedForest:
    """The nodes of all trees, one tree after another. Both children of a leaf are the leaf itself."""

    def __init__(self, trees: Sequence[Any]) -> None:
        sizes = [tree.node_count for tree in trees]
        self.roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate(
            [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        )
        is_leaf = children[:, :1] < 0
        nodes = np.arange(len(children))[:, None]
        self.children = np.where(is_leaf, nodes, children + np.repeat(self.roots, sizes)[:, None])
        self.feature = np.concatenate([tree.feature for tree in trees]).clip(min=0)
        self.threshold = np.concatenate([tree.threshold for tree in trees])
        self.class_shares = np.concatenate([tree.value[:, 0] for tree in trees])

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        values = np.asarray(X, np.float32)  # as scikit-learn compares them
        blocks = (
            values[start : start + _ROWS_AT_ONCE] for start in range(0, len(values), _ROWS_AT_ONCE)
        )
        return np.concatenate(
            [self.class_shares[self._leaves(block)].mean(axis=1) for block in blocks]
        )

    def _leaves(self, values: np.ndarray) -> np.ndarray:
        """Rows x trees."""
        nodes = np.tile(self.roots, (len(values), 1))
        for _ in range(len(self.children)):  # bounded, since a damaged file could hold a loop
            goes_right = (
                np.take_along_axis(values, self.feature[nodes], axis=1) > self.threshold[nodes]
            )
            nodes, before = self.children[nodes, goes_right.astype(np.intp)], nodes
            if np.array_equal(nodes, before):
                break
        return nodes


def grow_extra_trees(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, trees: int, seed: int
) -> PackedForest:
    """The trees of `ExtraTreesClassifier`, with two rows a leaf or more.

    On a few hundred rows, checking the input again for each tree takes five times as long as growing it. So
    scikit-learn's private builder is called, but only if it still grows the first tree as the public class does.
    """
    values, seeds = (
        np.asfortranarray(X, np.float32),
        np.random.RandomState(seed).randint(2**31 - 1, size=trees),
    )

    def checked_tree(tree_seed: int) -> Any:
        return (
            ExtraTreeClassifier(min_samples_leaf=_FEWEST_A_LEAF, random_state=tree_seed)
            .fit(values, y, weights)
            .tree_
        )

    first = checked_tree(seeds[0])
    with suppress(ImportError, TypeError, ValueError):
        grown = _unchecked_trees(values, y, weights, seeds)
        if np.array_equal(grown[0].threshold, first.threshold) and np.array_equal(
            grown[0].value, first.value
        ):
            return PackedForest(grown)
    return PackedForest([checked_tree(tree_seed) for tree_seed in seeds])


def _unchecked_trees(
    values: np.ndarray, y: np.ndarray, weights: np.ndarray, seeds: np.ndarray
) -> list[Any]:
    from sklearn.tree._criterion import Gini
    from sklearn.tree._splitter import RandomSplitter
    from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

    classes, numbers = np.unique(y, return_inverse=True)
    targets, class_counts = numbers[:, None].astype(np.float64), np.array([len(classes)], np.intp)
    features, random, trees = values.shape[1], np.random.RandomState(0), []
    for tree_seed in seeds:
        random.seed(tree_seed)
        splitter = RandomSplitter(
            Gini(1, class_counts), math.isqrt(features), _FEWEST_A_LEAF, 0.0, random, None
        )
        builder = DepthFirstTreeBuilder(
            splitter, 2 * _FEWEST_A_LEAF, _FEWEST_A_LEAF, 0.0, _ANY_DEPTH, 0.0
        )
        trees.append(Tree(features, class_counts, 1))
        builder.build(trees[-1], values, targets, weights)
    return trees
