"""Logging from a second process, which a command starts when it has a core to spare."""

import pandas as pd
import psutil
import pytest
from support import mlflow_runs, start_training, train, train_apart, wait_until

import neurofold
from neurofold.cli.main import main
from neurofold.system.cores import usable_cores
from neurofold.tracking import background
from neurofold.tracking.tracker import log_conclusions

pytestmark = pytest.mark.slow
LINE = "dataset=bnci_p300 protocol.folds=2"


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_kill_leaves_no_process_and_the_repeated_command_logs_one_run(work, users_threads):
    with users_threads():
        if usable_cores() < 2:
            pytest.skip("it needs two cores")
        training = start_training(work, LINE)
    wait_until(lambda: list(work.glob("runs/*/run.json")), training)
    (logger,) = psutil.Process(training.pid).children()
    training.kill()
    training.communicate()  # the logger holds the same output, so this waits for its end too
    wait_until(lambda: has_ended(logger), seconds=5)  # its output closes a moment before it ends
    with users_threads():
        assert train_apart(work, LINE).returncode == 0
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
    (run,) = train(work, LINE)
    (shown,) = neurofold.compare(work / "runs").table["conclusion"]
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == shown != "leaky"
    table = pd.DataFrame({"run": [run.folder.name], "conclusion": ["leaky"]})
    log_conclusions(table, [run.folder], work)
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == "leaky"
    assert main(["evaluate", f"work_dir={work}"]) == 0
    assert mlflow_runs(work)[1][0].data.tags["conclusion"] == shown
