"""Signals that are too long to hold in memory, and work on any signal a block at a time."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.io.limits import require_values

Block = NDArray[np.float64]  # channels x samples
Span = tuple[int, int]  # the first sample, and the one after the last

BLOCK_VALUES = 1 << 22  # channels x samples that are worked on at once: 32 MiB


class Samples:
    """Channels x samples that stay in their file. `samples[rows, start:stop]` reads that part as an array."""

    def __init__(self, shape: tuple[int, int], read: Callable[[int, int], Block]) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.size = self.shape[0] * self.shape[1]
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[Any, slice]) -> Block:
        rows, times = key
        start, stop, step = times.indices(self.shape[1])
        block = self._read(start, stop) if start < stop else np.empty((len(self), 0))
        return block[rows, ::step]


Signal = Block | Samples


def is_long(signal: Signal) -> bool:
    """Whether the signal is more than one block."""
    return signal.size > BLOCK_VALUES


def in_memory(signal: Signal) -> Block:
    """The whole signal as an array."""
    if isinstance(signal, np.ndarray):
        return signal
    require_values(signal.size)
    return np.ascontiguousarray(signal[:, :])


def loaded_if_small(signal: Signal) -> Signal:
    """A short signal as an array, so that it is computed once. A long one stays where it is."""
    return signal if is_long(signal) else in_memory(signal)


def block_spans(signal: Signal, multiple: int = 1) -> list[Span]:
    """Consecutive spans that cover the signal. All but the last are a multiple of `multiple` long."""
    channels, length = signal.shape
    if not is_long(signal):
        return [(0, length)]
    step = max(1, BLOCK_VALUES // (channels * multiple)) * multiple
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def blocks(signal: Signal, multiple: int = 1) -> Iterator[Block]:
    """The signal from start to end, a block at a time."""
    for start, stop in block_spans(signal, multiple):
        yield signal[:, start:stop]


def first_block(signal: Signal) -> Block:
    """The start of the signal, or all of a short one."""
    return next(blocks(signal))


def rows_of(signal: Signal, rows: Sequence[int]) -> Signal:
    """Those channels, in that order."""
    rows = list(rows)
    if rows == list(range(len(signal))):
        return signal
    return Samples((len(rows), signal.shape[1]), lambda start, stop: signal[:, start:stop][rows])


def scaled(signal: Signal, factors: Sequence[float]) -> Samples:
    """Each channel times its factor."""
    column = np.array(factors, dtype=float)[:, None]
    return Samples(
        (len(signal), signal.shape[1]), lambda start, stop: signal[:, start:stop] * column
    )


def part_of(signal: Signal, span: Span) -> Samples:
    """The samples within `span`."""
    first, end = span
    return Samples(
        (len(signal), end - first), lambda start, stop: signal[:, first + start : first + stop]
    )


def blockwise(
    signal: Signal, transform: Callable[[Block], Block], margin: int, multiple: int = 1
) -> Samples:
    """`transform` of the whole signal, for one whose effect reaches no further than `margin` samples.

    It is given blocks that start at a multiple of `multiple`.
    """

    def read(start: int, stop: int) -> Block:
        first = max(start - margin, 0) // multiple * multiple
        return transform(signal[:, first : stop + margin])[:, start - first : stop - first]

    return Samples((len(signal), signal.shape[1]), read)


def end_to_end(parts: Sequence[Signal]) -> Signal:
    """Signals of the same channels, one after the other."""
    if len(parts) == 1:
        return parts[0]
    edges = [0, *itertools.accumulate(part.shape[1] for part in parts)]

    def read(start: int, stop: int) -> Block:
        touched = range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop))
        return np.hstack(
            [parts[at][:, max(start - edges[at], 0) : stop - edges[at]] for at in touched]
        )

    return Samples((len(parts[0]), edges[-1]), read)
