"""How recordings become examples, once the cohort has settled what the settings leave open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from neurofold.config.settings import SignalSettings

LOWEST_RATE = 1  # in Hz
HIGHEST_RATE = 1_000_000


class Modality(StrEnum):
    """What a cohort's signal is. datasets/modality.py settles it, and has what follows from it."""

    EEG = "eeg"
    SURFACE_EMG = "surface_emg"
    NEEDLE_EMG = "needle_emg"

    @property
    def is_emg(self) -> bool:
        return self is not Modality.EEG

    @property
    def words(self) -> str:
        return self.replace("_emg", " EMG") if self.is_emg else "EEG"


@dataclass(frozen=True)
class SignalKind:
    """What an experiment's settings follow."""

    modality: Modality
    rate: float = math.inf  # as recorded
    has_events: bool = True  # that are to be averaged


# These are known without reading a file.
PUBLIC_SIGNALS = {
    "emglab": SignalKind(Modality.NEEDLE_EMG, 23437.5, has_events=False),
    "bnci_p300": SignalKind(Modality.EEG, 256.0),
    "uci_erp": SignalKind(Modality.EEG, 256.0),
    "csu": SignalKind(Modality.EEG, 256.0, has_events=False),
    "msu": SignalKind(Modality.EEG, 128.0, has_events=False),
}


@dataclass(frozen=True)
class PipelineSettings:
    """Every choice between a recording and its examples."""

    rate: float
    channels: tuple[str, ...]
    window_samples: int | None  # None: the whole recording
    event: str | None
    kind: str  # what the model takes: "series", "image", "features" or "any"
    signal: SignalSettings
    representation: dict[str, Any]
    reference: tuple[str, ...] = ()  # the channels whose mean is subtracted
    readers: int = 0  # READERS_REVISION when it was planned
    modality: Modality = Modality.EEG
    repairs: tuple[str, ...] = ()  # the flaws for which a channel is repaired; none in older runs


@dataclass(frozen=True, kw_only=True)
class Preparation(PipelineSettings):
    """What a store and a run record of their examples: the choices, and what came of them."""

    shape: tuple[int, ...] = ()  # of one example
    features: tuple[str, ...] = ()
    pools_windows: bool = False  # every window carries its whole recording's features


def prepared_rate(recorded: float, signal: SignalSettings) -> float:
    """Return the rate after the least whole decimation that keeps to `signal.max_rate`."""
    if not signal.max_rate or math.isinf(recorded):
        return signal.max_rate or recorded
    return recorded / math.ceil(recorded / signal.max_rate)


def band_within(band: Sequence[float], sfreq: float) -> list[float]:
    """Return the band, ended at 0.45 times the rate if the rate cannot hold it."""
    low, high = band
    return [float(low), float(high if high < sfreq / 2 else math.floor(0.45 * sfreq))]
