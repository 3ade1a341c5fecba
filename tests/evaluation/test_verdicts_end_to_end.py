"""From files to the verdict, through the commands."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfilt
from support import train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.evaluation.comparison import compare_runs
from neurofold.storage.runs import Run

pytestmark = [pytest.mark.usefixtures("without_mlflow"), pytest.mark.slow]


def cohort_with(folder, change):
    """The patients, who have more 10 Hz, were also recorded otherwise."""
    keys = write_npy_cohort(folder, people=20, seconds=32)
    for person in range(1, 20, 2):
        np.save(folder / f"r{person}.npy", change(np.load(folder / f"r{person}.npy")))
    return [*keys, "protocol.folds=2"]


def only_named(run, name):
    return next(
        confound for confound in compare_runs([run]).groups[0].confounds if confound.name == name
    )


def test_a_filter_is_removed_only_by_the_band_where_the_spectra_meet(tmp_path):
    cohort = cohort_with(
        tmp_path / "d", lambda x: sosfilt(butter(2, 2, "high", fs=128, output="sos"), x)
    )
    (wide,) = train(tmp_path, "signal.band=[1,30]", *cohort)
    message = only_named(wide, "power below 0.75 Hz").message
    assert "it is still in what the model gets" in message
    assert wide.metrics["conclusion"] == "confounded"
    advised, low = re.search(r"signal.band=\[(.*),30\]", message).group(0, 1)
    assert 3 <= float(low) <= 6  # the filter costs 0.8 dB at 3 Hz, and 0.1 dB at 5 Hz
    (narrow,) = train(tmp_path, advised, *cohort)
    assert only_named(narrow, "power below 0.75 Hz").is_removed
    assert narrow.metrics["conclusion"] == "above_chance"

    older = narrow.recordings.drop(columns=narrow.recordings.filter(like="cleaned").columns)
    older.to_csv(narrow.folder / "recordings.csv", index=False)
    unmeasured = only_named(Run(narrow.folder), "power below 0.75 Hz")
    assert not unmeasured.is_removed and "has not been measured" in unmeasured.message


def test_hum_is_removed_only_by_its_own_frequency(tmp_path):
    cohort = cohort_with(
        tmp_path / "d", lambda x: x + 10 * np.sin(2 * np.pi * 50 * np.arange(x.shape[1]) / 128)
    )
    for key, conclusion in (
        ("signal.mains=60", "confounded"),
        ("signal.mains=auto", "above_chance"),
    ):
        (run,) = train(tmp_path, key, *cohort)
        assert run.metrics["conclusion"] == conclusion
        assert only_named(run, "mains hum at 50 Hz").is_removed == (conclusion == "above_chance")


def test_the_keys_for_reports_score_the_same_run_again(tmp_path, capsys):
    cohort = cohort_with(tmp_path / "d", lambda x: x)
    table = pd.read_csv(tmp_path / "d/people.csv")
    scale, years = 48 - (table.index % 2) * (10 + table.index), np.where(table.index % 2, 3, None)
    table.assign(ALSFRS=scale, age=40 + table.index // 2, years=years).to_csv(
        tmp_path / "d/people.csv", index=False
    )
    (first,) = train(tmp_path, "", *cohort)
    assert (first.metrics["conclusion"], first.metrics["adjusted_balanced_accuracy"]) == (
        "confounded",
        None,
    )
    (again,) = train(tmp_path, "dataset.severity=ALSFRS dataset.adjust_for=[age]", *cohort)
    assert again.folder == first.folder
    assert (again.metrics["conclusion"], again.metrics["adjusted_for"]) == ("above_chance", ["age"])
    capsys.readouterr()
    for keys, cause in (
        ("dataset.adjust_for=[weight]", "weight, which is no covariate"),
        ("dataset.severity=weight", "weight, which is no covariate"),
        ("dataset.adjust_for=[years]", "empty for the class control"),
        ("dataset.adjust_for=[alsfrs] dataset.severity=alsfrs", "would hide the disease"),
    ):
        assert main(["train", f"work_dir={tmp_path}", *keys.split(), *cohort]) == 1
        assert cause in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(
    ("keys", "conclusion", "cause"),
    [
        ("dataset=msu experiment=recommended_eeg model.trees=50", "above_chance", None),
        ("dataset=emglab signal.span=[0,3]", "confounded", "age"),
    ],
)
def test_the_conclusions_of_real_cohorts(real_data, tmp_path, keys, conclusion, cause):
    (run,) = train(tmp_path, f"{keys} data_dir={real_data}")
    assert run.metrics["conclusion"] == conclusion
    assert cause in run.metrics["adjusted_for"] if cause else not run.metrics["adjusted_for"]
