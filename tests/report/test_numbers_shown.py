"""Runs that predict a number, as the comparison, the commands, the report and MLflow show them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr
from sklearn.metrics import mean_absolute_error, r2_score

import neurofold
from neurofold.cli.main import main
from neurofold.storage.runs import RECORDINGS, Run
from neurofold.tracking.tracker import Tracker

PEOPLE = 24
QUICK = ["experiment=baseline", "protocol.folds=3"]


def write_cohort(folder):
    """The 10 Hz tone follows `score`, which falls over three visits. One more person has none."""
    random, rows = np.random.default_rng(0), []
    for person in range(PEOPLE + 1):
        start, slope = random.uniform(25, 45), random.uniform(0.2, 1.5)
        for months in (0, 6, 12):
            score = round(start - slope * months)
            tone = np.exp(score / 16) * np.sin(2 * np.pi * 10 * np.arange(512) / 128)
            name = f"r{len(rows)}.npy"
            np.save(folder / name, 5 * random.normal(size=(2, 512)) + tone)
            label = ("control", "als")[person % 2]
            rows.append((name, f"p{person}", label, months, score if person < PEOPLE else None))
    table = folder / "people.csv"
    columns = ["file", "subject", "label", "months", "score"]
    pd.DataFrame(rows, columns=columns).to_csv(table, index=False)
    return ["dataset=cohort", f"dataset.table={table}", "dataset.rate=128", "dataset.unit=uV"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A work folder with one run of classes and one of a number, and the latter's keys."""
    work = tmp_path_factory.mktemp("numbers")
    cohort = [*write_cohort(work), f"work_dir={work}"]
    keys = [*cohort, "dataset.target=score", "dataset.visit=months"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tracker, "_send", lambda *_, **__: None)
        assert main(["train", *QUICK, *keys]) == 0
        (run,) = (work / "runs").iterdir()
        assert main(["train", *QUICK, *cohort]) == 0
    return work, run, keys


def rewritten(run, folder, predict, **columns):
    """Copy a run as another method, whose predictions are a function of the table of them."""
    shutil.copytree(run, folder)
    table = pd.read_csv(folder / "predictions.csv").assign(**columns).assign(predicted=predict)
    table.to_csv(folder / "predictions.csv", index=False)
    about = folder / "run.json"
    about.write_text(about.read_text().replace('"recipe": "', f'"recipe": "{folder.name}'))
    return folder


def test_classes_and_numbers_are_ranked_apart(study, capsys):
    work, run, _ = study
    comparison = neurofold.compare(work / "runs")
    classes, number = comparison.table.to_dict("records")
    visits = pd.read_csv(run / "predictions.csv").groupby("recording").mean(numeric_only=True)
    true, predicted = visits["target"], visits["predicted"]
    assert (classes["group"], number["group"], number["target"]) == (1, 2, "score")
    assert number["subject_mae"] == pytest.approx(mean_absolute_error(true, predicted))
    assert number["subject_r2"] == pytest.approx(r2_score(true, predicted))
    assert number["subject_correlation"] == pytest.approx(pearsonr(true, predicted)[0])
    assert (number["conclusion"], number["people_without_target"]) == ("above_chance", 1)

    comparison.show()
    printed = " ".join(capsys.readouterr().out.split())
    for text in (printed, repr(comparison), comparison._repr_html_()):
        assert "Balanced accuracy in %" in text
        assert f"where guessing the training mean has {number['subject_mae_of_guess']:.2f}" in text
        assert "Of the 25 people listed, 1 was without a value of the target" in text
        assert "24 people with several visits, the predicted change follows" in text
    assert (run / "predicted.png").exists()


def test_the_lowest_error_comes_first_and_pairs_are_corrected(study, tmp_path):
    _, run, _ = study
    for name, error in (("far", 9), ("near", 1), ("between", 3)):
        noise = np.random.default_rng(error).normal
        rewritten(run, tmp_path / name, lambda t: t["target"] + error * noise(1, 1, len(t)))  # noqa: B023
    comparison = neurofold.compare(tmp_path)
    assert comparison.table["run"].tolist() == ["near", "between", "far"]
    pairs = comparison.pairs
    assert np.allclose(pairs["difference"], pairs["second_mae"] - pairs["first_mae"])
    smallest = pairs.loc[pairs["p"].idxmin()]
    assert smallest["holm_p"] == pytest.approx(3 * smallest["p"], abs=0)


