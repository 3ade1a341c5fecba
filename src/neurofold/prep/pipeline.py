"""One recording to its examples. Training and prediction both go through here.

A recording passes through these stages, each with its type:

1. `Pipeline.read` gives the `RecordingData`: channels x samples, in microvolts.
2. `Pipeline.cut` cleans it and gives a `CutRecording`: its windows, where they lie and what was
   dropped. The windows are `WindowsLike`: an array or, for a long recording, `LazyWindows`.
3. A representation takes a batch of them as `Windows`, and gives a `RepresentationOutput`. These
   two are all that a user's function sees.
4. `Pipeline.examples` makes `Examples` of that: a row for each window, channel and part, as a model
   takes them and a store keeps them. `ExampleBatches` holds them a batch at a time.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.components import RepresentationComponent, representation_of
from neurofold.config.preparation import PipelineSettings
from neurofold.datasets.entries import read_entry
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Entry, RecordingData
from neurofold.io.samples import Signal, in_memory
from neurofold.io.segments import resample
from neurofold.notes import Finding
from neurofold.prep import cleaning
from neurofold.prep.representations import represent
from neurofold.prep.types import RepresentationOutput, Stages, Windows
from neurofold.prep.windows import (
    WindowsLike,
    as_array,
    batches,
    central_channels,
    cut_windows,
    event_starts,
    select_channel,
    window_starts,
)

_REJECTED_SECONDS = 1.0  # of a whole recording, at a time
_JOINED = Finding("joined", "Trials or sessions were joined end to end.")


@dataclass(frozen=True)
class CutRecording:
    """A cleaned recording as windows. An ERP or a whole recording is a single window."""

    windows: WindowsLike  # windows x channels x samples
    starts: list[int]
    rejected: float  # the share of windows or trials that `signal.reject` dropped
    seconds: Sequence[float] = ()  # at which each window starts in the file
    notes: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Examples:
    """What a model takes of a recording's windows."""

    values: NDArray[Any]  # examples x the example's shape
    table: pd.DataFrame  # window, channel and part of each
    features: tuple[str, ...]
    frequencies: tuple[float, ...] = ()  # of an image's rows
    stages: Stages | None = None
    repeats: int = 1  # how many windows have the same examples: all of a pooled recording's

    @property
    def distinct(self) -> NDArray[Any]:
        """The examples that `values` repeats `repeats` times."""
        return self.values[: len(self.values) // self.repeats]


@dataclass(frozen=True)
class ExampleBatches:
    """A recording's examples. `first` has all, except of a long recording's series or images."""

    first: Examples
    rest: Iterable[Examples] = ()  # made as they are taken, once

    def __iter__(self) -> Iterator[Examples]:
        return itertools.chain([self.first], self.rest)


@dataclass(frozen=True)
class Pipeline(PipelineSettings):
    """Every step between a recording and its examples, with nothing left to the cohort.

    The methods take the recording's `name` for their messages.
    """

    @classmethod
    def stored_as(cls, preparation: PipelineSettings) -> Self:
        """Return the pipeline that a store or a run describes."""
        return cls(**{field.name: getattr(preparation, field.name) for field in fields(cls)})

    @property
    def component(self) -> RepresentationComponent:
        """The representation, with its traits and options."""
        return representation_of(self.representation)

    @property
    def channels_read(self) -> tuple[str, ...]:
        """The channels that are used, and those of the reference."""
        return tuple(dict.fromkeys([*self.channels, *self.reference]))

    @property
    def central_channel(self) -> int:
        """The index of the channel that the report's figures show."""
        return central_channels(self.channels, 1, None)[0]

    def entry_to_read(self, entry: Entry) -> Entry:
        """Return the entry with the options of the readers that the pipeline was planned with.

        Release 0.1 did not read some files' names, and its models know those channels by number.
        """
        if self.readers:
            return entry
        return replace(entry, options=entry.options | {"by_position": True})

    def read(self, entry: Entry) -> RecordingData:
        """Read the channels and the seconds that `cut` needs."""
        entry = self.entry_to_read(entry)
        signal = self.signal
        return read_entry(entry, self.channels_read, signal.span, signal.annotation, self.repairs)

    def cut(self, name: str, recording: RecordingData) -> CutRecording:
        """Clean what `read` gave, and cut it into windows, an ERP or one whole."""
        if recording.lacks_annotation:
            raise NeurofoldError(
                f"{name} has no span that is annotated as {self.signal.annotation!r}, and the run "
                "uses only those (signal.annotation). Annotate them, with their durations. "
                "`neurofold inspect` lists the names that recur in a cohort."
            )
        recording = cleaning.rereferenced(recording, self.channels, self.reference)
        recording = resample(recording, self.rate)
        try:
            recording = cleaning.filtered(recording, self.signal)
        except ValueError as error:
            message = f"{name} cannot be filtered: {error} (see signal.band)."
            raise NeurofoldError(message) from error

        if self.window_samples is None:
            cut = self._keep_whole(name, recording)
        elif self.signal.epochs == "erp":
            return self._average_epochs(name, recording, self.window_samples)
        else:
            cut = self._slide_window(name, recording, self.window_samples, self.signal.overlap)
        return replace(cut, seconds=recording.seconds_at(cut.starts).tolist())

    def examples(self, name: str, windows: WindowsLike) -> Examples:
        """Return all the examples of a recording's windows."""
        return _concatenate(*self.example_batches(name, windows))

    def example_batches(self, name: str, windows: WindowsLike) -> ExampleBatches:
        """Return the same examples, never holding more than a batch of series or images."""
        if self.component.pools_windows:
            # Built-in ones pool over the batches themselves. A user's function is given one array.
            if not self.component.is_built_in:
                windows = as_array(windows)
            return ExampleBatches(self._make_examples(name, windows))

        remaining = self._examples_by_batch(name, windows)
        first = next(remaining)
        if first.values.ndim == 2:  # features are small enough to be held together
            return ExampleBatches(_concatenate(first, *remaining))
        return ExampleBatches(first, remaining)

    def _keep_whole(self, name: str, recording: RecordingData) -> CutRecording:
        """Make one window of the recording, without the seconds that have an artefact."""
        clean = None
        if self.signal.reject:
            clean = self._slide_window(name, recording, int(_REJECTED_SECONDS * self.rate), 0)
        try:
            whole = np.hstack(list(as_array(clean.windows))) if clean else in_memory(recording.data)
        except NeurofoldError as error:
            raise NeurofoldError(f"{name}, with signal.epochs=whole: {error}") from None
        rejected = clean.rejected if clean else 0.0
        notes = (_JOINED,) if recording.breaks else ()
        return CutRecording(whole[None], [0], rejected, notes=notes)

    def _average_epochs(self, name: str, recording: RecordingData, length: int) -> CutRecording:
        """Make one window of the mean of the epochs that follow the events: the ERP."""
        starts, n_skipped = event_starts(recording, length, self.event)
        if recording.event_fault:
            raise NeurofoldError(f"{name}: {recording.event_fault}")
        no_event = f"{name} has no {self.event or 'marked'} event"
        if not starts and not n_skipped:
            raise NeurofoldError(
                f"{no_event}. Name another with dataset.event (for predict: event=), "
                "or give an `events` column."
            )
        if not starts:
            raise NeurofoldError(
                f"{no_event} with {length / self.rate:g} s of unbroken signal after it. "
                "Give longer trials, or train with a lower signal.window_seconds."
            )

        limit = self.signal.max_events
        epochs = self._drop_artefacts(name, recording.data, starts[:limit], length)
        sums = [batch.sum(axis=0) for batch in batches(epochs.windows)]
        erp = np.sum(sums, axis=0) / len(epochs.windows)

        notes = []
        if n_skipped:
            message = f"{n_skipped} events too near an end or a break were not averaged."
            notes.append(Finding("events_skipped", message).about(name))
        if limit and len(starts) < limit:
            message = (
                f"Some recordings have fewer events to average than signal.max_events={limit}."
            )
            notes.append(Finding("few_events", message))
        return CutRecording(erp[None], [0], epochs.rejected, [0.0], tuple(notes))

    def _slide_window(
        self, name: str, recording: RecordingData, length: int, overlap: float
    ) -> CutRecording:
        """Cut windows at even steps, and keep those without an artefact."""
        starts = window_starts(recording, length, overlap)
        if not starts:
            where = " between its breaks" if recording.breaks else ""
            raise NeurofoldError(
                f"{name} is shorter than one window of {length / self.rate:g} s{where}. "
                "Give a longer recording."
            )
        return self._drop_artefacts(name, recording.data, starts, length)

    def _drop_artefacts(
        self, name: str, data: Signal, starts: list[int], length: int
    ) -> CutRecording:
        """Cut those of the windows at `starts` that `signal.reject` lets through."""
        kept = starts
        if self.signal.reject:
            limit = cleaning.rejection_limit(self.signal)
            is_artefact = cleaning.is_artefact(cut_windows(data, starts, length), limit)
            kept = np.array(starts)[~is_artefact].tolist()
        if not kept:
            raise NeurofoldError(
                f"{name} has an artefact in every window. Leave the recording or its worst "
                "channels out, or train with a higher limit, such as signal.reject=6."
            )
        return CutRecording(cut_windows(data, kept, length), kept, 1 - len(kept) / len(starts))

    def _examples_by_batch(self, name: str, windows: WindowsLike) -> Iterator[Examples]:
        n_done = 0
        for batch in batches(windows):
            yield self._make_examples(name, batch, first_window=n_done)
            n_done += len(batch)

    def _make_examples(self, name: str, windows: WindowsLike, first_window: int = 0) -> Examples:
        """Represent the channels together or one by one, and give each example its row."""
        if self.signal.split_channels:
            channels = self.channels
            outputs = []
            for index, channel in enumerate(channels):
                outputs.append(self._represent(name, select_channel(windows, index), (channel,)))
            shown = outputs[self.central_channel]
        else:
            channels = ("",)
            shown = self._represent(name, windows, self.channels)
            outputs = [shown]

        n_windows = len(windows)
        arrays = [output.values for output in outputs]
        repeats = 1
        if self.component.pools_windows and all(_has_equal_rows(array) for array in arrays):
            repeats = n_windows
        dtype = np.uint8 if arrays[0].dtype == np.uint8 else np.float32
        values = np.stack([array[: n_windows // repeats] for array in arrays], axis=1, dtype=dtype)
        if not np.isfinite(values).all():
            raise NeurofoldError(
                f"{name} gives values that are not finite. Check it with `neurofold inspect`."
            )
        if repeats > 1:  # a view, which takes no memory
            values = np.broadcast_to(values, (repeats, *values.shape[1:]))

        axes = [range(first_window, first_window + n_windows), channels, outputs[0].parts]
        rows = pd.MultiIndex.from_product(axes, names=["window", "channel", "part"])
        values = values.reshape(len(rows), *values.shape[3:])
        table = rows.to_frame(index=False)
        return Examples(values, table, shown.features, shown.frequencies, shown.stages, repeats)

    def _represent(
        self, name: str, data: WindowsLike, channels: tuple[str, ...]
    ) -> RepresentationOutput:
        # Only the built-in pooled representations get lazy windows; see `example_batches`.
        windows = Windows(cast(Floats, data), self.rate, channels, as_band(self.signal.band))
        return represent(self.component, windows, self.kind, name)


def as_band(edges: Sequence[float] | None) -> tuple[float, float] | None:
    """Return `signal.band` as a pair, or None if it is not set."""
    return (edges[0], edges[1]) if edges else None


def _has_equal_rows(values: NDArray[Any]) -> bool:
    is_broadcast = not values.strides[0]
    return is_broadcast or all(np.array_equal(row, values[0]) for row in values)


def _concatenate(*parts: Examples) -> Examples:
    if len(parts) == 1:
        return parts[0]
    values = np.concatenate([part.values for part in parts])
    table = pd.concat([part.table for part in parts], ignore_index=True)
    return replace(parts[0], values=values, table=table)
