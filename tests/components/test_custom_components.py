import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.linear_model import LogisticRegression
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.components.importing import locate
from neurofold.storage.runs import find_runs

PARTS = """
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn

from lab_bands import ALPHA


class Net(nn.Sequential):
    def __init__(self, n_chans, n_outputs, sfreq, act=nn.ReLU, dropout=0.5, bias=True):
        convolution = nn.Conv1d(n_chans, 8, int(sfreq) // 4, bias=bias)
        pooling = nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Dropout(dropout)
        super().__init__(convolution, act(), *pooling, nn.LazyLinear(n_outputs))


def three_outputs(n_chans, n_times):
    return nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, 3))


def alpha(windows, rate, logarithm=True):
    frequencies = np.fft.rfftfreq(windows.shape[-1], 1 / rate)
    in_band = (frequencies >= ALPHA[0]) & (frequencies <= ALPHA[1])
    power = (np.abs(np.fft.rfft(windows)) ** 2)[..., in_band].mean(-1)
    return np.log(power) if logarithm else power


def broken(windows, rate):
    return windows[:, 99]


def pooled(windows, rate):
    return windows.mean(axis=0)[:, :3].T.ravel()


class Spread(BaseEstimator):
    def fit(self, X, y, groups):
        assert X.ndim == 3 and len(set(groups)) < len(X)
        self.threshold_ = X.std(axis=(1, 2)).mean()

    def decision_function(self, X):
        return X.std(axis=(1, 2)) - self.threshold_


def with_a_lambda():
    return make_pipeline(FunctionTransformer(lambda x: x - 1), LogisticRegression(max_iter=999))
"""
FEATURES = "representation=custom representation._target_=lab_parts.alpha"
NETWORK = (
    "model=custom model._target_=lab_parts.Net +model.dropout=0 +model.bias=false "
    "training.learning_rate=0.03"
)
pytestmark = pytest.mark.usefixtures("without_mlflow")


@pytest.fixture
def work(tmp_path):
    return tmp_path


def forget_the_modules():
    for name in ("lab_parts", "lab_bands"):
        sys.modules.pop(name, None)


@pytest.fixture
def lab(work, monkeypatch):
    """Trains from a folder that holds the user's code, and that is not on `sys.path`."""
    (work / "lab_parts.py").write_text(PARTS)
    (work / "lab_bands.py").write_text("ALPHA = (8, 12)\n")
    monkeypatch.chdir(work)
    cohort = write_npy_cohort(work / "data", people=12, seconds=12)
    yield lambda line: train(work, f"protocol.folds=2 {line}", *cohort)[0]
    forget_the_modules()


def predict(folder, **options):
    return neurofold.predict(folder, "data/people.csv", rate=128, unit="uV", **options)


def assert_predicts_as_it_tested(run):
    tested = run.predictions.query("fold == 0")
    both = tested.merge(predict(run.folder, fold=0, trust=True).windows, on=["recording", "window"])
    assert len(both) == len(tested)
    np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-6)


@pytest.mark.slow
def test_a_function_and_an_estimator_give_what_they_give_by_hand(lab, work):
    run = lab(
        f"{FEATURES} model=custom model._target_=sklearn.linear_model.LogisticRegression "
        "+model.C=0.3"
    )
    table = run.predictions
    windows = [
        np.load(f"data/{row.recording}")[:, 512 * row.window :][:, :512]
        for row in table.itertuples()
    ]
    features, is_tested = sys.modules["lab_parts"].alpha(np.stack(windows), 128), table["fold"] == 0
    by_hand = LogisticRegression(C=0.3).fit(
        features[~is_tested], table["label"][~is_tested] == "als"
    )
    np.testing.assert_allclose(
        table["p_als"][is_tested], by_hand.predict_proba(features[is_tested])[:, 1], atol=1e-4
    )
    assert run.info.title == "baseline representation=alpha model=LogisticRegression C=0.3"
    assert run.info.overrides == ["representation=alpha", "model=LogisticRegression", "model.C=0.3"]
    assert_predicts_as_it_tested(run)
    forget_the_modules()
    assert main(["evaluate"]) == 0
    assert "LogisticRegression" in (work / "report/report.html").read_text()
    assert "lab_parts" not in sys.modules


@pytest.mark.slow
def test_a_network_gets_raw_windows_options_of_any_type_and_tuning(lab):
    activation = "+model.act._target_=torch.nn.GELU +model.act._partial_=true"
    run = lab(
        f"{NETWORK} {activation} training.epochs=15 +tune.learning_rate=[1e-9,0.03] "
        "protocol.inner_folds=2"
    )
    assert run.settings.representation["name"] == "raw"
    assert pd.read_csv(run.folder / "tuning.csv").query("chosen")["learning_rate"].tolist() == [
        0.03,
        0.03,
    ]
    assert run.metrics["subject"]["auroc"] > 0.9
    assert_predicts_as_it_tested(run)


