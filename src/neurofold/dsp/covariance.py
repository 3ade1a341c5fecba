"""Covariance between channels in each frequency band, as vectors that a linear model can take."""

import numpy as np
from scipy.signal import get_window

from neurofold.dsp.batches import Floats, demean
from neurofold.dsp.features import FLOOR
from neurofold.dsp.spectra import Bands, split_by_band

_SHRINKAGE = 1e-3


def band_covariances(x: Floats, sfreq: float, bands: Bands) -> Floats:
    """Return the covariances (..., bands, channels, channels) of signals (..., channels, n).

    With X(f) the Fourier transform of the centred channels under a Tukey taper w,

        C = 2 / (n Σ w²) · Re Σ X(f) X(f)ᴴ,    over low <= f < high.
    """
    n_times = x.shape[-1]
    taper = get_window(("tukey", 0.25), n_times)
    spectra = np.fft.rfft(demean(x) * taper) * np.sqrt(2 / (n_times * taper @ taper))
    by_band = split_by_band(np.fft.rfftfreq(n_times, 1 / sfreq), spectra, bands)
    return np.stack([(band @ band.conj().swapaxes(-1, -2)).real for band in by_band], axis=-3)


def tangent_vectors(covariances: Floats) -> Floats:
    """Map covariances (..., c, c) to the log-Euclidean tangent space, (..., c (c + 1) / 2).

    That is the upper triangle of the matrix logarithm, which needs no fitting. For C = V Λ Vᵀ,

        log C = V log(Λ + ε) Vᵀ,    ε = 0.001 · mean(Λ) + FLOOR,

    where ε keeps the logarithm of a singular matrix finite.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    ridge = _SHRINKAGE * eigenvalues.mean(axis=-1, keepdims=True)
    log_eigenvalues = np.log(np.maximum(eigenvalues, 0) + ridge + FLOOR)
    logarithm = (eigenvectors * log_eigenvalues[..., None, :]) @ eigenvectors.swapaxes(-1, -2)
    return logarithm[..., *np.triu_indices(covariances.shape[-1])]


def correlations(covariances: Floats) -> Floats:
    """Return C[i, j] / √(C[i, i] C[j, j]) for each i < j, in the order of the upper triangle.

    Covariances (..., c, c) give (..., c (c - 1) / 2). A flat channel's correlations are 0.
    """
    deviations = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1) + FLOOR)
    rows, columns = np.triu_indices(covariances.shape[-1], 1)
    return covariances[..., rows, columns] / (deviations[..., rows] * deviations[..., columns])
