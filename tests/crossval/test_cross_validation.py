import dataclasses
import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score
from support import TINY_CNN, assert_same_predictions, mlflow_runs, train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.evaluation.comparison import compare_runs
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(new_work_dir, users_threads):
    work = new_work_dir()
    with users_threads():
        return work, train(work, TINY_CNN)[0]


def test_a_run_folder_holds_what_is_promised(finished):
    _, run = finished
    predictions, splits, metrics = (
        run.predictions,
        read_table(run.folder / "splits.csv"),
        run.metrics,
    )
    assert list(predictions)[:7] == [
        "subject",
        "recording",
        "window",
        "fold",
        "label",
        "p_control",
        "p_als",
    ]
    assert len(predictions) == 432 == metrics["window"]["n"]
    assert set(splits["role"]) == {"train", "val", "test"}
    assert (splits.groupby(["fold", "subject"])["role"].nunique() == 1).all()
    tested = splits.query("role == 'test'").set_index("subject")["fold"]
    assert (predictions["subject"].map(tested) == predictions["fold"]).all()
    assert (metrics["synthetic"], metrics["shared_subjects"], metrics["subject"]["n"]) == (
        True,
        0,
        18,
    )
    expected = balanced_accuracy_score(predictions["label"] == "als", predictions["p_als"] > 0.5)
    assert metrics["window"]["balanced_accuracy"] == pytest.approx(expected)
    for path in run.folder.glob("folds/*/*.pt"):
        assert all(
            isinstance(value, torch.Tensor)
            for value in torch.load(path, weights_only=True).values()
        )


def test_mlflow_has_a_parent_with_pooled_scores_and_a_child_with_curves_for_each_fold(finished):
    work, run = finished
    client, (parent,), children = mlflow_runs(work)
    assert client.tracking_uri == f"sqlite:///{work}/mlflow/mlflow.db"
    assert "synthetic" in client.get_experiment(parent.info.experiment_id).name
    assert parent.info.run_name.endswith("bnci_p300 · subject SYNTHETIC")
    assert parent.data.metrics["subject_auroc"] == run.metrics["subject"]["auroc"]
    assert parent.data.metrics["balanced_accuracy"] == run.metrics["subject"]["balanced_accuracy"]
    assert parent.data.tags["pools_windows"] == "false"
    assert parent.data.params["representation"] == "vmd"
    assert parent.data.tags["data_digest"] == run.info.data_digest
    artifacts = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert artifacts >= {"config.yaml", "confusion.png", "roc.png", "predictions.csv", "folds"}
    assert [one.info.status for one in [parent, *children]] == ["FINISHED"] * 3
    for child in children:
        assert [
            point.step for point in client.get_metric_history(child.info.run_id, "val_loss")
        ] == [0, 1, 2]
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"


def test_the_same_command_trains_nothing_and_adds_no_mlflow_run(finished, capsys):
    work, run = finished
    written = {path: path.stat().st_mtime_ns for path in run.folder.rglob("*")}
    assert train(work, TINY_CNN) == [run]
    assert written == {path: path.stat().st_mtime_ns for path in run.folder.rglob("*")}
    assert "Finished before" in capsys.readouterr().out
    assert len(mlflow_runs(work)[1]) == 1


def test_the_seed_decides_the_predictions_whether_streamed_or_not(finished, work, users_threads):
    with users_threads():
        (again,) = train(work, f"{TINY_CNN} seed=0 trainer.in_memory_mb=0")
    assert_same_predictions(again, finished[1])
    (other,) = train(work, f"{TINY_CNN} seed=1")
    assert not np.allclose(other.predictions["p_als"], again.predictions["p_als"])


def test_changed_settings_or_data_start_a_new_run(work):
    cohort = write_npy_cohort(work / "data", people=10)
    train(work, "", *cohort)
    train(work, "model.C=0.5", *cohort)
    np.save(work / "data/r0.npy", np.load(work / "data/r0.npy")[:, ::-1])
    train(work, "", *cohort)
    assert len({run.info.key for run in find_runs(work)}) == 3


