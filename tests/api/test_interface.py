import functools
import logging
import os
import pickle
import signal

import hydra
import mne
import numpy as np
import pandas as pd
import pytest
import pytorch_lightning
import torch
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from support import train, write_npy_cohort

import neurofold
from neurofold.components.instantiate import instantiate
from neurofold.components.serialising import describe_component, target_of
from neurofold.storage.runs import Run

FOLDS = ["protocol.folds=2"]
FILES = [*FOLDS, "dataset.rate=128", "dataset.unit=uV"]
pytestmark = pytest.mark.usefixtures("without_mlflow")


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_npy_cohort(tmp_path / "signals", people=12)
    people = pd.read_csv("signals/people.csv")
    people.assign(file="signals/" + people["file"]).to_csv("patients.csv", index=False)
    return pd.read_csv("patients.csv")


def as_raw(path):
    return mne.io.RawArray(
        np.load(path) * 1e-6, mne.create_info(["C3", "C4"], 128, "eeg"), verbose="error"
    )


@pytest.mark.slow
def test_python_and_the_command_line_find_the_same_run(table, tmp_path):
    target = "sklearn.linear_model._logistic.LogisticRegression"
    custom = f"model=custom model._target_={target} +model.C=0.01"
    for line, model in (("model=lda", "lda"), (custom, LogisticRegression(C=0.01))):
        (run,) = train(tmp_path, f"dataset=cohort dataset.table=patients.csv {line}", *FILES)
        for data in ("patients.csv", table):
            result = neurofold.cross_validate(data, model=model, overrides=FILES)
            assert (result.folder, result.metrics) == (run.folder, run.metrics)
    pd.testing.assert_frame_equal(result.predictions, run.predictions)
    assert not hasattr(model, "coef_")
    assert not list(tmp_path.glob("cache/handed-over*"))


@pytest.mark.slow
def test_arrays_and_mne_objects_give_what_their_files_give(table):
    expected = neurofold.cross_validate(table, overrides=FILES)
    rows = table.rename(columns={"file": "signal"}).to_dict("records")
    arrays = [
        neurofold.Recording(**row | {"signal": np.load(row["signal"]) / 1e3}, rate=128, unit="mV")
        for row in rows
    ]
    raws = [
        neurofold.Recording(**row | {"signal": as_raw(row["signal"])}, covariates={"age": 50})
        for row in rows
    ]
    for recordings in (arrays, raws):
        result = neurofold.cross_validate(recordings, overrides=FOLDS)
        both = result.predictions.merge(expected.predictions, on=["subject", "window", "fold"])
        assert len(both) == 24
        np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-4)
    assert neurofold.cross_validate(raws, overrides=FOLDS) == result
    assert Run(result.folder).recordings.loc[0, ["recording", "age"]].tolist() == ["s0_0-1", 50]
    assert neurofold.predict(result, raws[:2]).people["prediction"].tolist() == ["control", "als"]

    marked = as_raw("signals/r1.npy").set_annotations(mne.Annotations([0.5], [1], ["BAD_blink"]))
    assert len(neurofold.predict(result, neurofold.Recording(marked)).windows) == 1
    epochs = mne.make_fixed_length_epochs(as_raw("signals/r1.npy"), 4, verbose="error")
    whole, cut = (
        neurofold.predict(result, neurofold.Recording(one)).windows
        for one in (raws[1].signal, epochs)
    )
    pd.testing.assert_frame_equal(whole, cut)
    marked.info["bads"] = ["C4"]
    assert "C4" in " ".join(neurofold.predict(result, neurofold.Recording(marked)).notes)


