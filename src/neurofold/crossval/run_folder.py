"""Start, or find again, the run folder that a job's settings and data lead to.

The folder's name ends in its key, a digest of all that decides the result. The same command
therefore finds it again, and a changed one never does.
"""

import hashlib
import platform
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from neurofold.components.fingerprint import source_digests
from neurofold.config.components import model_of, targets_in
from neurofold.config.job import Job
from neurofold.config.settings import ONLY_FOR_REPORTS, Settings, aggregation_rule, cohort_title
from neurofold.config.stages import versions_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.evaluation.given_models import GIVEN_ESTIMATOR, GIVEN_NETWORK
from neurofold.io.recordings import REPAIRED_CHANNEL
from neurofold.prep.measures import write_measures
from neurofold.prep.probe import Probe
from neurofold.prep.profiles import Profiles
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold, shared_subjects, splits_table
from neurofold.splits.groups import GROUP
from neurofold.splits.targets import TARGET, VISIT
from neurofold.storage import runs
from neurofold.storage.files import digest
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.tables import write_arrays, write_table
from neurofold.storage.workspace import Workspace
from neurofold.training.learners import learner_for
from neurofold.training.pretraining import record_pretraining

_PACKAGES = ("neurofold", "torch", "pytorch-lightning", "scikit-learn", "numpy", "scipy")
_LONGEST_WORD = 40
_NOT_OF_THE_METHOD = (
    "data_dir",
    "work_dir",
    "description",
    "name",
    "tags",
    "permutations",
    "refit",
    "paper",
    "launcher",
    "trainer",
    "mlflow",
    # The store's key has what matters of these.
    "dataset",
    "signal",
    "representation",
    "backend",
)


@dataclass(frozen=True)
class RunKey:
    """What decides a run's result, as digests. Anything else may change without training again."""

    key: str  # equal for runs that give the same predictions
    recipe: str  # equal for runs that differ only in protocol, seed or hardware
    stages: dict[str, int]
    sources: dict[str, str]  # a digest of the source of each `_target_` that is not built in

    def successor(self) -> "RunKey":
        """Return the key to use if the examples have changed and no version says so."""
        return replace(self, key=digest(self.key), recipe=digest(self.recipe))


def open_run(job: Job, store: Store, folds: list[Fold]) -> Run:
    """Return the job's run, and begin it if it is new.

    A run of the same key that was trained on other examples is left as it is, and the next key is
    tried.
    """
    settings = job.settings
    workspace = Workspace.at(settings.work_dir)
    require_columns(pd.DataFrame(store.info.recordings), settings.dataset)
    cohort = cohort_title(settings.dataset, settings.data_dir)
    key = run_key(settings, store, folds)
    while True:
        with workspace.lock(f"run-{key.key[:10]}"):
            run = begun = _begun_run(workspace, key)
            if run is None:
                name = folder_name(settings.experiment, cohort, settings.protocol.name, key=key.key)
                run = Run(workspace.runs / name)
                _begin_run(run, job, store, folds, key)
            if not begun or _has_same_examples(run, store):
                _bring_up_to_date(run, job, store)
                return run
        key = key.successor()


def find_finished(settings: Settings, store: Store, folds: list[Fold]) -> Run | None:
    """Return the run that `open_run` would, if it is finished."""
    run = _begun_run(Workspace.at(settings.work_dir), run_key(settings, store, folds))
    return run if run and run.finished and _has_same_examples(run, store) else None


def run_key(settings: Settings, store: Store, folds: list[Fold]) -> RunKey:
    """Return the key of the run that these settings, examples and folds give."""
    keys = learner_for(settings.model).deciding_keys(settings)
    method = {name: value for name, value in keys.items() if name not in _NOT_OF_THE_METHOD}
    stages = versions_of("reading", "preparation", "splits", "training")
    if settings.tune:
        stages |= versions_of("tuning")
    augment = settings.training.augment
    if model_of(settings.model).is_network and (augment.noise or augment.channel_dropout):
        stages |= versions_of("augmentation")
    targets = targets_in([method, settings.representation])
    sources = source_digests(target for target in targets if not target.startswith("neurofold."))
    if name := settings.dataset.group:  # it decides the intervals too, whatever the folds are
        groups = store.table.groupby("subject")[GROUP].first()
        method[GROUP] = [name.casefold(), groups.tolist()]
    if settings.dataset.target:  # an edit of the table changes no store
        numbers = store.table.drop_duplicates("recording").filter([TARGET, VISIT])
        method[TARGET] = numbers.to_numpy().tolist()
    recipe = digest([method | {"protocol": None, "seed": None}, store.info.key, stages, sources])
    # The folds count too, since a column such as `site` can decide them.
    parts = [recipe, keys.get("protocol"), settings.seed, keys["trainer"], _folds_digest(folds)]
    return RunKey(digest(parts), recipe, stages, sources)


