"""The offline step: find the cohort, check it, and write its store unless that exists."""

import dataclasses
import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.config.components import representation_of
from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, cohort_title
from neurofold.config.stages import READERS_REVISION
from neurofold.datasets.acquisition import FREQUENCIES, with_rejected_shares
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import window_seconds
from neurofold.datasets.recording_check import Needs
from neurofold.datasets.survey import Survey, left_out_rows, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Note
from neurofold.prep.cleaning import describe_rejection, reference_channels
from neurofold.prep.conversion import write_examples
from neurofold.prep.footprint import threads_to_prepare
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.previews import preview_arrays
from neurofold.prep.probe import take_probe
from neurofold.prep.profiles import Profiles
from neurofold.prep.remeasure import with_cleaned_measures
from neurofold.prep.store import Store, StoreInfo, write_store
from neurofold.prep.store_key import covariate_names, store_key, with_current_table
from neurofold.prep.suitability import mismatch_warnings
from neurofold.storage.files import digest, file_digest, remove_partials
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import parallel_map
from neurofold.system.terminal import progress, say

_SHORTEST_WINDOW = 16


def cohort_of(settings: Settings) -> Cohort:
    data_dir = None if settings.data_dir is None else Path(settings.data_dir).expanduser()
    demo_dir = Workspace.at(settings.work_dir).cache / "demo"
    cohort = find_cohort(settings.dataset, data_dir, demo_dir)
    return dataclasses.replace(cohort, name=cohort_title(settings.dataset, settings.data_dir))


def recording_digests(cohort: Cohort) -> dict[str, str]:
    """For each recording, a digest of its content, person and label."""

    def digest_of(entry: Entry) -> str:
        try:
            contents = [file_digest(path) for path in entry.files]
        except OSError:
            contents = []  # the survey reports it, together with all other faults
        return digest(
            [entry.recording, entry.subject, entry.label, entry.reader, entry.options, contents]
        )

    return dict(parallel_map(lambda entry: (entry.recording, digest_of(entry)), cohort.entries))


def prepare(settings: Settings, kind: str) -> Store:
    """The store of these settings, with examples of the `kind` that the model takes."""
    workspace = Workspace.at(settings.work_dir)
    cohort = cohort_of(settings)
    sources = recording_digests(cohort)
    key = file_key = store_key(settings, kind, cohort, sources)
    words = re.sub(
        r"[^\w-]+",
        "_",
        f"{settings.dataset.name}-{representation_of(settings.representation).label}",
    )
    while True:
        name = f"{words}-{file_key[:16]}"
        path = workspace.cache / f"{name}.h5"
        with workspace.lock(name):
            is_new = not path.exists()
            if is_new:
                remove_partials(workspace.cache, name)
                _build(path, key, settings, kind, cohort, sources)
        store = Store(path)
        if is_new or _is_current(store, settings):
            store.info = with_current_table(store.info, cohort)
            store.left_out = left_out_rows(cohort, store.info.excluded)
            return store
        # The features or the readers have changed, and no version in the key says so.
        file_key = digest(file_key)


def _is_current(store: Store, settings: Settings) -> bool:
    """Return whether today's readers and features would give the examples that the store has."""
    preparation = store.info.preparation
    if preparation.readers != READERS_REVISION:
        return False
    preparation = dataclasses.replace(preparation, representation=settings.representation)
    probe = store.probe()
    return probe is None or probe.is_reproduced_by(Pipeline.stored_as(preparation))


def needs_of(settings: Settings) -> Needs:
    epochs = settings.signal.epochs
    seconds = None if epochs == "whole" else lambda rate: window_seconds(settings, rate)
    return Needs(seconds, events=epochs == "erp", span=settings.signal.span)


