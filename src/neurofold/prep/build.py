"""The offline step: find the cohort, key it, and reuse or build its store."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.components.fingerprint import source_digests
from neurofold.config.components import representation_of
from neurofold.config.preparation import Modality, Preparation
from neurofold.config.settings import ONLY_FOR_REPORTS, Settings, cohort_title, deciding_keys
from neurofold.config.stages import READER_VERSIONS, READERS_REVISION, versions_of
from neurofold.datasets.acquisition import FREQUENCIES, with_rejected_shares
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.modality import recognise_modality
from neurofold.datasets.survey import left_out_rows, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.io.limits import require_bytes
from neurofold.io.recordings import Cohort, Entry
from neurofold.prep.cleaning import describe_rejection
from neurofold.prep.conversion import preview_arrays, write_examples
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.planning import (
    needs_of,
    notes_on_plan,
    plan_pipeline,
    threads_to_prepare,
    unstated_band,
)
from neurofold.prep.probe import take_probe
from neurofold.prep.profiles import Profiles, with_cleaned_measures
from neurofold.prep.store import Store, StoreInfo, is_damaged, may_miss_facts, write_store
from neurofold.storage.files import digest, file_digest, remove_partials
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import parallel_map
from neurofold.system.terminal import progress, say, warn

# Keys of `dataset` that change no example, and so stay out of a store's key.
_UNKEYED_DATASET_SETTINGS = ("table", "title", "group", *ONLY_FOR_REPORTS)
_FOLLOWS_MODALITY = 4  # the first format of a store that does


def prepare(settings: Settings, kind: str) -> Store:
    """Return the store of these settings, with examples of the `kind` that the model takes.

    A store's file is named after its key. It may be stale even so, if the features or the readers
    have changed and no version in the key says so. It is then left for those who still read it, and
    the next name is tried: digest(key), digest(digest(key)) and so on, which every job finds alike.
    The search ends at a store that is current, or at a free name, where one is built.
    """
    cohort = cohort_of(settings)
    digests = recording_digests(cohort)
    key = store_key(settings, kind, cohort, digests)

    workspace = Workspace.at(settings.work_dir)
    label = representation_of(settings.representation).label
    prefix = re.sub(r"[^\w-]+", "_", f"{settings.dataset.name}-{label}")
    file_key = key
    while True:
        name = f"{prefix}-{file_key[:16]}"
        path = workspace.cache / f"{name}.h5"
        with workspace.lock(name):
            is_new = not path.exists()
            if not is_new and is_damaged(path):
                warn(f"{path} is damaged: its checksum does not match. It is prepared again.")
                is_new = True
            if is_new:
                remove_partials(workspace.cache, name)
                _build_store(path, key, settings, kind, cohort, digests)
        store = Store(path)
        if is_new or (_is_current(store, settings) and not may_miss_facts(store, cohort)):
            _refresh_from_cohort(store, cohort)
            return store
        file_key = digest(file_key)


def cohort_of(settings: Settings) -> Cohort:
    """Return the cohort that the settings name. No signal is read."""
    data_dir = None if settings.data_dir is None else Path(settings.data_dir).expanduser()
    demo_dir = Workspace.at(settings.work_dir).cache / "demo"
    cohort = find_cohort(settings.dataset, data_dir, demo_dir)
    return replace(cohort, name=cohort_title(settings.dataset, settings.data_dir))


def recording_digests(cohort: Cohort) -> dict[str, str]:
    """Return a digest of each recording's content, person and label, by its name."""
    return dict(parallel_map(_name_and_digest, cohort.entries))


def store_key(settings: Settings, kind: str, cohort: Cohort, digests: dict[str, str]) -> str:
    """Return a digest of all that decides the examples. Covariates decide none."""
    keys = deciding_keys(settings)
    dataset = dict(keys["dataset"])
    for name in _UNKEYED_DATASET_SETTINGS:
        dataset.pop(name, None)
    faulty = [fault.recordings for fault in cohort.faults]
    users_code = representation_of(settings.representation).foreign_code
    deciding = {
        "recordings": digests,
        "cohort": [cohort.classes, cohort.synthetic, faulty],
        "dataset": dataset,
        "signal": keys.get("signal"),
        "representation": [settings.representation, kind, source_digests(users_code)],
        "stages": versions_of("reading", "preparation"),
    }
    readers = {
        (READER_VERSIONS.get(each.reader, 1), each.listed_channels) for each in cohort.entries
    }
    if readers - {(1, ())}:
        deciding["readers"] = sorted(readers)
    # A user's code may read a file that is not watched, so `rerun` computes its features again too.
    if settings.rerun and users_code:
        deciding["rerun"] = settings.rerun
    return digest(deciding)


