"""Mirror a run folder in MLflow: a parent run for the experiment, a child run for each fold.

The folder is the record. Every step here can be repeated, and none can stop training.
"""

import json
import time
from collections.abc import Callable
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

from neurofold.config.dataset import ONLY_FOR_REPORTS
from neurofold.config.experiment import flatten
from neurofold.storage.files import read_json, write_json
from neurofold.storage.runs import LEVELS, MLFLOW_MODEL, Run
from neurofold.storage.workspace import Workspace
from neurofold.system.interrupts import held_interrupts
from neurofold.system.streams import readable
from neurofold.system.terminal import warn
from neurofold.tracking.background import hand_over
from neurofold.tracking.conclusions import conclusion_file
from neurofold.tracking.mlflow_model import (
    dataset_input,
    has_models,
    model_description,
    model_folder,
)
from neurofold.tracking.mlflow_store import (
    connect,
    experiment_name,
    open_experiment,
    tracking_uri,
    without_credentials,
)
from neurofold.training.persistence import fold_folder, model_cards

if TYPE_CHECKING:
    from mlflow import MlflowClient

Arguments = ParamSpec("Arguments")
_NOT_PARAMETERS = (
    *("paper.", "launcher.", "mlflow.", "description", "work_dir"),
    *(
        f"dataset.{key}" for key in ONLY_FOR_REPORTS
    ),  # they may change, and a parameter in MLflow may not
)
_LAST_STEPS = ("finish", "abandon", "log_conclusion")  # the command may end after these
_PARENT = "mlflow.parentRunId"
_HEADLINE = ("balanced_accuracy", "sensitivity", "specificity")
_OF_THE_VERDICT = (
    "adjusted_balanced_accuracy",
    "adjusted_effective_people",
    "balanced_accuracy_of_everyone",
)
_LONGEST_PARAMETER = 500
_METRICS_A_BATCH = 900


