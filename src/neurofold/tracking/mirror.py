"""What MLflow is told of a run folder.

The experiment is a parent run, with the settings, the pooled scores, the files and a model that
holds no pickle. Each fold is a child run, with its learning curves. All of them name the cohort as
their dataset. The folder is the record, so every step can be repeated.
"""

import json
import re
import shutil
import tempfile
import time
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from neurofold.config.settings import MAPPINGS, ONLY_FOR_REPORTS, flatten
from neurofold.storage.files import digest, read_json, write_json
from neurofold.storage.runs import LEVELS, MLFLOW_MODEL, Run
from neurofold.storage.workspace import Workspace
from neurofold.system.streams import readable
from neurofold.system.terminal import warn
from neurofold.tracking.mlflow_store import (
    SentRuns,
    conclusion_file,
    connect,
    describe_failure,
    experiment_name,
    open_experiment,
)
from neurofold.training.model_card import (
    FOLD_RECORD,
    fold_folder,
    has_refit,
    model_cards,
    unsaved_notes,
)

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import DatasetInput
    from mlflow.entities import Run as LoggedRun

_PARENT_TAG = "mlflow.parentRunId"
_FOLDER_TAG = "run_folder"
# What `name=` and `tags=` last sent, so that a name or a tag given in MLflow itself is left alone.
_TITLE_TAG = "neurofold.title"
_USERS_TAGS = "neurofold.tags"
# These settings may change after a run has started, and a parameter in MLflow may not.
_NOT_PARAMETERS = (
    "paper.",
    "launcher.",
    "mlflow.",
    "description",
    "name",
    "tags",
    "refit",
    "work_dir",
    *(f"dataset.{key}" for key in ONLY_FOR_REPORTS),
)
_HEADLINE_SCORES = ("balanced_accuracy", "sensitivity", "specificity")
_HEADLINE_SCORES_OF_A_NUMBER = ("mae", "mae_of_guess", "r2", "correlation")
_VERDICT_SCORES = (
    "adjusted_correlation",
    "adjusted_balanced_accuracy",
    "adjusted_effective_people",
    "balanced_accuracy_of_everyone",
)
_MAX_PARAMETER_LENGTH = 500
_MAX_NAME_LENGTH = 250
_NOT_IN_A_NAME = re.compile(r"[^\w. -]")
_METRICS_PER_BATCH = 900
_DIGEST_LENGTH = 16
_RUN_COPY = "run"  # the folder of a logged model that holds the run
_REFIT_TAG = "neurofold.refit"  # set once the logged model has the refit


