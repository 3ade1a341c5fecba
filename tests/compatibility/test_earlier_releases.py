import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neurofold
from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_inputs
from neurofold.datasets.entries import read_entry
from neurofold.inference.predictor import Predictor
from neurofold.prep.store import Store
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow

RELEASES = FORMAT1, FORMAT2, FEATURES3 = [
    Path(__file__).parent / name for name in ("format1", "format2", "features3")
]
FORMAT3 = FORMAT1.with_name("format3")  # a store alone
FORMAT4 = FORMAT1.with_name("format4")  # a store, and a run of format 3
INPUTS = {
    "network": "emg",
    "recipe_emg": "emg",
    "recipe_eeg": "erp",
    "emd_cnn": "erp",
    "images": "erp",
}
RUNS = [
    *product([FORMAT1], INPUTS),
    *product([FORMAT2, FEATURES3], ["network", "recipe_emg", "recipe_eeg"]),
]


def folder_name(value):
    return getattr(value, "name", value)


def assert_predicts_as_stored(result, path):
    expected = read_table(path)
    pd.testing.assert_frame_equal(
        result.windows[list(expected)], expected, check_dtype=False, atol=1e-5, rtol=0
    )


@pytest.mark.parametrize(("stored", "name"), [*RUNS, (FORMAT4, "recipe_emg")], ids=folder_name)
def test_an_old_run_predicts_what_it_did(stored, name):
    result = neurofold.predict(stored / "runs" / name, FORMAT1 / "inputs" / INPUTS[name])
    assert_predicts_as_stored(result, stored / "predicted" / f"{name}.csv")
    assert (result.recordings["prediction"] != "").all()


@pytest.mark.parametrize("stored", [FORMAT2, FEATURES3], ids=folder_name)
def test_an_old_recipe_adapts_to_a_reference_as_it_did(stored):
    result = neurofold.predict(
        stored / "runs/recipe_emg", FORMAT1 / "inputs/emg", reference=FORMAT2 / "reference"
    )
    assert_predicts_as_stored(result, stored / "predicted/with_reference.csv")


@pytest.mark.parametrize(
    ("stored", "name"), [run for run in RUNS if run[1] != "network"], ids=folder_name
)
def test_an_old_run_gets_the_examples_that_it_was_trained_on(stored, name):
    pipeline = Predictor(stored / "runs" / name).pipeline
    entry = find_inputs(FORMAT1 / "inputs" / INPUTS[name], DatasetSettings())[0][0]
    examples = pipeline.examples(
        "r", pipeline.cut("r", read_entry(entry, pipeline.channels)).windows
    )
    rounding = 1 if name == "images" else 1e-4  # a pixel is a whole number
    np.testing.assert_allclose(
        examples.values, np.load(stored / "predicted" / f"{name}.npy"), atol=rounding
    )


@pytest.mark.parametrize(
    ("stored", "recordings", "features", "total"),
    [
        (FORMAT1, 32, 52, 13114.064795),
        (FORMAT2, 32, 55, 13953.583203),
        (FORMAT3, 80, 125, 37149.359323),
        (FORMAT4, 80, 125, 37149.359323),
    ],
    ids=folder_name,
)
def test_an_old_store_opens_whole(stored, recordings, features, total):
    store = Store(stored / "store.h5")
    examples = store.read(np.arange(len(store.table)))
    assert examples.shape == (2 * recordings, features)
    assert examples.astype(float).sum() == pytest.approx(total)
    assert store.table["recording"][:3].tolist() == ["N2001A01BB01", "N2001A01BB01", "N2001A01BB02"]
    assert (store.info.classes, len(store.info.recordings)) == (["control", "als"], recordings)
    assert store.previews()["labels"].tolist() == ["control", "als"]


@pytest.mark.parametrize("stored", [*RELEASES, FORMAT4], ids=folder_name)
def test_old_runs_are_reported_with_their_scores_and_left_unchanged(stored, tmp_path):
    shutil.copytree(stored / "runs", tmp_path / "runs")
    assert main(["evaluate", f"work_dir={tmp_path}"]) == 0
    reported = pd.read_csv(tmp_path / "report/comparison.csv").set_index("run")
    for folder in (stored / "runs").iterdir():
        metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
        for level in ("subject", "window"):
            then = metrics[level]["balanced_accuracy"]
            assert reported.loc[folder.name, f"{level}_balanced_accuracy"] == pytest.approx(then)
    for path in (stored / "runs").rglob("*.*"):
        assert (tmp_path / path.relative_to(stored)).read_bytes() == path.read_bytes()
