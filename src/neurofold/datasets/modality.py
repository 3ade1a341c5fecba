"""Whether a cohort is EEG or EMG, and all that follows from that.

`settle_modality` decides it once for a cohort, and a store and a run keep the answer in their
`preparation.modality`. No other module tells the two apart by a rate or by a channel's name.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from neurofold.config.preparation import Modality, PipelineSettings
from neurofold.config.settings import Settings
from neurofold.io.channels import is_scalp_site, words_of

Band = tuple[float, float]  # the lowest and the highest frequency, in Hz

_SLOWEST_EMG = 2000.0  # Hz, where no channel's name tells
_SLOWEST_NEEDLE = 4000.0  # Hz; slower recordings are of surface EMG


@dataclass(frozen=True)
class Bands:
    """Where the body's signal lies, and where only the equipment leaves its mark, in Hz."""

    segment_seconds: float  # long enough for a spectrum to resolve `below`
    below: Band
    lower_edge: Band
    upper_edge: Band
    above: Band
    body: Band  # the widest filter that leaves out `below` and `above`


MODALITY_BANDS = {
    Modality.EEG: Bands(
        segment_seconds=8.0,
        below=(0.25, 0.75),
        lower_edge=(1.5, 4),
        upper_edge=(15, 25),
        above=(35, 120),
        body=(1, 30),
    ),
    Modality.EMG: Bands(
        segment_seconds=1.0,
        below=(2, 5),
        lower_edge=(30, 100),
        upper_edge=(1000, 3000),
        above=(6000, 12000),
        body=(30, 3000),
    ),
}


def settle_modality(rates: Iterable[float], channels: Sequence[str]) -> Modality:
    """Return the modality of recordings that were made at these rates, on these channels."""
    if any(is_scalp_site(name) for name in channels):
        return Modality.EEG
    if min(rates) >= _SLOWEST_EMG or all("EMG" in name.upper() for name in channels):
        return Modality.EMG
    return Modality.EEG


def recorded_bands(sfreq: float, channels: Sequence[str]) -> Bands:
    """Return the bands in which one recording is measured, before its cohort is known."""
    return MODALITY_BANDS[settle_modality([sfreq], channels)]


def prepared_bands(pipeline: PipelineSettings) -> Bands:
    """Return the bands of the signal that a pipeline leaves.

    They are those of its modality, unless resampling has moved the signal across 2 kHz. A
    reference's gain is read in them, so the predictions of saved models depend on this rule.
    """
    return recorded_bands(pipeline.rate, pipeline.channels)


def window_seconds(settings: Settings, sfreq: float) -> float:
    """Return the length of a window at the cohort's rate: as given, or else 1 s or 4 s.

    The rate decides and not the modality, so EEG at 2 kHz has short windows, and slower EMG long
    ones. No key holds the length, so another rule would change the examples of existing stores.
    """
    if settings.signal.window_seconds:
        return settings.signal.window_seconds
    has_trials = settings.signal.epochs == "erp" or settings.dataset.name == "uci_erp"
    return 1.0 if has_trials or sfreq >= _SLOWEST_EMG else 4.0


def shows_motor_units(pipeline: PipelineSettings, recorded_sfreq: float) -> bool:
    """Return whether EMG is from a needle, and is still fast enough to show single motor units."""
    return recorded_sfreq >= _SLOWEST_NEEDLE and pipeline.rate >= _SLOWEST_EMG


def named_as_eeg(channels: Sequence[str]) -> list[str]:
    """Return the channels whose names are sites of the scalp, or say EEG."""
    return [name for name in channels if is_scalp_site(name) or "eeg" in words_of(name)]
