"""usage: neurofold upload [runs=DIR] [work_dir=DIR] [mlflow.experiment=NAME]

Send each finished run below `runs` (default: runs/ below work_dir) to MLflow, unless it is there
already. The store is MLFLOW_TRACKING_URI, or else the one below work_dir. Each run goes to the
experiment that it was trained with, unless mlflow.experiment names another.
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import take_keys
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    """Send the finished runs, and stop at the first that cannot be sent."""
    keys, _ = take_keys(arguments, ["runs", "work_dir", "mlflow.experiment"])

    from neurofold.storage.runs import find_runs
    from neurofold.storage.workspace import Workspace
    from neurofold.system.terminal import say
    from neurofold.tracking.tracker import Tracker

    workspace = Workspace.at(keys.get("work_dir", "."))
    folder = Path(keys.get("runs") or workspace.runs).expanduser()
    finished_runs = [run for run in find_runs(folder) if run.finished]
    if not finished_runs:
        raise NeurofoldError(f"{folder} holds no finished run. Name the folder with runs=DIR.")
    for finished in finished_runs:
        tracker = Tracker(finished, workspace, keys.get("mlflow.experiment"))
        tracker.finish()
        if tracker.failure:
            return 1
        say(f"In MLflow: {finished.folder}")
    return 0