def folder_name(*words: str, key: str) -> str:
    """Return the name of a run's folder: the words, made safe, and the start of the key."""
    safe_words = [re.sub(r"\W+", "_", word)[:_LONGEST_WORD] for word in words]
    return "-".join([*safe_words, key[:10]])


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
    """Begin the folder of a cross-validation or an external validation. `write_results` ends it."""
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
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    run.write_info(replace(info, versions=versions, uid=uuid.uuid4().hex))


def _begun_run(workspace: Workspace, key: RunKey) -> Run | None:
    """Return the run of this key, if any. Its cohort may have had another name when it began."""
    begun = sorted(workspace.runs.glob(f"*-{key.key[:10]}/{runs.INFO}"))
    return Run(begun[0].parent) if begun else None


def _begin_run(run: Run, job: Job, store: Store, folds: list[Fold], key: RunKey) -> None:
    """Write all of a new run's folder that is known before training."""
    settings = job.settings
    shared = shared_subjects(store.table, folds, must_be_none=settings.protocol.unit == "subject")
    probe = store.probe()
    info = RunInfo(
        key=key.key,
        recipe=key.recipe,
        data_digest=store.info.data_digest,
        title=_distinct_title(job, key.recipe),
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
        notes=[*store.info.notes, *job.notes],
        stages=key.stages,
        sources=key.sources,
        has_probe=probe is not None,
        table_digest=_table_digest(store),
    )
    record_pretraining(run, store, settings)
    write_run_folder(
        run,
        info,
        config=asdict(settings),
        splits=splits_table(store.table, folds),
        recordings=pd.DataFrame(store.info.recordings),
        profiles=store.profiles(),
        previews=store.previews(),
        probe=probe,
        left_out=store.left_out,
    )


def _has_same_examples(run: Run, store: Store) -> bool:
    """Return whether the same readers made the run's examples, and its probe gave the store's."""
    if run.info.preparation.readers != store.info.preparation.readers:
        return False
    is_repaired = any(finding.kind == REPAIRED_CHANNEL for finding in store.info.findings)
    if is_repaired and not run.info.preparation.repairs:
        return False
    probe = store.probe()
    if probe is None or not run.info.has_probe:
        return True
    return Probe.read(run.folder / runs.PROBE).agrees_with(probe)


def _bring_up_to_date(run: Run, job: Job, store: Store) -> None:
    """Record a new covariate, name, tag or key for reports. None of them trains again."""
    asked = job.settings.dataset
    write_measures(run, store.measures())
    preparation = replace(run.info.preparation, modality=store.info.preparation.modality)
    info = replace(run.info, dataset=asked.title or run.info.dataset, preparation=preparation)
    table_digest = _table_digest(store)
    if info.table_digest != table_digest:
        write_table(run.folder / runs.RECORDINGS, pd.DataFrame(store.info.recordings))
        run.write_left_out(store.left_out)
        info = replace(info, notes=[*store.info.notes, *job.notes], table_digest=table_digest)
    # An earlier release did not look for given models.
    given = [note for note in job.notes if note.kind in (GIVEN_ESTIMATOR, GIVEN_NETWORK)]
    info = replace(info, notes=[*info.notes, *(note for note in given if note not in info.notes)])

    for_reports = {key: getattr(asked, key) for key in ONLY_FOR_REPORTS}
    settings = replace(run.settings, dataset=replace(run.settings.dataset, **for_reports))
    if job.settings.tags is not None:
        settings.tags = job.settings.tags
    # A run that has this name already keeps the words that told it from the rest of its sweep.
    name = job.settings.name
    is_named_already = settings.name == name and job.title == name
    if name is not None and not is_named_already:
        settings.name = name
        info = replace(info, title=_distinct_title(job, info.recipe))
    has_new_keys = settings != run.settings
    if info != run.info or has_new_keys:
        # With no version of the scoring it is pooled again, which also updates MLflow's copy.
        stages = {stage: number for stage, number in info.stages.items() if stage != "scoring"}
        run.write_info(replace(info, stages=stages))
    if has_new_keys:
        run.write_config(asdict(settings))


def _distinct_title(job: Job, recipe: str) -> str:
    """Return the job's title, with a mark if its name is that of another method on its cohort."""
    settings = job.settings
    title = job.title
    if not settings.name:
        return title
    cohort = cohort_title(settings.dataset, settings.data_dir)
    for path in Workspace.at(settings.work_dir).runs.glob(f"*/{runs.INFO}"):
        with suppress(NeurofoldError):  # a damaged run has no title to confuse
            other = Run(path.parent).info
            is_namesake = other.title == title and other.dataset == cohort
            if is_namesake and other.recipe != recipe and not other.source_key:
                return f"{title} #{recipe[:6]}"
    return title


def _table_digest(store: Store) -> str:
    return digest([store.info.recordings, store.info.notes, *store.left_out])


def _folds_digest(folds: list[Fold]) -> str:
    sha = hashlib.sha256()
    for fold in folds:
        for rows in fold.roles.values():
            sha.update(np.append(rows, -1).astype("<i8").tobytes())
    return sha.hexdigest()
