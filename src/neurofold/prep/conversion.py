"""Turn a cohort's recordings into examples on all cores, and write each as soon as it is made."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

from neurofold.config.components import representation_of
from neurofold.datasets.survey import Survey
from neurofold.dsp.batches import Floats
from neurofold.io.recordings import Entry
from neurofold.notes import Finding, Note
from neurofold.prep.measures import measure
from neurofold.prep.pipeline import ExampleBatches, Pipeline
from neurofold.prep.previews import Preview
from neurofold.prep.profiles import profile
from neurofold.prep.remeasure import measure_cleaned
from neurofold.prep.store import StoreWriter
from neurofold.system.cores import parallel_map


@dataclass
class Written:
    """The little that is remembered of the recordings once their examples are in the store."""

    shape: tuple[int, ...] = ()  # of an example
    features: tuple[str, ...] = ()
    profiles: list[Floats] = field(default_factory=list)  # of each recording
    rejected: list[float] = field(default_factory=list)  # the share of each recording
    measures: list[dict[str, Any]] = field(
        default_factory=list
    )  # each recording's name and clinical measures
    cleaned: list[dict[str, float]] = field(
        default_factory=list
    )  # what cleaning left of each one's confounds
    previews: dict[str, Preview] = field(default_factory=dict)  # by class
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class _Converted:
    """One recording without its signal, so that a result which waits for its turn takes little memory."""

    batches: ExampleBatches
    profile: Floats
    rejected: float
    measures: dict[str, float]
    cleaned: dict[str, float]
    preview: Preview | None
    notes: tuple[Finding, ...]


def write_examples(
    writer: StoreWriter,
    pipeline: Pipeline,
    survey: Survey,
    threads: int,
    on_progress: Callable[[], None],
) -> Written:
    """The examples are written in the order of the survey's entries."""
    entries = survey.entries
    first_of_class = {entry.label: entry for entry in reversed(entries)}
    converted = parallel_map(
        lambda entry: _convert(
            pipeline, entry, survey.rate, with_preview=entry is first_of_class[entry.label]
        ),
        entries,
        threads,
    )
    written = Written()
    # Each core has a recording, so BLAS's threads would only spin. A user's function runs alone, and keeps them.
    with threadpool_limits(
        None if representation_of(pipeline.representation).foreign_code else 1, "blas"
    ):
        for entry, recording in zip(entries, converted, strict=True):
            for batch in recording.batches:
                table = batch.table.assign(
                    subject=entry.subject, recording=entry.recording, label=entry.label
                )
                writer.append(batch.distinct, table)
                written.shape, written.features = batch.values.shape[1:], batch.features
            written.profiles.append(recording.profile)
            written.rejected.append(recording.rejected)
            written.measures.append({"recording": entry.recording} | recording.measures)
            written.cleaned.append(recording.cleaned)
            written.notes += [finding.as_note() for finding in recording.notes]
            if recording.preview:
                written.previews[entry.label] = recording.preview
            on_progress()
    return written


def _convert(
    pipeline: Pipeline, entry: Entry, recorded_rate: float, *, with_preview: bool
) -> _Converted:
    cut = pipeline.cut(entry.recording, pipeline.read(entry))
    batches = pipeline.example_batches(entry.recording, cut.windows)
    vector = profile(cut.windows, batches.first.values, pipeline.rate, pipeline.signal.band)
    preview = (
        Preview.of(entry.recording, cut.windows[0], batches.first, pipeline)
        if with_preview
        else None
    )
    measures, cleaned = (
        measure(cut.windows, pipeline, recorded_rate),
        measure_cleaned(cut.windows, pipeline),
    )
    return _Converted(batches, vector, cut.rejected, measures, cleaned, preview, cut.notes)
