"""Keep MLflow's `conclusion` tags in step with a comparison, and load MLflow only when one changes.

A run is logged as it stands alone. Its other seeds, or rivals that make the test stricter, can change its conclusion.
"""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from neurofold.storage.files import digest, read_json
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.workspace import Workspace


def log_conclusions(table: pd.DataFrame, folders: Iterable[Path], work_dir: str) -> None:
    """`table` is that of a comparison of the runs below `folders`."""
    workspace, conclusions = (
        Workspace.at(work_dir),
        dict(zip(table["run"], table["conclusion"], strict=True)),
    )
    changed = []
    for folder in folders:
        for run in find_runs(folder.expanduser()):
            if run.folder.name in conclusions and conclusions[run.folder.name] != _last_sent(
                run, workspace
            ):
                changed.append(run)
    if not changed:
        return

    from neurofold.tracking.mlflow_logger import Tracker
    from neurofold.tracking.mlflow_store import local_database, shared_uri

    for run in changed if shared_uri() or local_database(workspace).exists() else ():
        tracker = Tracker(run, workspace)
        tracker.log_conclusion(conclusions[run.folder.name])
        if tracker.failure:
            return


def conclusion_file(run: Run, workspace: Workspace) -> Path:
    """Where the conclusion that was last sent is kept, if that was not the run's own."""
    return workspace.cache / "conclusions" / f"{digest(run.info.uid)[:16]}.json"


def _last_sent(run: Run, workspace: Workspace) -> str | None:
    path = conclusion_file(run, workspace)
    return read_json(path) if path.exists() else run.metrics.get("conclusion")
