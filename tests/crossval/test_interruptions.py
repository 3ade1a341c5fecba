import resource
import signal

import pytest
from support import TINY_CNN, mlflow_runs, start_training, train, train_apart, wait_until

from neurofold.cli.main import main
from neurofold.datasets import demo

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_cleanly_and_leaves_nothing_running(work, how):
    line = f"{TINY_CNN} training.epochs=9999 training.patience=null trainer.checkpoint_seconds=0"
    training = start_training(
        work, line, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_until(lambda: list(work.glob("runs/*/folds/0/model-00.ckpt")), training)
    training.send_signal(how)
    output = training.communicate()[0]
    assert training.returncode == 130
    assert "Repeat the command" in output
    assert "Traceback" not in output
    _, parents, children = mlflow_runs(work)
    assert [run.info.status for run in parents + children] == ["KILLED"] * 2


def test_an_interrupt_leaves_no_half_demo_cohort(work, monkeypatch):
    def interrupted(folder):
        raise KeyboardInterrupt

    monkeypatch.setitem(demo.WRITERS, "bnci_p300", interrupted)
    assert main(["prepare", "dataset=bnci_p300", f"work_dir={work}"]) == 130
    assert not [path for path in (work / "cache/demo").iterdir() if path.is_dir()]


@pytest.mark.parametrize("full_in", ["preparation", "training"])
def test_a_full_disk_ends_cleanly_and_the_command_can_be_repeated(work, full_in):
    line = f"{TINY_CNN} model.filters=16"
    train(
        work,
        "dataset=bnci_p300 protocol.folds=2"
        if full_in == "preparation"
        else f"{TINY_CNN} training.epochs=1",
    )
    limit = 200_000 if full_in == "preparation" else 2_000_000
    result = train_apart(
        work, line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    assert result.returncode == 1
    assert "The disk is full" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(work.rglob("*.partial*"))
    assert all(run.finished for run in train(work, line))
