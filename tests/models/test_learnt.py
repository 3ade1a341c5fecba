"""A saved built-in model predicts from its arrays what scikit-learn's own object does."""

import io
import json
import warnings
import zipfile

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeClassifier
from support import settings_of

from neurofold.models import regressors
from neurofold.training.building import build_estimator
from neurofold.training.estimators import fitting, saving

CLASSIFIERS = (*regressors.NAMES, "lda", "naive_bayes")
CASES = [(name, outputs) for name in CLASSIFIERS for outputs in (2, 4)]
CASES += [(name, 1) for name in regressors.NAMES]


@pytest.mark.parametrize(("name", "outputs"), CASES)
def test_the_arrays_predict_as_the_estimator_does(name, outputs):
    rng = np.random.default_rng(0)
    values = rng.normal(3, 2, (160, 5))
    scores = values[:80, 0] + rng.normal(size=80)
    targets = scores if outputs == 1 else scores.argsort().argsort() * outputs // 80
    option = {"knn": "model.neighbors=3", "ensemble": "model.trees=9"}.get(name, "")
    model = settings_of(f"model={name} {option}").model
    estimator = build_estimator(model, (5,), outputs, list("abcde"), 128.0, seed=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitting.fit_estimator(estimator, values[:80], targets, np.arange(80) // 4)
    loaded = saving.built_in_estimator_from(saving.estimator_bytes(estimator))

    def predict(model):
        if outputs == 1:
            return fitting.estimator_numbers(model, values)
        return fitting.estimator_probabilities(model, values, outputs)

    assert not type(loaded).__module__.startswith("sklearn")
    assert np.ptp(predict(estimator)[:, 0]) > 0.1
    np.testing.assert_allclose(predict(loaded), predict(estimator), atol=1e-10)


def test_nothing_else_is_built_from_a_built_in_models_file():
    with pytest.raises(TypeError, match="RidgeClassifier"):
        saving.built_in_estimator_from(saving.estimator_bytes(RidgeClassifier()))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        node = {"__loader__": "FunctionNode", "__module__": "os", "__class__": "system"}
        archive.writestr("schema.json", json.dumps(node))
    with pytest.raises(TypeError, match=r"os\.system"):
        saving.built_in_estimator_from(content.getvalue())
