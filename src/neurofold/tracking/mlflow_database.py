"""The only code that goes past MLflow's client to its database: to create it, and to mend paths.

MLflow stores the absolute path of the artifacts in each experiment, run and model, and has no call
that changes one. A work folder that was moved or copied would lose its artifacts, or write to the
old place. tests/tracking/test_mlflow_database.py fails if MLflow's tables or its client change.
"""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import sqlalchemy as sql

# For each of MLflow's tables that has one, the column with the path of the artifacts.
PATH_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
    "model_versions": "storage_location",
}
_ARTIFACTS = "/mlflow/artifacts/"


def create_database(uri: str, artifacts: Path) -> None:
    """Create MLflow's tables, and close the file so that it can be renamed. A client would not."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(uri, artifacts.as_uri()).engine.dispose()


def follow_move(uri: str, artifacts: Path, *, moved_along: bool) -> None:
    """Point the database at `artifacts`, wherever it names the place that the folder had before.

    A database that has `moved_along` with the folder owns it. Any other may serve several work
    folders, so it is changed only where the old place is gone and the new one has its experiment.
    """
    new_root = f"{artifacts.as_uri()}/"
    with sql.create_engine(uri, poolclass=sql.NullPool).begin() as connection:
        if not sql.inspect(connection).has_table("experiments"):
            return
        old_roots = set()
        for location in connection.scalars(sql.text("SELECT artifact_location FROM experiments")):
            if not location or not location.startswith("file:") or _ARTIFACTS not in location:
                continue
            old_place = Path(url2pathname(urlsplit(location).path))
            if moved_along or (not old_place.exists() and (artifacts / old_place.name).exists()):
                old_roots.add(location.rpartition(_ARTIFACTS)[0] + _ARTIFACTS)
        for old_root in old_roots - {new_root}:
            _replace_root(connection, old_root, new_root)


def _replace_root(connection: sql.Connection, old_root: str, new_root: str) -> None:
    """Rewrite every stored path that starts with `old_root`."""
    for table_name, column_name in PATH_COLUMNS.items():
        if not sql.inspect(connection).has_table(table_name):
            continue
        path = sql.column(column_name, sql.String)
        rows = sql.table(table_name, path).update()
        rows = rows.where(path.startswith(old_root, autoescape=True))
        connection.execute(rows.values({path: sql.func.replace(path, old_root, new_root)}))
