"""The tables of a paper, from the command to the files."""

import dataclasses
import shutil
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kruskal, spearmanr
from sklearn.metrics import balanced_accuracy_score, brier_score_loss, roc_curve
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.evaluation.clinical.participants import flow_table
from neurofold.evaluation.clinical.thresholds import Targets, limits_of_run
from neurofold.report.figures.channels import scalp_position
from neurofold.report.figures.scores import roc_points
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.tables import read_table
from neurofold.tracking.tracker import Tracker

pytestmark = pytest.mark.slow
HOSTILE = "=1+<b>$x_{&\x01"
SETTINGS = "model=logistic protocol.folds=3 dataset.channel_names=[Fz,Oz] dataset.severity=grade"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """42 people, of whom one is asked out and one has no signal. Patients have more alpha."""
    work = tmp_path_factory.mktemp("study")
    cohort = write_npy_cohort(work / "data", people=42)
    people, number = pd.read_csv(work / "data/people.csv"), np.arange(42)
    people = people.assign(age=30 + number, grade=np.where(number % 2, number / 7, np.nan))
    people.assign(room=np.where(number % 14 < 2, HOSTILE, "main")).to_csv(
        work / "data/people.csv", index=False
    )
    np.save(work / "data/r40.npy", np.zeros((2, 1024)))
    cohort += ["dataset.exclude=[s0_41]", "dataset.on_fault=exclude"]
    other = write_npy_cohort(work / "other", people=6, seed=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Tracker, "failure", property(lambda _: "Switched off.", lambda *_: None), raising=False
        )
        runs = train(work, f"-m {SETTINGS} protocol.train_fraction=0.25,0.5,1", *cohort)
        (run,) = (run for run in runs if run.settings.protocol.train_fraction == 1)
        assert (
            main(
                [
                    "evaluate",
                    f"work_dir={work}",
                    "sensitivity=0.9",
                    "specificity=0.8",
                    "prevalence=0.1",
                ]
            )
            == 0
        )
        elsewhere = [
            f"work_dir={work / 'other'}",
            f"model={run.folder}",
            "dataset.channel_names=[Fz,Oz]",
        ]
        assert main(["evaluate", *elsewhere, *other, "dataset.title=other", "sensitivity=0.9"]) == 0
    return work, run, cohort


def table(work, name):
    return read_table(work / f"report/tables/{name}.csv")


def by_person(run):
    people = run.predictions.groupby("subject").agg(
        score=("p_als", "mean"), label=("label", "first")
    )
    return people.join(run.recordings.set_index("subject")[["age", "grade", "room"]]).assign(
        ill=people["label"] == "als"
    )


def assert_adds_up(flow):
    for unit in ("people", "recordings"):
        steps = flow.pivot_table(unit, "class", "step", aggfunc="sum")
        assert (steps["listed"] == steps["left out"] + steps["analysed"]).all()
        assert steps.loc["all classes"].equals(steps.drop("all classes").sum())


def test_the_flow_adds_up_by_reason_and_class(study):
    flow = table(study[0], "flow")
    assert_adds_up(flow)
    lost = flow.query("step == 'left out' and people > 0 and `class` != 'all classes'")
    assert lost.set_index("class")["reason"].to_dict() == {
        "als": "named in dataset.exclude",
        "control": "no signal",
    }
    assert flow.iloc[0][["step", "people"]].tolist() == ["listed", 42]


def test_a_person_who_keeps_a_recording_is_not_left_out_and_a_hold_out_shows_who_was_tested(
    study, tmp_path
):
    run = Run(shutil.copytree(study[1].folder, tmp_path / "run"))
    lost = [
        ("s0_0", "control", "dead"),
        ("s0_1", "", "faulty"),
        ("x", "als", "faulty"),
        ("x", "als", "dead"),
        ("", "", "faulty"),
    ]
    run.write_left_out(
        dict(zip(("subject", "label", "exclusion"), row, strict=True)) for row in lost
    )
    flow = flow_table(run, run.predictions[run.predictions["fold"] == 0])
    assert_adds_up(flow)
    everyone = flow[flow["class"] == "all classes"]
    assert everyone[["people", "recordings"]].to_numpy().tolist() == [
        [41, 45],
        [0, 3],
        [1, 2],
        [40, 40],
        [26, 26],
        [14, 14],
    ]


def test_scores_by_subgroup_severity_and_calibration_agree_with_the_predictions(study):
    work, run, _ = study
    people, subgroups = (
        by_person(run),
        table(work, "subgroups").set_index(["covariate", "subgroup"]),
    )
    young = people[people["age"] <= 49]
    expected = balanced_accuracy_score(young["ill"], young["score"] > 0.5)
    assert subgroups.loc[("age", "30 to 49"), "balanced_accuracy"] == pytest.approx(expected)
    assert (
        subgroups.loc[("room", HOSTILE), ["balanced_accuracy", "sensitivity", "specificity"]]
        .isna()
        .all()
    )
    assert "grade" not in subgroups.index
    patients = people[people["ill"]]
    assert table(work, "severity")["spearman"].item() == pytest.approx(
        spearmanr(patients["grade"], patients["score"])[0]
    )
    brier = table(work, "calibration").set_index("figure").loc["brier", "value"]
    assert brier == pytest.approx(brier_score_loss(people["ill"], people["score"]), rel=1e-3)


