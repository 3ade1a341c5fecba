"""A model that was fitted before the run is named, unless each fold fits it anew."""

import pytest

import neurofold
from neurofold.evaluation.given_models import GIVEN_ESTIMATOR, GIVEN_NETWORK
from neurofold.storage.runs import Run

CELL = """
import joblib
import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

X, y = np.random.default_rng(0).normal(size=(20, 2)), np.arange(20) % 2
scaler, pca, logistic = StandardScaler().fit(X), PCA().fit(X), LogisticRegression().fit(X, y)
forest = make_pipeline(StandardScaler(), RandomForestClassifier(3)).fit(X, y)
warm = LogisticRegression(warm_start=True).fit(X, y)
joblib.dump(pca, "pca.joblib")

def plain(windows, rate):
    return np.log(windows.std(axis=-1))[:, [0, -1]]

def enclosing(step):
    return lambda windows, rate: step.transform(plain(windows, rate))

def by_attribute(windows, rate):
    return plain(windows, rate) @ pca.components_

def from_file(windows, rate):
    return joblib.load("pca.joblib").transform(plain(windows, rate))

def refitting(windows, rate):
    return plain(windows, rate) + clone(scaler).fit(plain(windows, rate)).mean_

def scale(values):
    return scaler.transform(values)

def scaled_twice():
    return make_pipeline(FunctionTransformer(scale), StandardScaler(), LogisticRegression())

def cloned():
    return clone(forest)
"""


def notes_of(result, kind):
    return [note for note in Run(result.folder).info.notes if note.kind == kind]


@pytest.mark.parametrize(
    ("model", "representation", "named"),
    [
        ("FrozenEstimator(logistic)", "plain", "LogisticRegression"),
        ("lambda: warm", "plain", "LogisticRegression"),
        ("scaled_twice", "plain", "StandardScaler"),
        ("'lda'", "enclosing(scaler)", "StandardScaler"),
        ("'lda'", "by_attribute", "PCA"),
        ("'lda'", "from_file", "PCA"),
        ("lambda: forest", "refitting", None),
        ("cloned", "plain", None),
    ],
)
def test_an_earlier_fit_is_named_unless_it_is_replaced(study, model, representation, named):
    notebook = study.run_cell(f"{CELL}\nmodel, features = {model}, {representation}")
    result = study.train(notebook.model, representation=notebook.features)
    notes = notes_of(result, GIVEN_ESTIMATOR)
    assert [f"({named})" in note for note in notes] == ([True] if named else [])
    verdicts = " ".join(neurofold.compare(result).verdicts)
    assert ("may have seen these people" in verdicts) == bool(named)


def test_a_network_in_a_feature_function_is_named_also_in_a_run_that_did_not_record_it(study):
    notebook = study.run_cell(
        """
        import torch
        backbone = torch.nn.Linear(1, 2)

        def features(windows, rate):
            spread = torch.tensor(windows.std(axis=-1)[:, :1], dtype=torch.float32)
            return backbone(spread).detach().numpy()
        """
    )
    result = study.train("lda", representation=notebook.features)
    assert len(notes_of(result, GIVEN_NETWORK)) == 1
    run = Run(result.folder)
    run.info.notes.clear()
    run.write_info(run.info)
    again = study.train("lda", representation=notebook.features)
    assert again.folder == result.folder
    assert "A given network may have seen" in " ".join(neurofold.compare(again).verdicts)
