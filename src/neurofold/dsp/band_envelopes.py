"""How the amplitude of an EMG rises and falls in each of several frequency bands.

A few large motor units make an envelope spiky and make all bands rise together. Many small ones make it even.
"""

import itertools

import numpy as np
from scipy import fft

from neurofold.dsp.batches import Floats
from neurofold.dsp.covariance import correlations
from neurofold.dsp.features import FLOOR, percentiles
from neurofold.dsp.spectra import integrate, periodogram

_BANDS = 5
_LOWEST_CENTRE = 6  # times the bottom of the range; nearer to 50 or 60 Hz, an envelope shows where hum was removed
_WIDTH = 0.42  # the SD of a band's Gaussian gain, in octaves
_WIDEST_RATIO = 100  # of the top of the range to its bottom
_HEADROOM = 4 / 3  # the highest band reaches so far above its centre
_PERCENTILES = (10, 50, 75, 90, 97, 99.5)
# In Hz: an unsteady contraction, two ranges of firing rates, and two of a potential's own length.
_MODULATIONS = ((1, 5), (5, 15), (15, 40), (40, 100), (100, 240))


def band_centres(low: float, high: float) -> Floats:
    """Evenly spaced on a logarithmic scale, inside the range."""
    low = max(low, high / _WIDEST_RATIO)
    return np.geomspace(min(_LOWEST_CENTRE * low, np.sqrt(low * high)), 0.97 * high, _BANDS)


def band_envelopes(x: Floats, rate: float, centres: Floats) -> tuple[Floats, float]:
    """`(..., n)` to the amplitudes `(..., bands, m)`, and their lower sampling rate."""
    samples = fft.prev_fast_len(x.shape[-1], real=True)
    spectrum = fft.rfft(x[..., :samples].astype(np.float32))
    frequencies = fft.rfftfreq(samples, 1 / rate)
    kept = max(2, int(np.searchsorted(frequencies, _HEADROOM * centres[-1])))
    gains = np.zeros((len(centres), kept), np.float32)
    gains[:, 1:] = np.exp(-0.5 * (np.log2(frequencies[1:kept] / centres[:, None]) / _WIDTH) ** 2)
    # Without its negative frequencies, a band's magnitude is its envelope.
    points = fft.next_fast_len(kept, real=True)
    analytic = fft.ifft(spectrum[..., None, :kept] * gains, points)
    return np.abs(analytic) * (2 * points / samples), rate * points / samples


def envelope_features(
    x: Floats, rate: float, low: float, high: float
) -> tuple[Floats, tuple[str, ...]]:
    """For each band, logarithms of the envelope's size and of how strongly it is modulated. Then the correlation
    between each two bands' log envelopes."""
    centres = band_centres(low, high)
    envelopes, envelope_rate = band_envelopes(x, rate, centres)
    envelopes += FLOOR
    each_band = np.log(
        np.concatenate([_sizes(envelopes), _modulations(envelopes, envelope_rate)], axis=-1) + FLOOR
    )
    values = np.concatenate(
        [each_band.reshape(*x.shape[:-1], -1), _co_movement(np.log(envelopes))], axis=-1
    )
    bands = [f"envelope{centre:.4g}Hz" for centre in centres]
    measures = [
        *(f"amplitude{percent:g}" for percent in _PERCENTILES),
        "rms",
        *(f"modulation{start}Hz" for start, _ in _MODULATIONS),
    ]
    names = (
        *map("_".join, itertools.product(bands, measures)),
        *map("_with_".join, itertools.combinations(bands, 2)),
    )
    return values.astype(np.float64), names


def _sizes(envelopes: Floats) -> Floats:
    rms = np.sqrt(np.mean(envelopes**2, axis=-1, keepdims=True))
    return np.concatenate([percentiles(envelopes, _PERCENTILES), rms], axis=-1)


def _modulations(envelopes: Floats, rate: float) -> Floats:
    """The variance of the envelope, as a multiple of its mean, that lies in each range of frequencies."""
    frequencies, density = periodogram(
        envelopes / envelopes.mean(axis=-1, keepdims=True), rate, "boxcar"
    )
    return integrate(frequencies, density, _MODULATIONS)


def _co_movement(series: Floats) -> Floats:
    centred = series - series.mean(axis=-1, keepdims=True)
    covariances = centred @ centred.swapaxes(-1, -2) / series.shape[-1]
    return correlations(covariances.astype(np.float64))
