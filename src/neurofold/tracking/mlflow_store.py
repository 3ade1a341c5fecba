"""Which MLflow store to log to, its experiments, and the view of them that compares methods.

The store is the one that MLFLOW_TRACKING_URI names, or else an SQLite file below `work_dir` that
needs no set-up. MLflow and SQLAlchemy are slow to load, so only the functions that need them do.
"""

import json
import logging
import os
import re
import shlex
from contextlib import suppress
from importlib.metadata import files
from pathlib import Path
from typing import TYPE_CHECKING

from neurofold.errors import NeurofoldError, as_typed, first_line
from neurofold.storage.files import atomic, digest, read_json, remove_partials, write_json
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
# The table of runs as it compares methods: the scores shown, and the best run first. MLflow reads
# it from a tag of the experiment when the link has `viewStateShareKey`.
_VIEW_KEY = "neurofold"
_VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_KEY}"
_COLUMN_WIDTHS = {  # in pixels, and in their order
    "attributes.`Run Name`": 380,
    "tags.`conclusion`": 130,
    "metrics.`balanced_accuracy`": 170,
    "metrics.`adjusted_balanced_accuracy`": 130,
    "metrics.`sensitivity`": 100,
    "metrics.`specificity`": 100,
    "metrics.`mae`": 100,  # these three are those of a predicted number
    "metrics.`mae_of_guess`": 130,
    "metrics.`correlation`": 110,
    "metrics.`subject_n`": 100,
}
_VIEW = json.dumps(
    {
        "searchFilter": "params.experiment != ''",  # a fold's run has no parameters
        "selectedColumns": list(_COLUMN_WIDTHS),
        "columnOrder": list(_COLUMN_WIDTHS),
        "columnWidths": _COLUMN_WIDTHS,
        "orderByKey": "metrics.`balanced_accuracy`",
        "orderByAsc": False,
    }
)
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # not the pages for language models
    _VIEW_TAG: _VIEW,
}


def shared_uri() -> str | None:
    """Return the store that MLFLOW_TRACKING_URI names, if it is set."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    if uri.startswith("sqlite:///"):
        return _sqlite_uri(Path(uri.removeprefix("sqlite:///")).resolve())
    return uri or None


def local_database(workspace: Workspace) -> Path:
    """Return the SQLite file that is used when no other store is named."""
    return workspace.mlflow / "mlflow.db"


def tracking_uri(workspace: Workspace) -> str:
    """Return the store that runs are logged to."""
    return shared_uri() or _sqlite_uri(local_database(workspace))


def has_store(workspace: Workspace) -> bool:
    """Return whether a store is named, or the local one has been created."""
    return bool(shared_uri()) or local_database(workspace).exists()


def sqlite_file(workspace: Workspace) -> Path | None:
    """Return the store's file, if the store is SQLite."""
    from sqlalchemy import make_url

    uri = tracking_uri(workspace)
    return Path(make_url(uri).database or "") if uri.startswith("sqlite:") else None


def conclusion_file(workspace: Workspace, uid: str) -> Path:
    """Return where the conclusion last sent for a run is kept, if that was not the run's own."""
    return workspace.cache / "conclusions" / f"{digest(uid)[:16]}.json"


