"""`train`, `evaluate` and `predict` from end to end, with the threads that users get."""

import subprocess
import sys
import threading
from contextlib import contextmanager

import pandas as pd
import pytest
import torch
from support import assert_same_predictions, mlflow_runs, train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import usable_cores
from neurofold.tracking.mlflow_store import connect

pytestmark = pytest.mark.slow
RECIPE = "protocol.folds=2"
NETWORK = (
    "experiment=vmd_cnn signal.epochs=windows protocol.folds=2 training.epochs=2 model.filters=4"
)
COUNTING_FORKS = """
import os, sys
from neurofold.cli.main import main
forks = []
if sys.platform == "linux":
    os.register_at_fork(after_in_parent=lambda: forks.append(1))
assert main(sys.argv[1:]) == 0
print(len(forks))
"""


@pytest.fixture
def cores(users_threads):
    with users_threads():
        if usable_cores() < 2:
            pytest.skip("it needs two cores")
        return usable_cores()


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write_npy_cohort(tmp_path_factory.mktemp("cohort"), people=12)


@pytest.fixture(scope="module")
def new_people(tmp_path_factory):
    """The arguments of `predict` for enough recordings to share between two processes."""
    folder = tmp_path_factory.mktemp("new")
    write_npy_cohort(folder, people=8, seed=1)
    return [f"input={folder / 'people.csv'}", "rate=128", "unit=uV"]


@contextmanager
def no_logging_from_this_process(work):
    client_class = type(connect(Workspace.at(work)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client_class, "__init__", lambda *_: pytest.fail("This process logged."))
        yield


@contextmanager
def names_of_started_threads():
    names = []
    start = threading.Thread.start

    def record(thread):
        names.append(thread.name)
        start(thread)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threading.Thread, "start", record)
        yield names


def assert_logged_and_reported(run, work):
    """Returns MLflow's client and the child runs."""
    client, (parent,), children = mlflow_runs(work)
    assert [one.info.status for one in (parent, *children)] == ["FINISHED"] * 3
    assert parent.data.metrics["balanced_accuracy"] == run.metrics["subject"]["balanced_accuracy"]
    assert parent.data.params["protocol.folds"] == "2"
    artifacts = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert artifacts >= {"predictions.csv", "folds", "model"}
    assert main(["evaluate", f"work_dir={work}"]) == 0
    assert run.folder.name in (work / "report/comparison.csv").read_text(encoding="utf-8")
    return client, children


def test_a_recipe_gives_on_all_cores_what_it_gives_on_one(
    cores, users_threads, cohort, new_people, work, tmp_path, request
):
    with users_threads():
        with no_logging_from_this_process(work), names_of_started_threads() as threads:
            (run,) = train(work, RECIPE, *cohort)
        assert_logged_and_reported(run, work)
        # In a process of its own, since one that has other threads does not fork.
        predict = ["predict", f"model={run.folder}", f"work_dir={work}", *new_people]
        printed = subprocess.check_output([sys.executable, "-c", COUNTING_FORKS, *predict])
    assert any(name.endswith("_1") for name in threads), "no pool had a second worker"
    assert int(printed.split()[-1]) == (2 if sys.platform == "linux" else 0)

    request.getfixturevalue("without_mlflow")
    with names_of_started_threads() as threads:
        (single,) = train(tmp_path, RECIPE, *cohort)
    assert not any(name.endswith("_1") for name in threads)
    assert_same_predictions(run, single)
    assert main(["predict", f"model={single.folder}", f"work_dir={tmp_path}", *new_people]) == 0
    assert (work / "predictions.csv").read_text() == (tmp_path / "predictions.csv").read_text()


def test_a_network_trains_on_all_cores_while_another_process_logs(
    cores, users_threads, cohort, new_people, work
):
    torch_threads = set()

    def record(module, _):
        if module.training:
            torch_threads.add(torch.get_num_threads())

    with users_threads():
        hook = torch.nn.modules.module.register_module_forward_pre_hook(record)
        with hook, no_logging_from_this_process(work):
            (run,) = train(work, NETWORK, *cohort)
        client, children = assert_logged_and_reported(run, work)
        assert main(["predict", f"model={run.folder}", f"work_dir={work}", *new_people]) == 0
    assert max(torch_threads) == cores
    assert torch.get_num_threads() == usable_cores()
    for child in children:
        history = client.get_metric_history(child.info.run_id, "val_loss")
        assert [point.step for point in history] == [0, 1]
    scores = pd.read_csv(work / "predictions.csv")
    assert len(scores) == 8
    assert scores["p_als"].between(0, 1).all()
