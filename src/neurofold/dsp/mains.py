"""Find and remove mains hum with its harmonics.

A notch leaves a hole in the spectrum, and rings at both ends of a recording for longer the stronger
the hum was. A model can read either. Here each line that stands out is fitted as a slowly changing
sinusoid, and only its excess over the neighbouring frequencies is subtracted. A signal without hum
is left as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import prev_fast_len
from scipy.signal import get_window

from neurofold.dsp.batches import Floats, Indices
from neurofold.dsp.spectra import periodogram, segments_of

MAINS = (50.0, 60.0)
_HIGHEST_HARMONIC = 5000.0  # Hz
_LOWEST_ALIAS = 30.0  # Hz; below it, a peak may well be a rhythm of the brain
_DRIFT = 0.002  # how far the grid and the recorder's clock may be off, as a share of the frequency
_LOBE_BINS = 2  # a line spreads over so many bins on each side
_BACKGROUND_WIDTH = 8.0  # Hz on each side of a line
_MIN_SECONDS = 0.5  # in less, a line cannot be told from its neighbours
_TREND_DEGREE = 3
_ENVELOPE_TERMS = 3  # constant, linear and quadratic
_STRONG_LINE = 300.0  # times the background; the fit of such a line leaks enough to need refining
_VALUES_AT_ONCE = 1 << 22
_CHANNELS_AT_ONCE = 4  # a spectrum takes many times the memory of its signal


@dataclass(frozen=True)
class Lines:
    """Peaks of a spectrum. Each has its frequency, its density, and the density beside it."""

    frequency: Floats
    density: Floats
    background: Floats

    def standing_out(self, factor: float) -> "Lines":
        """Return the lines that exceed `factor` times their background."""
        kept = (self.density > factor * self.background) & (self.background > 0)
        return Lines(self.frequency[kept], self.density[kept], self.background[kept])


@dataclass(frozen=True)
class Hum:
    """The lines that stand out in each channel of a signal."""

    rate: float
    segment: int  # samples in which a line is fitted
    lines: list[Lines]

    @property
    def hop(self) -> int:
        """Return the samples from the start of one segment to the next."""
        return max(1, self.segment // 2)

    def removed_from(self, x: Floats) -> Floats:
        """Return `x` (channels, n) without the hum.

        `x` is the signal in which it was found, or a part of it that starts at a hop. Near a cut,
        a segment's worth is inexact.
        """
        cleaned = x.copy()
        for signal, lines in zip(cleaned, self.lines, strict=False):
            if len(lines.frequency):
                signal -= self._waveform(signal, lines)
        return cleaned

    def _waveform(self, signal: Floats, lines: Lines) -> Floats:
        """Return one channel's hum, fitted in overlapping segments that a Hann window blends."""
        last = len(signal) - self.segment
        spans = [slice(start, start + self.segment) for start in (*range(0, last, self.hop), last)]
        fits = _fit_excess(np.stack([signal[span] for span in spans]), self.rate, lines)
        taper = get_window("hann", self.segment + 2, fftbins=False)[1:-1]
        hum, weight = np.zeros((2, len(signal)))
        for span, fit in zip(spans, fits, strict=True):
            hum[span] += taper * fit
            weight[span] += taper
        return hum / weight


def find_hum(x: Any, sfreq: float, mains: Sequence[float] = MAINS) -> Hum:
    """Find the harmonics of `mains` that stand out in each channel's Welch spectrum.

    `x` is (channels, n), or whatever gives such an array for `x[:, start:stop]`. The scatter of a
    Welch estimate falls with the root of the number K of its segments, so a line stands out at
    1 + 5 / √K times its background.
    """
    n_times = x.shape[1]
    nominal = _harmonics(mains, sfreq)
    if n_times < _MIN_SECONDS * sfreq or not len(nominal):
        return Hum(sfreq, 0, [])
    segment = prev_fast_len(min(n_times, round(sfreq)), real=True)
    frequencies, densities = _welch_in_blocks(x, sfreq, segment)
    factor = 1 + 5 / np.sqrt(2 * n_times / segment - 1)
    lines = [find_lines(frequencies, row, nominal).standing_out(factor) for row in densities]
    return Hum(sfreq, segment, lines)


def recorded_at(mains: float, sfreq: float) -> float | None:
    """Return the frequency of the hum in a recording, or None if it cannot be told there.

    A slow recorder aliases it to sfreq - mains.
    """
    frequency = min(mains, sfreq - mains)
    return frequency if _LOWEST_ALIAS <= frequency < sfreq / 2 - _LOBE_BINS else None


