"""The regression form of each built-in estimator."""

import numpy as np
import pytest
from sklearn.metrics import r2_score
from support import settings_of

from neurofold.errors import NeurofoldError
from neurofold.models import regressors
from neurofold.training.building import build_estimator
from neurofold.training.estimators import fitting, saving

FORESTS = ("random_forest", "extra_trees", "ensemble")


def built(name):
    fewer = ["++model.trees=10"] if name in FORESTS else []
    model = settings_of(f"experiment=baseline model={name}", *fewer).model
    return build_estimator(model, (3,), 1, ["a", "b", "c"], seed=0)


@pytest.mark.parametrize("name", regressors.NAMES)
def test_it_learns_a_number_on_any_scale_and_predicts_the_same_once_loaded(name):
    features = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
    target = 1000 + 50 * features[:, 0]
    estimator = built(name)
    fitting.fit_with_groups(estimator, features[:150], target[:150], np.arange(150).astype(str))
    predicted = fitting.estimator_numbers(estimator, features[150:])
    assert r2_score(target[150:], predicted) > 0.6
    loaded = saving.estimator_from(saving.estimator_bytes(estimator), trust=False)
    assert np.array_equal(fitting.estimator_numbers(loaded, features[150:]), predicted)


@pytest.mark.parametrize("name", ["lda", "naive_bayes"])
def test_a_model_without_that_form_is_refused_by_name(name):
    with pytest.raises(NeurofoldError, match=f"{name}.* cannot predict dataset.target.*logistic"):
        built(name)


def test_the_ensemble_counts_each_person_once():
    target, person = np.array([0.0] * 9 + [10]), np.array([0] * 9 + [1])
    model = regressors.ensemble(0, trees=2).fit(np.zeros((10, 1)), target, person)
    assert model.predict(np.zeros((1, 1))) == pytest.approx([5])
