"""Signals and faults at known points in MLflow's database work, where chance rarely puts them."""

import itertools
import signal
import sqlite3
import sys
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import Engine, event
from support import mlflow_runs, train, train_apart

from neurofold.cli.main import main
from neurofold.storage.workspace import Workspace
from neurofold.tracking.tracker import Tracker

QUICK = "dataset=bnci_p300 protocol.folds=2"
EPOCHS = [{"time": 1.0, "loss": 0.5}]


@pytest.fixture(scope="module")
def run(new_work_dir):
    return train(new_work_dir(), QUICK)[0]


@contextmanager
def signal_after_statement(count, how, handler, times=1):
    """The statement's cursor is open then, and holds SQLite's lock."""
    statements = itertools.count(1)

    def send(*_):
        if next(statements) == count:
            for _ in range(times):
                signal.raise_signal(how)

    before = signal.signal(how, handler)
    event.listen(Engine, "after_cursor_execute", send)
    try:
        yield
    finally:
        event.remove(Engine, "after_cursor_execute", send)
        signal.signal(how, before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "handler"),
    [
        (signal.SIGINT, signal.default_int_handler),
        (signal.SIGTERM, signal.default_int_handler),
        (signal.SIGUSR2, lambda *_: sys.exit(-1)),  # as submitit does after a requeue
    ],
    ids=["Ctrl-C", "SIGTERM", "requeue"],
)
def test_a_signal_after_any_statement_leaves_the_database_free(run, work, how, handler):
    tracker = Tracker(run, Workspace.at(work))
    for count in itertools.count(1):
        tracker.start()
        tracker.start_fold(0)
        try:
            with signal_after_statement(count, how, handler):
                tracker.log_epochs(0, f"channel{count}", EPOCHS)
            break
        except (KeyboardInterrupt, SystemExit):
            with closing(sqlite3.connect(work / "mlflow/mlflow.db", timeout=0)) as other:
                other.execute("BEGIN EXCLUSIVE")
            tracker.abandon("KILLED")
        _, parents, children = mlflow_runs(work)
        assert [one.info.status for one in parents + children] == ["KILLED"] * 2
    assert count > 5


def test_a_second_ctrl_c_does_not_wait_for_mlflow(run, work):
    tracker = Tracker(run, Workspace.at(work))
    tracker.start_fold(0)
    with signal_after_statement(1, signal.SIGINT, signal.default_int_handler, times=2):
        with pytest.raises(KeyboardInterrupt):
            tracker.log_epochs(0, "", EPOCHS)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    tracker.abandon("KILLED")
    (child,) = mlflow_runs(work)[2]
    assert (child.info.status, child.data.metrics) == ("RUNNING", {})


@pytest.mark.slow
def test_a_database_fault_is_a_warning_without_a_traceback(work):
    with closing(sqlite3.connect(work / "mlflow/mlflow.db")) as database:
        database.execute(
            "CREATE TRIGGER fault BEFORE INSERT ON metrics "
            "BEGIN INSERT INTO missing VALUES (1); END"
        )
    result = train_apart(work, QUICK)
    assert result.returncode == 0
    assert "neurofold upload" in result.stdout
    assert "Traceback" not in result.stdout + result.stderr


def test_upload_sends_the_results_even_if_a_parameter_is_refused(run, work, capsys):
    with closing(sqlite3.connect(work / "mlflow/mlflow.db")) as database:
        database.execute(
            "CREATE TRIGGER fault BEFORE INSERT ON params BEGIN INSERT INTO missing VALUES (1); END"
        )
    assert main(["upload", f"work_dir={work}", f"runs={run.folder}"]) == 1
    assert capsys.readouterr().out.count("no such table: main.missing") == 1
    (parent,) = mlflow_runs(work)[1]
    assert parent.info.status == "RUNNING"
    assert "balanced_accuracy" in parent.data.metrics
