"""One recording to its examples. Training and prediction both go through here."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.prep import epochs
from neurofold.prep.representations import represent
from neurofold.prep.types import Represented, Windows
from neurofold.recordings.harmonize import resample
from neurofold.recordings.types import Recording
from neurofold.settings.experiment import SignalSettings
from neurofold.settings.parts import representation_of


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

    @classmethod
    def stored_as(cls, preparation: dict[str, Any]) -> Self:
        """The pipeline that a store or a run describes."""
        plain = {field.name: preparation[field.name] for field in fields(cls) if field.name in preparation}
        return cls(**plain | {"channels": tuple(plain["channels"]), "signal": SignalSettings(**plain["signal"])})

    def cut(self, name: str, recording: Recording) -> Cut:
        recording = resample(recording, self.rate)
        try:
            data = epochs.filtered(recording, self.signal)
        except ValueError as error:
            raise NeurofoldError(f"{name} cannot be filtered: {error} (see signal.band).") from error
        samples = self.window_samples
        if samples is None:
            joined = ("Trials or sessions were joined end to end.",) if recording.breaks else ()
            return Cut(data[None], [0], joined)
        if self.signal.epochs == "erp":
            starts, skipped = epochs.event_starts(recording, samples, self.event)
            if not starts:
                raise NeurofoldError(
                    f"{name} has no {self.event or 'marked'} event with {samples / self.rate:g} s of signal "
                    "after it. Name another with dataset.event (for predict: event=), or give an `events` column."
                )
            notes = (f"{name}: {skipped} events too near an end were not averaged.",) if skipped else ()
            return Cut(epochs.cut(data, starts, samples).mean(axis=0, keepdims=True), [0], notes)
        starts = epochs.window_starts(recording, samples, self.signal.overlap)
        if not starts:
            raise NeurofoldError(
                f"{name} is shorter than one window of {samples / self.rate:g} s. Give a longer recording."
            )
        return Cut(epochs.cut(data, starts, samples), starts, ())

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
