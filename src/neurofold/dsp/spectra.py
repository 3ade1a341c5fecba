"""Power spectra, the bands of the EEG, and the power and entropy in bands.

Signals are (..., n), and frequencies are in Hz. A density is one-sided, in the signal's unit
squared per hertz. The three estimates of band power and the entropy are those of Tejaswini et al.
(2020), and each returns (..., bands).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.special import entr, rel_entr

from neurofold.dsp.batches import Floats, demean, positive_or_one, require_count

Band = tuple[float, float]
Bands = Sequence[Band]

_WELCH_SECONDS = 2.0
_BURG_POINTS = 16_384
_MIN_SHARE = 1e-12

# Gamma ends where Tejaswini et al. cut the signal off. Saved models' features rest on these edges.
EEG_BANDS: dict[str, Band] = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 64),
}


def eeg_bands_within(bottom: float, top: float) -> dict[str, Band]:
    """Return `EEG_BANDS` cut to a range of frequencies, without those that lie outside it."""
    bands = {}
    for name, (low, high) in EEG_BANDS.items():
        low, high = max(low, bottom), min(high, top)
        if low < high:
            bands[name] = (low, high)
    return bands


# Clinical measures leave out the drift below 1 Hz, and stop short of the hum at 50 or 60 Hz.
CLINICAL_EEG_BANDS = eeg_bands_within(1, 45)


def periodogram(
    x: Floats, sfreq: float, window: str | tuple[str, float] = "hann"
) -> tuple[Floats, Floats]:
    """Return the frequencies and the density (..., n // 2 + 1), as `scipy.signal.periodogram` does.

        P(f) = 2 |FFT(w (x - mean x))|² / (sfreq Σ w²),

    without the 2 at 0 Hz and at the Nyquist frequency. SciPy spends most of its time on making and
    summing the taper w, which for a second of EMG has tens of thousands of samples. This caches it.
    """
    n_times = x.shape[-1]
    spectrum = fft.rfft(demean(x) * _unit_taper(window, n_times), overwrite_x=True)
    density = (spectrum.real**2 + spectrum.imag**2) / sfreq
    density[..., 1 : (n_times + 1) // 2] *= 2
    return fft.rfftfreq(n_times, 1 / sfreq), density


def segments_of(x: Floats, length: int, step: int) -> Floats:
    """Return a view (..., segments, length) of the segments that start every `step` samples."""
    return sliding_window_view(x, length, axis=-1)[..., ::step, :]


def split_by_band(frequencies: np.ndarray, spectra: np.ndarray, bands: Bands) -> list[np.ndarray]:
    """Return for each band the bins of `spectra` (..., frequencies) with low <= f < high."""
    return [spectra[..., (frequencies >= low) & (frequencies < high)] for low, high in bands]


def welch_density(x: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Return the frequencies and Welch's density, from segments of 2 s or all of a shorter `x`."""
    return signal.welch(x, sfreq, nperseg=_welch_length(x, sfreq))


def integrate(frequencies: np.ndarray, density: Floats, bands: Bands) -> Floats:
    """Integrate a density (..., frequencies) over each band, which gives powers (..., bands).

    A bin counts by how much of it lies in the band, so a band narrower than a bin is not empty.
    """
    half_bin = (frequencies[1] - frequencies[0]) / 2
    centres = frequencies[:, None]
    low, high = np.transpose(bands)
    overlap = np.minimum(centres + half_bin, high) - np.maximum(centres - half_bin, low)
    return density @ np.maximum(overlap, 0)


def fft_band_powers(x: Floats, sfreq: float, bands: Bands) -> Floats:
    """Return the power in each band, from one periodogram under a Tukey taper."""
    frequencies, density = periodogram(x, sfreq, ("tukey", 0.1))
    return integrate(frequencies, density, bands)


def cross_band_powers(x: Floats, y: Floats, sfreq: float, bands: Bands) -> Floats:
    """Return the power that two signals share in each band: ∫ |P_xy(f)| df, by Welch's method."""
    frequencies, cross_density = signal.csd(x, y, sfreq, nperseg=_welch_length(x, sfreq))
    return integrate(frequencies, np.abs(cross_density), bands)


def burg_band_powers(x: Floats, sfreq: float, bands: Bands, order: int) -> Floats:
    """Return the power in each band, from the maximum-entropy spectrum of an AR model.

        P(f) = 2 σ² / (sfreq |A(f)|²),

    with the filter A and the variance σ² of `burg`. An oversampled signal is decimated first, or
    the poles would be spent on the empty part of its spectrum.
    """
    factor = int(sfreq / (2 * np.max(bands)))
    if factor > 1:
        x = signal.resample_poly(x, 1, factor, axis=-1, padtype="mean")
        sfreq = sfreq / factor
    taps, variance = burg(x, order)
    response = np.abs(np.fft.rfft(taps, _BURG_POINTS)) ** 2
    density = 2 * variance / sfreq / np.maximum(response, 1e-300)
    return integrate(np.fft.rfftfreq(_BURG_POINTS, 1 / sfreq), density, bands)


def burg(x: Floats, order: int) -> tuple[Floats, Floats]:
    """Fit an autoregressive model by Burg's method.

    Return the prediction-error filter (..., order + 1) and the variance of its output (..., 1).
    Each order adds the reflection coefficient that minimises the forward and backward errors f, b:

        k = -2 Σ f b / Σ (f² + b²).
    """
    require_count("burg_order", order)
    if order >= x.shape[-1]:
        raise ValueError(f"burg_order={order} needs more than {x.shape[-1]} samples")
    forward = backward = demean(x)
    variance = np.mean(forward**2, axis=-1, keepdims=True)
    taps = np.zeros((*x.shape[:-1], order + 1))
    taps[..., 0] = 1
    for step in range(1, order + 1):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = np.sum(forward**2 + backward**2, axis=-1, keepdims=True)
        cross_energy = np.sum(forward * backward, axis=-1, keepdims=True)
        reflection = -2 * cross_energy / positive_or_one(energy)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps[..., : step + 1] += reflection * taps[..., step::-1]
        variance *= 1 - reflection**2
    return taps, variance


def band_entropies(x: Floats, sfreq: float, bands: Bands) -> Floats:
    """Return the Shannon entropy of each band, in bits.

    It is -Σ p log₂ p, where p is each bin's share of the band in Welch's spectrum.
    """
    frequencies, density = welch_density(x, sfreq)
    by_band = split_by_band(frequencies, density, bands)
    return np.stack([entr(_shares(band)).sum(axis=-1) for band in by_band], axis=-1) / np.log(2)


def psd_divergence(x: Floats, components: Floats, sfreq: float) -> Floats:
    """Return how far the spectrum of each of `components` (..., k, n) is from that of `x` (..., n).

    It is the Kullback-Leibler divergence Σ p log(p / q), of shape (..., k), where p and q are the
    Welch spectra of the signal and of a component, each scaled to a sum of 1. A silent component is
    the farthest possible. Source: Kotan et al.
    """
    p = _shares(welch_density(x, sfreq)[1])
    q = _shares(welch_density(components, sfreq)[1])
    divergence = rel_entr(p[..., None, :], np.maximum(q, _MIN_SHARE)).sum(axis=-1)
    return np.where(components.any(axis=-1), divergence, -np.log(_MIN_SHARE))


@lru_cache(maxsize=8)
def _unit_taper(window: str | tuple[str, float], n_times: int) -> Floats:
    taper = signal.get_window(window, n_times)
    return taper / np.linalg.norm(taper)


def _welch_length(x: Floats, sfreq: float) -> int:
    return min(x.shape[-1], round(_WELCH_SECONDS * sfreq))


def _shares(density: Floats) -> Floats:
    return density / positive_or_one(density.sum(axis=-1, keepdims=True))
