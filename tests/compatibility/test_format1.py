import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neurofold
from neurofold.cli.main import main
from neurofold.prep.store import Store
from neurofold.recordings.catalog import find_inputs
from neurofold.recordings.reading import read_entry
from neurofold.settings.dataset import DatasetSettings
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table
from neurofold.workflows.saved_run import SavedRun

STORED = Path(__file__).parent / "format1"
INPUTS = {"network": "emg", "recipe_emg": "emg", "recipe_eeg": "erp", "emd_cnn": "erp", "images": "erp"}


@pytest.mark.parametrize("name", INPUTS)
def test_an_old_run_predicts_what_it_did(name):
    expected = read_table(STORED / "predicted" / f"{name}.csv")
    result = neurofold.predict(STORED / "runs" / name, STORED / "inputs" / INPUTS[name])
    pd.testing.assert_frame_equal(result.windows[list(expected)], expected, check_dtype=False, atol=1e-5, rtol=0)
    assert (result.recordings["flag"] == "").all()


@pytest.mark.parametrize("name", ["recipe_emg", "recipe_eeg", "emd_cnn", "images"])
def test_an_old_run_gets_the_examples_that_it_was_trained_on(name):
    pipeline = SavedRun(STORED / "runs" / name).pipeline
    entry = find_inputs(STORED / "inputs" / INPUTS[name], DatasetSettings())[0][0]
    examples = pipeline.examples("r", pipeline.cut("r", read_entry(entry, pipeline.channels)).windows)
    rounding = 1 if name == "images" else 1e-4  # a pixel is a whole number
    np.testing.assert_allclose(examples.values, np.load(STORED / "predicted" / f"{name}.npy"), atol=rounding)


def test_an_old_store_opens_whole():
    store = Store(STORED / "store.h5")
    examples = store.read(np.arange(len(store.table)))
    assert examples.shape == (64, 52)
    assert examples.astype(float).sum() == pytest.approx(13114.064795)
    assert store.table["recording"][:3].tolist() == ["N2001A01BB01", "N2001A01BB01", "N2001A01BB02"]
    assert (store.info.classes, len(store.info.recordings)) == (["control", "als"], 32)
    assert store.previews()["labels"].tolist() == ["control", "als"]


def test_old_runs_are_reported_with_their_scores_and_left_unchanged(tmp_path):
    shutil.copytree(STORED / "runs", tmp_path / "runs")
    assert main(["evaluate", f"work_dir={tmp_path}"]) == 0
    reported = pd.read_csv(tmp_path / "report/comparison.csv").set_index("run")
    for name in INPUTS:
        stored = Run(STORED / "runs" / name).metrics
        for level in ("subject", "window"):
            assert reported.loc[name, f"{level}_balanced_accuracy"] == pytest.approx(stored[level]["balanced_accuracy"])
    for path in (STORED / "runs").rglob("*.*"):
        assert (tmp_path / path.relative_to(STORED)).read_bytes() == path.read_bytes()
