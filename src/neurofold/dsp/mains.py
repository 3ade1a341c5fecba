"""Find and remove mains hum with its harmonics.

A notch leaves a hole in the spectrum, and rings at both ends of a recording for longer the stronger the hum was.
A model can read either. Here each line that stands out is fitted as a slowly changing sinusoid, and only its excess
over the neighbouring frequencies is subtracted. A signal without hum is left as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import prev_fast_len
from scipy.signal import get_window

from neurofold.dsp.batches import Floats
from neurofold.dsp.spectra import periodogram, segments_of

MAINS = (50.0, 60.0)
_HIGHEST_HARMONIC = 5000.0  # Hz
_LOWEST_ALIAS = 30.0  # Hz; below it, a peak may well be a rhythm of the brain
_DRIFT = 0.002  # how far the grid and the recorder's clock may be off, as a share of the frequency
_LOBE_BINS = 2  # a line spreads over so many bins on each side
_NEIGHBOURS = 8.0  # Hz on each side of a line
_SHORTEST = 0.5  # seconds; in less, a line cannot be told from its neighbours
_TREND_TERMS, _ENVELOPE_TERMS = 4, 3
_VALUES_AT_ONCE = 1 << 22
_CHANNELS_AT_ONCE = 4  # a spectrum takes many times the memory of its signal
_STRONG = 300.0  # times the background; the fit of such a line leaks enough to need refining


@dataclass(frozen=True)
class Lines:
    """Peaks of a spectrum, with a value for each. Densities are in the signal's unit squared a hertz."""

    frequency: Floats
    density: Floats
    background: Floats

    def standing_out(self, factor: float) -> "Lines":
        kept = (self.density > factor * self.background) & (self.background > 0)
        return Lines(self.frequency[kept], self.density[kept], self.background[kept])


def recorded_at(mains: float, rate: float) -> float | None:
    """Where the hum lies in a signal of this rate, which folds it back if it is slow. None if it cannot be told."""
    frequency = min(mains, rate - mains)
    return frequency if _LOWEST_ALIAS <= frequency < rate / 2 - _LOBE_BINS else None


def harmonics(mains: Sequence[float], rate: float) -> Floats:
    """The multiples of each mains frequency that a signal of this rate can hold, in rising order."""
    top = min(rate / 2 - _LOBE_BINS, _HIGHEST_HARMONIC)
    fundamentals = [frequency for base in mains if (frequency := recorded_at(base, rate))]
    return np.unique(
        np.concatenate([fundamentals, *(np.arange(2 * base, top, base) for base in mains)])
    )


def find_lines(frequencies: Floats, density: Floats, nominal: Floats) -> Lines:
    """The peak near each `nominal` frequency of a one-channel spectrum, and the level beside it."""
    step = frequencies[1]

    def around(bins: NDArray[np.int64], offsets: NDArray[np.int64]) -> NDArray[np.int64]:
        """Mirrored at the end of the spectrum, as the spectrum itself is."""
        last = len(frequencies) - 1
        return last - np.abs(last - np.abs(bins[:, None] + offsets))

    reach = 0.75 * step + _DRIFT * nominal
    most = int(np.ceil(reach.max(initial=0) / step))
    searched = around(np.rint(nominal / step).astype(int), np.arange(-most, most + 1))
    is_near = np.abs(frequencies[searched] - nominal[:, None]) <= reach[:, None]
    peaks = searched[
        np.arange(len(nominal)), np.where(is_near, density[searched], -1).argmax(axis=1)
    ]

    lobe = around(peaks, np.arange(-1, 2))
    centres = np.average(frequencies[lobe], axis=1, weights=density[lobe] + np.finfo(float).tiny)
    beside = np.arange(_LOBE_BINS + 1, _LOBE_BINS + 1 + max(2, round(_NEIGHBOURS / step)))
    background = np.median(density[around(peaks, np.concatenate([-beside, beside]))], axis=1)
    return Lines(centres, density[peaks], background)


