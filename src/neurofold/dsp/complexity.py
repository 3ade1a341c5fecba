"""Scale-free measures of a signal's shape: Hurst exponent, Higuchi dimension and kurtosis.

They are the features that Kotan et al. take of each IMF. Each maps signals (..., n) to (...), and
is 0 for a flat signal.
"""

import numpy as np

from neurofold.dsp.batches import Floats, demean, positive_or_one, require_count

_MIN_HURST_SAMPLES = 32


def hurst(x: Floats) -> Floats:
    """Estimate the Hurst exponent by detrended fluctuation analysis.

    The cumulative sum of the centred signal is cut into segments of s samples, and F(s) is the RMS
    of what remains when a line is fitted to each. The estimate is the slope H in

        log F(s) = H log s + constant,

    over up to 12 sizes from 8 to n / 8. It is the H of fractional Gaussian noise.
    """
    n_times = x.shape[-1]
    if n_times < _MIN_HURST_SAMPLES:
        raise ValueError(
            f"the Hurst exponent needs {_MIN_HURST_SAMPLES} samples, and the signal has {n_times}"
        )
    profile = np.cumsum(demean(x), axis=-1)
    sizes = np.unique(np.geomspace(8, max(16, n_times // 8), 12).astype(int))
    fluctuations = []
    for size in sizes:
        segments = profile[..., : n_times // size * size].reshape(*x.shape[:-1], -1, size)
        line_basis = np.linalg.qr(np.vander(np.arange(size), 2))[0]
        residuals = segments - segments @ line_basis @ line_basis.T
        fluctuations.append(np.sqrt(np.mean(residuals**2, axis=(-2, -1))))
    return _log_log_slope(sizes, fluctuations)


def higuchi(x: Floats, k_max: int = 10) -> Floats:
    """Estimate Higuchi's fractal dimension, which is 1 for a smooth curve and 2 for white noise.

    The curve's length at lag k is L(k) = mean |x[t + k] - x[t]| / k², with the mean taken within
    each of the k subsampled series and then over them. The dimension is D in

        log L(k) = -D log k + constant,    k = 1, ..., k_max.

    Source: Higuchi (1988), Physica D 31(2), 277-283.
    """
    require_count("k_max", k_max, 2)
    n_times = x.shape[-1]
    if n_times < 2 * k_max:
        raise ValueError(f"k_max={k_max} needs {2 * k_max} samples, and the signal has {n_times}")
    lags = np.arange(1, k_max + 1)
    lengths = []
    for lag in lags:
        steps = [np.abs(np.diff(x[..., start::lag])).mean(axis=-1) for start in range(lag)]
        lengths.append(np.mean(steps, axis=0) / lag**2)
    return -_log_log_slope(lags, lengths)


def kurtosis(x: Floats) -> Floats:
    """Return Pearson's kurtosis, E[(x - μ)⁴] / E[(x - μ)²]², which is 3 for Gaussian noise."""
    squares = demean(x) ** 2
    variance = squares.mean(axis=-1)
    return np.mean(squares**2, axis=-1) / positive_or_one(variance) ** 2


def _log_log_slope(scales: np.ndarray, by_scale: list[Floats]) -> Floats:
    """Return the least-squares slope of log value on log scale, or 0 where any value is 0."""
    log_scales = demean(np.log(scales))
    values = np.stack(by_scale, axis=-1)
    is_defined = (values > 0).all(axis=-1, keepdims=True)
    return np.log(np.where(is_defined, values, 1)) @ log_scales / (log_scales @ log_scales)
