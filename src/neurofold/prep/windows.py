"""Where a recording's windows start, how they are cut, and how some of them are chosen.

Windows are an array of windows x channels x samples. Those of a long recording are `LazyWindows`,
which are cut a batch at a time. The functions here take either.
"""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats
from neurofold.io import samples
from neurofold.io.channels import canonical_channel
from neurofold.io.limits import require_values
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Signal, rows_of

_BATCHES_PER_BLOCK = 4  # a representation may need ten times the memory of its windows
_MOST_CENTRAL_FIRST = ("Cz", "C3", "C4", "CPz", "FCz", "Pz", "Fz")


@dataclass(frozen=True)
class LazyWindows:
    """Stands for an array of windows x channels x samples that is too large to hold."""

    signal: Signal
    starts: Sequence[int]
    length: int  # of a window, in samples

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> Floats:
        start = self.starts[index]
        return self.signal[:, start : start + self.length]

    @property
    def size(self) -> int:
        """How many values the array would have."""
        return len(self) * len(self.signal) * self.length


WindowsLike = Floats | LazyWindows


def window_step(length: int, overlap: float) -> int:
    """Return how many samples lie between the starts of two windows."""
    return max(1, round(length * (1 - overlap)))


def window_starts(recording: RecordingData, length: int, overlap: float) -> list[int]:
    """Return the first sample of each window. None spans a break."""
    starts: list[int] = []
    for start, end in recording.segments():
        starts += range(start, end - length + 1, window_step(length, overlap))
    return starts


def event_starts(recording: RecordingData, length: int, event: str | None) -> tuple[list[int], int]:
    """Return the onsets of the events that a whole epoch follows, and the count of the others."""
    events = recording.events_called(event)
    ends = [*recording.breaks, recording.data.shape[1]]
    starts = []
    for marker in events:
        segment = bisect.bisect_right(recording.breaks, marker.sample)
        if 0 <= marker.sample <= ends[segment] - length:
            starts.append(marker.sample)
    return starts, len(events) - len(starts)


def cut_windows(signal: Signal, starts: Sequence[int], length: int) -> WindowsLike:
    """Return the windows that begin at `starts`, as an array unless they are many."""
    windows = LazyWindows(signal, starts, length)
    return windows if windows.size > samples.BLOCK_VALUES else as_array(windows)


def windows_per_batch(window_values: int) -> int:
    """Return how many windows of so many values a batch of a long recording holds."""
    return max(1, samples.BLOCK_VALUES // _BATCHES_PER_BLOCK // window_values)


def batches(windows: WindowsLike) -> Iterator[Floats]:
    """Yield the windows in order, as arrays of bounded size."""
    if isinstance(windows, np.ndarray):
        yield windows
        return
    length = windows.length
    batch_size = windows_per_batch(len(windows.signal) * length)
    for starts in _starts_by_block(windows):
        block = windows.signal[:, starts[0] : max(starts) + length]
        for index in range(0, len(starts), batch_size):
            offsets = np.subtract(starts[index : index + batch_size], starts[0])
            yield np.stack([block[:, offset : offset + length] for offset in offsets])


def as_array(windows: WindowsLike) -> Floats:
    """Return all the windows at once."""
    if isinstance(windows, np.ndarray):
        return windows
    require_values(windows.size)
    array = np.empty(0)
    n_filled = 0
    for batch in batches(windows):  # concatenating them would hold every window twice
        if not n_filled:
            array = np.empty_like(batch, shape=(len(windows), *batch.shape[1:]))
        array[n_filled : n_filled + len(batch)] = batch
        n_filled += len(batch)
    return array


def evenly_spaced(count: int, limit: int) -> NDArray[np.intp]:
    """Return at most `limit` indices below `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, limit).round().astype(np.intp))


def select_windows(windows: WindowsLike, indices: NDArray[np.intp]) -> WindowsLike:
    """Return the windows with those indices."""
    if isinstance(windows, np.ndarray):
        return windows[indices]
    starts = [windows.starts[index] for index in indices]
    return cut_windows(windows.signal, starts, windows.length)


def select_channel(windows: WindowsLike, index: int) -> WindowsLike:
    """Return one channel, as windows x 1 x samples."""
    if isinstance(windows, np.ndarray):
        return windows[:, [index]]
    return replace(windows, signal=rows_of(windows.signal, [index]))


def central_channels(present: tuple[str, ...], count: int, asked: list[str] | None) -> list[int]:
    """Return the indices of the channels asked for, or else of the `count` most central ones."""
    if not asked:
        ranked = dict.fromkeys(_MOST_CENTRAL_FIRST + tuple(present))
        return [present.index(name) for name in ranked if name in present][:count]
    names = [canonical_channel(name) for name in asked]
    # An older run may spell a bipolar pair otherwise.
    known = [canonical_channel(name) for name in present]
    if len(names) > count or not set(names) <= set(known):
        raise ValueError(
            f"it takes up to {count} of the channels {', '.join(present)}, not {', '.join(asked)}"
        )
    return [known.index(name) for name in names]


def _starts_by_block(windows: LazyWindows) -> Iterator[list[int]]:
    """Yield the starts of windows that lie within one block of the signal, and so take one read."""
    reach = samples.BLOCK_VALUES // len(windows.signal) - windows.length
    starts: list[int] = []
    for start in windows.starts:
        if starts and not 0 <= start - starts[0] <= reach:
            yield starts
            starts = []
        starts.append(start)
    yield starts
