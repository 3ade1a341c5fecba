"""Linear filters and interpolation, for signals (..., n) with frequencies in Hz."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.ndimage import uniform_filter1d

from neurofold.dsp.batches import Floats, demean, pad_time, require_count

_NOTCH_QUALITY = 30.0
_LAGRANGE_POINTS = 5


def bandpass(x: Floats, sfreq: float, low: float | None, high: float, order: int = 4) -> Floats:
    """Apply a zero-phase Butterworth band-pass, or a low-pass if `low` is 0 or None."""
    sections = _butterworth_sections(sfreq, low, high, order)
    if not low:
        return _filter_zero_phase(sections, x, sfreq / high)
    return _filter_zero_phase(sections, demean(x), sfreq / low)


def notch(x: Floats, sfreq: float, frequency: float) -> Floats:
    """Apply a zero-phase notch at `frequency`, with a quality factor of 30."""
    sections = _notch_sections(sfreq, frequency)
    return _filter_zero_phase(sections, x, _NOTCH_QUALITY * sfreq / frequency)


def ringing_samples(sfreq: float, band: Sequence[float] | None, notch_at: float | None) -> int:
    """Return the samples in which an impulse decays to 1e-12 in `bandpass` and `notch` together.

    A filter whose slowest pole is p takes log(1e-12) / log |p| of them.
    """
    filters = []
    if band:
        filters.append(_butterworth_sections(sfreq, band[0], band[1], 4))
    if notch_at:
        filters.append(_notch_sections(sfreq, notch_at))
    n_samples = 0
    for sections in filters:
        slowest_pole = max(np.abs(np.roots(section[3:])).max() for section in sections)
        n_samples += int(np.log(1e-12) / np.log(slowest_pole)) + 1
    return n_samples


def moving_average(x: Floats, order: int) -> Floats:
    """Return the mean of the `order` samples around each sample, with mirrored ends."""
    require_count("smoothing", order)
    return uniform_filter1d(x, order, mode="reflect")


def lagrange_upsample(x: Floats, factor: int) -> Floats:
    """Upsample (..., n) to (..., factor n) with the polynomial through each five samples.

        y(t) = Σ_j x[j] Π_{m ≠ j} (t - m) / (j - m)

    Each polynomial serves from its middle sample to the next, and the first and last also serve
    the ends. Source: Tejaswini et al. (2020), equation 1.
    """
    require_count("upsampling", factor)
    if x.shape[-1] < _LAGRANGE_POINTS:
        raise ValueError(
            f"interpolation needs {_LAGRANGE_POINTS} samples, and the signal has {x.shape[-1]}"
        )
    nodes = np.arange(_LAGRANGE_POINTS)
    times = np.arange(_LAGRANGE_POINTS * factor) / factor
    weights = np.linalg.solve(np.vander(nodes).T, np.vander(times, _LAGRANGE_POINTS).T)
    frames = sliding_window_view(x, _LAGRANGE_POINTS, axis=-1)
    start = frames[..., 0, :] @ weights[:, : 2 * factor]
    middle = frames @ weights[:, 2 * factor : 3 * factor]
    end = frames[..., -1, :] @ weights[:, 3 * factor :]
    return np.concatenate([start, middle.reshape(*x.shape[:-1], -1), end], axis=-1)


@lru_cache
def _butterworth_sections(sfreq: float, low: float | None, high: float, order: int) -> Floats:
    """Design `bandpass`'s filter, as second-order sections."""
    if high >= sfreq / 2:
        raise ValueError(
            f"at {sfreq:g} Hz, a band must end below {sfreq / 2:g} Hz, "
            f"and this one ends at {high:g}"
        )
    if not low:
        return signal.butter(order, high, "low", fs=sfreq, output="sos")
    return signal.butter(order, (low, high), "band", fs=sfreq, output="sos")


def _notch_sections(sfreq: float, frequency: float) -> Floats:
    return signal.tf2sos(*signal.iirnotch(frequency, _NOTCH_QUALITY, sfreq))


def _filter_zero_phase(sections: Floats, x: Floats, period: float) -> Floats:
    """Filter forwards and backwards, with the ends mirrored for three times `period` samples.

    That is as long as the filter rings, even if it is many times the signal's own length: a
    one-second trial would otherwise be mostly the start-up of a 0.1 Hz edge.
    """
    margin = int(3 * period)
    padded = pad_time(x, (margin, margin), "reflect")
    return signal.sosfiltfilt(sections, padded, padlen=0)[..., margin : margin + x.shape[-1]]
