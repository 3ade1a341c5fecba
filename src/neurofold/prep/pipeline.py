"""One recording to its examples. Training and prediction both go through here."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.components import representation_of
from neurofold.config.preparation import PipelineSettings
from neurofold.datasets.entries import read_entry
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Entry, RecordingData
from neurofold.io.samples import Signal, in_memory
from neurofold.io.segments import resample
from neurofold.notes import Finding
from neurofold.prep import cleaning, epochs
from neurofold.prep.representations import represent
from neurofold.prep.representations.central import central_channels
from neurofold.prep.types import RepresentationOutput, Stages, Windows
from neurofold.prep.window_stack import Stack, as_array, batches, cut_windows, one_channel_of

_PIECE_SECONDS = 1.0  # of a whole recording, that are rejected at a time
_JOINED = Finding("joined", "Trials or sessions were joined end to end.")


@dataclass(frozen=True)
class Examples:
    values: NDArray[Any]  # examples x the example's shape
    table: pd.DataFrame  # window, channel and part of each
    features: tuple[str, ...]
    frequencies: tuple[float, ...] = ()  # of an image's rows
    stages: Stages | None = None
    repeats: int = 1  # how many windows have the same examples: all of a pooled recording's

    @property
    def distinct(self) -> NDArray[Any]:
        """`values` is these examples, `repeats` times over."""
        return self.values[: len(self.values) // self.repeats]


@dataclass(frozen=True)
class ExampleBatches:
    """A recording's examples. `first` is all of them, unless they are the series or images of a long recording."""

    first: Examples
    rest: Iterable[Examples] = ()  # made as they are taken, once

    def __iter__(self) -> Iterator[Examples]:
        return itertools.chain([self.first], self.rest)


@dataclass(frozen=True)
class Segments:
    windows: Stack  # windows x channels x samples
    starts: list[int]
    notes: tuple[Finding, ...]
    rejected: float = 0.0  # the share of windows or trials that `signal.reject` dropped
    seconds: Sequence[float] = ()  # at which each window starts in the file


