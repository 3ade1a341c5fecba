"""Linear filters and interpolation."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from neurofold.dsp.batches import Floats, require_count

_NOTCH_QUALITY = 30.0
_LAGRANGE_POINTS = 5


def bandpass(x: Floats, rate: float, low: float | None, high: float, order: int = 4) -> Floats:
    """Zero-phase Butterworth."""
    if not low:
        return _both_ways(_butterworth(rate, None, high, order), x, rate / high)
    return _both_ways(
        _butterworth(rate, low, high, order), x - x.mean(axis=-1, keepdims=True), rate / low
    )


def notch(x: Floats, rate: float, frequency: float) -> Floats:
    sections = signal.tf2sos(*signal.iirnotch(frequency, _NOTCH_QUALITY, rate))
    return _both_ways(sections, x, _NOTCH_QUALITY * rate / frequency)


def ringing_samples(rate: float, band: Sequence[float] | None, notch_at: float | None) -> int:
    """After how many samples an impulse has died away to 1e-12, in `bandpass` and `notch` together."""
    filters = []
    if band:
        filters.append(_butterworth(rate, band[0] or None, band[1], 4))
    if notch_at:
        filters.append(signal.tf2sos(*signal.iirnotch(notch_at, _NOTCH_QUALITY, rate)))
    slowest_poles = [
        max(np.abs(np.roots(row[3:])).max() for row in sections) for sections in filters
    ]
    return sum(int(np.log(1e-12) / np.log(pole)) + 1 for pole in slowest_poles)


@lru_cache
def _butterworth(rate: float, low: float | None, high: float, order: int) -> Floats:
    if high >= rate / 2:
        raise ValueError(
            f"at {rate:g} Hz, a band must end below {rate / 2:g} Hz, and this one ends at {high:g}"
        )
    return signal.butter(
        order, (low, high) if low else high, "band" if low else "low", fs=rate, output="sos"
    )


def _both_ways(sections: Floats, x: Floats, period: float) -> Floats:
    """Mirrored for as long as the filter rings, even if that is many times the signal's own length: a
    one-second trial would otherwise be mostly the start-up of a 0.1 Hz edge."""
    margin = int(3 * period)
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(margin, margin)], mode="reflect")
    return signal.sosfiltfilt(sections, padded, padlen=0)[..., margin : margin + x.shape[-1]]


def moving_average(x: Floats, order: int) -> Floats:
    require_count("smoothing", order)
    return uniform_filter1d(x, order, mode="reflect")


def lagrange_upsample(x: Floats, factor: int) -> Floats:
    """`factor` values for each sample, from the polynomial through the five samples around it."""
    require_count("upsampling", factor)
    n = x.shape[-1]
    if n < _LAGRANGE_POINTS:
        raise ValueError(f"interpolation needs {_LAGRANGE_POINTS} samples, and the signal has {n}")
    nodes = np.arange(_LAGRANGE_POINTS)
    points = np.arange(_LAGRANGE_POINTS * factor) / factor
    weights = np.linalg.solve(np.vander(nodes).T, np.vander(points, _LAGRANGE_POINTS).T)
    around = np.lib.stride_tricks.sliding_window_view(x, _LAGRANGE_POINTS, axis=-1)
    middle = (around @ weights[:, 2 * factor : 3 * factor]).reshape(*x.shape[:-1], -1)
    start, end = (
        around[..., 0, :] @ weights[:, : 2 * factor],
        around[..., -1, :] @ weights[:, 3 * factor :],
    )
    return np.concatenate([start, middle, end], axis=-1)
