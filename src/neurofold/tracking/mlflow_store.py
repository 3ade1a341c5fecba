"""Which MLflow store to log to, and the local SQLite one that needs no set-up."""

import importlib
import logging
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy.engine import URL, make_url

from neurofold.errors import NeurofoldError
from neurofold.storage.files import atomic, remove_partials
from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_moves import follow_move
from neurofold.tracking.mlflow_view import VIEW_TAG

if TYPE_CHECKING:
    from mlflow import MlflowClient

_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own retries would hold training up for minutes when a server has gone.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_DATABASE = re.compile(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?://")
_EXPERIMENT_KIND = {
    "mlflow.experimentKind": "custom_model_development"
}  # not the pages for language models


def configure_environment() -> None:
    """Call before importing mlflow, which reads these as it loads."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def load_mlflow() -> None:
    """Do ahead the slow imports that `connect` would."""
    configure_environment()
    importlib.import_module("mlflow.store.tracking.sqlalchemy_store")


def shared_uri() -> str | None:
    """The store that MLFLOW_TRACKING_URI names, if it is set."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or None
    if uri and uri.startswith("sqlite:///"):
        return _sqlite_uri(Path(uri.removeprefix("sqlite:///")).resolve())
    return uri


def local_database(workspace: Workspace) -> Path:
    """The SQLite file that is used when no other store is named."""
    return workspace.mlflow / "mlflow.db"


def tracking_uri(workspace: Workspace) -> str:
    """The store that runs are logged to."""
    return shared_uri() or _sqlite_uri(local_database(workspace))


def sqlite_file(workspace: Workspace) -> Path | None:
    """The store's file, if the store is SQLite."""
    uri = tracking_uri(workspace)
    return Path(make_url(uri).database or "") if uri.startswith("sqlite:") else None


def is_database(uri: str) -> bool:
    """Whether we write to the store ourselves, and not through a server that keeps the artifacts."""
    return bool(_DATABASE.match(uri))


def without_credentials(text: str) -> str:
    """The text with the user name and password taken out of each address in it."""
    return re.sub(r"://[^/\s]*@", "://", text)


def _sqlite_uri(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def connect(workspace: Workspace) -> "MlflowClient":
    """A client of the store, which is created or mended first if it needs that."""
    configure_environment()
    from mlflow import MlflowClient

    for name in ("mlflow", "alembic"):
        logging.getLogger(name).setLevel(
            logging.CRITICAL
        )  # they log a traceback of what they also raise
    with workspace.lock("mlflow"):
        if not shared_uri() and not local_database(workspace).exists():
            _create_database(workspace)
        client = MlflowClient(tracking_uri(workspace))
        _find_moved_artifacts(workspace)
        return client


def _find_moved_artifacts(workspace: Workspace) -> None:
    """If `work_dir` has been moved or copied, tell the database where its artifacts are."""
    uri = tracking_uri(workspace)
    if is_database(uri) and workspace.mlflow.exists():
        is_local = uri == _sqlite_uri(local_database(workspace))
        follow_move(uri, workspace.mlflow / "artifacts", moved_along=is_local)


def experiment_name(chosen: str | None, trained_with: str | None, *, synthetic: bool) -> str:
    """The experiment for a run. Simulated cohorts have one of their own, whatever name is chosen."""
    name = chosen or os.environ.get("MLFLOW_EXPERIMENT_NAME") or trained_with or "neurofold"
    return f"{name}-synthetic-demo" if synthetic else name


def open_experiment(client: "MlflowClient", workspace: Workspace, name: str) -> str:
    """The id of the experiment, which is created or restored if need be."""
    uri = tracking_uri(workspace)
    if uri.startswith("databricks") and not name.startswith("/"):
        raise NeurofoldError(
            "Databricks needs a path as the experiment's name: mlflow.experiment=/Users/NAME/als"
        )
    folder = workspace.mlflow / "artifacts" / re.sub(r"[^\w-]+", "_", name)
    with workspace.lock("mlflow"):
        found = client.get_experiment_by_name(name)
        if found is None:
            location = folder.as_uri() if is_database(uri) else None
            return client.create_experiment(name, location, _EXPERIMENT_KIND | VIEW_TAG)
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        return found.experiment_id


def _create_database(workspace: Workspace) -> None:
    """MLflow makes its schema in many steps, and cannot open a store that was killed between two."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    remove_partials(workspace.mlflow)
    with atomic(local_database(workspace)) as scratch:
        SqlAlchemyStore(
            _sqlite_uri(scratch), (workspace.mlflow / "artifacts").as_uri()
        ).engine.dispose()
