"""The MLflow store after what users do to it: moving it, deleting runs, and naming experiments."""

import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest
from support import mlflow_runs, train

from neurofold.cli.main import main
from neurofold.errors import NeurofoldError
from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_store import is_database, open_experiment

QUICK = "dataset=bnci_p300 protocol.folds=2"


@pytest.fixture(scope="module")
def trained(new_work_dir):
    work = new_work_dir()
    train(work, QUICK)
    return work


@pytest.fixture
def copy(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "first place", symlinks=True)


def artifacts_of(run):
    return Path(url2pathname(urlsplit(run.info.artifact_uri).path))


def test_a_copied_store_uses_its_own_artifacts(copy, trained):
    assert artifacts_of(mlflow_runs(copy)[1][0]).is_relative_to(copy)
    assert artifacts_of(mlflow_runs(trained)[1][0]).is_relative_to(trained)


@pytest.mark.parametrize("database", ["moves along", "stays"])
def test_after_a_move_old_artifacts_are_found_and_new_ones_stay_inside(
    copy, tmp_path, monkeypatch, database
):
    mlflow_runs(copy)
    if database == "stays":
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"sqlite:///{shutil.move(copy / 'mlflow/mlflow.db', tmp_path)}"
        )
    moved = copy.rename(tmp_path / "100% é")
    train(moved, f"{QUICK} seed=1")
    client, parents, _ = mlflow_runs(moved)
    assert len(parents) == 2
    for parent in parents:
        assert "metrics.json" in [
            artifact.path for artifact in client.list_artifacts(parent.info.run_id)
        ]
    assert not copy.exists()


def test_a_database_that_serves_two_folders_is_left_alone(copy, trained, tmp_path, monkeypatch):
    monkeypatch.setenv(
        "MLFLOW_TRACKING_URI", f"sqlite:///{shutil.move(copy / 'mlflow/mlflow.db', tmp_path)}"
    )
    assert artifacts_of(mlflow_runs(copy)[1][0]).is_relative_to(trained)


def test_upload_after_a_parent_was_deleted_gives_its_folds_the_new_parent(copy):
    client, (deleted,), _ = mlflow_runs(copy)
    client.delete_run(deleted.info.run_id)
    assert main(["upload", f"work_dir={copy}"]) == 0
    _, (parent,), children = mlflow_runs(copy)
    assert parent.info.run_id != deleted.info.run_id
    assert [child.data.tags["mlflow.parentRunId"] for child in children] == [parent.info.run_id] * 2


def test_the_experiments_name_is_a_key_that_changes_no_result(copy, monkeypatch):
    assert (
        len(train(copy, f"{QUICK} mlflow.experiment=/Users/me/als"))
        == len(list(copy.glob("runs/*")))
        == 1
    )
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "from the shell")
    assert main(["upload", f"work_dir={copy}"]) == 0
    assert main(["upload", f"work_dir={copy}", "mlflow.experiment=../.."]) == 0
    client, parents, _ = mlflow_runs(copy)
    names = {client.get_experiment(parent.info.experiment_id).name for parent in parents}
    assert names == {
        f"{name}-synthetic-demo"
        for name in ("neurofold", "/Users/me/als", "from the shell", "../..")
    }
    assert all(
        artifacts_of(parent).resolve().is_relative_to(copy / "mlflow/artifacts")
        for parent in parents
    )


def test_databricks_is_a_server_and_needs_a_path_as_the_name(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks")
    assert not is_database("databricks")
    assert is_database("postgresql+psycopg2://host/mlflow")
    with pytest.raises(NeurofoldError, match=r"mlflow\.experiment=/Users"):
        open_experiment(None, Workspace.at(tmp_path), "neurofold")
