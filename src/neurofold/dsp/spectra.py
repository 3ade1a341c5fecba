"""Power in frequency bands, estimated three ways, and distances between spectra."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, signal
from scipy.special import entr, rel_entr

from neurofold.dsp.batches import Floats, require_count

Bands = Sequence[tuple[float, float]]
EEG_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 64.0),
}
_WELCH_SECONDS = 2.0
_BURG_POINTS = 1 << 14
_TINY = 1e-12


def periodogram(
    x: Floats, rate: float, window: str | tuple[str, float] = "hann"
) -> tuple[Floats, Floats]:
    """The frequencies and the one-sided density, as `scipy.signal.periodogram` gives them. That function spends most
    of its time on making and summing the taper, which for a second of EMG has tens of thousands of samples."""
    samples = x.shape[-1]
    centred = x - x.mean(axis=-1, keepdims=True)
    spectrum = fft.rfft(centred * _unit_taper(window, samples), overwrite_x=True)
    density = (spectrum.real**2 + spectrum.imag**2) / rate
    density[..., 1 : (samples + 1) // 2] *= 2
    return fft.rfftfreq(samples, 1 / rate), density


@lru_cache(maxsize=8)
def _unit_taper(window: str | tuple[str, float], samples: int) -> Floats:
    taper = signal.get_window(window, samples)
    return taper / np.linalg.norm(taper)


def segments_of(x: Floats, length: int, step: int) -> Floats:
    """A view of `(..., n)` as `(..., segments, length)`."""
    return np.lib.stride_tricks.sliding_window_view(x, length, axis=-1)[..., ::step, :]


def integrate(frequencies: np.ndarray, density: Floats, bands: Bands) -> Floats:
    """Bins count by how much of them lies in the band, so that a band narrower than a bin is not empty."""
    step = frequencies[1] - frequencies[0]
    low, high = np.transpose(bands)
    overlap = np.minimum(frequencies[:, None] + step / 2, high) - np.maximum(
        frequencies[:, None] - step / 2, low
    )
    return density @ np.maximum(overlap, 0)


def fft_band_powers(x: Floats, rate: float, bands: Bands) -> Floats:
    frequencies, density = periodogram(x, rate, ("tukey", 0.1))
    return integrate(frequencies, density, bands)


def cross_band_powers(x: Floats, y: Floats, rate: float, bands: Bands) -> Floats:
    frequencies, cross = signal.csd(x, y, rate, nperseg=_segment(x, rate))
    return integrate(frequencies, np.abs(cross), bands)


def burg(x: Floats, order: int) -> tuple[Floats, Floats]:
    """The prediction-error filter `(..., order + 1)` and the variance of its output, by Burg's method."""
    require_count("burg_order", order)
    if order >= x.shape[-1]:
        raise ValueError(f"burg_order={order} needs more than {x.shape[-1]} samples")
    forward = backward = x - x.mean(axis=-1, keepdims=True)
    variance = np.mean(forward**2, axis=-1, keepdims=True)
    taps = np.zeros((*x.shape[:-1], order + 1))
    taps[..., 0] = 1
    for step in range(1, order + 1):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = np.sum(forward**2 + backward**2, axis=-1, keepdims=True)
        reflection = (
            -2
            * np.sum(forward * backward, axis=-1, keepdims=True)
            / np.where(energy > 0, energy, 1)
        )
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps[..., : step + 1] += reflection * taps[..., step::-1]
        variance = variance * (1 - reflection**2)
    return taps, variance


def burg_band_powers(x: Floats, rate: float, bands: Bands, order: int) -> Floats:
    """Maximum-entropy estimate. An oversampled signal is decimated first, or the poles would be spent on
    the empty part of its spectrum."""
    factor = max(1, int(rate / (2 * np.max(bands))))
    if factor > 1:
        x, rate = signal.resample_poly(x, 1, factor, axis=-1, padtype="mean"), rate / factor
    taps, variance = burg(x, order)
    density = 2 * variance / rate / np.maximum(np.abs(np.fft.rfft(taps, _BURG_POINTS)) ** 2, 1e-300)
    return integrate(np.fft.rfftfreq(_BURG_POINTS, 1 / rate), density, bands)


def band_entropies(x: Floats, rate: float, bands: Bands) -> Floats:
    """Shannon entropy, in bits, of how power is spread within each band."""
    frequencies, density = signal.welch(x, rate, nperseg=_segment(x, rate))
    by_band = [density[..., (frequencies >= low) & (frequencies < high)] for low, high in bands]
    return np.stack([entr(_shares(band)).sum(axis=-1) / np.log(2) for band in by_band], axis=-1)


def psd_divergence(x: Floats, components: Floats, rate: float) -> Floats:
    """Kullback-Leibler distance from the Welch spectrum of `(..., n)` to each of `(..., k, n)`. A silent
    component is the farthest possible."""
    whole, each = (
        _shares(signal.welch(series, rate, nperseg=_segment(x, rate))[1])
        for series in (x, components)
    )
    divergence = rel_entr(whole[..., None, :], np.maximum(each, _TINY)).sum(axis=-1)
    return np.where(components.any(axis=-1), divergence, -np.log(_TINY))


def _segment(x: Floats, rate: float) -> int:
    return min(x.shape[-1], round(_WELCH_SECONDS * rate))


def _shares(density: Floats) -> Floats:
    whole = density.sum(axis=-1, keepdims=True)
    return density / np.where(whole > 0, whole, 1)
