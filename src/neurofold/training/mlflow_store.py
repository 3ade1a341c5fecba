"""Which MLflow store to log to, and the local SQLite one that needs no set-up."""

import logging
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy.engine import URL

from neurofold.storage.files import atomic, remove_partials
from neurofold.storage.workspace import Workspace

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


def configure_environment() -> None:
    """Call before importing mlflow, which reads these as it loads."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def shared_uri() -> str | None:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or None
    if uri and uri.startswith("sqlite:///"):
        return _sqlite_uri(Path(uri.removeprefix("sqlite:///")).resolve())
    return uri


def local_database(workspace: Workspace) -> Path:
    return workspace.mlflow / "mlflow.db"


def tracking_uri(workspace: Workspace) -> str:
    return shared_uri() or _sqlite_uri(local_database(workspace))


def without_credentials(text: str) -> str:
    return re.sub(r"://[^/\s]*@", "://", text)


def _sqlite_uri(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def connect(workspace: Workspace) -> "MlflowClient":
    configure_environment()
    from mlflow import MlflowClient

    for name in ("mlflow", "alembic"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log a traceback of what they also raise
    with workspace.lock("mlflow"):
        if not shared_uri() and not local_database(workspace).exists():
            _create_database(workspace)
        return MlflowClient(tracking_uri(workspace))


def _create_database(workspace: Workspace) -> None:
    """MLflow makes its schema in many steps, and cannot open a store that was killed between two."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    remove_partials(workspace.mlflow)
    with atomic(local_database(workspace)) as scratch:
        SqlAlchemyStore(_sqlite_uri(scratch), (workspace.mlflow / "artifacts").as_uri()).engine.dispose()