@dataclass(frozen=True)
class Pipeline(PipelineSettings):
    """Every step between a recording and its examples, with nothing left to the cohort."""

    @classmethod
    def stored_as(cls, preparation: PipelineSettings) -> Self:
        """The pipeline that a store or a run describes."""
        return cls(**{field.name: getattr(preparation, field.name) for field in fields(cls)})

    @property
    def channels_read(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.channels, *self.reference]))

    @property
    def central_channel(self) -> int:
        """The position of the channel that the report's figures show."""
        return central_channels(self.channels, 1, None)[0]

    def entry_to_read(self, entry: Entry) -> Entry:
        """The first releases did not read some files' names, and their models know those channels by number."""
        return (
            entry if self.readers else replace(entry, options=entry.options | {"by_position": True})
        )

    def read(self, entry: Entry) -> RecordingData:
        """The channels and the seconds that `cut` needs."""
        return read_entry(self.entry_to_read(entry), self.channels_read, self.signal.span)

    def cut(self, name: str, recording: RecordingData) -> Segments:
        """Clean what `read` gave, and cut it into windows, an ERP or one whole."""
        recording = resample(
            cleaning.rereferenced(recording, self.channels, self.reference), self.rate
        )
        try:
            data = cleaning.filtered(recording, self.signal)
        except ValueError as error:
            raise NeurofoldError(
                f"{name} cannot be filtered: {error} (see signal.band)."
            ) from error
        if self.window_samples is None:
            return self._whole(name, recording, data)
        if self.signal.epochs == "erp":
            return self._erp(name, recording, data, self.window_samples)
        cut = self._windows(name, recording, data, self.window_samples, self.signal.overlap)
        return replace(cut, seconds=recording.seconds_at(cut.starts).tolist())

    def _whole(self, name: str, recording: RecordingData, data: Signal) -> Segments:
        joined = (_JOINED,) if recording.breaks else ()
        pieces = (
            self._windows(name, recording, data, int(_PIECE_SECONDS * self.rate), 0)
            if self.signal.reject
            else None
        )
        try:
            whole = np.hstack(list(as_array(pieces.windows))) if pieces else in_memory(data)
        except NeurofoldError as error:
            raise NeurofoldError(f"{name}, with signal.epochs=whole: {error}") from None
        return Segments(
            whole[None],
            [0],
            joined,
            pieces.rejected if pieces else 0.0,
            recording.seconds_at([0]).tolist(),
        )

    def _erp(self, name: str, recording: RecordingData, data: Signal, samples: int) -> Segments:
        starts, skipped = epochs.event_starts(recording, samples, self.event)
        if recording.event_fault:
            raise NeurofoldError(f"{name}: {recording.event_fault}")
        if not starts and not skipped:
            raise NeurofoldError(
                f"{name} has no {self.event or 'marked'} event. "
                "Name another with dataset.event (for predict: event=), or give an `events` column."
            )
        if not starts:
            raise NeurofoldError(
                f"{name} has no {self.event or 'marked'} event with {samples / self.rate:g} s of unbroken signal "
                "after it. Give longer trials, or train with a lower signal.window_seconds."
            )
        most = self.signal.max_events
        trials = self._without_artefacts(name, data, starts[:most], samples)
        erp = np.sum([batch.sum(axis=0) for batch in batches(trials.windows)], axis=0) / len(
            trials.windows
        )
        notes = []
        if skipped:
            message = f"{skipped} events too near an end or a break were not averaged."
            notes.append(Finding("events_skipped", message).about(name))
        if most and len(starts) < most:
            message = f"Some recordings have fewer events to average than signal.max_events={most}."
            notes.append(Finding("few_events", message))
        return Segments(erp[None], [0], tuple(notes), trials.rejected, [0.0])

    def _windows(
        self, name: str, recording: RecordingData, data: Signal, samples: int, overlap: float
    ) -> Segments:
        starts = epochs.window_starts(recording, samples, overlap)
        if not starts:
            raise NeurofoldError(
                f"{name} is shorter than one window of {samples / self.rate:g} s"
                f"{' between its breaks' if recording.breaks else ''}. Give a longer recording."
            )
        return self._without_artefacts(name, data, starts, samples)

    def _without_artefacts(
        self, name: str, data: Signal, starts: list[int], samples: int
    ) -> Segments:
        kept = starts
        if self.signal.reject:
            ranges = np.vstack(
                [np.ptp(batch, axis=-1) for batch in batches(cut_windows(data, starts, samples))]
            )
            is_artefact = cleaning.is_artefact(ranges, cleaning.rejection_limit(self.signal))
            kept = np.array(starts)[~is_artefact].tolist()
        if not kept:
            raise NeurofoldError(
                f"{name} has an artefact in every window. Leave the recording or its worst channels out, "
                "or train with a higher limit, such as signal.reject=6."
            )
        return Segments(cut_windows(data, kept, samples), kept, (), 1 - len(kept) / len(starts))

    def examples(self, name: str, windows: Stack) -> Examples:
        """All the examples of a recording's windows."""
        return _joined(list(self.example_batches(name, windows)))

    def example_batches(self, name: str, windows: Stack) -> ExampleBatches:
        """The same examples, in a form that never holds more than a batch of series or images."""
        representation = representation_of(self.representation)
        if representation.pools_windows:
            # Ours pool over the batches themselves. A user's function is given one array.
            return ExampleBatches(
                self._examples(name, windows if representation.is_built_in else as_array(windows))
            )
        made = self._examples_by_batch(name, windows)
        first = next(made)
        are_features = first.values.ndim == 2
        return (
            ExampleBatches(_joined([first, *made])) if are_features else ExampleBatches(first, made)
        )

    def _examples_by_batch(self, name: str, windows: Stack) -> Iterator[Examples]:
        done = 0
        for batch in batches(windows):
            yield self._examples(name, batch, first_window=done)
            done += len(batch)

    def _examples(self, name: str, windows: Stack, first_window: int = 0) -> Examples:
        groups: list[tuple[str, Stack, tuple[str, ...]]] = [("", windows, self.channels)]
        if self.signal.split_channels:
            groups = [
                (channel, one_channel_of(windows, at), (channel,))
                for at, channel in enumerate(self.channels)
            ]
        each = [self._represent(name, data, channels) for _, data, channels in groups]
        dtype = np.uint8 if each[0].values.dtype == np.uint8 else np.float32
        is_pooled = representation_of(self.representation).pools_windows
        repeats = (
            len(windows)
            if is_pooled and all(_is_one_row_repeated(result.values) for result in each)
            else 1
        )
        values = np.stack(
            [result.values[: len(windows) // repeats] for result in each], axis=1, dtype=dtype
        )
        if not np.isfinite(values).all():
            raise NeurofoldError(
                f"{name} gives values that are not finite. Check it with `neurofold inspect`."
            )
        axes = [
            range(first_window, first_window + len(windows)),
            [channel for channel, _, _ in groups],
            each[0].parts,
        ]
        table = pd.MultiIndex.from_product(axes, names=["window", "channel", "part"]).to_frame(
            index=False
        )
        shown = each[self.central_channel if self.signal.split_channels else 0]
        if repeats > 1:
            values = np.broadcast_to(
                values, (repeats, *values.shape[1:])
            )  # a view, which takes no memory
        values = values.reshape(len(table), *values.shape[3:])
        return Examples(values, table, shown.features, shown.frequencies, shown.stages, repeats)

    def _represent(self, name: str, data: Stack, channels: tuple[str, ...]) -> RepresentationOutput:
        band = (self.signal.band[0], self.signal.band[1]) if self.signal.band else None
        windows = Windows(
            cast(NDArray[np.float64], data), self.rate, channels, band
        )  # see `example_batches`
        return represent(representation_of(self.representation), windows, self.kind, name)


def _is_one_row_repeated(values: NDArray[Any]) -> bool:
    return not values.strides[0] or all(np.array_equal(row, values[0]) for row in values)


def _joined(made: list[Examples]) -> Examples:
    if len(made) == 1:
        return made[0]
    table = pd.concat([batch.table for batch in made], ignore_index=True)
    return replace(made[0], values=np.concatenate([batch.values for batch in made]), table=table)
