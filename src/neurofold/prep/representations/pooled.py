"""Features pooled over a whole recording, for the recommended recipes.

Every window carries its recording's vector, so that scores by window count recordings by their
length. The windows are taken in `batches`, since those of a long recording are not an array.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from neurofold.dsp import emg_features
from neurofold.dsp.batches import Floats
from neurofold.dsp.covariance import band_covariances, correlations, tangent_vectors
from neurofold.dsp.features import FLOOR, spectral_amplitude_features
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import Band, eeg_bands_within
from neurofold.dsp.surface_emg import surface_measures
from neurofold.prep.representations.summaries import feature_names
from neurofold.prep.types import RepresentationOutput, Windows
from neurofold.prep.windows import batches

EMG_BAND = (20.0, 8000.0)
FEWEST_FOR_AVERAGE = 6  # channels; the average of fewer is mostly the signal itself
_BELOW_MAINS = 45.0
_VALUES_AT_ONCE = 1 << 17  # of windows, or of their covariances


def motor_unit_summary(
    windows: Windows, version: int, *, band: list[float] | None = None
) -> RepresentationOutput:
    """Return the median over windows of each channel's spectral and motor-unit features.

    With a `band` in Hz, every feature is taken from that band alone. Version 2 adds the turns
    within potentials, and version 3 the bands' envelopes.
    """
    sfreq = windows.rate
    low, high = _within_reach(band or EMG_BAND, sfreq)
    spectral_band = _overlap((low, high), windows.band) if band else windows.band
    with_turns = version > 1
    unit_names = list(emg_features.MOTOR_UNIT_NAMES)
    if with_turns:
        unit_names += emg_features.TURN_NAMES

    by_batch = []
    for batch in batches(windows.data):
        filtered = bandpass(batch, sfreq, low, high)
        signals = filtered if band else batch
        spectral, names = spectral_amplitude_features(signals, sfreq, spectral_band)
        units = np.apply_along_axis(
            emg_features.motor_unit_features, -1, filtered, sfreq, with_turns_within=with_turns
        )
        columns = [spectral, units]
        names += feature_names(["unit"], unit_names)
        if version > 2:
            envelopes, envelope_names = emg_features.envelope_features(filtered, sfreq, low, high)
            columns.append(envelopes)
            names += envelope_names
        by_batch.append(np.concatenate(columns, axis=-1))
    medians = np.median(np.concatenate(by_batch), axis=0)
    return _for_each_window(medians, windows, feature_names(windows.channels, names))


def surface_features(windows: Windows, *, band: list[float]) -> RepresentationOutput:
    """Return the usual measures of surface EMG and the baseline's features, in each window."""
    values, names = _surface_features(windows.data, windows, band)
    features = feature_names(windows.channels, names)
    return RepresentationOutput(values.reshape(len(values), 1, -1), features=features)


def surface_summary(windows: Windows, *, band: list[float]) -> RepresentationOutput:
    """Return the median over windows of `surface_features`, and of the bands' envelopes."""
    by_batch = []
    for batch in batches(windows.data):
        values, names = _surface_features(batch, windows, band, with_envelopes=True)
        by_batch.append(values)
    medians = np.median(np.concatenate(by_batch), axis=0)
    return _for_each_window(medians, windows, feature_names(windows.channels, names))


def _surface_features(
    batch: Floats, windows: Windows, band: list[float], *, with_envelopes: bool = False
) -> tuple[Floats, tuple[str, ...]]:
    """Return windows x channels x features within the band, and the features' names."""
    sfreq = windows.rate
    low, high = _overlap(_within_reach(band, sfreq), windows.band)
    filtered = batch if windows.band == (low, high) else bandpass(batch, sfreq, low, high)
    measures = surface_measures(filtered, sfreq)
    spectral, names = spectral_amplitude_features(filtered, sfreq, (low, high))
    columns = [np.log(np.stack(list(measures.values()), axis=-1) + FLOOR), spectral]
    names = (*measures, *names)
    if with_envelopes:
        envelopes, envelope_names = emg_features.envelope_features(filtered, sfreq, low, high)
        columns.append(envelopes)
        names += envelope_names
    return np.concatenate(columns, axis=-1), names