def test_sharing_people_is_said_everywhere(work, capsys):
    (run,) = train(work, "protocol=window")
    assert "LEAKY" in capsys.readouterr().out
    roles = read_table(run.folder / "splits.csv").groupby(["subject", "fold"])["role"].nunique()
    assert run.metrics["shared_subjects"] == (roles.groupby("subject").max() > 1).sum() > 10
    assert mlflow_runs(work)[1][0].data.tags["leaky"] == "true"


def test_loso_pools_before_scoring(work):
    (run,) = train(work, "protocol=loso", *write_npy_cohort(work / "data", people=6))
    assert run.predictions.groupby("fold")["subject"].nunique().tolist() == [1] * 6
    assert run.metrics["subject"]["auroc"] == 1.0


@pytest.mark.parametrize(
    "line",
    [
        "+tune.C=[0.001,1] protocol.inner_folds=2",
        "experiment=vmd_cnn signal.epochs=windows budget=quick",
    ],
)
def test_a_test_persons_signal_cannot_change_their_folds_model(work, line):
    cohort = write_npy_cohort(work / "data", people=12)
    (before,) = train(work, f"{line} protocol.folds=2", *cohort)
    spoilt, *others = before.predictions.query("fold == 0")["subject"].unique()
    path = work / f"data/r{spoilt.partition('_')[2]}.npy"
    np.save(path, 5 * np.load(path)[:, ::-1] + 7)
    (after,) = train(work, f"{line} protocol.folds=2", *cohort)
    same = before.predictions["subject"].isin(others)
    np.testing.assert_allclose(
        after.predictions["p_als"][same], before.predictions["p_als"][same], atol=1e-7
    )
    trained_on_it = before.predictions["fold"] == 1
    assert not np.allclose(
        after.predictions["p_als"][trained_on_it], before.predictions["p_als"][trained_on_it]
    )


@pytest.mark.parametrize(
    "method",
    [
        "scalogram_alexnet signal.band=[4,20] training.epochs=2",
        "spectrogram_lenet signal.band=[4,20] training.epochs=2",
        "vmd_cnn signal.epochs=windows signal.window_seconds=1.02 training.epochs=5",
        "dtcwt_ffnn",
        "memd_imf representation.directions=8",
    ],
)
def test_each_method_finds_a_plain_difference_in_new_people(work, method):
    cohort = write_npy_cohort(work / "d", people=16, seconds=40)
    (run,) = train(work, f"experiment={method} budget=quick protocol.folds=2", *cohort)
    assert run.metrics["subject"]["balanced_accuracy"] > 0.85


def test_a_method_is_not_its_own_rival_under_another_clean_split(work, capsys):
    train(work, "-m protocol=recording,subject protocol.folds=2", *write_npy_cohort(work / "d"))
    said = " ".join(capsys.readouterr().out.split())
    assert "baseline (subject) gets 8 of 8" in said
    assert "cannot tell" not in said


def test_results_that_differ_in_their_data_are_named_by_the_difference(work):
    cohort = write_npy_cohort(work / "d")
    train(work, "-m protocol.folds=2 dataset.channels=[ch1],[ch2]", *cohort)
    (group,) = compare_runs(find_runs(work)).groups
    assert {result.name for result in group.results} == {
        f"baseline (dataset.channels=['ch{n}'])" for n in (1, 2)
    }
    table = work / "d/people.csv"
    table.write_text(table.read_text().replace("s0_1,als", "s0_1,control"))
    (relabelled,) = train(work, "protocol.folds=2 dataset.channels=[ch1]", *cohort)
    names = [group.name for group in compare_runs(find_runs(work)).groups]
    assert len(set(names)) == 2
    assert sum(relabelled.folder.name in name for name in names) == 1


