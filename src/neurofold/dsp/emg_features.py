"""Features of an EMG window: motor-unit potentials, turns, and the envelopes of frequency bands.

The size, width and number of potentials, and the turns, are what an electromyographer measures.
Envelopes show the same without finding single potentials: a few large motor units make an envelope
spiky and make all bands rise together, and many small ones make it even.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import find_peaks

from neurofold.dsp.batches import Floats, Indices, demean
from neurofold.dsp.covariance import correlations
from neurofold.dsp.features import FLOOR, percentiles
from neurofold.dsp.spectra import integrate, periodogram

_TURN_THRESHOLDS = (25, 100)  # µV; the second is Willison's
_TURN_PERCENTS = (5, 10, 20)  # of a potential's own amplitude
_MIN_PEAK_DISTANCE = 0.006  # seconds between two potentials
_HALF_DURATION = 0.008  # seconds on each side of a potential's peak
_LARGEST_PER_SECOND = 20  # potentials in which turns are counted
_SHAPE_MEASURES = ("amplitude", "area", "thickness", "width", "rise", "polyphasia")
_SHAPE_PERCENTILES = (25, 50, 90)

MOTOR_UNIT_NAMES = (
    *(f"{name}{size}" for size in _TURN_THRESHOLDS for name in ("turns", "turn_amplitude")),
    "potentials",
    "quiet_share",
    *(f"{measure}{percent}" for measure in _SHAPE_MEASURES for percent in _SHAPE_PERCENTILES),
)
TURN_NAMES = tuple(f"turns_within{percent}" for percent in _TURN_PERCENTS)

_N_BANDS = 5
# Times the bottom of the range. Nearer to 50 or 60 Hz, an envelope shows where hum was removed.
_LOWEST_CENTRE = 6
_BAND_SD = 0.42  # of a band's Gaussian gain, in octaves
_MAX_RANGE_RATIO = 100  # of the top of the range to its bottom
_HEADROOM = 4 / 3  # the highest band reaches so far above its centre
_ENVELOPE_PERCENTILES = (10, 50, 75, 90, 97, 99.5)
# In Hz: an unsteady contraction, two ranges of firing rates, and two of a potential's own length.
_MODULATION_BANDS = ((1, 5), (5, 15), (15, 40), (40, 100), (100, 240))


class _Extrema(NamedTuple):
    """Every local maximum and minimum of a signal in order, and how far it reverses there."""

    positions: Indices
    prominences: Floats


def motor_unit_features(x: Floats, sfreq: float, *, with_turns_within: bool = False) -> Floats:
    """Return the logarithms of `MOTOR_UNIT_NAMES`, and if asked of `TURN_NAMES`, for one window.

    `x` (n,) is high-passed, in µV. A turn is an extremum with a prominence of at least a threshold.
    For each threshold there are the turns per second and the mean swing from one to the next. Then
    come the potentials per second, the share of samples under 25 µV, and percentiles of each of
    `_measure_shapes` over the potentials.
    """
    extrema = _find_extrema(x)
    duration = len(x) / sfreq
    values: list[Any] = []
    for threshold in _TURN_THRESHOLDS:
        turns = extrema.positions[extrema.prominences >= threshold]
        swings = np.abs(np.diff(x[turns]))
        values.append((len(swings) + 1) / duration)
        values.append(swings.mean() if len(swings) else threshold)

    waveforms = extract_potentials(x, sfreq)
    values.append(len(waveforms) / duration)
    values.append(np.mean(np.abs(x) < _TURN_THRESHOLDS[0]) + 0.01)
    shapes = percentiles(_measure_shapes(waveforms, sfreq), _SHAPE_PERCENTILES)
    features = np.log(np.append(values, shapes) + FLOOR)
    if with_turns_within:
        return np.append(features, _turns_within_potentials(x, sfreq, extrema))
    return features


def turn_swings(x: Floats) -> tuple[int, Floats]:
    """Return the number of turns of 100 µV in `x` (n,), and the swing from each to the next."""
    extrema = _find_extrema(x)
    turns = extrema.positions[extrema.prominences >= _TURN_THRESHOLDS[-1]]
    return len(turns), np.abs(np.diff(x[turns]))


def extract_potentials(x: Floats, sfreq: float) -> Floats:
    """Return the waveform around each peak of `x` (n,) that stands out, as (potentials, samples).

    A peak stands out at 4 SD of the background, estimated as median |x| / 0.6745. If none does,
    the highest is taken.
    """
    background_sd = percentiles(np.abs(x), [50]).item() / 0.6745
    return _cut_waveforms(x, _find_peaks(x, sfreq, 4 * background_sd), sfreq)


def envelope_features(
    x: Floats, sfreq: float, low: float, high: float
) -> tuple[Floats, tuple[str, ...]]:
    """Return features (..., 70) of the band envelopes of signals (..., n), and their names.

    Each of five bands between `low` and `high` Hz has the logarithms of its envelope's percentiles,
    RMS and modulations. A modulation is the variance of envelope / mean(envelope) that lies in a
    range of frequencies. Last comes the correlation between each two bands' log envelopes.
    """
    centres = band_centres(low, high)
    envelopes, envelope_sfreq = band_envelopes(x, sfreq, centres)
    envelopes += FLOOR

    amplitudes = percentiles(envelopes, _ENVELOPE_PERCENTILES)
    rms = np.sqrt(np.mean(envelopes**2, axis=-1, keepdims=True))
    relative = envelopes / envelopes.mean(axis=-1, keepdims=True)
    modulations = integrate(*periodogram(relative, envelope_sfreq, "boxcar"), _MODULATION_BANDS)
    by_band = np.log(np.concatenate([amplitudes, rms, modulations], axis=-1) + FLOOR)

    levels = demean(np.log(envelopes))
    covariances = levels @ levels.swapaxes(-1, -2) / levels.shape[-1]
    by_pair = correlations(covariances.astype(np.float64))

    values = np.concatenate([by_band.reshape(*x.shape[:-1], -1), by_pair], axis=-1)
    return values, _envelope_names(centres)


def band_centres(low: float, high: float) -> Floats:
    """Return the bands' centres in Hz, evenly spaced in octaves inside the range."""
    low = max(low, high / _MAX_RANGE_RATIO)
    return np.geomspace(min(_LOWEST_CENTRE * low, np.sqrt(low * high)), 0.97 * high, _N_BANDS)


