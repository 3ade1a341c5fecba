"""Turn a cohort's recordings into examples on all cores, and write each as soon as it is made.

Only a summary of each recording stays in memory. That of the first recording of each class has a
preview: one window with what was made of it, for the report's figures.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from neurofold.datasets.survey import Survey
from neurofold.dsp.batches import Floats
from neurofold.io.recordings import Entry
from neurofold.notes import Note
from neurofold.prep.measures import measure
from neurofold.prep.pipeline import ExampleBatches, Examples, Pipeline
from neurofold.prep.profiles import measure_cleaned, profile
from neurofold.prep.representations import kind_of
from neurofold.prep.store import Arrays, StoreWriter
from neurofold.system.cores import parallel_map

_PREVIEW_SAMPLES = 1 << 15


@dataclass(frozen=True)
class RecordingSummary:
    """The little that is remembered of a recording once its examples are in the store."""

    label: str
    features: tuple[str, ...]  # their names
    profile: Floats
    rejected: float  # the share that `signal.reject` dropped
    measures: dict[str, Any]  # the recording's name, and its clinical measures
    cleaned: dict[str, float]  # what cleaning left of the traces of its equipment
    notes: list[Note]
    preview: Arrays  # empty, except for the first recording of a class


def write_examples(
    writer: StoreWriter, pipeline: Pipeline, survey: Survey, threads: int
) -> Iterator[RecordingSummary]:
    """Write each recording's examples in the order of the survey, and yield its summary."""
    entries = survey.entries
    first_of_class = {entry.label: entry for entry in reversed(entries)}

    def convert(entry: Entry) -> tuple[ExampleBatches, RecordingSummary]:
        """Return no signal, so that a result which waits for its turn takes little memory."""
        cut = pipeline.cut(entry.recording, pipeline.read(entry))
        windows = cut.windows
        batches = pipeline.example_batches(entry.recording, windows)
        preview = {}
        if entry is first_of_class[entry.label]:
            preview = _preview(entry.recording, windows[0], batches.first, pipeline)
        return batches, RecordingSummary(
            label=entry.label,
            features=batches.first.features,
            profile=profile(windows, batches.first.values, pipeline.rate, pipeline.signal.band),
            rejected=cut.rejected,
            measures={"recording": entry.recording} | measure(windows, pipeline),
            cleaned=measure_cleaned(windows, pipeline),
            notes=[finding.as_note() for finding in cut.notes],
            preview=preview,
        )

    # Each core has a recording, so BLAS's threads would only spin. A user's function runs alone,
    # and keeps them.
    blas_threads = None if pipeline.component.foreign_code else 1
    with threadpool_limits(blas_threads, "blas"):
        converted = parallel_map(convert, entries, threads)
        for entry, (batches, summary) in zip(entries, converted, strict=True):
            owner = {"subject": entry.subject, "recording": entry.recording, "label": entry.label}
            for batch in batches:
                writer.append(batch.distinct, batch.table.assign(**owner))
            yield summary


def preview_arrays(
    summaries: list[RecordingSummary], classes: Sequence[str], pipeline: Pipeline
) -> Arrays:
    """Return the arrays of `previews.npz`, with a row for each class that has a recording."""
    by_class = {summary.label: summary.preview for summary in summaries if summary.preview}
    labels = [label for label in classes if label in by_class]
    previews = [by_class[label] for label in labels]
    arrays = previews[0] | {
        "labels": np.array(labels),
        "channel": np.array(pipeline.channels[pipeline.central_channel]),
        "rate": np.array(pipeline.rate),
        "recordings": np.stack([preview["recordings"] for preview in previews]),
    }
    for name in arrays.keys() & {"signals", "views", "stages"}:
        rows = [preview[name] for preview in previews if name in preview]
        shortest = min(row.shape[-1] for row in rows)  # whole recordings differ in length
        arrays[name] = np.stack([row[..., :shortest] for row in rows])
    return arrays


def _preview(recording: str, window: Floats, examples: Examples, pipeline: Pipeline) -> Arrays:
    """Return a recording's first window at its most central channel, with the window's examples."""
    table = examples.table
    central = pipeline.central_channel
    is_shown = table["channel"].isin(["", pipeline.channels[central]]) & (table["window"] == 0)
    views = examples.values[is_shown.to_numpy()]  # the example of each part
    if views.ndim > 2 and views.shape[1] == len(pipeline.channels):
        views = views[:, [central]]
    preview = {
        "recordings": np.array(recording),
        "signals": window[central, :_PREVIEW_SAMPLES].astype(np.float32),
        "views": views,
        "parts": np.array(list(table["part"][is_shown])),
        "kind": np.array(kind_of(views.shape[1:])),
    }
    if examples.frequencies:
        preview["frequencies"] = np.array(examples.frequencies)
    if stages := examples.stages:
        preview["stages"] = np.array(list(stages.signals.values()), np.float32)
        preview["stage_names"] = np.array(list(stages.signals))
        preview["stage_channel"] = np.array(stages.channel)
        preview["stage_rate"] = np.array(stages.rate)
    return preview
