"""What a layout makes of a text or MATLAB file."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.io.source import Annotation
from neurofold.notes import Finding

TEXT = "text"  # the kind of a column that holds no numbers


@dataclass(frozen=True)
class Trace:
    """A stretch of one column or channel."""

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
    """A rate or unit of a trace goes before the user's. One of the whole file, as in a title, goes after it."""

    blocks: Sequence[Block]
    rates: Sequence[float] = ()
    unit: str = ""
    unknown: Sequence[Unknown] = ()
    is_array: bool = (
        False  # channels of one kind, so that a name which is not known raises no doubt
    )
    has_any_input: bool = False  # from a general recorder, on which any sensor gives volts
    reference: str = ""
    notes: tuple[Finding, ...] = ()
    losses: tuple[Finding, ...] = ()


def clocks_of(block: Block) -> list[Trace]:
    return [*block.clocks, *(trace for trace in block.traces if trace.is_clock)]


def blocks_by_time(traces: Sequence[Trace], annotations: Sequence[Annotation]) -> list[Block]:
    """Blocks from traces and annotations that are timed by one clock. A block ends where no trace goes on."""
    groups: list[list[Trace]] = []
    end = -np.inf
    for trace in sorted(traces, key=lambda trace: trace.start):
        if trace.start > end:
            groups.append([])
        groups[-1].append(trace)
        end = max(end, trace.end)
    blocks = []
    for group in groups:
        start, end = group[0].start, max(trace.end for trace in group)
        within = [
            dataclasses.replace(annotation, onset=annotation.onset - start)
            for annotation in annotations
            if start <= annotation.onset < end
        ]
        blocks.append(
            Block(
                [dataclasses.replace(trace, start=trace.start - start) for trace in group], within
            )
        )
    return blocks
