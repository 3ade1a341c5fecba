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
    """Logarithms of 16 band powers, of percentiles of amplitude and slope, and of the kurtosis."""
    low, high = (10.0, 10_000.0) if rate >= _WIDE_BAND_RATE else (1.0, 45.0)
    if band:
        low, high = band[0] or min(low, band[1] / 10), band[1]
    high = min(high, 0.45 * rate)
    bands = list(itertools.pairwise(np.geomspace(min(low, high / 2), high, _BANDS + 1)))
    columns = [
        fft_band_powers(x, rate, bands),
        percentiles(np.abs(x - percentiles(x, [50])), _AMPLITUDES),
        percentiles(np.abs(np.diff(x)), _SLOPES),
        kurtosis(x)[..., None],
    ]
    names = (
        *(f"power{start:.3g}Hz" for start, _ in bands),
        *(f"amplitude{percent}" for percent in _AMPLITUDES),
        *(f"slope{percent}" for percent in _SLOPES),
        "kurtosis",
    )
    return np.log(np.concatenate(columns, axis=-1) + FLOOR), names


def percentiles(x: Floats, percents: Sequence[float]) -> Floats:
    """`(..., n)` to `(..., percents)`, with NumPy's values. Its vectorised sort is faster than its own selection."""
    ordered, positions = np.sort(x), np.asarray(percents) / 100 * (x.shape[-1] - 1)
    below, above = (
        ordered[..., rounding(positions).astype(int)] for rounding in (np.floor, np.ceil)
    )
    return below + (above - below) * (positions % 1)