def test_each_of_several_severities_is_followed(study, tmp_path):
    run = Run(shutil.copytree(study[1].folder, tmp_path / "run"))
    run.settings.dataset.severity = ["Grade", "room"]
    run.write_config(dataclasses.asdict(run.settings))
    page = neurofold.compare(run.folder).report(tmp_path / "report").read_text()
    people = by_person(run)
    by_room = [scores for _, scores in people[people["ill"]].groupby("room")["score"]]
    trends = table(tmp_path, "severity").set_index("severity")
    assert trends["spearman"].notna().to_dict() == {"grade": True, "room": False}
    assert trends.loc["room", "p"] == pytest.approx(kruskal(*by_room).pvalue, rel=1e-3)
    assert set(table(tmp_path, "subgroups")["covariate"]) == {"age"}
    assert len(list(tmp_path.glob("report/figures/severity*.svg"))) == 2
    assert "As room follows from the disease" in page


def test_the_planted_rhythm_is_the_difference(study):
    found = table(study[0], "differences").set_index("measure")
    assert found.loc["alpha_power", ["differs", "is_higher"]].all()
    assert not found.loc[["delta_power", "beta_power", "gamma_power"], "differs"].any()
    assert (study[0] / "report/figures/scalp_differences-1.svg").exists()


def test_a_sweep_over_the_training_fraction_is_one_method_with_a_curve(study):
    assert table(study[0], "learning_curve")["training_people"].round().tolist() == [7, 14, 27]
    assert pd.read_csv(study[0] / "report/pairs.csv").empty


def test_an_external_cohort_is_judged_by_the_training_cohorts_limits(study):
    work, run, _ = study
    (external,) = find_runs(work / "other/runs")
    points = table(work / "other", "operating_point")
    figures = points[points["dataset"] == "other"].set_index("figure")["value"]
    limit = limits_of_run(run, Targets(0.9)).lower
    scores = external.predictions.query("label == 'als'").groupby("subject")["p_control"].mean()
    assert figures["lower_limit"] == pytest.approx(limit)
    assert figures["patients_called_patient"] == (1 - scores >= limit).sum()


def test_users_text_stays_text_in_every_file(study):
    report = study[0] / "report"
    assert "<b>$" not in (report / "report.html").read_text()
    assert f"'{HOSTILE}" in pd.read_csv(report / "tables/participants.csv")["category"].tolist()
    for figure in report.glob("figures/*.svg"):
        ElementTree.parse(figure)
    document = docx.Document(report / "tables/tables.docx")
    cells = [cell.text for printed in document.tables for row in printed.rows for cell in row.cells]
    assert f"room: {HOSTILE[:-1]}\ufffd" in cells
    assert "Negative predictive value (%), at a prevalence of 10 %" in cells


def test_what_does_not_apply_is_left_out_with_a_reason_and_the_checklist_follows(
    study, tmp_path, capsys
):
    work, run, _ = study
    items = table(work, "checklist").set_index(["guideline", "item"])
    assert items.groupby("guideline").size().to_dict() == {"STARD 2015": 34, "TRIPOD+AI": 52}
    assert items.loc[("STARD 2015", "21a"), "where"] == "Severity"

    bare = Run(shutil.copytree(run.folder, tmp_path / "run"))
    (bare.folder / "measures.csv").unlink()
    bare.settings.dataset.severity = None
    bare.write_config(dataclasses.asdict(bare.settings))
    bare.write_info(dataclasses.replace(bare.info, synthetic=True))
    shutil.copytree(work / "report", tmp_path / "report")
    page = neurofold.compare(bare.folder).report(tmp_path / "report", sensitivity=0.99).read_text()
    assert "needs at least 100 patients" in capsys.readouterr().out
    assert page.count("</strong>: left out, because") == 3
    assert not [*tmp_path.glob("report/*/severity*"), *tmp_path.glob("report/*/*differences*")]
    assert (
        table(tmp_path, "checklist")
        .set_index(["guideline", "item"])
        .loc[("STARD 2015", "21a"), "answered_by"]
        == "authors"
    )
    assert table(tmp_path, "participants")["synthetic"].all()
    tripod = table(tmp_path, "checklist").query("guideline == 'TRIPOD+AI'")
    not_applying = tripod.loc[tripod["answered_by"].str.startswith("does not apply"), "item"]
    assert not_applying.tolist() == ["12f", "12g", "20c", "24"]  # the guideline's "E" items


def test_a_run_without_measures_gets_them_from_its_command_without_training(study, without_mlflow):
    work, run, cohort = study
    trained_at = (run.folder / "predictions.csv").stat().st_mtime_ns
    (run.folder / "measures.csv").unlink()
    train(work, SETTINGS, *cohort)
    assert (run.folder / "measures.csv").exists()
    assert (run.folder / "predictions.csv").stat().st_mtime_ns == trained_at


def test_the_roc_curve_is_scikit_learns():
    random = np.random.default_rng(0)
    is_patient, scores = random.random(50) < 0.4, random.random(50).round(1)
    assert np.allclose(
        roc_points(is_patient, scores), roc_curve(is_patient, scores, drop_intermediate=False)[:2]
    )


def test_scalp_positions_are_those_of_a_real_cap():
    import mne

    for name, (right, front, up) in (
        mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"].items()
    ):
        radius = np.degrees(np.arctan2(np.hypot(right, front), up)) / 110
        direction = np.arctan2(front, right)
        assert scalp_position(name) == pytest.approx(
            (radius * np.cos(direction), radius * np.sin(direction)), abs=0.09
        ), name
    assert scalp_position("T3") == scalp_position("T7")
    assert scalp_position("EMG") is None