def band_envelopes(x: Floats, sfreq: float, centres: Floats) -> tuple[Floats, float]:
    """Return the envelopes (..., bands, m) of signals (..., n), and their lower sampling rate.

    An envelope is the magnitude of the analytic signal, which has no negative frequencies, after
    the gain exp(-(log₂(f / centre) / 0.42)² / 2).
    """
    n_times = fft.prev_fast_len(x.shape[-1], real=True)
    spectrum = fft.rfft(x[..., :n_times].astype(np.float32))
    frequencies = fft.rfftfreq(n_times, 1 / sfreq)
    n_bins = max(2, int(np.searchsorted(frequencies, _HEADROOM * centres[-1])))
    octaves = np.log2(frequencies[1:n_bins] / centres[:, None])
    gains = np.zeros((len(centres), n_bins), np.float32)
    gains[:, 1:] = np.exp(-0.5 * (octaves / _BAND_SD) ** 2)
    n_points = fft.next_fast_len(n_bins, real=True)
    analytic = fft.ifft(spectrum[..., None, :n_bins] * gains, n_points)
    return np.abs(analytic) * (2 * n_points / n_times), sfreq * n_points / n_times


def _find_extrema(x: Floats) -> _Extrema:
    """Return the maxima and minima of `x` (n,) in order of time, with their prominences."""
    maxima, of_maxima = find_peaks(x, prominence=0)
    minima, of_minima = find_peaks(-x, prominence=0)
    positions = np.append(maxima, minima)
    prominences = np.append(of_maxima["prominences"], of_minima["prominences"])
    order = np.argsort(positions)
    return _Extrema(positions[order], prominences[order])


