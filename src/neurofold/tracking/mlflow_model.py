"""Describe a run to MLflow: its cohort as a dataset, and its folder as a model that holds no pickle."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from neurofold.storage.runs import MLFLOW_MODEL, Run
from neurofold.training.persistence import unsaved_notes

if TYPE_CHECKING:
    from mlflow.entities import DatasetInput

_LOADER = "neurofold.api.pyfunc"  # logged models name it, so it cannot move
# What `load_model(..., model_config=...)` may change. They are arguments of `predict`.
_MODEL_CONFIG = {"trust": False, "fold": None, "rate": None, "unit": None, "event": None}
_DIGEST_SHOWN = 16
_RUN_COPY = "run"


def dataset_input(run: Run) -> "DatasetInput":
    """The cohort's name, digest and size. Where its files lie stays out, since folders may name people."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    info, recordings = run.info, run.recordings
    people = recordings.groupby("label")["subject"].nunique()
    profile = {
        "num_rows": len(recordings),
        "people": {str(label): int(count) for label, count in people.items()},
    }
    name = f"{info.dataset} (SYNTHETIC)" if info.synthetic else info.dataset
    dataset = Dataset(
        name, info.data_digest[:_DIGEST_SHOWN], "code", '{"tags": {}}', profile=json.dumps(profile)
    )
    context = "evaluation" if info.protocol == "external" else "training"
    return DatasetInput(dataset, [InputTag("mlflow.data.context", context)])


def has_models(run: Run) -> bool:
    """An external validation has none, and neither has a run whose models could not be saved."""
    return (run.folder / "folds").is_dir() and not unsaved_notes(run.folder)


def model_description(run: Run, run_id: str) -> dict[str, Any]:
    """The contents of the MLmodel file."""
    flavour = {
        "loader_module": _LOADER,
        "data": _RUN_COPY,
        "config": _MODEL_CONFIG,
        "env": {"virtualenv": "python_env.yaml"},
        "python_version": run.info.versions["python"],
    }
    return {
        "artifact_path": MLFLOW_MODEL,
        "flavors": {"python_function": flavour},
        "model_uuid": run.info.uid,
        "run_id": run_id,
        "metadata": {"classes": run.info.classes, "synthetic": run.info.synthetic},
    }


@contextmanager
def model_folder(run: Run, run_id: str) -> Iterator[Path]:
    """A temporary folder that `mlflow.pyfunc.load_model` can load, with all of the run that `predict` needs."""
    versions = dict(run.info.versions)
    environment = {
        "python": versions.pop("python"),
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        not_needed = shutil.ignore_patterns(
            ".*", "repeats", "unfinished", "*.png", "*.ckpt", "*-callbacks"
        )
        shutil.copytree(run.folder, folder / _RUN_COPY, ignore=not_needed)
        (folder / "MLmodel").write_text(
            yaml.safe_dump(model_description(run, run_id)), encoding="utf-8"
        )
        (folder / "python_env.yaml").write_text(yaml.safe_dump(environment), encoding="utf-8")
        pins = [
            f"{package}=={version.partition('+')[0]}\n" for package, version in versions.items()
        ]
        (folder / "requirements.txt").write_text("".join(pins), encoding="utf-8")
        yield folder
