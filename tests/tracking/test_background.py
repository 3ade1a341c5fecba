"""Logging from a second process, which a command starts when it has a core to spare."""

import os

import pandas as pd
import psutil
import pytest
from support import mlflow_runs, start_training, train, train_apart, wait_until

from neurofold.cli.main import main
from neurofold.tracking import background

pytestmark = pytest.mark.slow
LINE = "dataset=bnci_p300 protocol.folds=2"
TWO_CORES = {"env": os.environ | {"OMP_NUM_THREADS": "2"}}


def test_a_kill_leaves_no_process_and_the_repeated_command_logs_one_run(work):
    if psutil.cpu_count() < 2:
        pytest.skip("it needs two cores")
    training = start_training(work, LINE, **TWO_CORES)
    wait_until(lambda: list(work.glob("runs/*/run.json")), training)
    (logger,) = psutil.Process(training.pid).children()
    training.kill()
    training.communicate()  # the logger holds the same output, so this waits for its end too
    assert not logger.is_running() or logger.status() == psutil.STATUS_ZOMBIE
    assert train_apart(work, LINE, **TWO_CORES).returncode == 0
    _, (parent,), children = mlflow_runs(work)
    assert [run.info.status for run in (parent, *children)] == ["FINISHED"] * 3
    assert "balanced_accuracy" in parent.data.metrics


def test_the_command_logs_by_itself_if_that_process_has_died(work, monkeypatch):
    monkeypatch.setattr(background, "usable_cores", lambda: 2)
    monkeypatch.setattr(background.sys, "executable", "false")
    train(work, LINE)
    _, (parent,), children = mlflow_runs(work)
    assert [run.info.status for run in (parent, *children)] == ["FINISHED"] * 3


def test_the_tag_follows_the_conclusion_of_a_comparison(work):
    import neurofold
    from neurofold.tracking.conclusions import log_conclusions

    (run,) = train(work, LINE)
    (shown,) = neurofold.compare(work / "runs").table["conclusion"]
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == shown != "leaky"
    log_conclusions(
        pd.DataFrame({"run": [run.folder.name], "conclusion": ["leaky"]}), [run.folder], work
    )
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == "leaky"
    assert main(["evaluate", f"work_dir={work}"]) == 0
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == shown
