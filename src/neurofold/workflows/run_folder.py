"""Start, or find again, the run folder that a job's settings and data lead to."""

import dataclasses
import platform
import re
import uuid
from importlib.metadata import version

import numpy as np
import pandas as pd
import yaml

from neurofold.prep.store import Store
from neurofold.settings.job import Job
from neurofold.splits.folds import Fold
from neurofold.splits.leaks import shared_subjects, splits_table
from neurofold.storage import runs
from neurofold.storage.files import atomic, code_digest, digest, write_text
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.tables import write_table
from neurofold.storage.workspace import Workspace

_PACKAGES = ("neurofold", "torch", "pytorch-lightning", "scikit-learn", "numpy", "scipy")
_LEAVE_RESULTS_ALONE = ("data_dir", "work_dir", "description", "permutations", "paper", "launcher", "trainer", "mlflow")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def folder_name(*words: str, key: str) -> str:
    return "-".join([*(re.sub(r"\W+", "_", word) for word in words), key[:10]])


def open_run(job: Job, store: Store, folds: list[Fold]) -> Run:
    """The folder is named by a digest of all that decides the result, so the same command finds it again
    and a changed one never does."""
    settings, workspace = job.settings, Workspace.at(job.settings.work_dir)
    config = dataclasses.asdict(settings)
    method = {key: value for key, value in config.items() if key not in _LEAVE_RESULTS_ALONE}
    method["dataset"] = config["dataset"] | {"table": None}
    recipe = digest([method | {"protocol": None, "seed": None}, store.info.data_digest])
    arithmetic = [config["trainer"][key] for key in ("accelerator", "devices", "nodes", "precision")]
    key = digest([method, arithmetic, store.path.name, code_digest("splits", "models", "training")])
    names = (settings.experiment, settings.dataset.name, settings.protocol.name)
    run = Run(workspace.runs / folder_name(*names, key=key))
    shared = shared_subjects(store.table, folds, must_be_none=settings.protocol.unit == "subject")
    with workspace.lock(run.folder.name):
        if (run.folder / runs.INFO).exists():
            return run
        write_text(run.folder / runs.CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
        write_table(run.folder / runs.SPLITS, splits_table(store.table, folds))
        write_table(run.folder / runs.RECORDINGS, pd.DataFrame(store.info.recordings))
        with atomic(run.folder / runs.PREVIEWS) as scratch:
            np.savez_compressed(scratch, allow_pickle=False, **store.previews())
        run.write_info(
            RunInfo(
                key=key,
                recipe=recipe,
                data_digest=store.info.data_digest,
                title=job.title,
                experiment=settings.experiment,
                dataset=settings.dataset.name,
                protocol=settings.protocol.name,
                budget=settings.budget.name,
                seed=settings.seed,
                synthetic=store.info.synthetic,
                classes=store.info.classes,
                aggregation=settings.aggregation if settings.signal.split_channels else "mean",
                shared_subjects=shared,
                preparation=store.info.preparation,
                excluded=store.info.excluded,
                findings=store.info.findings,
                notes=[*store.info.notes, *job.notes],
                versions=versions(),
                uid=uuid.uuid4().hex,
            )
        )
    return run