@dataclass(frozen=True)
class Hum:
    """The lines that stand out in each channel of a signal."""

    rate: float
    segment: int  # samples in which a line is fitted; they start every `hop` samples
    lines: list[Lines]

    @property
    def hop(self) -> int:
        return max(1, self.segment // 2)

    def removed_from(self, x: Floats) -> Floats:
        """`x` is that signal, or a part of it that starts at a hop. Near a cut, a segment's worth is inexact."""
        cleaned = x.copy()
        for signal, lines in zip(cleaned, self.lines, strict=False):
            if len(lines.frequency):
                signal -= _excess(signal, self.rate, self.segment, lines)
        return cleaned


def find_hum(x: Any, rate: float, mains: Sequence[float] = MAINS) -> Hum:
    """`x` is channels x samples, or whatever gives such an array for `x[:, start:stop]`."""
    (channels, samples), nominal = x.shape, harmonics(mains, rate)
    if samples < _SHORTEST * rate or not len(nominal):
        return Hum(rate, 0, [])
    segment = prev_fast_len(min(samples, round(rate)), real=True)
    step = segment - segment // 2
    count, at_once = (
        (samples - segment) // step + 1,
        max(1, _VALUES_AT_ONCE // (channels * segment)),
    )
    density = np.zeros((channels, segment // 2 + 1))
    groups = max(1, channels // _CHANNELS_AT_ONCE)
    for first in range(0, count, at_once):
        taken = min(at_once, count - first)
        part = x[:, first * step : (first + taken - 1) * step + segment]
        for total, signals in zip(
            np.array_split(density, groups), np.array_split(part, groups), strict=True
        ):
            frequencies, densities = periodogram(segments_of(signals, segment, step), rate)
            total += densities.sum(axis=1) / count
    # The scatter of a Welch estimate falls with the root of the number of its segments.
    factor = 1 + 5 / np.sqrt(2 * samples / segment - 1)
    return Hum(
        rate,
        segment,
        [find_lines(frequencies, row, nominal).standing_out(factor) for row in density],
    )


def _excess(signal: Floats, rate: float, segment: int, lines: Lines) -> Floats:
    """The lines' waveform above the background, fitted in segments that overlap by half and are blended."""
    last = len(signal) - segment
    starts = [*range(0, last, segment // 2), last]
    segments = np.stack([signal[start : start + segment] for start in starts])
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, segment), _TREND_TERMS - 1).T
    polynomials /= np.linalg.norm(polynomials, axis=1, keepdims=True)
    envelopes = np.sqrt(2) * polynomials[:_ENVELOPE_TERMS, None]  # terms x 1 x samples
    waves = _cosines_and_sines(lines.frequency / rate, segment)  # samples x (lines x 2)

    def analyse(values: Floats) -> Floats:
        """Coefficients as terms x segments x (lines x 2). The trend goes first, or drift would leak into them."""
        return (values - values @ polynomials.T @ polynomials) * envelopes @ waves

    def synthesise(coefficients: Floats) -> Floats:
        return (coefficients @ waves.T * envelopes).sum(axis=0)

    # Each line times a constant, a linear and a quadratic envelope is a nearly orthonormal basis.
    coefficients = analyse(segments)
    if (lines.density > _STRONG * lines.background).any():
        coefficients += analyse(segments - synthesise(coefficients))
    energy = coefficients[..., 0::2] ** 2 + coefficients[..., 1::2] ** 2
    background_energy = lines.background * rate  # what noise alone puts into a cosine and a sine
    excess_share = 1 - np.sqrt(background_energy / np.maximum(energy, background_energy))
    fitted = synthesise(coefficients * np.repeat(excess_share, 2, axis=-1))

    blend = get_window("hann", segment + 2, fftbins=False)[1:-1]
    hum, weight = np.zeros((2, len(signal)))
    for start, part in zip(starts, fitted, strict=True):
        hum[start : start + segment] += blend * part
        weight[start : start + segment] += blend
    return hum / weight


def _cosines_and_sines(cycles_a_sample: Floats, samples: int) -> Floats:
    """As products of a coarse and a fine table, which is several times faster than a cosine for each value."""
    block = int(np.sqrt(samples)) + 1
    fine = np.exp(2j * np.pi * np.outer(np.arange(block), cycles_a_sample))
    coarse = np.exp(2j * np.pi * np.outer(block * np.arange(block), cycles_a_sample))
    return (coarse[:, None] * fine).reshape(block * block, -1)[:samples].view(np.float64)
