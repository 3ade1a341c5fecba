"""Start, or find again, the run folder that a job's settings and data lead to."""

import dataclasses
import platform
import re
import uuid
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.job import Job
from neurofold.config.settings import ONLY_FOR_REPORTS, aggregation_rule, cohort_title
from neurofold.crossval.run_key import RunKey, run_key
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.notes import Note
from neurofold.prep.measures import write_measures
from neurofold.prep.probe import Probe
from neurofold.prep.profiles import Profiles
from neurofold.prep.rereading import set_misread_runs_apart
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.splits.leaks import shared_subjects, splits_table
from neurofold.storage import runs
from neurofold.storage.arrays import write_arrays
from neurofold.storage.files import digest
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.tables import write_table
from neurofold.storage.workspace import Workspace

_PACKAGES = ("neurofold", "torch", "pytorch-lightning", "scikit-learn", "numpy", "scipy")
_LONGEST_WORD = 40
_UNEVEN = 1.5  # the ratio of class sizes that is worth a note


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def folder_name(*words: str, key: str) -> str:
    return "-".join([*(re.sub(r"\W+", "_", word)[:_LONGEST_WORD] for word in words), key[:10]])


def open_run(job: Job, store: Store, folds: list[Fold]) -> Run:
    """The folder's name ends in a digest of all that decides the result.

    The same command therefore finds it again, and a changed one never does.
    """
    settings, workspace = job.settings, Workspace.at(job.settings.work_dir)
    require_columns(pd.DataFrame(store.info.recordings), settings.dataset)
    key = run_key(settings, store, folds)
    set_misread_runs_apart(workspace.runs, store, settings, key.recipe)
    words = (
        settings.experiment,
        cohort_title(settings.dataset, settings.data_dir),
        settings.protocol.name,
    )
    while True:
        with workspace.lock(f"run-{key.key[:10]}"):
            # The cohort may have had another name when the run began.
            begun = sorted(workspace.runs.glob(f"*-{key.key[:10]}/{runs.INFO}"))
            run = Run(
                begun[0].parent if begun else workspace.runs / folder_name(*words, key=key.key)
            )
            if not begun:
                _begin(run, job, store, folds, key)
            if not begun or _has_same_examples(run, store):
                _bring_up_to_date(run, job, store)
                return run
        key = key.successor()


def _begin(run: Run, job: Job, store: Store, folds: list[Fold], key: RunKey) -> None:
    settings = job.settings
    shared = shared_subjects(store.table, folds, must_be_none=settings.protocol.unit == "subject")
    probe = store.probe()
    info = RunInfo(
        key=key.key,
        recipe=key.recipe,
        data_digest=store.info.data_digest,
        title=job.title,
        overrides=list(job.overrides),
        experiment=settings.experiment,
        dataset=cohort_title(settings.dataset, settings.data_dir),
        protocol=settings.protocol.name,
        budget=settings.budget.name,
        seed=settings.seed,
        synthetic=store.info.synthetic,
        classes=store.info.classes,
        aggregation=aggregation_rule(settings),
        shared_subjects=shared,
        preparation=store.info.preparation,
        excluded=store.info.excluded,
        findings=store.info.findings,
        notes=_notes(job, store),
        stages=key.stages,
        sources=key.sources,
        has_probe=probe is not None,
        table_digest=_table_digest(store),
    )

    write_run_folder(
        run,
        info,
        config=dataclasses.asdict(settings),
        splits=splits_table(store.table, folds),
        recordings=pd.DataFrame(store.info.recordings),
        profiles=store.profiles(),
        previews=store.previews(),
        probe=probe,
        left_out=store.left_out,
    )


def write_run_folder(
    run: Run,
    info: RunInfo,
    *,
    config: dict[str, Any],
    splits: pd.DataFrame,
    recordings: pd.DataFrame,
    profiles: Profiles | None,
    previews: dict[str, Any] | None = None,
    probe: Probe | None = None,
    left_out: Sequence[dict[str, Any]] = (),
) -> None:
    """Begin the folder of a cross-validation or an external validation. `write_results` finishes it."""
    run.write_config(config)
    write_table(run.folder / runs.SPLITS, splits)
    write_table(run.folder / runs.RECORDINGS, recordings)
    if left_out:
        run.write_left_out(left_out)
    if previews:
        write_arrays(run.folder / runs.PREVIEWS, previews)
    if profiles:
        profiles.write(run.folder / runs.PROFILES)
    if probe:
        probe.write(run.folder / runs.PROBE)
    run.write_info(dataclasses.replace(info, versions=_versions(), uid=uuid.uuid4().hex))


def _has_same_examples(run: Run, store: Store) -> bool:
    if run.info.data_digest != store.info.data_digest:  # it was set apart as misread
        return False
    probe = store.probe()
    return (
        probe is None
        or not run.info.has_probe
        or Probe.read(run.folder / runs.PROBE).agrees_with(probe)
    )


def _bring_up_to_date(run: Run, job: Job, store: Store) -> None:
    """A new covariate, a new name for the cohort or a key for reports trains nothing, and yet reports must show it."""
    write_measures(run, store.measures())
    info = dataclasses.replace(run.info, dataset=job.settings.dataset.title or run.info.dataset)
    if info.table_digest != _table_digest(store):
        write_table(run.folder / runs.RECORDINGS, pd.DataFrame(store.info.recordings))
        run.write_left_out(store.left_out)
        info = dataclasses.replace(
            info, notes=_notes(job, store), table_digest=_table_digest(store)
        )
    dataset = run.config["dataset"] | {
        key: getattr(job.settings.dataset, key) for key in ONLY_FOR_REPORTS
    }
    has_new_keys = dataset != run.config["dataset"]
    if info != run.info or has_new_keys:
        # With no version of the scoring it is pooled again, which also brings MLflow's copy up to date.
        run.write_info(
            dataclasses.replace(
                info, stages={k: v for k, v in info.stages.items() if k != "scoring"}
            )
        )
    if has_new_keys:
        run.write_config(run.config | {"dataset": dataset})


def _notes(job: Job, store: Store) -> list[Note]:
    notes, model = [*store.info.notes, *job.notes], model_of(job.settings.model)
    sizes = store.table["label"].value_counts()
    is_users_estimator = not model.is_built_in and not model.is_network
    if (
        is_users_estimator
        and sizes.max() > _UNEVEN * sizes.min()
        and "balanced" not in str(model.options)
    ):
        notes.append(
            Note(
                f"The classes have {sizes.min()} to {sizes.max()} examples, and neurofold does not balance them for "
                f'{model}. Unless it does so itself, as with class_weight="balanced", it will favour the largest.'
            )
        )
    return notes


def _table_digest(store: Store) -> str:
    return digest([store.info.recordings, store.info.notes, *store.left_out])
