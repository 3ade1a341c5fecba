import numpy as np
import pytest
import skops.io
from sklearn.ensemble import ExtraTreesClassifier

from neurofold.models import packed_forest
from neurofold.models.estimators import TRUSTED_TYPES
from neurofold.models.packed_forest import PackedForest, grow_extra_trees


@pytest.mark.parametrize(("rows", "classes"), [(2, 2), (40, 2), (90, 3)])
def test_a_saved_packed_forest_gives_the_probabilities_of_scikit_learn(rows, classes):
    random = np.random.default_rng(rows)
    X = random.normal(size=(rows, 6))
    y = np.arange(rows) % classes
    new = random.normal(size=(1500, 6))
    weights = random.uniform(1, 3, rows)
    forest = ExtraTreesClassifier(12, min_samples_leaf=2, random_state=0).fit(X, y, weights)
    packed = skops.io.loads(
        skops.io.dumps(grow_extra_trees(X, y, weights, 12, 0)), trusted=list(TRUSTED_TYPES)
    )
    np.testing.assert_allclose(packed.predict_proba(new), forest.predict_proba(new), atol=1e-12)


@pytest.fixture
def training_set():
    random = np.random.default_rng(0)
    X = np.asfortranarray(random.normal(size=(40, 10)), np.float32)
    return X, random.choice([0, 2, 3], 40), random.uniform(0.5, 2, 40)


def public_forest(training_set):
    return ExtraTreesClassifier(5, min_samples_leaf=2, random_state=1).fit(*training_set)


def assert_same_trees(packed, forest):
    expected = PackedForest([tree.tree_ for tree in forest.estimators_])
    np.testing.assert_equal(vars(packed), vars(expected))


def test_scikit_learns_private_builder_grows_the_trees_of_its_public_class(training_set):
    """This fails when scikit-learn changes the builder. Users then get the slower public class."""
    forest = public_forest(training_set)
    seeds = [tree.random_state for tree in forest.estimators_]
    trees = packed_forest._grow_with_private_builder(*training_set, seeds)
    assert_same_trees(PackedForest(trees), forest)


@pytest.mark.parametrize("change", ["another signature", "other trees"])
def test_the_forest_is_the_same_if_the_private_builder_changes(monkeypatch, training_set, change):
    builder = packed_forest._grow_with_private_builder

    def changed(X, y, weights, seeds):
        if change == "another signature":
            return builder()
        return builder(X, y, weights, seeds + 1)

    monkeypatch.setattr(packed_forest, "_grow_with_private_builder", changed)
    assert_same_trees(grow_extra_trees(*training_set, 5, seed=1), public_forest(training_set))