def test_tuning_picks_the_candidate_that_works(work):
    (run,) = train(
        work,
        "model=knn +tune.neighbors=[8,1] protocol.folds=4",
        *write_npy_cohort(work / "d", people=8),
    )
    chosen = pd.read_csv(run.folder / "tuning.csv").query("chosen")
    assert chosen["neighbors"].tolist() == [1] * 4
    assert json.loads((run.folder / "folds/0/model-00.json").read_text())["model"]["neighbors"] == 1


def test_one_failed_job_does_not_cost_the_others(work, capsys):
    assert main(["train", "-m", f"work_dir={work}", "protocol.folds=50,2"]) == 1
    error = capsys.readouterr().err
    assert "FAILED: baseline on emglab" in error
    assert "1 of 2 jobs failed" in error
    assert [run.finished for run in find_runs(work)] == [True]


def test_the_memd_sweep_decomposes_once_and_logs_its_rankings(work):
    runs = train(
        work,
        "-m experiment=memd_imf selection=power,psd model=knn,lda protocol.repeats=2 "
        "protocol.folds=2",
        "signal.max_channels=2",
        "representation.directions=6",
    )
    assert len(runs) == 4
    assert len(list(work.glob("cache/*.h5"))) == 1
    assert runs[0].predictions.groupby("repeat").size().nunique() == 1
    assert set(runs[0].predictions["repeat"]) == {0, 1}
    assert sorted(
        pd.read_csv(runs[0].folder / "imf_ranking.csv").query("fold == 0")["imf"]
    ) == list(range(1, 15))


def test_rest_against_task_keeps_people_apart_and_logs_band_power(work):
    (run,) = train(
        work, "experiment=dtcwt_ffnn dataset.labelling=rest_task protocol.folds=2 training.epochs=5"
    )
    assert (run.predictions.groupby("subject")["label"].nunique() == 2).all()
    assert run.metrics["shared_subjects"] == 0
    assert "delta" in (run.folder / "band_power.csv").read_text()
    assert (run.folder / "band_power.png").stat().st_size > 1000


def test_the_paper_budget_without_a_gpu_says_how_long_it_will_take(work, capsys, monkeypatch):
    monkeypatch.setattr("neurofold.crossval.progress._MINUTES_WORTH_A_WARNING", 0)
    train(work, f"{TINY_CNN} budget=paper trainer=cpu")
    assert re.search(r"expect up to about \d+ (s|min). budget=cpu", capsys.readouterr().out)


def test_audit_reports_the_three_protocols(work):
    assert main(["audit", f"work_dir={work}", "permutations=2"]) == 0
    assert sorted(pd.read_csv(work / "report/comparison.csv")["protocol"]) == [
        "recording",
        "subject",
        "window",
    ]
    assert [len(run.permutations) for run in find_runs(work)] == [2, 2, 2]
    (clean,) = [run for run in find_runs(work) if run.info.protocol == "subject"]
    shuffled = [scores["subject"] for scores in clean.permutations]
    assert max(shuffled) < clean.metrics["subject"]["balanced_accuracy"] - 0.1


def test_upload_sends_a_moved_run_once(finished, work):
    shutil.copytree(finished[1].folder, work / "runs/moved")
    for _ in range(2):
        assert main(["upload", f"work_dir={work}"]) == 0
    client, parents, children = mlflow_runs(work)
    assert (len(parents), len(children)) == (1, 2)
    assert len(client.get_metric_history(children[0].info.run_id, "train_loss")) == 3


def test_a_run_of_a_newer_format_is_refused(finished, work, capsys):
    run = Run(shutil.copytree(finished[1].folder, work / "newer"))
    run.write_info(dataclasses.replace(finished[1].info, format_version=99))
    assert main(["predict", f"model={run.folder}", "input=."]) == 1
    assert "Upgrade neurofold" in capsys.readouterr().err


def test_a_work_dir_with_awkward_characters(tmp_path):
    work = tmp_path / "étude 100% (v2) #1?"
    train(work, "protocol.folds=2")
    assert [run.info.status for run in mlflow_runs(work)[1]] == ["FINISHED"]
    assert list(tmp_path.iterdir()) == [work]
