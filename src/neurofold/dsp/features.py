"""The baseline's 28 features of a signal."""

import itertools
from collections.abc import Sequence

import numpy as np

from neurofold.dsp.batches import Floats
from neurofold.dsp.complexity import kurtosis
from neurofold.dsp.spectra import fft_band_powers

# The default band goes by the rate alone, whatever the modality. Saved models depend on that.
_WIDE_BAND_RATE = 2000.0
FLOOR = 1e-6  # in µV or µV²: keeps the logarithm of a flat channel finite
_BANDS = 16
_AMPLITUDES = (25, 50, 75, 90, 99, 100)
_SLOPES = (50, 75, 90, 99, 100)


def spectral_amplitude_features(
    x: Floats, rate: float, band: tuple[float, float] | None = None
) -> tuple[Floats, tuple[str, ...]]:
    """Return the features (..., 28) of signals (..., samples), and their names.

    They are log(v + FLOOR) of the power in 16 bands that are evenly spaced in octaves, of
    percentiles of the amplitude |x - median x| and of the slope |x[t+1] - x[t]|, and of the
    kurtosis.
    """
    low, high = (10.0, 10_000.0) if rate >= _WIDE_BAND_RATE else (1.0, 45.0)
    if band:
        low = band[0] or min(low, band[1] / 10)
        high = band[1]
    high = min(high, 0.45 * rate)
    edges = np.geomspace(min(low, high / 2), high, _BANDS + 1)
    columns = [
        fft_band_powers(x, rate, list(itertools.pairwise(edges))),
        percentiles(np.abs(x - percentiles(x, [50])), _AMPLITUDES),
        percentiles(np.abs(np.diff(x)), _SLOPES),
        kurtosis(x)[..., None],
    ]
    names = [f"power{edge:.3g}Hz" for edge in edges[:-1]]
    names += [f"amplitude{percent}" for percent in _AMPLITUDES]
    names += [f"slope{percent}" for percent in _SLOPES]
    return np.log(np.concatenate(columns, axis=-1) + FLOOR), (*names, "kurtosis")


def percentiles(x: Floats, percents: Sequence[float]) -> Floats:
    """Return the percentiles (..., percents) of values (..., n), interpolated as NumPy does.

    NumPy's vectorised sort is faster than the selection in `np.percentile`.
    """
    ordered = np.sort(x)
    positions = np.asarray(percents) / 100 * (x.shape[-1] - 1)
    below = ordered[..., np.floor(positions).astype(int)]
    above = ordered[..., np.ceil(positions).astype(int)]
    return below + (above - below) * (positions % 1)