def find_lines(frequencies: Floats, density: Floats, nominal: Floats) -> Lines:
    """Find the peak near each `nominal` frequency in the spectrum of one channel.

    A line's frequency is the centroid of the three bins at its peak, and its background is the
    median density on both sides of its lobe.
    """
    resolution = frequencies[1]
    last = len(frequencies) - 1

    def neighbours(bins: Indices, offsets: Indices) -> Indices:
        """Return (bins, offsets), mirrored at the ends as the spectrum itself is."""
        return last - np.abs(last - np.abs(bins[:, None] + offsets))

    tolerance = 0.75 * resolution + _DRIFT * nominal
    radius = int(np.ceil(tolerance.max(initial=0) / resolution))
    nearest = np.rint(nominal / resolution).astype(int)
    candidates = neighbours(nearest, np.arange(-radius, radius + 1))
    is_near = np.abs(frequencies[candidates] - nominal[:, None]) <= tolerance[:, None]
    highest = np.where(is_near, density[candidates], -1).argmax(axis=1)
    peaks = candidates[np.arange(len(nominal)), highest]

    lobe = neighbours(peaks, np.arange(-1, 2))
    centres = np.average(frequencies[lobe], axis=1, weights=density[lobe] + np.finfo(float).tiny)
    flank = _LOBE_BINS + 1 + np.arange(max(2, round(_BACKGROUND_WIDTH / resolution)))
    background = np.median(density[neighbours(peaks, np.append(-flank, flank))], axis=1)
    return Lines(centres, density[peaks], background)


def _harmonics(mains: Sequence[float], sfreq: float) -> Floats:
    """Return the multiples of each mains frequency that a recording can hold, in rising order."""
    top = min(sfreq / 2 - _LOBE_BINS, _HIGHEST_HARMONIC)
    harmonics = []
    for base in mains:
        if fundamental := recorded_at(base, sfreq):
            harmonics.append(fundamental)
        harmonics.extend(np.arange(2 * base, top, base))
    return np.unique(harmonics)


def _welch_in_blocks(x: Any, sfreq: float, segment: int) -> tuple[Floats, Floats]:
    """Return the frequencies and Welch's densities (channels, frequencies), in bounded memory."""
    n_channels, n_times = x.shape
    step = segment - segment // 2
    n_segments = (n_times - segment) // step + 1
    per_block = max(1, _VALUES_AT_ONCE // (n_channels * segment))
    n_groups = max(1, n_channels // _CHANNELS_AT_ONCE)
    densities = np.zeros((n_channels, segment // 2 + 1))
    totals = np.array_split(densities, n_groups)
    for first in range(0, n_segments, per_block):
        last = min(first + per_block, n_segments) - 1
        block = x[:, first * step : last * step + segment]
        for total, signals in zip(totals, np.array_split(block, n_groups), strict=True):
            frequencies, by_segment = periodogram(segments_of(signals, segment, step), sfreq)
            total += by_segment.sum(axis=1) / n_segments
    return frequencies, densities


def _fit_excess(segments: Floats, sfreq: float, lines: Lines) -> Floats:
    """Return the lines' waveform above the background, in each of `segments` (segments, n).

    Each line's cosine and sine, times a constant, a linear and a quadratic envelope, form a nearly
    orthonormal basis. A pair of coefficients with the energy E is scaled by 1 - √(B / E), or by 0
    if E is under B, the energy that noise alone puts into such a pair.
    """
    n_times = segments.shape[1]
    polynomials = legvander(np.linspace(-1, 1, n_times), _TREND_DEGREE).T
    polynomials /= np.linalg.norm(polynomials, axis=1, keepdims=True)
    envelopes = np.sqrt(2) * polynomials[:_ENVELOPE_TERMS, None]  # (terms, 1, n)
    waves = _cosines_and_sines(lines.frequency / sfreq, n_times)

    def analyse(values: Floats) -> Floats:
        """Return coefficients (terms, segments, 2 lines), after the trend, which would leak in."""
        return (values - values @ polynomials.T @ polynomials) * envelopes @ waves

    def synthesise(coefficients: Floats) -> Floats:
        return (coefficients @ waves.T * envelopes).sum(axis=0)

    coefficients = analyse(segments)
    if (lines.density > _STRONG_LINE * lines.background).any():
        coefficients += analyse(segments - synthesise(coefficients))
    energy = coefficients[..., 0::2] ** 2 + coefficients[..., 1::2] ** 2
    background_energy = lines.background * sfreq
    excess_share = 1 - np.sqrt(background_energy / np.maximum(energy, background_energy))
    return synthesise(coefficients * np.repeat(excess_share, 2, axis=-1))


def _cosines_and_sines(cycles_per_sample: Floats, n_times: int) -> Floats:
    """Return a cosine and a sine of each frequency, side by side, as (n_times, 2 frequencies).

    Products of a coarse and a fine table are several times faster than a cosine for each value.
    """
    size = int(np.sqrt(n_times)) + 1
    fine = np.exp(2j * np.pi * np.outer(np.arange(size), cycles_per_sample))
    coarse = np.exp(2j * np.pi * np.outer(size * np.arange(size), cycles_per_sample))
    return (coarse[:, None] * fine).reshape(size * size, -1)[:n_times].view(np.float64)
