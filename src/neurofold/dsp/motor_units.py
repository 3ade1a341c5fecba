"""What an electromyographer measures: the size, width and number of motor-unit potentials, and turns."""

import numpy as np
from scipy.signal import find_peaks

from neurofold.dsp.batches import Floats
from neurofold.dsp.features import FLOOR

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


def turns(x: Floats, size: float) -> Floats:
    """The signal's values where it reverses by at least `size`."""
    peaks = np.concatenate([find_peaks(sign * x, prominence=size)[0] for sign in (1, -1)])
    return x[np.sort(peaks)]


def potentials(x: Floats, rate: float) -> Floats:
    """A row of samples around each peak that stands out of the background, or else around the highest."""
    reach, size = max(2, round(_AROUND * rate)), np.abs(x)
    background = np.median(size) / 0.6745
    peaks = find_peaks(size, height=4 * background, distance=max(1, round(_APART * rate)))[0]
    centres = peaks if len(peaks) else np.array([size.argmax()])
    return np.pad(x, reach)[centres[:, None] + np.arange(2 * reach + 1)]


def motor_unit_features(x: Floats, rate: float) -> Floats:
    """The logarithms of `NAMES`, for one high-passed window in µV."""
    seconds, values = len(x) / rate, []
    for size in _TURNS:
        swings = np.abs(np.diff(turns(x, size)))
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
    return np.log(np.concatenate([values, np.percentile(measures, _PERCENTILES, axis=1).T.ravel()]) + FLOOR)