def _optional(
    step: Callable[Concatenate["Tracker", Arguments], None],
) -> Callable[Concatenate["Tracker", Arguments], None]:
    @wraps(step)
    def guarded(self: "Tracker", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        if self.failure:
            return
        # An interrupt inside a statement leaves its cursor open, and SQLite locked for as long as we live.
        with held_interrupts():
            try:
                identity = [str(self.run.folder.resolve()), str(self.workspace.root), self._chosen]
                if not hand_over(
                    identity, step.__name__, args, kwargs, wait=step.__name__ in _LAST_STEPS
                ):
                    step(self, *args, **kwargs)
            except KeyboardInterrupt:
                self.failure = (
                    "Logging was cut short."  # by a second Ctrl-C, so no more waiting for MLflow
                )
                raise
            except Exception as error:  # whatever MLflow, its database or the network raises
                where = f"{tracking_uri(self.workspace)} ({str(error).partition(chr(10))[0][:200]})"
                self.failure = without_credentials(f"MLflow cannot be reached at {where}.")
                warn(
                    f"{self.failure} Results stay in {self.run.folder}; `neurofold upload` sends them later."
                )

    return guarded


class Tracker:
    """Logs one run. `experiment` is the value of `mlflow.experiment` in this command, if it has one."""

    def __init__(self, run: Run, workspace: Workspace, experiment: str | None = None) -> None:
        self._chosen = experiment
        self.run = run
        self.workspace = workspace
        self.failure: str | None = None
        self._children: dict[int, str] = {}
        self._epochs_sent: dict[tuple[int, str], int] = {}

    @cached_property
    def _client(self) -> "MlflowClient":
        return connect(self.workspace)

    @cached_property
    def _experiment(self) -> str:
        name = experiment_name(
            self._chosen, self.run.settings.mlflow.experiment, synthetic=self.run.info.synthetic
        )
        return open_experiment(self._client, self.workspace, name)

    @cached_property
    def _parent(self) -> str:
        info = self.run.info
        name = " ".join([f"{info.title} · {info.dataset} · {info.protocol}", *info.marks])
        return self._find_or_create(
            info.uid, name, {"mlflow.note.content": self.run.config["description"]}
        )

    def _child(self, number: int) -> str:
        if number not in self._children:
            tags = {_PARENT: self._parent, "fold": str(number)}
            name = f"{self.run.info.title} · fold {number}"
            self._children[number] = self._find_or_create(
                f"{self.run.info.uid}-{number}", name, tags
            )
        return self._children[number]

    def _find_or_create(self, uid: str, name: str, tags: dict[str, str]) -> str:
        """Found by a tag, so that a kill just after creating a run cannot lead to a second."""
        client, experiment, info = self._client, self._experiment, self.run.info
        tags = tags | {
            "neurofold.uid": uid,
            "mlflow.source.name": "neurofold",
            "synthetic": str(info.synthetic).lower(),
            "leaky": str(info.shared_subjects > 0).lower(),
            "pools_windows": str(info.pools_windows).lower(),
            "shared_subjects": str(info.shared_subjects),
            "data_digest": info.data_digest,
        }
        with self.workspace.lock("mlflow"):
            found = client.search_runs([experiment], f"tags.`neurofold.uid` = '{uid}'")
            run = found[0] if found else client.create_run(experiment, tags=tags, run_name=name)
        if run.data.tags.get(_PARENT) != tags.get(
            _PARENT
        ):  # its parent was deleted, and has been made again
            client.set_tag(run.info.run_id, _PARENT, tags[_PARENT])
        if not (run.inputs and run.inputs.dataset_inputs):
            client.log_inputs(run.info.run_id, [dataset_input(self.run)])
        return run.info.run_id

    @_optional
    def start(self) -> None:
        from mlflow.entities import Param

        parameters = [
            Param(key.removesuffix(".name"), _shortened(readable(str(value))))
            for key, value in flatten(self.run.config).items()
            if value is not None and not key.startswith(_NOT_PARAMETERS)
        ]
        self._client.update_run(self._parent, "RUNNING")
        self._client.log_batch(self._parent, params=parameters)

    @_optional
    def start_fold(self, number: int) -> None:
        self._client.update_run(self._child(number), "RUNNING")

    @_optional
    def log_epochs(self, number: int, channel: str, history: list[dict[str, float]]) -> None:
        """Only epochs that are on disk come here. Sent again they have the same time, and MLflow keeps one."""
        sent = self._epochs_sent.get((number, channel), 0)
        prefix = "".join(c if c.isalnum() else "_" for c in channel) + "/" if channel else ""
        points = [
            (prefix + name, value, epoch["time"], step)
            for step, epoch in enumerate(history[sent:], sent)
            for name, value in epoch.items()
            if name != "time"
        ]
        self._log_metrics(self._child(number), points)
        self._epochs_sent[number, channel] = len(history)

    @_optional
    def finish_fold(self, number: int) -> None:
        folder = fold_folder(self.run.folder, 0, number)
        for card in map(read_json, model_cards(folder)):
            self.log_epochs(number, card["channel"], card["history"])
        summary = read_json(folder / "fold.json")
        scores = [
            (f"test_{key}", value, summary["time"], 0) for key, value in summary["scores"].items()
        ]
        self._log_metrics(self._child(number), scores)
        for key in summary.keys() & {"device", "precision"}:
            self._client.set_tag(self._child(number), key, summary[key])
        if not self.failure:
            self._client.set_terminated(self._child(number), "FINISHED")

    @_optional
    def finish(self, *, again: bool = False) -> None:
        """Send whatever of a finished run is missing; with `again`, even if MLflow has it as finished."""
        if not again and self._client.get_run(self._parent).info.status == "FINISHED":
            return
        self.start()
        for number in sorted(
            int(path.parent.name) for path in self.run.folder.glob("folds/*/fold.json")
        ):
            if self._client.get_run(self._child(number)).info.status != "FINISHED":
                self.finish_fold(number)
        logged = self._client.get_run(self._parent).data.metrics
        pooled = [
            (name, value, time.time(), 0)
            for name, value in self._pooled().items()
            if logged.get(name) != value
        ]
        self._log_metrics(self._parent, pooled)
        for path in sorted(self.run.folder.iterdir()):
            if path.is_dir() and path.name == "folds":
                self._client.log_artifacts(self._parent, str(path), path.name)
            elif path.is_file() and not path.name.startswith("."):
                self._client.log_artifact(self._parent, str(path))
        if conclusion := self.run.metrics.get("conclusion"):
            self._client.set_tag(self._parent, "conclusion", conclusion)
            conclusion_file(self.run, self.workspace).unlink(missing_ok=True)
        if has_models(self.run):
            self._log_model()
        if not self.failure:
            self._client.set_terminated(self._parent, "FINISHED")

    @_optional
    def log_conclusion(self, conclusion: str) -> None:
        """Replace the run's conclusion, in whichever experiments it has been logged to."""
        experiments = [experiment.experiment_id for experiment in self._client.search_experiments()]
        for logged in self._client.search_runs(
            experiments, f"tags.`neurofold.uid` = '{self.run.info.uid}'"
        ):
            self._client.set_tag(logged.info.run_id, "conclusion", conclusion)
        write_json(conclusion_file(self.run, self.workspace), conclusion)

    @_optional
    def abandon(self, status: str) -> None:
        """Leave nothing marked as running."""
        children = self._client.search_runs(
            [self._experiment], f"tags.{_PARENT} = '{self._parent}'"
        )
        for run in [*children, self._client.get_run(self._parent)]:
            if run.info.status == "RUNNING":
                self._client.set_terminated(run.info.run_id, status)

    def _log_model(self) -> None:
        with model_folder(self.run, self._parent) as folder:
            self._client.log_artifacts(self._parent, str(folder), MLFLOW_MODEL)
        # This tag fills the Models column.
        created = {"utc_time_created": time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime())}
        history = [model_description(self.run, self._parent) | created]
        self._client.set_tag(self._parent, "mlflow.log-model.history", json.dumps(history))

    def _pooled(self) -> dict[str, float]:
        """The scores at each level. Those by person are the headline, and also stand without a prefix."""
        people = self.run.metrics["subject"]
        pooled: dict[str, Any] = {name: people[name] for name in _HEADLINE}
        pooled |= {name: self.run.metrics.get(name) for name in _OF_THE_VERDICT}
        for level in LEVELS:
            scores = self.run.metrics[level]
            pooled |= {f"{level}_{name}": scores[name] for name in ("n", *scores["intervals"])}
        return {name: value for name, value in pooled.items() if value is not None}

    def _log_metrics(self, run_id: str, points: list[tuple[str, float, float, int]]) -> None:
        from mlflow.entities import Metric

        metrics = [Metric(name, value, int(at * 1000), step) for name, value, at, step in points]
        for start in range(0, len(metrics), _METRICS_A_BATCH):
            self._client.log_batch(run_id, metrics[start : start + _METRICS_A_BATCH])


def _shortened(value: str) -> str:
    return value if len(value) <= _LONGEST_PARAMETER else f"{value[:100]}… (in full in config.yaml)"
