"""What the rest of the project calls to log a run, and the choice of the process that logs it.

A `Tracker` hands each step to the background process if there is one, and else takes the step
itself. Either way, the work is done by the method of `Mirror` that has the step's name.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.storage.files import read_json
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.workspace import Workspace
from neurofold.system.processes import held_interrupts
from neurofold.tracking.background import hand_over
from neurofold.tracking.mlflow_store import SentRuns, conclusion_file, has_store


class Tracker:
    """Logs one run. Every step can be repeated, and none can stop training.

    `experiment` is the value of `mlflow.experiment` in this command, if it has one. Once a step
    has failed in this process, `failure` says why, and the later steps do nothing.
    """

    def __init__(self, run: Run, workspace: Workspace, experiment: str | None = None) -> None:
        from neurofold.tracking.mirror import Mirror  # a comparison seldom needs it

        self.workspace = workspace
        self.failure: str | None = None
        self._mirror = Mirror(run, workspace, experiment)

    def start(self) -> None:
        """Mark the run as running, and log its settings."""
        self._send("start")

    def start_fold(self, number: int) -> None:
        """Mark a fold as running."""
        self._send("start_fold", number)

    def log_epochs(self, number: int, channel: str, history: list[dict[str, float]]) -> None:
        """Log a fold's learning curves so far. Give only epochs that are on disk."""
        self._send("log_epochs", number, channel, history)

    def finish_fold(self, number: int) -> None:
        """Log a finished fold from its folder."""
        self._send("finish_fold", number)

    def finish(self, *, again: bool = False) -> None:
        """Log what is missing of a finished run; with `again`, even if MLflow calls it finished."""
        if again or self._mirror.key not in SentRuns(self.workspace).keys:
            self._send("finish", again, wait=True)

    def log_conclusion(self, conclusion: str) -> None:
        """Replace the run's conclusion."""
        self._send("log_conclusion", conclusion, wait=True)

    def abandon(self, status: str) -> None:
        """Give `status` to the run and to its folds, wherever they are marked as running."""
        self._send("abandon", status, wait=True)

    def _send(self, step: str, *arguments: Any, wait: bool = False) -> None:
        """Have one step taken. A step after which the command may end must `wait`."""
        if self.failure:
            return
        # An interrupt inside a statement leaves its cursor open, and SQLite locked until we exit.
        with held_interrupts():
            try:
                if not hand_over(self._mirror, step, arguments, wait=wait):
                    self.failure = self._mirror.attempt(step, arguments)
            except KeyboardInterrupt:  # a second Ctrl-C, so no more waiting for MLflow
                self.failure = "Logging was cut short."
                raise


def log_conclusions(table: pd.DataFrame, folders: Iterable[Path], work_dir: str) -> None:
    """Bring MLflow's `conclusion` tags in step with `table`, a comparison of the runs in `folders`.

    A run is logged as it stands alone. Its other seeds, or rivals that make the test stricter, can
    change its conclusion. MLflow is loaded only if one has changed.
    """
    workspace = Workspace.at(work_dir)
    conclusions = dict(zip(table["run"], table["conclusion"], strict=True))
    for folder in folders:
        for run in find_runs(folder.expanduser()):
            conclusion = conclusions.get(run.folder.name)
            if conclusion is None:
                continue
            path = conclusion_file(workspace, run.info.uid)
            last_sent = read_json(path) if path.exists() else run.metrics.get("conclusion")
            if conclusion == last_sent or not has_store(workspace):
                continue
            tracker = Tracker(run, workspace)
            tracker.log_conclusion(conclusion)
            if tracker.failure:
                return
