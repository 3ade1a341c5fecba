"""The time stamps of a stream, which show where samples were lost and where a marker belongs.

A stamp's lag is its time less that of an even clock. A late stamp raises the lag for a moment, and
lost samples raise it for good.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

_WINDOW_SECONDS = 2.0  # a step that holds for so long is lasting
_LEAST_STEP_SECONDS = 0.05


class TimeStamps:
    """The raw stamps of a stream of a regular rate, in seconds."""

    def __init__(self, times: np.ndarray, nominal_rate: float) -> None:
        self.times = times
        self.window = int(np.clip(_WINDOW_SECONDS * nominal_rate, 1, max(len(times) // 8, 1)))
        spans = times[self.window :] - times[: -self.window]
        measured = np.median(spans) / self.window if spans.size else 0.0
        self.period = measured if measured > 0 else 1 / nominal_rate
        self.lag = times - self.period * np.arange(len(times))
        self.breaks = self._find_breaks() if spans.size else ()
        self._latest = np.maximum.accumulate(times)

    def measured_rate(self) -> float:
        """Return the rate at which samples came between the breaks, or 0 if it cannot be told."""
        steps = seconds = 0.0
        for start, stop in pairwise([0, *self.breaks, len(self.times)]):
            if stop - start > 1:
                slope, _ = np.polyfit(np.arange(stop - start), self.times[start:stop], 1)
                steps += stop - start - 1
                seconds += slope * (stop - start - 1)
        return steps / seconds if seconds > 0 else 0.0

    def sample_at(self, time: float) -> int | None:
        """Return the sample that is nearest to a time, unless none was being recorded."""
        near = min(int(np.searchsorted(self._latest, time - self.period / 2)), len(self.times) - 1)
        edges = [0, *self.breaks, len(self.times)]
        segment = int(np.searchsorted(edges, near, side="right"))
        start, stop = edges[segment - 1 : segment + 1]
        around = self.lag[max(start, near - self.window) : min(stop, near + self.window)]
        sample = round((time - np.median(around)) / self.period)
        return max(sample, start) if start - 2 < sample < stop else None

    def _find_breaks(self) -> tuple[int, ...]:
        """Return the samples after a gap at which the lowest lag steps, by more than it wavers."""
        window = self.window
        padded = np.pad(self.lag, window, mode="edge")
        lowest = minimum_filter1d(padded, window, origin=-(window // 2))  # of a window from there
        samples = np.arange(1, len(self.lag))
        steps = np.abs(lowest[samples + window] - lowest[samples])
        least = max(_LEAST_STEP_SECONDS, 2.5 * self.period, 10 * np.median(steps))
        is_gap = np.abs(np.diff(self.lag)) > 0.5 * steps
        return tuple(samples[(steps > least) & is_gap].tolist())
