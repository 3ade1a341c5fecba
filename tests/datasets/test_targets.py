"""A number to predict, from a table, a BIDS folder or Python, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from recording_files import noise, said, write_edf
from sklearn.linear_model import LogisticRegression

import neurofold
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_cohort
from neurofold.errors import NeurofoldError
from neurofold.evaluation.regression_result import RegressionResult, conclude_regression
from neurofold.storage.runs import find_runs

pytestmark = pytest.mark.usefixtures("without_mlflow")

SCORES = [40, 38, 44, 41, 30, 22, 35, 34, 47, 45, 28, 20]


def cohort_of(folder, score=SCORES, months=(0, 6) * 6, **keys):
    """Six people have two rows each."""
    names = [f"r{row}.npy" for row in range(12)]
    for name in names:
        np.save(folder / name, np.zeros((1, 8)))
    people = [f"p{row // 2}" for row in range(12)]
    table = pd.DataFrame({"file": names, "subject": people, "score": score, "months": months})
    table.to_csv(folder / "table.csv", index=False)
    keys = {"target": "score", "visit": "months", "rate": 128, "unit": "uV"} | keys
    return find_cohort(
        DatasetSettings("cohort", table=str(folder / "table.csv"), **keys), None, folder
    )


def test_a_table_needs_no_label_and_a_column_is_named_in_any_case(tmp_path):
    cohort = cohort_of(tmp_path, target="Score")
    assert cohort.classes == ("all",)
    assert sorted(entry.covariates["score"] for entry in cohort.entries) == sorted(SCORES)


def test_those_without_a_target_are_left_out_and_counted(tmp_path):
    cohort = cohort_of(tmp_path, ["", "n/a", "", *SCORES[3:]])
    assert len(cohort.entries) == 9
    assert "3 recording(s) have no score, and are left out. 1 people have none" in said(cohort)


def test_one_visits_score_is_never_copied_to_another(tmp_path):
    at_first = [cell for score in SCORES[::2] for cell in (score, "")]
    assert len(cohort_of(tmp_path, at_first).entries) == 6
    assert len(cohort_of(tmp_path, at_first, visit=None).entries) == 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": "scor"}, "dataset.target names scor, but .* no such column.* months, score"),
        ({"score": [""] * 12}, "dataset.target names score, .* or it is empty"),
        ({"score": ["mild", "severe"] * 6}, "dataset.target .* not read as a number"),
        ({"score": ["4O", *SCORES[1:]]}, "not read as a number for r0"),
        ({"score": ["inf", *SCORES[1:]]}, "not read as a number for r0"),
        ({"months": [0, 0] + [0, 6] * 5}, "differs within a visit of p0"),
        ({"visit": None}, "differs between the recordings .* dataset.visit"),
        ({"months": [0, ""] + [0, 6] * 5}, "r1.* has a score and no months"),
        ({"months": ["2024-01-20", "2024-07-20"] * 6}, "dataset.visit .* holds dates"),
        ({"months": [20240120, 20240720] * 6}, "dataset.visit .* holds dates"),
        ({"months": ["first", "second"] * 6}, "dataset.visit .* not read as a number"),
        ({"score": [48] * 12}, "hardly varies"),
        ({"score": [0, 1] * 6}, "hardly varies.* dataset.label_column"),
        ({"score": [48] * 9 + [40, 30, 20]}, "hardly varies"),
        ({"label_column": "diagnosis"}, "diagnosis"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, keys, message):
    with pytest.raises(NeurofoldError, match=message):
        cohort_of(tmp_path, **keys)


def test_bids_needs_no_label(tmp_path):
    for person in range(7):
        path = tmp_path / f"sub-{person}" / "eeg" / f"sub-{person}_task-rest_eeg.edf"
        write_edf(path, ["C3", "C4"], noise(2, seconds=1))
    rows = [f"sub-{person}\t{score}" for person, score in enumerate([*SCORES[:6], "n/a"])]
    (tmp_path / "participants.tsv").write_text("\n".join(["participant_id\tALSFRS", *rows]))
    cohort = find_cohort(DatasetSettings("bids", target="alsfrs"), tmp_path, tmp_path)
    assert [entry.covariates["alsfrs"] for entry in cohort.entries] == SCORES[:6]
    assert [entry.subject for entry in cohort.without_target] == ["sub-6"]


def recordings(*labels):
    """Ten people have a score at each of two visits, and two more have none."""
    random, made = np.random.default_rng(0), []
    for row in range(24):
        score = random.integers(20, 49)
        signal = (60 - score) * random.normal(size=(1, 512))
        facts = {"months": row % 2 * 6} | ({"score": score} if row < 20 else {})
        about = {"subject": f"p{row // 2}", "label": labels[row >= 20] if labels else None}
        made.append(neurofold.Recording(signal, rate=128, unit="uV", covariates=facts, **about))
    return made


def run_of(data, work, *overrides, **arguments):
    neurofold.cross_validate(data, overrides=overrides, work_dir=work, **arguments)
    (run,) = find_runs(work)
    return run


@pytest.mark.parametrize("labels", [(), ("als", "control")])
def test_recordings_need_no_label_and_a_whole_class_may_lack_the_target(tmp_path, labels):
    run = run_of(recordings(*labels), tmp_path, "dataset.target=score", "dataset.visit=months")
    assert run.metrics["subject"]["n"] == run.metrics["change"]["n"] == 10
    assert run.predictions.groupby("subject")["fold"].nunique().max() == 1
    assert run.left_out["exclusion"].tolist() == ["no_target"] * 4


def test_classes_still_need_labels_and_a_number_needs_a_regressor(tmp_path):
    with pytest.raises(NeurofoldError, match="label"):
        run_of(recordings(), tmp_path)
    keys = ["dataset.target=score", "dataset.visit=months"]
    with pytest.raises(NeurofoldError, match="LogisticRegression is a classifier"):
        run_of(recordings(), tmp_path, *keys, model=LogisticRegression())


@pytest.mark.slow
def test_real_eeg_predicts_age(real_data, tmp_path):
    table = real_data / "budapest" / "cohort.csv"
    scores = run_of(table, tmp_path, "dataset.target=age", experiment="recommended_eeg").metrics
    assert scores["subject"]["correlation"] >= 0.35
    assert scores["subject"]["mae"] < scores["subject"]["mae_of_guess"]


@pytest.mark.slow
def test_mmse_that_only_follows_the_diagnosis_is_not_above_chance(real_data, tmp_path):
    table = real_data / "dementia" / "cohort_mmse.csv"
    run = run_of(table, tmp_path, "dataset.target=mmse", experiment="recommended_eeg")
    verdict = conclude_regression(RegressionResult([run]))
    assert run.metrics["conclusion"] == "confounded"
    assert verdict.follows_class_only
