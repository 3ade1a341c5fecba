"""One recording to its examples. Training and prediction both go through here."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.prep import cleaning, epochs
from neurofold.prep.representations import represent
from neurofold.prep.types import Represented, Windows
from neurofold.recordings.harmonize import resample
from neurofold.recordings.span import read_within
from neurofold.recordings.types import Entry, Recording
from neurofold.settings.experiment import SignalSettings
from neurofold.settings.parts import representation_of

_PIECE_SECONDS = 1.0  # of a whole recording, that are rejected at a time


@dataclass(frozen=True)
class Examples:
    values: NDArray[Any]  # examples x the example's shape
    table: pd.DataFrame  # window, channel and part of each
    features: tuple[str, ...]


@dataclass(frozen=True)
class Cut:
    windows: NDArray[np.float64]  # windows x channels x samples
    starts: list[int]
    notes: tuple[str, ...]
    rejected: float = 0.0  # the share of windows or trials that `signal.reject` dropped


@dataclass(frozen=True)
class Pipeline:
    """Every choice between a recording and its examples, with nothing left to the cohort."""

    rate: float
    channels: tuple[str, ...]
    window_samples: int | None  # None: the whole recording
    event: str | None
    kind: str  # what the model takes: "series", "image", "features" or "any"
    signal: SignalSettings
    representation: dict[str, Any]
    reference: tuple[str, ...] = ()  # the channels whose mean is subtracted

    @classmethod
    def stored_as(cls, preparation: dict[str, Any]) -> Self:
        """The pipeline that a store or a run describes."""
        plain = {field.name: preparation[field.name] for field in fields(cls) if field.name in preparation}
        names = {key: tuple(plain.get(key, ())) for key in ("channels", "reference")}
        return cls(**plain | names | {"signal": SignalSettings(**plain["signal"])})

    @property
    def channels_read(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.channels, *self.reference]))

    def read(self, entry: Entry) -> Recording:
        """The channels and the seconds that `cut` needs."""
        return read_within(entry, self.channels_read, self.signal.span)

    def cut(self, name: str, recording: Recording) -> Cut:
        """Clean what `read` gave, and cut it into windows, an ERP or one whole."""
        recording = resample(cleaning.rereferenced(recording, self.channels, self.reference), self.rate)
        try:
            data = cleaning.filtered(recording, self.signal)
        except ValueError as error:
            raise NeurofoldError(f"{name} cannot be filtered: {error} (see signal.band).") from error
        if self.window_samples is None:
            return self._whole(name, recording, data)
        if self.signal.epochs == "erp":
            return self._erp(name, recording, data, self.window_samples)
        return self._windows(name, recording, data, self.window_samples, self.signal.overlap)

    def _whole(self, name: str, recording: Recording, data: NDArray[np.float64]) -> Cut:
        joined = ("Trials or sessions were joined end to end.",) if recording.breaks else ()
        if not self.signal.reject:
            return Cut(data[None], [0], joined)
        pieces = self._windows(name, recording, data, int(_PIECE_SECONDS * self.rate), overlap=0)
        return Cut(np.hstack(list(pieces.windows))[None], [0], joined, pieces.rejected)

    def _erp(self, name: str, recording: Recording, data: NDArray[np.float64], samples: int) -> Cut:
        starts, skipped = epochs.event_starts(recording, samples, self.event)
        if not starts:
            raise NeurofoldError(
                f"{name} has no {self.event or 'marked'} event with {samples / self.rate:g} s of signal "
                "after it. Name another with dataset.event (for predict: event=), or give an `events` column."
            )
        trials = self._without_artefacts(name, data, starts, samples)
        notes = (f"{name}: {skipped} events too near an end were not averaged.",) if skipped else ()
        return Cut(trials.windows.mean(axis=0, keepdims=True), [0], notes, trials.rejected)

    def _windows(self, name: str, recording: Recording, data: NDArray[np.float64], samples: int, overlap: float) -> Cut:
        starts = epochs.window_starts(recording, samples, overlap)
        if not starts:
            raise NeurofoldError(
                f"{name} is shorter than one window of {samples / self.rate:g} s. Give a longer recording."
            )
        return self._without_artefacts(name, data, starts, samples)

    def _without_artefacts(self, name: str, data: NDArray[np.float64], starts: list[int], samples: int) -> Cut:
        kept = starts
        if self.signal.reject:
            ranges = np.array([np.ptp(data[:, at : at + samples], axis=1) for at in starts])
            is_artefact = cleaning.is_artefact(ranges, cleaning.rejection_limit(self.signal))
            kept = np.array(starts)[~is_artefact].tolist()
        if not kept:
            raise NeurofoldError(
                f"{name} has an artefact in every window. Leave the recording or its worst channels out, "
                "or train with a higher limit, such as signal.reject=6."
            )
        return Cut(epochs.cut(data, kept, samples), kept, (), 1 - len(kept) / len(starts))

    def examples(self, name: str, windows: NDArray[np.float64]) -> Examples:
        groups: list[tuple[str, NDArray[np.float64], tuple[str, ...]]]
        if self.signal.split_channels:
            groups = [(channel, windows[:, [at]], (channel,)) for at, channel in enumerate(self.channels)]
        else:
            groups = [("", windows, self.channels)]
        each = [self._represent(name, data, channels) for _, data, channels in groups]
        values = np.stack([result.values for result in each], axis=1)
        if values.dtype != np.uint8:
            values = values.astype(np.float32)
        if not np.isfinite(values).all():
            raise NeurofoldError(f"{name} gives values that are not finite. Check it with `neurofold inspect`.")
        axes = [range(len(windows)), [channel for channel, _, _ in groups], each[0].parts]
        table = pd.MultiIndex.from_product(axes, names=["window", "channel", "part"]).to_frame(index=False)
        return Examples(values.reshape(len(table), *values.shape[3:]), table, each[0].features)

    def _represent(self, name: str, data: NDArray[np.float64], channels: tuple[str, ...]) -> Represented:
        band = (self.signal.band[0], self.signal.band[1]) if self.signal.band else None
        return represent(
            representation_of(self.representation), Windows(data, self.rate, channels, band), self.kind, name
        )