def test_an_estimator_can_take_raw_windows_and_people_and_give_only_margins(lab):
    run = lab("model=custom model._target_=lab_parts.Spread model.takes=series")
    assert run.metrics["subject"]["accuracy"] == 1
    assert_predicts_as_it_tested(run)


def test_an_estimator_is_told_what_it_gets_and_that_classes_are_uneven(lab):
    line = "model=custom model._target_=sklearn.svm.SVC dataset.exclude=[s0_1,s0_3,s0_5]"
    notes = " ".join(lab(f"{line} budget=quick").info.notes)
    assert "With model.takes=series" in notes
    assert "9 to 18 examples" in notes
    assert "training.epochs" not in notes


@pytest.mark.slow
def test_editing_a_part_or_what_it_imports_starts_a_new_run(lab, work):
    first = lab(FEATURES)
    forget_the_modules()
    assert lab(FEATURES) == first
    (work / "lab_parts.py").write_text(PARTS + "# a remark\n")
    forget_the_modules()
    assert_predicts_as_it_tested(first)
    (work / "lab_bands.py").write_text("ALPHA = (20, 40.0)\n")
    forget_the_modules()
    with pytest.raises(neurofold.NeurofoldError, match="no longer gives the features"):
        predict(first.folder, trust=True)
    assert lab(FEATURES).info.recipe != first.info.recipe


def test_a_model_that_cannot_be_saved_gives_its_scores_and_says_so(lab, capsys):
    run = lab("model=custom model._target_=lab_parts.with_a_lambda")
    assert run.metrics["subject"]["accuracy"] > 0.8
    assert "could not be saved" in capsys.readouterr().out
    assert "could not be saved" in " ".join(run.info.notes)
    with pytest.raises(neurofold.NeurofoldError, match="could not be saved"):
        predict(run.folder, trust=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "representation=custom representation._target_=lab_parts.broken",
            "(in lab_parts.py, line 31)",
        ),
        ("representation=custom representation._target_=lab_parts.pooled", "a row for each window"),
        (f"{FEATURES} +representation.log=true", "Its options: logarithm"),
        (f"{FEATURES} model=alsnet", "the model takes series"),
        ("model=custom model._target_=lab_parts.three_outputs", "must give (2, 2)"),
        (f"{NETWORK} +tune.depth=[1,2]", "no option depth"),
        ("model=custom model._target_=lab_parts.Spread", "model.takes=series"),
    ],
)
def test_a_fault_in_a_part_is_explained(lab, line, message, capsys):
    with pytest.raises(AssertionError):
        lab(line)
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error


@pytest.mark.slow
def test_a_run_imports_nothing_without_trust(lab, work, capsys):
    run = lab(f"{FEATURES} model=custom model._target_=sklearn.svm.SVC")
    forget_the_modules()
    cohort = write_npy_cohort(work / "other", seed=1)
    scoring = ["predict", f"model={run.folder}", "input=other/r1.npy", "rate=128", "unit=uV"]
    for command in (scoring, ["evaluate", f"model={run.folder}", *cohort]):
        assert main(command) == 1
        assert "\n  lab_parts.alpha\n  sklearn.svm.SVC\n" in capsys.readouterr().err
        assert "lab_parts" not in sys.modules
        assert main([*command, "trust=true"]) == 0
        forget_the_modules()
    assert len(find_runs(work)) == 2


def test_a_changed_run_folder_cannot_reach_other_code(lab, work):
    run = lab("")
    spread = locate("lab_parts.Spread")
    foreign_weights = skops.io.dumps(spread())
    forget_the_modules()
    nested = {"_target_": "lab_parts.alpha"}
    changes = [
        ("run.json", "representation", {"_target_": "lab_parts.alpha"}),
        ("run.json", "representation", {"_target_": "neurofold.storage.files.write_text"}),
        ("run.json", "representation", {"_target_": "neurofold.models.estimators.svm"}),
        ("run.json", "representation", {"option": [nested]}),
        ("folds/1/model-00.json", "model", {"_target_": "lab_parts.Net", "family": "network"}),
        ("folds/1/model-00.json", "model", {"C": nested}),
        ("folds/1/model-00.skops", None, None),
    ]
    for number, (name, group, change) in enumerate(changes):
        path = shutil.copytree(run.folder, work / f"changed{number}") / name
        if change:
            stored = json.loads(path.read_text())
            stored.get("preparation", stored)[group].update(change)
        path.write_bytes(json.dumps(stored).encode() if change else foreign_weights)
        with pytest.raises(neurofold.NeurofoldError, match="trust=true"):
            predict(work / f"changed{number}")
        assert "lab_parts" not in sys.modules
