"""What a layout makes of a text or MATLAB file: an `Export`, whose blocks hold traces.

A `Trace` is one channel within one `Block`, and joining.py makes a source of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurofold.io.recordings import Annotation
from neurofold.notes import Finding

TEXT = "text"  # the kind of a column that holds no numbers


@dataclass(frozen=True)
class Trace:
    """The samples of one column or channel within a block."""

    number: int  # its place in the file, by which it is found in the next block
    name: str  # empty if the file gives none
    values: np.ndarray
    unit: str = ""
    rate: float | None = None  # in Hz, if the layout states it
    start: float = 0.0  # in seconds from the start of its block
    kind: str = ""  # what the layout shows it to be, if that is no signal
    alias: str = ""
    is_clock: bool = False
    fault: str = ""  # about a cell that is no number, which matters only if the channel is used
    variable: str = ""  # where a MATLAB file holds it

    @property
    def end(self) -> float:
        """The second at which it ends, from the start of its block."""
        return self.start + len(self.values) / (self.rate or np.inf)


@dataclass(frozen=True)
class Block:
    """What was recorded without a pause."""

    traces: Sequence[Trace]
    annotations: Sequence[Annotation] = ()  # timed from the start of the block
    comments: Sequence[tuple[int, str]] = ()  # events that are placed by their row
    breaks: Sequence[int] = ()  # rows that start a new trial
    clocks: Sequence[Trace] = ()  # times that are kept apart from the channels
    text_rows: np.ndarray | None = None  # rows that are no sample if they hold only text


@dataclass(frozen=True)
class Unknown:
    """A part of a file that may change what its samples mean, in a way that is not known."""

    part: str  # where it is and what it says, without anything that may name a person
    key: str  # the `dataset` key that answers it


@dataclass(frozen=True)
class Export:
    """A whole text or MATLAB file.

    A trace's rate or unit goes before the user's. One of the whole file, as in a title, goes after.
    """

    blocks: Sequence[Block]
    rates: Sequence[float] = ()
    unit: str = ""
    unknown: Sequence[Unknown] = ()
    is_array: bool = False  # channels of one kind, so that an unknown name raises no doubt
    has_any_input: bool = False  # from a general recorder, on which any sensor gives volts
    reference: str = ""
    notes: tuple[Finding, ...] = ()
    losses: tuple[Finding, ...] = ()


def clocks_of(block: Block) -> list[Trace]:
    """Return the block's traces of times, be they among its channels or not."""
    return [*block.clocks, *(trace for trace in block.traces if trace.is_clock)]


def blocks_by_time(traces: Sequence[Trace], annotations: Sequence[Annotation]) -> list[Block]:
    """Split traces and annotations of one clock into blocks, which end where no trace goes on."""
    groups: list[list[Trace]] = []
    end = -np.inf
    for trace in sorted(traces, key=lambda trace: trace.start):
        if trace.start > end:
            groups.append([])
        groups[-1].append(trace)
        end = max(end, trace.end)
    blocks = []
    for group in groups:
        start = group[0].start
        end = max(trace.end for trace in group)
        within = []
        for annotation in annotations:
            if start <= annotation.onset < end:
                within.append(replace(annotation, onset=annotation.onset - start))
        shifted = [replace(trace, start=trace.start - start) for trace in group]
        blocks.append(Block(shifted, within))
    return blocks
