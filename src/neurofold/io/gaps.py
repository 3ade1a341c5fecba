"""Cut samples out of a recording: those that are missing, and those that the user marked as bad."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.samples import Signal, Span, block_spans, end_to_end, loaded_if_small, part_of
from neurofold.io.source import ChannelData
from neurofold.notes import Finding

LARGE_LOSS = 0.25  # of a recording; less costs only its own samples


def truncation(present: float, promised: float) -> tuple[Finding, ...]:
    """What to say of a file that holds fewer seconds than its header promises. A large loss is a fault."""
    if present >= promised:
        return ()
    if present <= 0 or present < (1 - LARGE_LOSS) * promised:
        raise NeurofoldError(
            f"it is truncated: the header promises {promised:,.6g} s, and it holds {max(present, 0):,.6g} s. "
            "Copy or export it again."
        )
    message = (
        f"it ends {promised - present:.4g} s before its header says; "
        f"the first {present:,.6g} s are used."
    )
    return (Finding("ends_early", message),)


def merged(spans: Iterable[Span], length: int) -> list[Span]:
    """The same samples as sorted spans that do not touch, within a signal of `length` samples."""
    result: list[Span] = []
    for start, stop in sorted((max(start, 0), min(stop, length)) for start, stop in spans):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        elif start < stop:
            result.append((start, stop))
    return result


def between(spans: Iterable[Span], length: int) -> list[Span]:
    """The spans of the samples that `spans` leave."""
    edges = [0, *itertools.chain.from_iterable(merged(spans, length)), length]
    return [
        (start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop
    ]


def samples_in(spans: Iterable[Span]) -> int:
    """How many samples spans that do not overlap hold."""
    return sum(stop - start for start, stop in spans)


def missing_spans(signal: Signal, within: Iterable[Span]) -> list[list[Span]]:
    """For each channel, where it is NaN or infinite."""
    found: list[list[Span]] = [[] for _ in range(len(signal))]
    for span in within:
        part = part_of(signal, span)
        for start, stop in block_spans(part):
            is_missing = ~np.isfinite(part[:, start:stop])
            for row in np.flatnonzero(is_missing.any(axis=1)):
                edges = np.flatnonzero(np.diff(np.pad(is_missing[row], 1))) + span[0] + start
                found[row] += zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
    return found


def keep_only(loaded: ChannelData, kept: list[Span]) -> ChannelData:
    """The samples of `kept` end to end, with a break at each seam. Events and breaks follow their samples."""
    if kept == [(0, loaded.data.shape[1])]:
        return loaded
    starts = [start for start, _ in kept]
    seams = [0, *itertools.accumulate(stop - start for start, stop in kept)]

    def moved(sample: int) -> int:
        at = bisect.bisect_right(starts, sample) - 1
        return (
            seams[at] + sample - starts[at] if at >= 0 and sample < kept[at][1] else -1
        )  # it is cut out

    events = [
        dataclasses.replace(event, sample=at)
        for event in loaded.events
        if (at := moved(event.sample)) >= 0
    ]
    breaks = {*seams[1:-1], *map(moved, loaded.breaks)} - {-1, 0}
    whole = loaded_if_small(loaded.data)
    data = end_to_end([part_of(whole, span) for span in kept])
    return dataclasses.replace(
        loaded, data=data, events=tuple(events), breaks=tuple(sorted(breaks))
    )