def test_other_values_of_the_target_are_not_ranked_together(study, tmp_path):
    _, run, _ = study
    edited = rewritten(run, tmp_path / "edited", 30, target=lambda table: table["target"] + 1)
    assert neurofold.compare([run, edited]).table["group"].tolist() == [1, 2]


def test_predictions_that_only_follow_the_class_are_called_that(study, tmp_path):
    _, run, _ = study
    copy = rewritten(
        run,
        tmp_path / "class",
        lambda table: table.groupby("label")["target"].transform("mean"),
        target=lambda table: table["target"] + 60 * (table["label"] == "control"),
        guess=lambda table: table["target"].mean(),
    )
    text = " ".join(neurofold.compare(copy).verdicts)
    assert "The conclusion is confounded" in text
    assert "the predictions only follow the class" in text
    assert "the predicted change is not shown to follow" in text


def test_a_confound_is_worded_for_a_number(study, tmp_path):
    _, run, _ = study
    copy = shutil.copytree(run, tmp_path / "sites")
    recordings = Run(copy).recordings
    is_high = recordings["score"] > recordings.groupby("label")["score"].transform("median")
    recordings.assign(site=np.where(is_high, "a", "b")).to_csv(copy / RECORDINGS, index=False)
    text = " ".join(neurofold.compare(copy).verdicts)
    assert "Confound: site goes with score" in text
    assert "Allowing for the class and site" in text or "Allowing for the class, site" in text


def test_a_run_with_a_missing_prediction_is_left_out(study, tmp_path):
    _, run, _ = study
    damaged = rewritten(run, tmp_path / "damaged", np.nan)
    assert "damaged is left out" in " ".join(neurofold.compare([run, damaged]).verdicts)


@pytest.mark.slow
def test_the_report_leaves_out_what_is_for_classes(study, tmp_path, capsys):
    work, run, _ = study
    both = neurofold.compare(work / "runs").report(tmp_path).read_text()
    assert "Operating point" in both
    page = neurofold.compare(run).report(tmp_path, sensitivity=0.9).read_text()
    assert "a predicted number has no sensitivity" in "".join(capsys.readouterr())
    for part in ("Predicted against true", "course over time", "jackknife over people"):
        assert part in page
        assert part in both
    assert "Operating point" not in page
    assert not list(tmp_path.glob("tables/*"))


def test_the_other_commands_know_a_number(study, capsys):
    work, _, keys = study
    assert main(["runs", f"work_dir={work}"]) == 0
    assert main(["prepare", *QUICK, *keys]) == 0
    assert main(["inspect", *QUICK, *keys]) == 0
    assert main(["reproduce", "paper=hassan", *keys]) != 0
    printed = " ".join("".join(capsys.readouterr()).split())
    for text in ("MAE ", "The target is score", "The papers tell classes apart"):
        assert text in printed


@pytest.mark.slow
def test_mlflow_gets_the_scores_and_the_conclusion(study):
    from neurofold.storage.workspace import Workspace
    from neurofold.tracking.mlflow_store import connect

    work, folder, _ = study
    run, workspace = Run(folder), Workspace.at(str(work))
    Tracker(run, workspace).finish()
    client = connect(workspace)
    logged = client.search_runs([each.experiment_id for each in client.search_experiments()])
    (parent,) = [each.data for each in logged if "fold" not in each.data.tags]
    assert parent.tags["conclusion"] == "above_chance"
    assert parent.metrics["mae"] == run.metrics["subject"]["mae"]
    assert parent.metrics["change_mae"] == run.metrics["change"]["mae"]
    assert sum("test_subject_mae_of_guess" in each.data.metrics for each in logged) == 3