def plan_pipeline(settings: Settings, kind: str, survey: Survey) -> Pipeline:
    """Settle what the settings leave to the cohort: the rate, the channels and the length of a window."""
    reference, most = (
        reference_channels(settings.signal.reference, survey.channels),
        settings.signal.max_channels,
    )
    channels = tuple(
        name for name in survey.channels if (name,) != reference
    )  # against itself, a channel is flat
    if not channels:
        raise NeurofoldError(
            f"signal.reference={reference[0]} is the only channel. Leave the key out."
        )
    _require_reference(reference, survey, settings)
    if most and most < len(channels):
        channels = tuple(channels[(2 * at + 1) * len(channels) // (2 * most)] for at in range(most))
    rate = survey.rate / math.ceil(survey.rate / (settings.signal.max_rate or survey.rate))
    samples = None
    if settings.signal.epochs != "whole":
        samples = int(window_seconds(settings, survey.rate) * rate + 1e-6)
        if samples < _SHORTEST_WINDOW:
            raise NeurofoldError(
                f"A window of {samples} samples is too short. Raise signal.window_seconds."
            )
    event = settings.dataset.event
    return Pipeline(
        rate,
        channels,
        samples,
        event,
        kind,
        settings.signal,
        settings.representation,
        reference,
        READERS_REVISION,
        survey.modality,
    )


def _require_reference(reference: tuple[str, ...], survey: Survey, settings: Settings) -> None:
    """A reference need not be among the channels that are used, but the files must have it."""
    if unseen := [name for name in reference if name not in survey.channels]:
        try:
            read_entry(survey.entries[0], [*survey.channels, *unseen], settings.signal.span)
        except NeurofoldError:
            raise NeurofoldError(
                f"signal.reference names {', '.join(unseen)}, which {survey.entries[0].path} does not have. "
                f"Write signal.reference=average, or name channels such as {', '.join(survey.channels[:4])}."
            ) from None


def _build(
    path: Path, key: str, settings: Settings, kind: str, cohort: Cohort, sources: dict[str, str]
) -> None:
    representation = representation_of(settings.representation)
    say(f"Preparing {len(cohort.entries)} recordings of {cohort.name} as {representation.label}.")
    with progress() as bar:
        checking = bar.add_task("Checking", total=len(cohort.entries))
        survey = survey_cohort(
            cohort, settings.dataset, needs_of(settings), lambda: bar.advance(checking)
        )
        survey.require_sound()
        pipeline = plan_pipeline(settings, kind, survey)
        probe, probe_notes = take_probe(pipeline)
        threads = threads_to_prepare(pipeline, survey, probe)

        preparing = bar.add_task("Preparing", total=len(survey.entries))
        with write_store(path) as writer:
            written = write_examples(
                writer, pipeline, survey, threads, lambda: bar.advance(preparing)
            )
            recordings = with_cleaned_measures(survey.recordings, written.cleaned)
            notes = [*_notes_on_plan(pipeline, survey, cohort), *written.notes]
            if settings.signal.reject:
                recordings = with_rejected_shares(recordings, written.rejected)
                notes.append(describe_rejection(recordings["recording"], written.rejected))
            previews = {
                name: written.previews[name] for name in cohort.classes if name in written.previews
            }
            preparation = Preparation(
                **vars(pipeline),
                shape=written.shape,
                features=tuple(written.features),
                pools_windows=representation.pools_windows,
            )
            info = StoreInfo(
                data_digest=digest([sources[entry.recording] for entry in survey.entries]),
                synthetic=cohort.synthetic,
                classes=list(previews),
                preparation=preparation,
                recordings=json.loads(recordings.to_json(orient="records", double_precision=15)),
                excluded=survey.excluded,
                findings=survey.findings,
                notes=list(dict.fromkeys([*notes, *probe_notes])),
                key=key,
                covariates=covariate_names(cohort),
            )
            writer.add_profiles(Profiles(np.stack(written.profiles), survey.spectra, FREQUENCIES))
            writer.add_measures(pd.DataFrame(written.measures))
            writer.finish(info, preview_arrays(previews, pipeline), probe)


def _notes_on_plan(pipeline: Pipeline, survey: Survey, cohort: Cohort) -> list[Note]:
    notes = [
        note for note in survey.notes if note not in cohort.notes
    ]  # those are added whenever it is opened
    notes += mismatch_warnings(pipeline)
    if pipeline.signal.max_channels and pipeline.signal.max_channels < len(survey.channels):
        notes.append(
            Note(
                f"Only the channels {', '.join(pipeline.channels)} are used (signal.max_channels)."
            )
        )
    return notes