def is_database(uri: str) -> bool:
    """Return whether we write to the store ourselves, and no server keeps the artifacts."""
    return bool(re.match(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?://", uri))


def without_credentials(text: str) -> str:
    """Return the text with the user name and password taken out of each address in it."""
    return re.sub(r"://[^/\s]*@", "://", text)


def describe_failure(error: BaseException, workspace: Workspace, experiment: str | None) -> str:
    """Return why MLflow failed, in the words of the first cause, and what to do about it."""
    chain = [error]
    while (earlier := chain[-1].__cause__ or chain[-1].__context__) and earlier not in chain:
        chain.append(earlier)
    messages = " ".join(map(str, chain)).casefold()
    uri = tracking_uri(workspace)
    file = shlex.quote(str(sqlite_file(workspace)))
    cause = first_line(chain[-1])[:200]

    failure, remedy = "failed", "Mend that"
    if "readonly database" in messages or "unable to open database" in messages:
        failure = "cannot write to a read-only file"
        remedy = f"Have its owner run `chmod ug+w {file}`"
    elif "not a database" in messages or "image is malformed" in messages:
        failure = "finds a damaged file"
        remedy = f"Set it aside with `mv {file} {file}.damaged`"
    elif "can't locate revision" in messages or _names_an_unknown_schema(messages):
        failure = "finds a store that a newer MLflow has written"
        remedy = "Run `pip install --upgrade mlflow`"
    elif "out-of-date database schema" in messages:
        failure = "finds a store that an older MLflow has written"
        remedy = f"Back it up and run `mlflow db upgrade {shlex.quote(uri)}`"
    elif re.search(r"(code|status) 40[13]\b|unauthenticated|permission_denied", messages):
        failure = "refuses your credentials"
        remedy = "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or its _TOKEN"
        cause = first_line(error)[:200]
    elif any(isinstance(each, OSError) for each in chain) and not is_database(uri):
        failure = "cannot be reached"
        remedy = "Wait until it is back, or correct MLFLOW_TRACKING_URI"

    upload = ["neurofold upload", as_typed("work_dir", workspace.root)]
    if experiment:
        upload.append(as_typed("mlflow.experiment", experiment))
    message = f"MLflow {failure} at {uri} ({cause}). {remedy}, and then run `{' '.join(upload)}`."
    return without_credentials(message)


def configure_environment() -> None:
    """Set MLflow's variables. Call this before importing MLflow, which reads them as it loads."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def connect(workspace: Workspace) -> "MlflowClient":
    """Return a client of the store, which is first created, or told that `work_dir` has moved."""
    configure_environment()
    from mlflow import MlflowClient

    from neurofold.tracking.mlflow_database import create_database, follow_move

    for name in ("mlflow", "alembic"):  # they log a traceback of what they also raise
        logging.getLogger(name).setLevel(logging.CRITICAL)
    uri = tracking_uri(workspace)
    database = local_database(workspace)
    artifacts = workspace.mlflow / "artifacts"
    with workspace.lock("mlflow"):
        if not has_store(workspace):
            remove_partials(workspace.mlflow)
            # MLflow makes its tables in many steps, and cannot open a store that has only some.
            with atomic(database) as scratch:
                scratch.touch()  # by the umask, where SQLite would keep a group from writing
                create_database(_sqlite_uri(scratch), artifacts)
        client = MlflowClient(uri)
        if is_database(uri) and workspace.mlflow.exists():
            follow_move(uri, artifacts, moved_along=uri == _sqlite_uri(database))
    return client


def experiment_name(chosen: str | None, trained_with: str | None, *, synthetic: bool) -> str:
    """Return the name of a run's experiment. Simulated cohorts always have one of their own."""
    name = chosen or os.environ.get("MLFLOW_EXPERIMENT_NAME") or trained_with or "neurofold"
    return f"{name}-synthetic-demo" if synthetic else name


def open_experiment(client: "MlflowClient", workspace: Workspace, name: str) -> str:
    """Return the id of the experiment, which is created or restored if need be."""
    uri = tracking_uri(workspace)
    if uri.startswith("databricks") and not name.startswith("/"):
        raise NeurofoldError(
            "Databricks needs a path as the experiment's name: mlflow.experiment=/Users/NAME/als"
        )
    with workspace.lock("mlflow"):
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            folder = workspace.mlflow / "artifacts" / re.sub(r"[^\w-]+", "_", name)
            location = folder.as_uri() if is_database(uri) else None
            return client.create_experiment(name, location, _EXPERIMENT_TAGS)
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id


def comparison_page(client: "MlflowClient") -> str:
    """Return the link, from `#` on, that compares the runs of the experiment with the latest run.

    It is empty if there is no run.
    """
    experiments = client.search_experiments()
    experiment_ids = [experiment.experiment_id for experiment in experiments]
    latest = client.search_runs(experiment_ids, max_results=1, order_by=["start_time DESC"])
    if not latest:
        return ""
    for experiment in experiments:
        if experiment.tags.get(_VIEW_TAG) != _VIEW:  # an earlier release made it
            client.set_experiment_tag(experiment.experiment_id, _VIEW_TAG, _VIEW)
    return f"#/experiments/{latest[0].info.experiment_id}/runs?viewStateShareKey={_VIEW_KEY}"


def _names_an_unknown_schema(message: str) -> bool:
    """Return whether the schema that MLflow calls out of date is none that it has ever had."""
    match = re.search(r"found version (\w+)", message)
    return match is not None and not any(
        f"/{match[1]}_" in str(path) for path in files("mlflow") or ()
    )


def _sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


class SentRuns:
    """The finished runs that the local store is known to hold, so that MLflow need not be loaded.

    The list holds only while the database is as we last left it. If anyone else has changed it,
    as by deleting a run, MLflow is asked again.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._database = local_database(workspace)
        self._path = workspace.cache / "sent.json"
        self.keys: list[str] = []
        with suppress(OSError, ValueError):
            state, keys = read_json(self._path)
            if state == self._state() and not shared_uri():
                self.keys = keys

    def save(self) -> None:
        """Record the list with the database's state, after we have written to it."""
        if self.keys and not shared_uri():
            write_json(self._path, [self._state(), self.keys])

    def _state(self) -> list[object]:
        status = self._database.stat()
        return [str(self._database), status.st_mtime_ns, status.st_size]