class Mirror:
    """A run folder's copy in MLflow. Its steps raise whatever MLflow does, and `attempt` warns."""

    def __init__(self, run: Run, workspace: Workspace, experiment: str | None) -> None:
        self.run = run
        self.workspace = workspace
        self.experiment = experiment
        self._failure: str | None = None
        self._child_ids: dict[int, str] = {}
        self._epochs_logged: dict[tuple[int, str], int] = {}

    @property
    def key(self) -> str:
        """A digest of all that can change in MLflow's copy of a finished run."""
        run = self.run
        experiment = experiment_name(self.experiment, None, synthetic=False)
        labels = [run.info.title, run.settings.tags, run.folder.name, experiment]
        return digest([run.info.uid, labels, has_refit(run.folder), len(run.permutations)])

    def attempt(self, step: str, arguments: Sequence[Any]) -> str | None:
        """Call the method named `step`, unless one has failed before. Return the failure if any."""
        if self._failure:
            return self._failure
        try:
            sent = SentRuns(self.workspace)
            if step != "log_conclusion":
                sent.keys = [key for key in sent.keys if key != self.key]
            getattr(self, step)(*arguments)
            if step == "finish":
                sent.keys.append(self.key)
            sent.save()
        except Exception as error:  # whatever MLflow, its database or the network raises
            self._failure = describe_failure(error, self.workspace, self.experiment)
            warn(f"{self._failure} The results are safe in {self.run.folder}.")
        return self._failure

    def start(self) -> None:
        """Mark the parent as running, and give it the settings as parameters."""
        self._client.update_run(self._parent_id, "RUNNING")
        self._log_parameters()

    def start_fold(self, number: int) -> None:
        """Mark a fold's child as running."""
        self._client.update_run(self._child_id(number), "RUNNING")

    def log_epochs(self, number: int, channel: str, history: list[dict[str, float]]) -> None:
        """Log the epochs that are new. One that is sent twice has one time, so MLflow keeps one."""
        prefix = ""
        if channel:
            prefix = "".join(letter if letter.isalnum() else "_" for letter in channel) + "/"
        first = self._epochs_logged.get((number, channel), 0)
        points = []
        for step, epoch in enumerate(history[first:], first):
            for name, value in epoch.items():
                if name != "time":
                    points.append((prefix + name, value, epoch["time"], step))
        self._log_metrics(self._child_id(number), points)
        self._epochs_logged[number, channel] = len(history)

    def finish_fold(self, number: int) -> None:
        """Log a fold's remaining epochs, its test scores and its device, and mark it finished."""
        child_id = self._child_id(number)
        folder = fold_folder(self.run.folder, 0, number)
        for path in model_cards(folder):
            card = read_json(path)
            self.log_epochs(number, card["channel"], card["history"])
        summary = read_json(folder / FOLD_RECORD)
        scores = summary["scores"].items()
        points = [(f"test_{name}", value, summary["time"], 0) for name, value in scores]
        self._log_metrics(child_id, points)
        for key in summary.keys() & {"device", "precision"}:
            self._client.set_tag(child_id, key, summary[key])
        self._client.set_terminated(child_id, "FINISHED")

    def finish(self, again: bool) -> None:
        """Log what is missing of a finished run; with `again`, even if MLflow calls it finished."""
        client = self._client
        parent_id = self._parent_id
        logged = client.get_run(parent_id)
        lacks_refit = has_refit(self.run.folder) and _REFIT_TAG not in logged.data.tags
        if logged.info.status == "FINISHED" and not again and not lacks_refit:
            return
        client.update_run(parent_id, "RUNNING")
        summaries = self.run.folder.glob("folds/*/fold.json")
        for number in sorted(int(path.parent.name) for path in summaries):
            if client.get_run(self._child_id(number)).info.status != "FINISHED":
                self.finish_fold(number)
        self._log_pooled_scores()
        self._log_files()
        if conclusion := self.run.metrics.get("conclusion"):
            client.set_tag(parent_id, "conclusion", conclusion)
            conclusion_file(self.workspace, self.run.info.uid).unlink(missing_ok=True)
        self._log_model()
        if lacks_refit:
            client.set_tag(parent_id, _REFIT_TAG, "true")
        self._log_parameters()  # last, so that the results are there even if MLflow refuses one
        client.set_terminated(parent_id, "FINISHED")

    def log_conclusion(self, conclusion: str) -> None:
        """Replace the run's conclusion, in whichever experiments it has been logged to."""
        client = self._client
        experiment_ids = [experiment.experiment_id for experiment in client.search_experiments()]
        for logged in client.search_runs(experiment_ids, _uid_filter(self.run.info.uid)):
            client.set_tag(logged.info.run_id, "conclusion", conclusion)
        write_json(conclusion_file(self.workspace, self.run.info.uid), conclusion)

    def abandon(self, status: str) -> None:
        """Give `status` to the parent and to each child, if they are marked as running."""
        client = self._client
        is_child = f"tags.{_PARENT_TAG} = '{self._parent_id}'"
        children = client.search_runs([self._experiment_id], is_child)
        for logged in [*children, client.get_run(self._parent_id)]:
            if logged.info.status == "RUNNING":
                client.set_terminated(logged.info.run_id, status)

    @cached_property
    def _client(self) -> "MlflowClient":
        return connect(self.workspace)

    @cached_property
    def _experiment_id(self) -> str:
        trained_with = self.run.settings.mlflow.experiment
        name = experiment_name(self.experiment, trained_with, synthetic=self.run.info.synthetic)
        return open_experiment(self._client, self.workspace, name)

    @cached_property
    def _parent_id(self) -> str:
        info = self.run.info
        settings = self.run.settings
        seed = f" · seed {info.seed}" if info.seed else ""
        target = f"{settings.dataset.target} in " if settings.dataset.target else ""
        suffix = " ".join([f" · {target}{info.dataset} · {info.protocol}{seed}", *info.marks])
        tags = {"mlflow.note.content": settings.description}
        logged = self._find_or_create(info.uid, suffix, tags)
        if settings.tags is not None:
            self._replace_users_tags(logged, settings.tags)
        return logged.info.run_id

    def _child_id(self, number: int) -> str:
        """Return the id of a fold's child run, which is created if need be."""
        if number not in self._child_ids:
            uid = f"{self.run.info.uid}-{number}"
            tags = {_PARENT_TAG: self._parent_id, "fold": str(number)}
            logged = self._find_or_create(uid, f" · fold {number}", tags)
            self._child_ids[number] = logged.info.run_id
        return self._child_ids[number]

    def _find_or_create(self, uid: str, suffix: str, tags: dict[str, str]) -> "LoggedRun":
        """Return the MLflow run with this `uid`, or create it under the title and `suffix`.

        It is found by a tag, so that a kill just after creating a run cannot lead to a second.
        """
        client = self._client
        experiment_id = self._experiment_id  # before the lock, which this takes too
        info = self.run.info
        name = info.title[: _MAX_NAME_LENGTH - len(suffix)] + suffix
        tags = tags | {
            "neurofold.uid": uid,
            "mlflow.source.name": "neurofold",
            "synthetic": str(info.synthetic).lower(),
            "leaky": str(info.shared_subjects > 0).lower(),
            "pools_windows": str(info.pools_windows).lower(),
            "shared_subjects": str(info.shared_subjects),
            "data_digest": info.data_digest,
            _FOLDER_TAG: readable(self.run.folder.resolve().name),  # its path may name people
        }
        with self.workspace.lock("mlflow"):
            if matches := client.search_runs([experiment_id], _uid_filter(uid)):
                logged = matches[0]
            else:
                logged = client.create_run(experiment_id, tags=tags, run_name=name)
        run_id = logged.info.run_id
        # The parent may have been deleted and made again, and the folder may have been renamed.
        for tag in (_PARENT_TAG, _FOLDER_TAG):
            if logged.data.tags.get(tag) != tags.get(tag):
                client.set_tag(run_id, tag, tags[tag])
        if self.run.settings.name is not None and logged.data.tags.get(_TITLE_TAG) != name:
            client.update_run(run_id, name=name)
            client.set_tag(run_id, _TITLE_TAG, name)
        if not (logged.inputs and logged.inputs.dataset_inputs):
            client.log_inputs(run_id, [_dataset_input(self.run)])
        return logged

    def _replace_users_tags(self, logged: "LoggedRun", tags: dict[str, str]) -> None:
        """Give an MLflow run these tags, in place of those that `tags=` gave it before."""
        run_id = logged.info.run_id
        present = logged.data.tags
        for name in json.loads(present.get(_USERS_TAGS, "[]")):
            if name in present and name not in tags:
                self._client.delete_tag(run_id, name)
        for name, value in ({_USERS_TAGS: json.dumps(list(tags))} | tags).items():
            if present.get(name) != value:
                self._client.set_tag(run_id, name, value)

    def _log_parameters(self) -> None:
        """Log each setting that has a value, under the key that the command line uses."""
        from mlflow.entities import Param

        settings = asdict(self.run.settings)
        for key in MAPPINGS:  # a label cannot be a parameter's name
            name = key.removeprefix("dataset.")
            settings["dataset"][name] = str(settings["dataset"][name] or "") or None
        texts = {}
        for key, value in flatten(settings).items():
            if value is None or key.startswith(_NOT_PARAMETERS):
                continue
            text = readable(str(value))
            if len(text) > _MAX_PARAMETER_LENGTH:
                text = f"{text[:100]}… (in full in config.yaml)"
            name = _NOT_IN_A_NAME.sub("_", key.removesuffix(".name"))
            texts[name[:_MAX_NAME_LENGTH]] = text
        self._client.log_batch(self._parent_id, params=[Param(*item) for item in texts.items()])

    def _log_pooled_scores(self) -> None:
        """Log the scores at each level. The headline scores, by person, also have no prefix."""
        metrics = self.run.metrics
        headline = _HEADLINE_SCORES_OF_A_NUMBER if "target" in metrics else _HEADLINE_SCORES
        scores = {name: metrics["subject"][name] for name in headline}
        scores |= {name: metrics.get(name) for name in _VERDICT_SCORES}
        for level in metrics.keys() & {*LEVELS, "change"}:
            for name in ("n", *metrics[level]["intervals"]):
                scores[f"{level}_{name}"] = metrics[level][name]

        logged = self._client.get_run(self._parent_id).data.metrics
        points = []
        for name, value in scores.items():
            if value not in (None, logged.get(name)):
                points.append((name, value, time.time(), 0))
        self._log_metrics(self._parent_id, points)

    def _log_metrics(self, run_id: str, points: list[tuple[str, float, float, int]]) -> None:
        """Log points of (name, value, seconds since the epoch, step)."""
        from mlflow.entities import Metric

        metrics = [
            Metric(name, value, int(seconds * 1000), step) for name, value, seconds, step in points
        ]
        for start in range(0, len(metrics), _METRICS_PER_BATCH):
            self._client.log_batch(run_id, metrics[start : start + _METRICS_PER_BATCH])

    def _log_files(self) -> None:
        """Log the run's files and its folds as artifacts."""
        for path in sorted(self.run.folder.iterdir()):
            if path.is_dir() and path.name == "folds":
                self._client.log_artifacts(self._parent_id, str(path), path.name)
            elif path.is_file() and not path.name.startswith("."):
                self._client.log_artifact(self._parent_id, str(path))

    def _log_model(self) -> None:
        """Log the run as a model that `mlflow.pyfunc.load_model` can load.

        An external validation has no models, and neither has a run that could not save its own.
        """
        run = self.run
        if not (run.folder / "folds").is_dir() or unsaved_notes(run.folder):
            return
        description = _describe_model(run, self._parent_id)
        with tempfile.TemporaryDirectory() as folder:
            _write_model(run, description, Path(folder))
            self._client.log_artifacts(self._parent_id, folder, MLFLOW_MODEL)
        # This tag fills the Models column.
        description["utc_time_created"] = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime())
        self._client.set_tag(self._parent_id, "mlflow.log-model.history", json.dumps([description]))


