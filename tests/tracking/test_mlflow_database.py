"""What `mlflow_database` takes for granted about MLflow. These fail when MLflow changes it."""

import inspect
import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_database import PATH_COLUMNS
from neurofold.tracking.mlflow_store import connect, open_experiment


def columns_that_mention(text, work):
    """Every (table, column) of the store that holds `text` in any row."""
    columns = set()
    with closing(sqlite3.connect(work / "mlflow/mlflow.db")) as database:
        database.row_factory = sqlite3.Row
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (table,) in tables:
            for row in database.execute(f'SELECT * FROM "{table}"'):
                columns |= {
                    (table, name) for name, value in dict(row).items() if text in str(value)
                }
    return columns


@pytest.mark.filterwarnings("ignore:.*Any type hint is inferred")
def test_mlflow_stores_paths_only_in_the_columns_that_are_mended(work, tmp_path, monkeypatch):
    first = shutil.copytree(work, tmp_path / "first-place")
    workspace = Workspace.at(first)
    client = connect(workspace)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)  # the registry looks there
    experiment_id = open_experiment(client, workspace, "moving")
    run_id = client.create_run(experiment_id).info.run_id
    model = client.create_logged_model(experiment_id, source_run_id=run_id)
    client.create_registered_model("registered")
    client.create_model_version("registered", model.model_uri, run_id)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert columns_that_mention("first-place", first) == set(PATH_COLUMNS.items())

    second = shutil.copytree(first, tmp_path / "second-place")
    connect(Workspace.at(second))
    assert columns_that_mention("first-place", second) == set()
    assert columns_that_mention("second-place", second) == set(PATH_COLUMNS.items())


def test_mlflows_client_has_no_call_that_changes_where_artifacts_are(work):
    """Once it has one, `follow_move` should use it."""
    client = connect(Workspace.at(work))
    for name, method in inspect.getmembers(type(client), inspect.isfunction):
        if re.match(r"(update|set|move|rename)_.*(experiment|run|model)", name):
            words = " ".join([name, *inspect.signature(method).parameters])
            assert not re.search("artifact|location", words)
