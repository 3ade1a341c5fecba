import threading

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_classification
from sklearn.ensemble import StackingClassifier
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    TunedThresholdClassifierCV,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from neurofold.components.importing import _ATTACHED_OBJECTS
from neurofold.errors import NeurofoldError
from neurofold.storage.workspace import file_lock
from neurofold.training.estimators.fitting import estimator_probabilities, fit_with_groups
from neurofold.training.estimators.saving import estimator_bytes, estimator_from

PEOPLE = np.repeat(np.arange(12), 4)
SPLIT = []


class Watched(GroupKFold):
    """The first feature is the person, so it can tell whether it was given the right ones."""

    def split(self, X, y=None, groups=None):
        SPLIT.append(
            np.array_equal(
                np.unique(X[:, 0], return_inverse=True)[1],
                np.unique(groups, return_inverse=True)[1],
            )
        )
        return super().split(X, y, groups)


class Centred(TransformerMixin, BaseEstimator):
    def fit(self, X, y, groups):
        SPLIT.append(np.array_equal(X[:, 0], groups))
        return self

    def transform(self, X):
        return X


def search(estimator=None, cv=Watched(3)):  # noqa: B008
    return GridSearchCV(
        estimator or LogisticRegression(), {} if estimator else {"C": [0.1, 1]}, cv=cv
    )


def stack():
    return StackingClassifier([("bayes", GaussianNB())], cv=Watched(3))


@pytest.mark.parametrize(
    ("estimator", "splits"),
    [
        (search(), 1),
        (make_pipeline(StandardScaler(), search()), 1),
        (CalibratedClassifierCV(SVC(), cv=Watched(3)), 1),
        (make_pipeline(RFECV(LogisticRegression(), cv=Watched(3)), stack()), 2),
        (CalibratedClassifierCV(make_pipeline(StandardScaler(), search()), cv=Watched(3)), 4),
        (search(CalibratedClassifierCV(SVC(), cv=Watched(3))), 5),
        (make_pipeline(Centred(), search()), 2),
    ],
)
def test_every_group_splitter_gets_the_people_of_its_own_examples(estimator, splits):
    values = np.column_stack([PEOPLE, np.random.default_rng(0).normal(size=48) + 2 * (PEOPLE % 2)])
    estimator = clone(estimator)
    SPLIT.clear()
    fit_with_groups(estimator, values, PEOPLE % 2, PEOPLE)
    assert all(SPLIT)
    assert len(SPLIT) == splits
    reloaded = estimator_from(estimator_bytes(estimator), trust=True)
    np.testing.assert_array_equal(reloaded.predict_proba(values), estimator.predict_proba(values))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [(search(cv=GroupKFold(13)), "12 training people"), (search(stack()), "use `tune`")],
)
def test_a_splitter_that_cannot_be_served_is_explained(estimator, message):
    with pytest.raises(NeurofoldError, match=message):
        fit_with_groups(estimator, PEOPLE[:, None], PEOPLE % 2, PEOPLE)


def test_a_search_by_person_predicts_in_a_session_that_has_only_the_run(study):
    result = study.train(make_pipeline(StandardScaler(), search(cv=GroupKFold(3))))
    _ATTACHED_OBJECTS.clear()
    both = result.predictions.query("fold == 0").merge(
        study.predict(result, fold=0), on=["recording", "window"]
    )
    assert len(both) == 12
    np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-6)


@pytest.mark.parametrize(
    ("estimator", "classes"),
    [
        (SVC(decision_function_shape="ovo"), 3),
        (make_pipeline(StandardScaler(), SVC(decision_function_shape="ovo")), 4),
        (GridSearchCV(SVC(), {"decision_function_shape": ["ovo"]}), 3),
        (SVC(kernel="linear"), 5),
        (RidgeClassifier(), 2),
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.8), 2),
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.8, pos_label=0), 2),
        (FixedThresholdClassifier(SVC(), threshold=0.4), 2),
        (TunedThresholdClassifierCV(LogisticRegression(), scoring="f1"), 2),
    ],
)
def test_the_highest_score_is_that_of_the_class_that_the_estimator_predicts(estimator, classes):
    values, labels = make_classification(
        500, 6, n_informative=4, n_classes=classes, flip_y=0.2, random_state=0
    )
    scores = estimator_probabilities(
        estimator.fit(values[:200], labels[:200]), values[200:], classes
    )
    np.testing.assert_array_equal(scores.argmax(axis=1), estimator.predict(values[200:]))
    np.testing.assert_allclose(scores.sum(axis=1), 1)


def test_pairwise_margins_give_the_scores_that_scikit_learn_makes_of_them():
    values, labels = make_classification(200, 6, n_informative=4, n_classes=4, random_state=0)
    pairwise, by_class = (
        SVC(decision_function_shape=shape).fit(values, labels) for shape in ("ovo", "ovr")
    )
    np.testing.assert_allclose(
        estimator_probabilities(pairwise, values, 4), estimator_probabilities(by_class, values, 4)
    )


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.memory, self.norm, self.head = (
            torch.nn.LSTM(1, 3, batch_first=True),
            torch.nn.BatchNorm1d(3),
            torch.nn.Linear(3, 2),
        )

    def forward(self, x):
        return self.head(self.norm(self.memory(x[..., None])[0][:, -1])).softmax(dim=1)


def test_a_torch_module_inside_an_estimator_is_saved_without_pickle():
    estimator, values = GaussianNB(), torch.randn(5, 7)
    estimator.module_ = Recurrent().eval()
    torch.nn.utils.parametrizations.weight_norm(estimator.module_.head)
    estimator.optimiser_ = torch.optim.Adam(estimator.module_.parameters())
    reloaded = estimator_from(estimator_bytes(estimator), trust=True)
    torch.testing.assert_close(reloaded.module_(values), estimator.module_(values), rtol=0, atol=0)


@pytest.mark.slow
def test_a_skorch_network_repeats_saves_and_can_be_searched(study):
    skorch = pytest.importorskip("skorch")
    net = skorch.NeuralNetClassifier(Recurrent, max_epochs=2, train_split=None, verbose=0)
    first, again = (study.train(net, "+model.lr=0.1", f"rerun={number}") for number in (0, 1))
    pd.testing.assert_frame_equal(first.predictions, again.predictions)
    assert not net.initialized_
    searched = study.train(
        make_pipeline(StandardScaler(), GridSearchCV(net, {"lr": [0.01, 0.1]}, cv=GroupKFold(2)))
    )
    for result in (first, searched):
        both = result.predictions.query("fold == 0").merge(
            study.predict(result, fold=0), on=["recording", "window"]
        )
        np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-6)


def test_a_process_that_waits_for_a_lock_says_so(tmp_path, monkeypatch):
    waiting, said = threading.Event(), []
    monkeypatch.setattr("neurofold.storage.workspace._SILENT_SECONDS", 0.01)
    monkeypatch.setattr(
        "neurofold.storage.workspace.say", lambda line: (said.append(line), waiting.set())
    )

    def second():
        with file_lock(tmp_path / "fold.lock"):
            said.append("has it")

    with file_lock(tmp_path / "fold.lock"):
        (thread := threading.Thread(target=second)).start()
        assert waiting.wait(30)
        said.append("released")
    thread.join()
    assert said[0].startswith("Waiting for another neurofold process")
    assert said[1:] == ["released", "has it"]