def _uid_filter(uid: str) -> str:
    return f"tags.`neurofold.uid` = '{uid}'"


def _dataset_input(run: Run) -> "DatasetInput":
    """Return the cohort's name, digest and size. Its folders stay out, as they may name people."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    info = run.info
    people = run.recordings.groupby("label")["subject"].nunique().to_dict()
    dataset = Dataset(
        name=f"{info.dataset} (SYNTHETIC)" if info.synthetic else info.dataset,
        digest=info.data_digest[:_DIGEST_LENGTH],
        source_type="code",
        source='{"tags": {}}',
        profile=json.dumps({"num_rows": len(run.recordings), "people": people}),
    )
    context = "evaluation" if info.protocol == "external" else "training"
    return DatasetInput(dataset, [InputTag("mlflow.data.context", context)])


def _describe_model(run: Run, run_id: str) -> dict[str, Any]:
    """Return the contents of the MLmodel file."""
    info = run.info
    flavour = {
        "loader_module": "neurofold.api.pyfunc",  # logged models name it, so it cannot move
        "data": _RUN_COPY,
        # The arguments of `predict` that `load_model(..., model_config=...)` may change.
        "config": {"trust": False, "fold": None, "rate": None, "unit": None, "event": None},
        "env": {"virtualenv": "python_env.yaml"},
        "python_version": info.versions["python"],
    }
    return {
        "artifact_path": MLFLOW_MODEL,
        "flavors": {"python_function": flavour},
        "model_uuid": info.uid,
        "run_id": run_id,
        "metadata": {"classes": info.classes, "synthetic": info.synthetic},
    }


def _write_model(run: Run, description: dict[str, Any], folder: Path) -> None:
    """Fill `folder` with all of the run that `predict` needs, and the versions that made it."""
    not_needed = shutil.ignore_patterns(
        ".*", "repeats", "unfinished", "*.png", "*.ckpt", "*-callbacks"
    )
    shutil.copytree(run.folder, folder / _RUN_COPY, ignore=not_needed)

    versions = dict(run.info.versions)
    environment = {
        "python": versions.pop("python"),
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    pins = [f"{package}=={version.partition('+')[0]}\n" for package, version in versions.items()]
    (folder / "MLmodel").write_text(yaml.safe_dump(description), encoding="utf-8")
    (folder / "python_env.yaml").write_text(yaml.safe_dump(environment), encoding="utf-8")
    (folder / "requirements.txt").write_text("".join(pins), encoding="utf-8")
