"""Features pooled over a whole recording, for the recommended recipes. Every window carries its recording's
vector, so that scores by window count recordings by their length. The windows are taken in `batches`,
since those of a long recording are not an array."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from neurofold.dsp import emg_features
from neurofold.dsp.batches import Floats
from neurofold.dsp.covariance import band_covariances, correlations, tangent_vectors
from neurofold.dsp.emg_features import envelope_features
from neurofold.dsp.features import FLOOR, spectral_amplitude_features
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import EEG_BANDS
from neurofold.prep.types import RepresentationOutput, Windows
from neurofold.prep.window_stack import batches

_EMG_BAND = (20.0, 8000.0)
_BELOW_MAINS = 45.0
_VALUES_AT_ONCE = 1 << 17  # of windows, or of their covariances
FEWEST_FOR_AVERAGE = 6  # channels; the average of fewer is mostly the signal itself


def motor_unit_summary(
    windows: Windows, version: int, *, band: list[float] | None = None
) -> RepresentationOutput:
    """With a `band` in Hz, every feature is taken from that band alone.

    Version 2 adds the turns within potentials, and version 3 the bands' envelopes.
    """
    rate, with_turns = windows.rate, version > 1
    unit_names = [
        f"unit_{name}"
        for name in (
            *emg_features.MOTOR_UNIT_NAMES,
            *(emg_features.TURN_NAMES if with_turns else ()),
        )
    ]
    low, high = _within_reach(band or _EMG_BAND, rate)
    by_window = []
    for batch in batches(windows.data):
        filtered = bandpass(batch, rate, low, high)
        if band:
            spectral, names = spectral_amplitude_features(
                filtered, rate, _overlap((low, high), windows.band)
            )
        else:
            spectral, names = spectral_amplitude_features(batch, rate, windows.band)
        units = np.apply_along_axis(
            emg_features.motor_unit_features, -1, filtered, rate, with_turns_within=with_turns
        )
        groups = [(spectral, names), (units, tuple(unit_names))]
        if version > 2:
            groups.append(envelope_features(filtered, rate, low, high))
        by_window.append(np.concatenate([values for values, _ in groups], axis=-1))
    features = itertools.product(windows.channels, [name for _, names in groups for name in names])
    return _for_each_window(np.median(np.concatenate(by_window), axis=0), windows, features)


def covariance_summary(
    windows: Windows, version: int, *, band: list[float] | None = None
) -> RepresentationOutput:
    """With a `band` in Hz, the usual EEG bands are cut to it, and what lies outside is filtered away first.

    From version 2 on, enough channels are referred to their average. A reference electrode adds its own signal to
    every channel, which swamps the covariances and differs between clinics. Version 3 adds the correlations.
    """
    uses_average = version > 1 and len(windows.channels) >= FEWEST_FOR_AVERAGE
    bottom, top = _within_reach(band or (0, _BELOW_MAINS), windows.rate)
    clipped = {name: (max(low, bottom), min(high, top)) for name, (low, high) in EEG_BANDS.items()}
    bands = {name: (low, high) for name, (low, high) in clipped.items() if low < high}

    def covariances_of(batch: Floats) -> Iterator[Floats]:
        """Bands x channels x channels of each window. Filtering takes many times the memory of its input."""
        _, channels, length = batch.shape
        at_once = max(1, _VALUES_AT_ONCE // (channels * max(length, len(bands) * channels)))
        for start in range(0, len(batch), at_once):
            some = batch[start : start + at_once]
            filtered = bandpass(some, windows.rate, bottom, top) if band else some
            if uses_average:
                filtered = filtered - filtered.mean(axis=1, keepdims=True)
            yield from band_covariances(filtered, windows.rate, list(bands.values()))

    # Medians over windows, and windows brought to one power, keep an artefact from deciding.
    powers, total = [], np.zeros((len(bands), len(windows.channels), len(windows.channels)))
    for batch in batches(windows.data):
        of_batch = np.zeros_like(total)  # the order of the sums decides a saved model's last digit
        for covariances in covariances_of(batch):
            powers.append(np.diagonal(covariances, axis1=-2, axis2=-1) + FLOOR)
            of_batch += covariances / powers[-1].mean(axis=-1)[:, None, None]
        total += of_batch
    power = np.stack(powers)
    absolute = np.median(np.log(power), axis=0)
    relative = np.median(np.log(power / power.sum(axis=1, keepdims=True)), axis=0)
    covariance = total / len(power)
    values = [
        absolute,
        relative,
        tangent_vectors(covariance),
        *([correlations(covariance)] if version > 2 else []),
    ]
    names = _covariance_names(windows.channels, version)
    return _for_each_window(np.hstack(values), windows, itertools.product(bands, names))


def _covariance_names(channels: Sequence[str], version: int) -> list[str]:
    powers = [f"{kind}_{channel}" for kind in ("power", "share") for channel in channels]
    pairs = list(map("_".join, itertools.combinations_with_replacement(channels, 2)))
    if version < 3:
        return [*powers, *pairs]
    different = map("_".join, itertools.combinations(channels, 2))
    return [
        *powers,
        *(f"covariance_{pair}" for pair in pairs),
        *(f"correlation_{pair}" for pair in different),
    ]


def _within_reach(band: Sequence[float], rate: float) -> tuple[float, float]:
    """The band, lowered where the sampling rate demands it."""
    if len(band) != 2 or not 0 <= band[0] < band[1]:
        raise ValueError(f"representation.band={list(band)} must be [low,high] in Hz")
    return min(band[0], 0.1 * rate), min(band[1], 0.45 * rate)


def _overlap(band: tuple[float, float], other: tuple[float, float] | None) -> tuple[float, float]:
    low, high = (max(band[0], other[0]), min(band[1], other[1])) if other else band
    return (low, high) if low < high else band


def _for_each_window(
    values: np.ndarray, windows: Windows, names: Iterable[tuple[str, str]]
) -> RepresentationOutput:
    repeated = np.broadcast_to(values.ravel(), (len(windows.data), 1, values.size))
    return RepresentationOutput(repeated, features=tuple(map("_".join, names)))
