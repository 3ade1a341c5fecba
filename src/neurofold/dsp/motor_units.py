"""What an electromyographer measures: the size, width and number of motor-unit potentials, and turns."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from neurofold.dsp.batches import Floats
from neurofold.dsp.features import FLOOR, percentiles

_TURNS = (25.0, 100.0)  # µV; the second is Willison's
_APART, _AROUND = 0.006, 0.008  # seconds between two potentials, and on each side of one
_SHAPES = ("amplitude", "area", "thickness", "width", "rise", "polyphasia")
_PERCENTILES = (25, 50, 90)

NAMES = (
    *(f"{name}{size:g}" for size in _TURNS for name in ("turns", "turn_amplitude")),
    "potentials",
    "quiet_share",
    *(f"{shape}{percent}" for shape in _SHAPES for percent in _PERCENTILES),
)
_LARGEST_A_SECOND = 20
_TURN_PERCENTS = (5, 10, 20)  # of a potential's own amplitude
TURN_NAMES = tuple(f"turns_within{percent}" for percent in _TURN_PERCENTS)


@dataclass(frozen=True)
class Reversals:
    """Every local maximum and minimum of a signal in order, and how far it reverses there."""

    positions: NDArray[np.int64]
    sizes: Floats

    @classmethod
    def of(cls, x: Floats) -> Self:
        (highs, rising), (lows, falling) = (find_peaks(sign * x, prominence=0) for sign in (1, -1))
        positions = np.concatenate([highs, lows])
        order = np.argsort(positions)
        return cls(
            positions[order], np.concatenate([rising["prominences"], falling["prominences"]])[order]
        )


def potentials(x: Floats, rate: float) -> Floats:
    """A row of samples around each peak that stands out of the background, or else around the highest."""
    background = percentiles(np.abs(x), [50]).item() / 0.6745
    return _around(x, _peaks(x, rate, 4 * background), rate)


def turns_within_potentials(x: Floats, rate: float, reversals: Reversals) -> Floats:
    """The logarithms of `TURN_NAMES`: how often each of the largest potentials reverses by a share of its amplitude.

    Nothing here depends on the gain, and little on how many other units fire.
    """
    peaks = _peaks(x, rate, 0)
    largest = peaks[
        np.argsort(-np.abs(x[peaks]))[: max(1, round(_LARGEST_A_SECOND * len(x) / rate))]
    ]
    amplitudes = np.ptp(_around(x, largest, rate), axis=1)
    starts, ends = (
        np.searchsorted(reversals.positions, largest + edge)
        for edge in (-_reach(rate), _reach(rate) + 1)
    )
    shares = np.array(_TURN_PERCENTS) / 100
    counts = [
        (reversals.sizes[start:end, None] > shares * amplitude).sum(axis=0)
        for start, end, amplitude in zip(starts, ends, amplitudes, strict=True)
    ]
    return np.log(np.mean(counts, axis=0) + 1)


def motor_unit_features(x: Floats, rate: float, *, with_turns_within: bool = False) -> Floats:
    """The logarithms of `NAMES`, and if asked of `TURN_NAMES`, for one high-passed window in µV."""
    reversals = Reversals.of(x)
    seconds, values = len(x) / rate, []
    for size in _TURNS:
        swings = np.abs(np.diff(x[reversals.positions[reversals.sizes >= size]]))
        values += [(len(swings) + 1) / seconds, swings.mean() if len(swings) else size]
    shapes = potentials(x, rate)
    amplitude, area = np.ptp(shapes, axis=1) + FLOOR, np.abs(shapes).sum(axis=1) / rate
    steps = np.abs(np.diff(shapes))
    measures = (
        amplitude,
        area * 1e3,
        area * 1e3 / amplitude,
        area**2 * 1e3 / (np.square(shapes).sum(axis=1) / rate + FLOOR),
        steps.max(axis=1) * rate / amplitude,
        steps.sum(axis=1) / amplitude,
    )
    values += [len(shapes) / seconds, np.mean(np.abs(x) < _TURNS[0]) + 0.01]
    features = np.log(
        np.concatenate([values, percentiles(np.array(measures), _PERCENTILES).ravel()]) + FLOOR
    )
    return (
        np.concatenate([features, turns_within_potentials(x, rate, reversals)])
        if with_turns_within
        else features
    )


def _reach(rate: float) -> int:
    return max(2, round(_AROUND * rate))


def _peaks(x: Floats, rate: float, height: float) -> NDArray[np.int64]:
    peaks = find_peaks(np.abs(x), height=height, distance=max(1, round(_APART * rate)))[0]
    return peaks if len(peaks) else np.array([np.abs(x).argmax()])


def _around(x: Floats, centres: NDArray[np.int64], rate: float) -> Floats:
    return np.pad(x, _reach(rate))[centres[:, None] + np.arange(2 * _reach(rate) + 1)]
