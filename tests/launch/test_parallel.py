import socket
import sys

import pytest
from support import (
    TINY_CNN,
    assert_same_predictions,
    mlflow_runs,
    serving,
    start_training,
    train,
    train_apart,
    wait_until,
)

from neurofold.cli.main import main
from neurofold.storage.runs import find_runs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def serial(new_work_dir):
    return train(new_work_dir(), TINY_CNN)[0]


def test_a_ddp_sweep_runs_each_job_once_and_scores_each_example_once(work):
    line = (
        "-m experiment=alsnet,vmd_cnn trainer=ddp trainer.devices=2 protocol=window "
        "protocol.folds=7 training.epochs=2 training.steps_per_epoch=2"
    )
    result = train_apart(work, line)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("fold 0 finished") == 2
    _, parents, children = mlflow_runs(work)
    assert [run.info.status for run in parents + children] == ["FINISHED"] * 16
    for run in find_runs(work):
        assert (run.predictions.groupby("fold").size() % 2).any()
        assert not run.predictions.duplicated(["recording", "window", "channel", "part"]).any()
        assert len(run.predictions) == {"alsnet": 160, "vmd_cnn": 432}[run.info.experiment]


def test_two_ranks_learn_what_one_does_from_the_same_batches(work):
    """The band-power network has no dropout or batch norm, so only rounding may differ."""
    line = "experiment=dwt_ffnn protocol.folds=3 protocol.val_fraction=0 training.epochs=15"
    (alone,) = train(work, line)
    assert train_apart(work, f"{line} trainer=ddp").returncode == 0
    (together,) = (run for run in find_runs(work) if run != alone)
    assert alone.predictions["p_als"].std() > 0.01
    assert_same_predictions(together, alone, atol=1e-4)


def test_folds_as_parallel_jobs_in_an_empty_folder_give_the_serial_run(serial, tmp_path):
    """Each job also has a loader process, which must not start as joblib started the job."""
    result = train_apart(
        tmp_path, f"{TINY_CNN} launcher=parallel launcher.jobs=2 trainer.workers=1"
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Preparing") == 1
    (run,) = find_runs(tmp_path)
    assert run.folder.name == serial.folder.name
    assert_same_predictions(run, serial)
    _, parents, children = mlflow_runs(tmp_path)
    assert [one.info.status for one in parents] == ["FINISHED"]
    assert [one.data.tags["mlflow.parentRunId"] for one in children] == [parents[0].info.run_id] * 2


def test_training_outlives_the_mlflow_server_and_uploads_later(
    serial, work, new_work_dir, monkeypatch
):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # `neurofold ui` is `mlflow server` on a folder's store.
    server = [sys.executable, "-m", "neurofold", "ui", f"work_dir={new_work_dir()}", f"port={port}"]
    server = ["env", "-u", "MLFLOW_TRACKING_URI", *server]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    with serving(server, port):
        training = start_training(work, TINY_CNN)
        wait_until(lambda: list(work.glob("runs/*/folds/0/fold.json")), training)
    output = training.communicate()[0]
    assert training.returncode == 0, output
    assert "neurofold upload" in output
    assert_same_predictions(find_runs(work)[0], serial)
    assert main(["upload", f"work_dir={work}"]) == 1
    with serving(server, port):
        assert [run.info.status for run in mlflow_runs(work)[1]] == ["RUNNING"]
        assert main(["upload", f"work_dir={work}"]) == 0
        client, parents, children = mlflow_runs(work)
        assert [run.info.status for run in parents + children] == ["FINISHED"] * 3
        assert parents[0].data.metrics["window_auroc"] == serial.metrics["window"]["auroc"]
        assert [
            len(client.get_metric_history(run.info.run_id, "val_loss")) for run in children
        ] == [3, 3]
        assert "roc.png" in [
            artifact.path for artifact in client.list_artifacts(parents[0].info.run_id)
        ]
