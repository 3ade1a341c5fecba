"""Covariance between channels in each frequency band, as vectors that a linear model can take."""

import numpy as np
from scipy.signal import get_window

from neurofold.dsp.batches import Floats
from neurofold.dsp.features import FLOOR
from neurofold.dsp.spectra import Bands

_SHRINKAGE = 1e-3


def band_covariances(x: Floats, rate: float, bands: Bands) -> Floats:
    """`(..., channels, n)` to `(..., bands, channels, channels)`."""
    n = x.shape[-1]
    taper = get_window(("tukey", 0.25), n)
    spectra = np.fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper) * np.sqrt(
        2 / (n * taper @ taper)
    )
    frequencies = np.fft.rfftfreq(n, 1 / rate)
    by_band = [spectra[..., (frequencies >= low) & (frequencies < high)] for low, high in bands]
    return np.stack([(band @ band.conj().swapaxes(-1, -2)).real for band in by_band], axis=-3)


def tangent_vectors(covariances: Floats) -> Floats:
    """The upper triangle of the matrix logarithm: the log-Euclidean tangent space, which needs no fitting."""
    values, vectors = np.linalg.eigh(covariances)
    values = np.maximum(values, 0) + _SHRINKAGE * values.mean(axis=-1, keepdims=True) + FLOOR
    logarithm = (vectors * np.log(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return logarithm[..., *np.triu_indices(covariances.shape[-1])]


def correlations(covariances: Floats) -> Floats:
    """The correlation of each two different channels, in the order of the upper triangle. A flat channel has none."""
    spreads = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1) + FLOOR)
    rows, columns = np.triu_indices(covariances.shape[-1], 1)
    return covariances[..., rows, columns] / (spreads[..., rows] * spreads[..., columns])