def _measure_shapes(waveforms: Floats, sfreq: float) -> Floats:
    """Return `_SHAPE_MEASURES` of each waveform w, as (measures, potentials).

    amplitude   max w - min w, in µV
    area        ∫ |w| dt, in µV·ms
    thickness   area / amplitude, in ms
    width       (∫ |w| dt)² / ∫ w² dt, in ms
    rise        max |dw/dt| / amplitude, per second
    polyphasia  ∫ |dw| / amplitude
    """
    amplitude = np.ptp(waveforms, axis=1) + FLOOR
    area = np.abs(waveforms).sum(axis=1) / sfreq
    energy = np.square(waveforms).sum(axis=1) / sfreq + FLOOR
    steps = np.abs(np.diff(waveforms))
    return np.array(
        [
            amplitude,
            area * 1e3,
            area * 1e3 / amplitude,
            area**2 * 1e3 / energy,
            steps.max(axis=1) * sfreq / amplitude,
            steps.sum(axis=1) / amplitude,
        ]
    )


def _turns_within_potentials(x: Floats, sfreq: float, extrema: _Extrema) -> Floats:
    """Return log(1 + how often a large potential reverses), for each of `_TURN_PERCENTS`.

    A reversal counts if it exceeds that share of the potential's own amplitude. So nothing here
    depends on the gain, and little on how many other units fire.
    """
    peaks = _find_peaks(x, sfreq, 0)
    n_largest = max(1, round(_LARGEST_PER_SECOND * len(x) / sfreq))
    largest = peaks[np.argsort(-np.abs(x[peaks]))[:n_largest]]
    amplitudes = np.ptp(_cut_waveforms(x, largest, sfreq), axis=1)
    half_length = _half_length(sfreq)
    starts = np.searchsorted(extrema.positions, largest - half_length)
    ends = np.searchsorted(extrema.positions, largest + half_length, "right")
    shares = np.array(_TURN_PERCENTS) / 100
    counts = [
        (extrema.prominences[start:end, None] > shares * amplitude).sum(axis=0)
        for start, end, amplitude in zip(starts, ends, amplitudes, strict=True)
    ]
    return np.log(np.mean(counts, axis=0) + 1)


def _find_peaks(x: Floats, sfreq: float, height: float) -> Indices:
    """Return the positions of the peaks of |x| that reach `height`, or else of its maximum."""
    magnitude = np.abs(x)
    distance = max(1, round(_MIN_PEAK_DISTANCE * sfreq))
    peaks, _ = find_peaks(magnitude, height, distance=distance)
    return peaks if len(peaks) else np.array([magnitude.argmax()])


def _cut_waveforms(x: Floats, peaks: Indices, sfreq: float) -> Floats:
    """Return a row of samples around each peak, with zeros beyond the signal's ends."""
    half_length = _half_length(sfreq)
    return np.pad(x, half_length)[peaks[:, None] + np.arange(2 * half_length + 1)]


def _half_length(sfreq: float) -> int:
    return max(2, round(_HALF_DURATION * sfreq))


def _envelope_names(centres: Floats) -> tuple[str, ...]:
    """Return the names of `envelope_features`' columns."""
    bands = [f"envelope{centre:.4g}Hz" for centre in centres]
    names = []
    for band in bands:
        names += [f"{band}_amplitude{percent}" for percent in _ENVELOPE_PERCENTILES]
        names.append(f"{band}_rms")
        names += [f"{band}_modulation{low}Hz" for low, _ in _MODULATION_BANDS]
    names += ["_with_".join(pair) for pair in itertools.combinations(bands, 2)]
    return tuple(names)