def covariance_summary(
    windows: Windows, version: int, *, band: list[float] | None = None
) -> RepresentationOutput:
    """Return each EEG band's log powers and shares, and the channels' mean covariance in it.

    With a `band` in Hz, the EEG bands are cut to it, and what lies outside is filtered away first.

    From version 2 on, enough channels are referred to their average. A reference electrode adds its
    own signal to every channel, which swamps the covariances and differs between clinics. Version 3
    adds the correlations.
    """
    n_channels = len(windows.channels)
    bottom, top = _within_reach(band or (0, _BELOW_MAINS), windows.rate)
    bands = eeg_bands_within(bottom, top)

    def covariances_of(batch: Floats) -> Iterator[Floats]:
        """Yield bands x channels x channels of each window."""
        # Filtering takes many times the memory of its input.
        window_values = n_channels * max(batch.shape[-1], len(bands) * n_channels)
        step = max(1, _VALUES_AT_ONCE // window_values)
        for start in range(0, len(batch), step):
            signals = batch[start : start + step]
            if band:
                signals = bandpass(signals, windows.rate, bottom, top)
            if version > 1 and n_channels >= FEWEST_FOR_AVERAGE:
                signals = signals - signals.mean(axis=1, keepdims=True)
            yield from band_covariances(signals, windows.rate, list(bands.values()))

    # Medians over windows, and windows brought to one power, keep an artefact from deciding.
    by_window = []
    total = np.zeros((len(bands), n_channels, n_channels))
    for batch in batches(windows.data):
        subtotal = np.zeros_like(total)  # the order of the sums decides a saved model's last digit
        for covariances in covariances_of(batch):
            power = np.diagonal(covariances, axis1=-2, axis2=-1) + FLOOR
            by_window.append(power)
            subtotal += covariances / power.mean(axis=-1)[:, None, None]
        total += subtotal
    powers = np.stack(by_window)  # windows x bands x channels
    shares = powers / powers.sum(axis=1, keepdims=True)
    covariance = total / len(powers)

    columns = [
        np.median(np.log(powers), axis=0),
        np.median(np.log(shares), axis=0),
        tangent_vectors(covariance),
    ]
    if version > 2:
        columns.append(correlations(covariance))
    names = feature_names(bands, _covariance_names(windows.channels, version))
    return _for_each_window(np.hstack(columns), windows, names)


def _covariance_names(channels: Sequence[str], version: int) -> tuple[str, ...]:
    """Return the names of one band's features."""
    names = feature_names(["power", "share"], channels)
    pairs = tuple("_".join(pair) for pair in itertools.combinations_with_replacement(channels, 2))
    if version < 3:
        return names + pairs
    different = ["_".join(pair) for pair in itertools.combinations(channels, 2)]
    return names + feature_names(["covariance"], pairs) + feature_names(["correlation"], different)


def _within_reach(band: Sequence[float], sfreq: float) -> Band:
    """Return the band, lowered where the sampling rate demands it."""
    if len(band) != 2 or not 0 <= band[0] < band[1]:
        raise ValueError(f"representation.band={list(band)} must be [low,high] in Hz")
    return min(band[0], 0.1 * sfreq), min(band[1], 0.45 * sfreq)


def _overlap(band: Band, other: Band | None) -> Band:
    """Return what two bands share, or `band` if that is nothing."""
    if not other:
        return band
    low, high = max(band[0], other[0]), min(band[1], other[1])
    return (low, high) if low < high else band


def _for_each_window(
    values: Floats, windows: Windows, names: tuple[str, ...]
) -> RepresentationOutput:
    """Give every window the same vector, as a view that takes no memory."""
    repeated = np.broadcast_to(values.ravel(), (len(windows.data), 1, values.size))
    return RepresentationOutput(repeated, features=names)