@pytest.mark.slow
def test_objects_with_no_name_train_predict_and_leave_the_caller_alone(table, tmp_path):
    def state():
        loggers = map(logging.getLogger, ("", "mlflow", pytorch_lightning.__name__))
        return (
            [(logger.level, list(logger.handlers)) for logger in loggers],
            [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
            (
                dict(os.environ),
                torch.get_num_threads(),
                torch.get_rng_state().tolist(),
                np.random.get_state()[2],
            ),
            (OmegaConf.has_resolver("budgeted"), dict(hydra.compose("schema"))),
        )

    def run(width):
        return neurofold.cross_validate(
            table,
            representation=lambda windows, rate: windows.std(axis=-1),
            model=lambda n_features: torch.nn.Sequential(
                torch.nn.Linear(n_features, width), torch.nn.Linear(width, 1)
            ),
            overrides=[
                *FILES,
                "training.epochs=10",
                "training.learning_rate=0.1",
                "trainer.threads=2",
            ],
        )

    ConfigStore.instance().store("schema", {"mine": 1})
    with hydra.initialize(version_base=None):
        before = state()
        result = run(width=3)
        assert state() == before
    del ConfigStore.instance().repo["schema.yaml"]
    assert result.metrics["subject"]["accuracy"] == 1
    assert run(width=3) == result
    scored = neurofold.predict(result, table[:2], rate=128, unit="uV", trust=True)
    assert scored.people["prediction"].tolist() == ["control", "als"]


def test_what_an_object_depends_on_decides_its_digest_and_travels_with_it():
    def digest(scale=2, width=3):
        class Net(torch.nn.Linear):
            def __init__(self):
                super().__init__(width, 2)

        return target_of(lambda: [Net() for _ in range(np.ones(scale).size)])

    assert digest() == digest()
    assert len({digest(), digest(scale=3), digest(width=4)}) == 3
    assert len(pickle.loads(pickle.dumps(digest(scale=5))).value()) == 5
    built = [torch.nn.Linear(2, 2) for _ in range(2)]
    assert target_of(built[0]) == target_of(built[0]) != target_of(built[1])


def test_an_estimator_is_rebuilt_from_its_description():
    weights = {0: np.float32(2), 1: 1.5}
    original = make_pipeline(
        MinMaxScaler((-1, 1)), LogisticRegression(C=np.inf, class_weight=weights)
    )
    rebuilt = instantiate(describe_component("model", original))
    assert [step.get_params() for step in rebuilt] == [step.get_params() for step in original]
    assert describe_component("model", functools.partial(torch.nn.Linear, bias=False)) == {
        "_target_": "torch.nn.Linear",
        "bias": False,
    }


@pytest.mark.slow
def test_results_show_as_tables_in_which_names_stay_text(table, tmp_path):
    results = [
        neurofold.cross_validate(
            table, model=name, overrides=[*FILES, "dataset.title=<b>clinic</b>"]
        )
        for name in ("lda", "svm")
    ]
    comparison = neurofold.compare(results)
    assert set(comparison.table["title"]) == {"baseline model=lda", "baseline model=svm"}
    pd.testing.assert_frame_equal(neurofold.compare(tmp_path).table, comparison.table)
    assert set(comparison.pairs["level"]) == {"subject", "recording", "window"}
    for shown in (results[0]._repr_html_(), comparison._repr_html_()):
        assert "<table" in shown
        assert "&lt;b&gt;clinic" in shown
        assert "<b>clinic" not in shown
    assert "12 of 12" in repr(results[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": "missing.csv"}, "missing.csv"),
        ({"data": []}, "list of neurofold.Recording"),
        ({"data": pd.DataFrame({"file": ["a.npy"], "subject": ["a"]})}, "^The DataFrame.*label"),
        (
            {"data": pd.DataFrame({"file": ["a.npy", None], "subject": ["a", "b"], "label": "b"})},
            "The DataFrame, row 1",
        ),
        ({"data": [neurofold.Recording(np.ones(9), rate=9, unit="uV")]}, "lacks its subject"),
        ({"model": 3}, "model= is a int"),
        ({"model": "svn"}, "Did you mean svm"),
        ({"model": "svm", "overrides": ["model=lda"]}, "given twice"),
        ({"overrides": "seed=1"}, "a list of key=value"),
        ({"overrides": ["seed=1,2"]}, "one value"),
        ({"work_dir": "patients.csv/below"}, "Check the path"),
    ],
)
def test_a_mistake_raises_our_error(table, arguments, message):
    with pytest.raises(neurofold.NeurofoldError, match=message):
        neurofold.cross_validate(**{"data": table} | arguments)


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (np.ones(9), {"unit": "uV"}, "sampling rate"),
        (np.ones(9), {"rate": 9}, "its unit"),
        (np.ones((99, 2)), {"rate": 9, "unit": "uV"}, "Transpose"),
        (np.ones((2, 9)), {"rate": 9, "unit": "uV", "channels": ["Cz"]}, "2 channel"),
        (np.ones(9), {"rate": 9, "unit": "uV", "events": [(5, "target")]}, "in seconds"),
        ("signal.edf", {}, "Files go in a table"),
    ],
)
def test_a_recording_is_checked_as_it_is_made(signal, options, message):
    with pytest.raises(neurofold.NeurofoldError, match=message):
        neurofold.Recording(signal, subject="P01", **options)
