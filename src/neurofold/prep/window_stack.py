"""The windows of a recording, which for a long one are cut a batch at a time."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats
from neurofold.io import samples
from neurofold.io.limits import require_values
from neurofold.io.samples import Signal, rows_of

_BATCHES_A_BLOCK = 4  # a representation may need ten times the memory of its windows


@dataclass(frozen=True)
class WindowStack:
    """Stands for an array of windows x channels x samples that is too large to hold."""

    signal: Signal
    starts: tuple[int, ...]
    length: int  # of a window, in samples

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, number: int) -> Floats:
        return self.signal[:, self.starts[number] : self.starts[number] + self.length]


Stack = Floats | WindowStack


def cut_windows(signal: Signal, starts: Sequence[int], length: int) -> Stack:
    """The windows that begin at `starts`, as an array unless they are many."""
    stack = WindowStack(signal, tuple(starts), length)
    return stack if len(starts) * len(signal) * length > samples.BLOCK_VALUES else as_array(stack)


def values_a_batch() -> int:
    """The most that a batch of a long recording holds, unless one window is larger."""
    return samples.BLOCK_VALUES // _BATCHES_A_BLOCK


def batches(windows: Stack) -> Iterator[Floats]:
    """The windows in order, as arrays of bounded size."""
    if isinstance(windows, np.ndarray):
        yield windows
        return
    for starts in _neighbours(windows):
        first = starts[0]
        block = windows.signal[:, first : max(starts) + windows.length]
        count = max(1, values_a_batch() // (len(block) * windows.length))
        for at in range(0, len(starts), count):
            offsets = [start - first for start in starts[at : at + count]]
            yield np.stack([block[:, offset : offset + windows.length] for offset in offsets])


def _neighbours(windows: WindowStack) -> Iterator[list[int]]:
    """Runs of starts whose windows lie within one block of the signal, and so take one read."""
    most = samples.BLOCK_VALUES // len(windows.signal) - windows.length
    run: list[int] = []
    for start in windows.starts:
        if run and not 0 <= start - run[0] <= most:
            yield run
            run = []
        run.append(start)
    yield run


def as_array(windows: Stack) -> Floats:
    """All the windows at once."""
    if isinstance(windows, np.ndarray):
        return windows
    require_values(len(windows) * len(windows.signal) * windows.length)
    whole, done = np.empty(0), 0
    for batch in batches(windows):  # joining them would hold every window twice
        if not done:
            whole = np.empty_like(batch, shape=(len(windows), *batch.shape[1:]))
        whole[done : done + len(batch)] = batch
        done += len(batch)
    return whole


def spread_over(count: int, most: int) -> NDArray[np.intp]:
    """At most so many numbers below `count`, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.intp))


def windows_numbered(windows: Stack, numbers: NDArray[np.intp]) -> Stack:
    """The windows with those numbers."""
    if isinstance(windows, np.ndarray):
        return windows[numbers]
    return cut_windows(
        windows.signal, [windows.starts[number] for number in numbers], windows.length
    )


def one_channel_of(windows: Stack, row: int) -> Stack:
    """Windows x 1 x samples."""
    if isinstance(windows, np.ndarray):
        return windows[:, [row]]
    return dataclasses.replace(windows, signal=rows_of(windows.signal, [row]))
