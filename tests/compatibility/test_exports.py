"""A stored export predicts as it did, and the runs of every release can be exported."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neurofold
from neurofold.cli.main import main

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
INPUTS = HERE / "format1/inputs"
RELEASES = ("release_0_1", "release_0_2")
COMMANDS = {name: json.loads((HERE / name / "commands.json").read_text()) for name in RELEASES}
REFUSED = ("svm", "imfs", "own_estimator", "skorch", "external", "killed")  # imfs is a kNN


def assert_as_stored(windows, path):
    expected = pd.read_csv(path).filter(regex="^p_")
    np.testing.assert_allclose(windows[list(expected)], expected, atol=1e-5, rtol=0)


def test_a_copy_of_format_1_predicts_what_it_did():
    stored = HERE / "export1"
    result = neurofold.predict(stored / "model", INPUTS / "emg", sensitivity=0.8, specificity=0.8)
    assert_as_stored(result.windows, stored / "windows.csv")
    assert (stored / "limits.txt").read_text().strip() in " ".join(result.notes)


@pytest.mark.parametrize(
    ("release", "name", "inputs"),
    [
        ("format1", "recipe_emg", "emg"),
        ("format1", "emd_cnn", "erp"),
        ("format2", "recipe_eeg", "erp"),
        ("features3", "network", "emg"),
        ("format4", "recipe_emg", "emg"),
    ],
)
def test_the_copy_of_an_old_run_predicts_what_the_run_did(release, name, inputs, tmp_path):
    copy = tmp_path / "copy"
    assert main(["export", f"model={HERE / release / 'runs' / name}", f"out={copy}"]) == 0
    windows = neurofold.predict(copy, INPUTS / inputs).windows
    assert_as_stored(windows, HERE / release / "predicted" / f"{name}.csv")


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in COMMANDS[release]]
)
def test_each_released_model_is_exported_or_refused(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = HERE / release / "runs" / COMMANDS[release][name]["run"]
    assert main(["export", f"model={run}", "out=copy"]) == (name in REFUSED)
    if name in REFUSED:
        return
    shutil.copy(HERE / release / "lab_code.py", tmp_path)
    away = HERE / "release_0_1/away/people.csv"
    try:
        result = neurofold.predict("copy", away, rate=128, unit="uV", trust=name.startswith("own"))
    finally:
        sys.modules.pop("lab_code", None)
    assert_as_stored(result.windows, HERE / release / "predicted" / f"{name}.csv")
