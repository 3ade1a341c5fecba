"""A stored run that predicts a number gives the numbers and intervals that it gave."""

from pathlib import Path

import pandas as pd
import pytest

import neurofold
from neurofold.cli.main import main
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow

STORED = Path(__file__).parent / "numbers1"


def test_the_run_and_its_copy_predict_as_recorded(tmp_path):
    assert main(["export", f"model={STORED / 'run'}", f"out={tmp_path / 'copy'}"]) == 0
    for model in (STORED / "run", tmp_path / "copy"):
        result = neurofold.predict(model, STORED / "inputs/visits.csv", rate=128, unit="uV")
        for name in ("recordings", "people"):
            expected = read_table(STORED / f"{name}.csv")
            expected = expected.drop(columns=["flag", "unfamiliar", "flagged"], errors="ignore")
            table = getattr(result, name)[list(expected)]
            pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=1e-3, rtol=0)
