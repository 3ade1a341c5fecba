"""Scale-free descriptions of a signal's shape. Each is 0 for a flat signal."""

import numpy as np

from neurofold.dsp.batches import Floats, require_count

_SHORTEST = 32


def hurst(x: Floats) -> Floats:
    """Hurst exponent by detrended fluctuation analysis: H for fractional Gaussian noise."""
    n = x.shape[-1]
    if n < _SHORTEST:
        raise ValueError(f"the Hurst exponent needs {_SHORTEST} samples, and the signal has {n}")
    walk = np.cumsum(x - x.mean(axis=-1, keepdims=True), axis=-1)
    sizes = np.unique(np.geomspace(8, max(16, n // 8), 12).astype(int))
    fluctuations = []
    for size in sizes:
        pieces = walk[..., : n // size * size].reshape(*x.shape[:-1], -1, size)
        trends = np.linalg.qr(np.vander(np.arange(size), 2))[0]
        fluctuations.append(
            np.sqrt(np.mean((pieces - pieces @ trends @ trends.T) ** 2, axis=(-2, -1)))
        )
    return _log_slope(sizes, np.stack(fluctuations, axis=-1))


def higuchi(x: Floats, k_max: int = 10) -> Floats:
    """Higuchi's fractal dimension: 1 for a smooth curve, 2 for white noise."""
    require_count("k_max", k_max, 2)
    n = x.shape[-1]
    if n < 2 * k_max:
        raise ValueError(f"k_max={k_max} needs {2 * k_max} samples, and the signal has {n}")
    lags = np.arange(1, k_max + 1)
    lengths = [
        np.mean([np.abs(np.diff(x[..., start::lag])).mean(axis=-1) for start in range(lag)], axis=0)
        / lag**2
        for lag in lags
    ]
    return -_log_slope(lags, np.stack(lengths, axis=-1))


def kurtosis(x: Floats) -> Floats:
    """Pearson's: 3 for Gaussian noise."""
    squares = (x - x.mean(axis=-1, keepdims=True)) ** 2
    variance = squares.mean(axis=-1)
    return np.mean(squares**2, axis=-1) / np.where(variance > 0, variance, 1) ** 2


def _log_slope(sizes: np.ndarray, values: Floats) -> Floats:
    centred = np.log(sizes) - np.log(sizes).mean()
    is_defined = (values > 0).all(axis=-1, keepdims=True)
    return np.log(np.where(is_defined, values, 1)) @ centred / (centred @ centred)
