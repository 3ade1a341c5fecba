"""Each benchmark runs at its smallest size, so that none breaks unnoticed. No time is asserted.

`kill_trial.py` then kills a run once in each phase, and fails if that changes its result.
"""

import runpy
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

pytestmark = pytest.mark.slow

FOLDER = ROOT / "benchmarks"
# speed.py runs the first three, and test_error_rates.py the last.
RUN_ELSEWHERE = {"alsnet_speed.py", "dsp_speed.py", "overhead.py", "error_rates.py"}
RUNNABLE = {path.name for path in FOLDER.glob("*.py") if '"__main__"' in path.read_text()}
SCRIPTS = sorted(RUNNABLE - RUN_ELSEWHERE)


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_benchmark_runs(script, request, tmp_path):
    needs_data = "DATA_DIR" in (FOLDER / script).read_text()
    data = [request.getfixturevalue("real_data")] if needs_data else []
    command = [sys.executable, FOLDER / script, *data, "--smallest"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("cohort", ["needle_emg", "dementia"])
def test_a_cohorts_table_is_rebuilt_from_its_files(real_data, tmp_path, cohort):
    cohort_table = runpy.run_path(str(FOLDER / "cohort_tables.py"))["cohort_table"]
    used = pd.read_csv(real_data / cohort / "cohort.csv")
    used["file"] = used["subject"] + "_" + used.get("muscle", "") + "_" + used["file"]
    for name in [*used["file"], "H05_biceps.wav", "sub-001.edf"]:  # two people who were not used
        (tmp_path / name).touch()
    published_names = {"subject": "participant_id", "age": "Age", "sex": "Gender"}
    used.rename(columns=published_names).to_csv(tmp_path / "participants.tsv", sep="\t")
    rebuilt = cohort_table(cohort, tmp_path).sort_values("file", ignore_index=True)
    pd.testing.assert_frame_equal(rebuilt, used.sort_values("file", ignore_index=True))
