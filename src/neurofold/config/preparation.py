"""How recordings become examples, once the cohort has settled what the settings leave open."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from neurofold.config.settings import SignalSettings


class Modality(StrEnum):
    """What a cohort's signal is. datasets/modality.py settles it, and has what follows from it."""

    EEG = "eeg"
    EMG = "emg"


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


@dataclass(frozen=True, kw_only=True)
class Preparation(PipelineSettings):
    """What a store and a run record of their examples: the choices, and what came of them."""

    shape: tuple[int, ...] = ()  # of one example
    features: tuple[str, ...] = ()
    pools_windows: bool = False  # every window carries its whole recording's features
