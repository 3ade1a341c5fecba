import numpy as np
import pytest
import skops.io
from sklearn.ensemble import ExtraTreesClassifier

from neurofold.models.estimators import TRUSTED_TYPES
from neurofold.models.packed_forest import grow_extra_trees


@pytest.mark.parametrize(("rows", "classes"), [(2, 2), (40, 2), (90, 3)])
def test_a_saved_packed_forest_gives_the_probabilities_of_scikit_learn(rows, classes):
    random = np.random.default_rng(rows)
    X, y, new = random.normal(size=(rows, 6)), np.arange(rows) % classes, random.normal(size=(1500, 6))
    weights = random.uniform(1, 3, rows)
    forest = ExtraTreesClassifier(12, min_samples_leaf=2, random_state=0).fit(X, y, weights)
    packed = skops.io.loads(skops.io.dumps(grow_extra_trees(X, y, weights, 12, 0)), trusted=list(TRUSTED_TYPES))
    np.testing.assert_allclose(packed.predict_proba(new), forest.predict_proba(new), atol=1e-12)