def _name_and_digest(entry: Entry) -> tuple[str, str]:
    """Return one item of `recording_digests`."""
    try:
        if entry.reader == "delimited":
            require_bytes(entry.path.stat().st_size)
        contents = [file_digest(path) for path in entry.files]
    except (OSError, NeurofoldError):
        contents = []  # the survey reports it, together with all other faults
    identity = [entry.recording, entry.subject, entry.label, entry.reader, entry.options, contents]
    return entry.recording, digest(identity)


def _build_store(
    path: Path, key: str, settings: Settings, kind: str, cohort: Cohort, digests: dict[str, str]
) -> None:
    """Check every recording, plan the pipeline, and write the examples and their description."""
    representation = representation_of(settings.representation)
    say(f"Preparing {len(cohort.entries)} recordings of {cohort.name} as {representation.label}.")
    with progress() as bar:
        checking = bar.add_task("Checking", total=len(cohort.entries))
        needs = needs_of(settings)
        survey = survey_cohort(cohort, settings.dataset, needs, lambda: bar.advance(checking))
        survey.require_sound()

        pipeline = plan_pipeline(settings, kind, survey)
        probe, probe_notes = take_probe(pipeline)
        threads = threads_to_prepare(pipeline, survey, probe)

        # The cohort's own notes are added whenever the store is opened.
        notes = [note for note in survey.notes if note not in cohort.notes]
        notes += notes_on_plan(pipeline, survey)

        preparing = bar.add_task("Preparing", total=len(survey.entries))
        with write_store(path) as writer:
            summaries = []
            for summary in write_examples(writer, pipeline, survey, threads):
                summaries.append(summary)
                notes += summary.notes
                bar.advance(preparing)

            cleaned = [summary.cleaned for summary in summaries]
            recordings = with_cleaned_measures(survey.recordings, cleaned)
            if settings.signal.reject:
                shares = [summary.rejected for summary in summaries]
                recordings = with_rejected_shares(recordings, shares)
                notes.append(describe_rejection(recordings["recording"], shares))

            previews = preview_arrays(summaries, cohort.classes, pipeline)
            preparation = Preparation(
                **vars(pipeline),
                shape=writer.shape,
                features=tuple(summaries[-1].features),
                pools_windows=representation.pools_windows,
            )
            info = StoreInfo(
                data_digest=digest([digests[entry.recording] for entry in survey.entries]),
                synthetic=cohort.synthetic,
                classes=previews["labels"].tolist(),
                preparation=preparation,
                recordings=json.loads(recordings.to_json(orient="records", double_precision=15)),
                excluded=survey.excluded,
                findings=survey.findings,
                notes=list(dict.fromkeys(notes + probe_notes)),
                key=key,
                covariates=_covariate_names(cohort),
            )
            vectors = np.stack([summary.profile for summary in summaries])
            profiles = Profiles(vectors, survey.spectra, FREQUENCIES).arrays()
            probe_arrays = probe.arrays() if probe else {}
            writer.add_measures(pd.DataFrame([summary.measures for summary in summaries]))
            writer.finish(info, previews=previews, profiles=profiles, probe=probe_arrays)


def _is_current(store: Store, settings: Settings) -> bool:
    """Return whether today's readers and features would give the examples that the store has."""
    preparation = replace(store.info.preparation, representation=settings.representation)
    if preparation.readers != READERS_REVISION or _went_by_the_rate(store, settings):
        return False
    probe = store.probe()
    return probe is None or probe.is_reproduced_by(Pipeline.stored_as(preparation))


def _went_by_the_rate(store: Store, settings: Settings) -> bool:
    """Return whether an older store has windows, bands or measures that its modality has not."""
    if store.format_version >= _FOLLOWS_MODALITY:
        return False
    preparation = store.info.preparation
    recorded = min(row["sampling_rate"] for row in store.info.recordings)
    modality = recognise_modality(recorded, preparation.channels).modality
    has_other_band = unstated_band(settings, modality, preparation.rate) is not None
    return modality is Modality.SURFACE_EMG or has_other_band


def _refresh_from_cohort(store: Store, cohort: Cohort) -> None:
    """Give the store, in memory, the covariates, notes and exclusions that the cohort has today."""
    info = store.info
    names = _covariate_names(cohort)
    covariates = {entry.recording: entry.covariates for entry in cohort.entries}
    for row in info.recordings:
        current = covariates[row["recording"]]
        for name in info.covariates:
            row.pop(name, None)
        for name in names:
            row[name] = current.get(name)
    notes = list(dict.fromkeys([*cohort.notes, *info.notes]))
    store.info = replace(info, covariates=names, notes=notes)
    store.left_out = left_out_rows(cohort, info.excluded)


def _covariate_names(cohort: Cohort) -> list[str]:
    """Return the name of every covariate, in the order in which they first occur."""
    covariates = {}
    for entry in cohort.entries:
        covariates.update(entry.covariates)
    return list(covariates)
