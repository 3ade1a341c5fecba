"""Signals that are too long to hold in memory, and work on any signal a block at a time."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from neurofold.io.limits import require_values

Span = tuple[int, int]  # the first sample, and the one after the last

BLOCK_VALUES = 1 << 22  # channels x samples that are worked on at once: 32 MiB


class Samples:
    """Channels x samples that stay in their file.

    `samples[rows, start:stop]` reads that part as an array.
    """

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], np.ndarray]) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self.size = self.shape[0] * self.shape[1]
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[Any, slice]) -> np.ndarray:
        rows, times = key
        start, stop, step = times.indices(self.shape[1])
        block = self._read(start, stop) if start < stop else np.empty((len(self), 0))
        return block[rows, ::step]


Signal = np.ndarray | Samples


def is_long(signal: Signal) -> bool:
    """Return whether the signal is more than one block."""
    return signal.size > BLOCK_VALUES


def in_memory(signal: Signal) -> np.ndarray:
    """Return the whole signal as an array."""
    if isinstance(signal, np.ndarray):
        return signal
    require_values(signal.size)
    return np.ascontiguousarray(signal[:, :])


def loaded_if_small(signal: Signal) -> Signal:
    """Return a short signal as an array, so that it is computed once, and a long one as it is."""
    return signal if is_long(signal) else in_memory(signal)


def block_spans(signal: Signal, multiple: int = 1) -> list[Span]:
    """Return spans that cover the signal, all but the last a multiple of `multiple` long."""
    channels, length = signal.shape
    if not is_long(signal):
        return [(0, length)]
    step = max(1, BLOCK_VALUES // (channels * multiple)) * multiple
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def blocks(signal: Signal, multiple: int = 1) -> Iterator[np.ndarray]:
    """Yield the signal from start to end, a block at a time."""
    for start, stop in block_spans(signal, multiple):
        yield signal[:, start:stop]


def first_block(signal: Signal) -> np.ndarray:
    """Return the start of the signal, or all of a short one."""
    return next(blocks(signal))


def rows_of(signal: Signal, rows: Sequence[int]) -> Signal:
    """Return those channels, in that order."""
    rows = list(rows)
    if rows == list(range(len(signal))):
        return signal
    return Samples((len(rows), signal.shape[1]), lambda start, stop: signal[:, start:stop][rows])


def scaled(signal: Signal, factors: float | Sequence[float]) -> Samples:
    """Return each channel times its factor, or all times one."""
    column = np.array(factors, dtype=float).reshape(-1, 1)
    return Samples(signal.shape, lambda start, stop: signal[:, start:stop] * column)


def part_of(signal: Signal, span: Span) -> Samples:
    """Return the samples within `span`."""
    first, end = span
    return Samples(
        (len(signal), end - first), lambda start, stop: signal[:, first + start : first + stop]
    )


def blockwise(
    signal: Signal, transform: Callable[[np.ndarray], np.ndarray], margin: int, multiple: int = 1
) -> Samples:
    """Return `transform` of the whole signal, computed a block at a time.

    Its effect must reach no further than `margin` samples. It is given blocks that start at a
    multiple of `multiple`.
    """

    def read(start: int, stop: int) -> np.ndarray:
        first = max(start - margin, 0) // multiple * multiple
        return transform(signal[:, first : stop + margin])[:, start - first : stop - first]

    return Samples(signal.shape, read)


def edges_of(parts: Sequence[Signal]) -> list[int]:
    """Return where each part starts when they are put end to end, and where the last ends."""
    return [0, *itertools.accumulate(part.shape[1] for part in parts)]


def end_to_end(parts: Sequence[Signal]) -> Signal:
    """Return signals of the same channels, one after the other."""
    if len(parts) == 1:
        return parts[0]
    edges = edges_of(parts)

    def read(start: int, stop: int) -> np.ndarray:
        pieces = []
        for index in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)):
            offset = edges[index]
            pieces.append(parts[index][:, max(start - offset, 0) : stop - offset])
        return np.hstack(pieces)

    return Samples((len(parts[0]), edges[-1]), read)
