import numpy as np
import pytest
import skops.io
from sklearn.ensemble import ExtraTreesClassifier

from neurofold.models import packed_forest
from neurofold.models.estimators import TRUSTED_TYPES
from neurofold.models.packed_forest import grow_extra_trees


@pytest.mark.parametrize(("rows", "classes"), [(2, 2), (40, 2), (90, 3)])
def test_a_saved_packed_forest_gives_the_probabilities_of_scikit_learn(rows, classes):
    random = np.random.default_rng(rows)
    X, y, new = (
        random.normal(size=(rows, 6)),
        np.arange(rows) % classes,
        random.normal(size=(1500, 6)),
    )
    weights = random.uniform(1, 3, rows)
    forest = ExtraTreesClassifier(12, min_samples_leaf=2, random_state=0).fit(X, y, weights)
    packed = skops.io.loads(
        skops.io.dumps(grow_extra_trees(X, y, weights, 12, 0)), trusted=list(TRUSTED_TYPES)
    )
    np.testing.assert_allclose(packed.predict_proba(new), forest.predict_proba(new), atol=1e-12)


@pytest.mark.parametrize("change", ["another signature", "other trees"])
def test_the_forest_is_the_same_if_scikit_learns_private_builder_changes(monkeypatch, change):
    random = np.random.default_rng(0)
    X, y, weights = (
        random.normal(size=(40, 10)),
        random.choice([0, 2, 3], 40),
        random.uniform(0.5, 2, 40),
    )
    builder, seeds = (
        packed_forest._unchecked_trees,
        np.random.RandomState(1).randint(2**31 - 1, size=5),
    )
    expected = packed_forest.PackedForest(
        builder(np.asfortranarray(X, np.float32), y, weights, seeds)
    )
    changed = {
        "another signature": lambda: None,
        "other trees": lambda *given: builder(*given[:3], seeds + 1),
    }
    monkeypatch.setattr(packed_forest, "_unchecked_trees", changed[change])
    np.testing.assert_equal(vars(grow_extra_trees(X, y, weights, 5, seed=1)), vars(expected))
