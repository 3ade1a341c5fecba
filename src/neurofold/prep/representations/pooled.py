"""Features pooled over a whole recording, for the recommended recipes. Every window carries its recording's
vector, so that scores by window count recordings by their length."""

import itertools
from collections.abc import Iterable

import numpy as np

from neurofold.dsp import motor_units
from neurofold.dsp.covariance import band_covariances, tangent_vectors
from neurofold.dsp.features import FLOOR, spectral_amplitude_features
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import EEG_BANDS
from neurofold.prep.types import Represented, Windows

_EMG_BAND = (20.0, 8000.0)
_BELOW_MAINS = 45.0


def motor_unit_summary(windows: Windows) -> Represented:
    rate = windows.rate
    spectral, names = spectral_amplitude_features(windows.data, rate, windows.band)
    filtered = bandpass(windows.data, rate, min(_EMG_BAND[0], 0.1 * rate), min(_EMG_BAND[1], 0.45 * rate))
    units = np.apply_along_axis(motor_units.motor_unit_features, -1, filtered, rate)
    features = itertools.product(windows.channels, [*names, *(f"unit_{name}" for name in motor_units.NAMES)])
    return _for_each_window(np.median(np.concatenate([spectral, units], axis=-1), axis=0), windows, features)


def covariance_summary(windows: Windows) -> Represented:
    top = min(_BELOW_MAINS, 0.45 * windows.rate)
    bands = {name: (low, min(high, top)) for name, (low, high) in EEG_BANDS.items() if low < top}
    covariances = band_covariances(windows.data, windows.rate, list(bands.values()))
    power = np.diagonal(covariances, axis1=-2, axis2=-1) + FLOOR
    # Medians over windows, and windows brought to one power, keep an artefact from deciding.
    absolute, relative = (np.median(np.log(one), axis=0) for one in (power, power / power.sum(axis=1, keepdims=True)))
    shape = tangent_vectors(np.mean(covariances / power.mean(axis=-1)[..., None, None], axis=0))
    pairs = map("_".join, itertools.combinations_with_replacement(windows.channels, 2))
    names = [*(f"{kind}_{channel}" for kind in ("power", "share") for channel in windows.channels), *pairs]
    return _for_each_window(np.hstack([absolute, relative, shape]), windows, itertools.product(bands, names))


def _for_each_window(values: np.ndarray, windows: Windows, names: Iterable[tuple[str, str]]) -> Represented:
    return Represented(np.tile(values.ravel(), (len(windows.data), 1, 1)), features=tuple(map("_".join, names)))
