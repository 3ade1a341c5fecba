"""MLflow's database holds absolute paths to the artifacts. Mend them after `work_dir` has moved."""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sqlalchemy import (
    Connection,
    NullPool,
    column,
    create_engine,
    func,
    inspect,
    literal,
    select,
    table,
    update,
)

_ARTIFACTS = "/mlflow/artifacts/"
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
)


def follow_move(database_uri: str, artifacts: Path, *, moved_along: bool) -> None:
    """Point the database at `artifacts`, if it still names the place where that folder was before.

    A database that has `moved_along` with the folder owns it. Any other may serve several work
    folders, so it is changed only where the old place is gone and its experiment is found in the new one.
    """
    new_root = f"{artifacts.as_uri()}/"
    with create_engine(database_uri, poolclass=NullPool).begin() as connection:
        if not inspect(connection).has_table("experiments"):
            return
        experiments = table("experiments", column("artifact_location"))
        old_roots = set()
        for location in connection.scalars(select(experiments.c.artifact_location)).all():
            if not location or not location.startswith("file:") or _ARTIFACTS not in location:
                continue
            old_place = Path(url2pathname(urlsplit(location).path))
            if moved_along or (not old_place.exists() and (artifacts / old_place.name).exists()):
                old_roots.add(location.rpartition(_ARTIFACTS)[0] + _ARTIFACTS)
        for old_root in old_roots - {new_root}:
            _replace_root(connection, old_root, new_root)


def _replace_root(connection: Connection, old_root: str, new_root: str) -> None:
    for table_name, column_name in _PATH_COLUMNS:
        if inspect(connection).has_table(table_name):
            rows = table(table_name, column(column_name))
            path = rows.c[column_name]
            is_below_old_root = path.startswith(old_root, autoescape=True)
            moved = func.replace(path, literal(old_root), literal(new_root))
            connection.execute(update(rows).where(is_below_old_root).values({column_name: moved}))
