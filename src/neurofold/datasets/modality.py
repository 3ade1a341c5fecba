"""Whether a cohort is EEG, surface EMG or needle EMG, and what follows from that.

`recognise_modality` decides it once for a cohort, and a store and a run keep the answer in their
`preparation.modality`. No other module tells them apart by a rate or by a channel's name. The
settings that follow it are in conf/experiment.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from neurofold.config.preparation import Modality
from neurofold.config.settings import Settings
from neurofold.io.channels import is_muscle, is_scalp_site, names_a_muscle, words_of
from neurofold.io.recordings import RecordingData
from neurofold.notes import Note

Band = tuple[float, float]  # the lowest and the highest frequency, in Hz

# Sampling rates, in Hz.
_TOO_SLOW_FOR_EMG = 400.0
_USUALLY_EMG = 2000.0
_USUALLY_NEEDLE = 4000.0
_SURELY_NEEDLE = 16_000.0

_WORDS_FOR_NEEDLE = {"needle", "concentric", "intramuscular", "wire", "iemg", "nemg", "nadel"}
_WORDS_FOR_SURFACE = {"surface", "semg", "hdemg", "hdsemg"}


class Recognition(NamedTuple):
    """A modality, and how it was found."""

    modality: Modality
    is_guess: bool = False  # nothing tells, and it is only the usual one at this rate
    is_stated: bool = False  # the files name the kind of electrode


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
    Modality.SURFACE_EMG: Bands(
        segment_seconds=1.0,
        below=(2, 5),
        lower_edge=(30, 100),
        upper_edge=(200, 400),
        above=(700, 2000),
        body=(20, 450),
    ),
    Modality.NEEDLE_EMG: Bands(
        segment_seconds=1.0,
        below=(2, 5),
        lower_edge=(30, 100),
        upper_edge=(1000, 3000),
        above=(6000, 12000),
        body=(30, 3000),
    ),
}


def recognise_modality(sfreq: float, channels: Sequence[str], stated: str = "") -> Recognition:
    """Return the modality of signals that were recorded at this rate, on these channels.

    `stated` is what the files say of the channels' type and electrodes. That they are EEG counts
    least, since many programs say so of any channel.
    """
    if any(map(is_scalp_site, channels)):
        return Recognition(Modality.EEG)
    words = set(words_of(" ".join([*channels, stated]).lower()))
    if words & _WORDS_FOR_NEEDLE and "eeg" not in words:
        return Recognition(Modality.NEEDLE_EMG, is_stated=True)

    n_muscles = sum(map(names_a_muscle, channels))
    is_emg = 2 * n_muscles > len(channels) or is_muscle(stated)
    if is_emg and words & _WORDS_FOR_SURFACE:
        return Recognition(Modality.SURFACE_EMG, is_stated=True)
    if sfreq >= _SURELY_NEEDLE:
        return Recognition(Modality.NEEDLE_EMG)
    if not is_emg and ("eeg" in words or sfreq < _TOO_SLOW_FOR_EMG):
        return Recognition(Modality.EEG)
    if sfreq >= _USUALLY_NEEDLE:
        return Recognition(Modality.NEEDLE_EMG, is_guess=True)
    if is_emg or sfreq >= _USUALLY_EMG:
        return Recognition(Modality.SURFACE_EMG, is_guess=not is_emg)
    return Recognition(Modality.EEG, is_guess=True)


def modality_of(recordings: Iterable[RecordingData], given: str | None = None) -> Recognition:
    """Return the modality that `dataset.modality` gives, or else that of the recordings."""
    if given:
        return Recognition(Modality(given))
    rates = []
    names: list[str] = []
    stated = set()
    for recording in recordings:
        rates.append(recording.rate)
        names += [recording.lone_name] if recording.lone_name else recording.channels
        stated.add(recording.stated_type)
    return recognise_modality(min(rates, default=0), names, " ".join(sorted(stated)))


def describe_guess(recognition: Recognition, sfreq: float) -> list[Note]:
    """Return a warning if the modality is a guess."""
    if not recognition.is_guess:
        return []
    modality = recognition.modality
    others = [f"dataset.modality={other}" for other in Modality if other is not modality]
    return [
        Note.warning(
            f"the files do not say what their signal is. It is taken for {modality.words}, which "
            f"is the most usual at {sfreq:g} Hz. Confirm that with dataset.modality={modality}, or "
            f"correct it with {' or '.join(others)}."
        )
    ]


def window_seconds(settings: Settings, sfreq: float, modality: Modality) -> float:
    """Return the length of a window: as given, or else 4 s of resting EEG and 1 s of the rest.

    EEG from 2 kHz on has short windows too. No key holds the length, so another rule would change
    the examples of existing stores.
    """
    if settings.signal.window_seconds:
        return settings.signal.window_seconds
    has_trials = settings.signal.epochs == "erp" or settings.dataset.name == "uci_erp"
    return 1.0 if has_trials or modality.is_emg or sfreq >= _USUALLY_EMG else 4.0


def band_for_baseline(modality: Modality, sfreq: float) -> Band | None:
    """Return the band for the baseline's features, if the one that they take by the rate is wrong.

    That is so for EEG from 2 kHz on, and for slower EMG.
    """
    if modality.is_emg == (sfreq >= _USUALLY_EMG):
        return None
    return MODALITY_BANDS[Modality.SURFACE_EMG].body if modality.is_emg else (1, 45)


def shows_motor_units(modality: Modality, sfreq: float) -> bool:
    """Return whether EMG is from a needle, and is still fast enough to show single motor units."""
    return modality is Modality.NEEDLE_EMG and sfreq >= _USUALLY_EMG
