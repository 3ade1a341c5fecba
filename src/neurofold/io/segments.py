"""Work on a recording's continuous segments: resample them, join them, and cut samples out.

Events and breaks follow their samples throughout.
"""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import ChannelData, Event, RecordingData
from neurofold.io.samples import (
    Samples,
    Signal,
    Span,
    block_spans,
    blocks,
    edges_of,
    end_to_end,
    in_memory,
    loaded_if_small,
    part_of,
)

_MOST_UPSAMPLING = 1000
_FILTER_REACH = 10  # periods of the slower rate that SciPy's filter reaches to each side


def is_same_rate(rate: float, other: float) -> bool:
    """Return whether two rates differ only by rounding."""
    return math.isclose(rate, other, rel_tol=1e-6)


def resample(recording: RecordingData, rate: float) -> RecordingData:
    """Return the recording at another rate, by polyphase filtering of each segment alone."""
    if is_same_rate(recording.rate, rate):
        return recording
    ratio = Fraction(rate / recording.rate).limit_denominator(10_000)
    if not 0 < ratio <= _MOST_UPSAMPLING:
        raise NeurofoldError(
            f"{recording.rate:g} Hz cannot be resampled to {rate:g} Hz. Check both rates."
        )
    parts = [_resampled(part_of(recording.data, span), ratio) for span in recording.segments()]
    old_starts = [0, *recording.breaks]
    new_edges = edges_of(parts)
    events = []
    for event in recording.events:
        if 0 <= event.sample < recording.data.shape[1]:
            segment = bisect.bisect_right(old_starts, event.sample) - 1
            offset = int((event.sample - old_starts[segment]) * ratio)
            events.append(replace(event, sample=new_edges[segment] + offset))
    removed = [(round(start * ratio), round(stop * ratio)) for start, stop in recording.removed]
    return replace(
        recording,
        data=loaded_if_small(end_to_end(parts)),
        rate=rate,
        events=tuple(events),
        breaks=tuple(new_edges[1:-1]),
        removed=tuple(removed),
    )


def join(parts: Sequence[RecordingData]) -> RecordingData:
    """Put continuous parts of one rate and the same channels end to end, with breaks between."""
    signals = [in_memory(part.data) for part in parts]
    starts = edges_of(signals)[:-1]
    events: list[Event] = []
    for start, part in zip(starts, parts, strict=True):
        events += [replace(event, sample=start + event.sample) for event in part.events]
    return RecordingData(
        np.hstack(signals), parts[0].rate, parts[0].channels, tuple(events), tuple(starts[1:])
    )


def merge_spans(spans: Iterable[Span], length: int) -> list[Span]:
    """Return the same samples as sorted spans that do not touch, within `length` samples."""
    merged: list[Span] = []
    for start, stop in sorted((max(start, 0), min(stop, length)) for start, stop in spans):
        if merged and start <= merged[-1][1]:
            earlier_start, earlier_stop = merged.pop()
            merged.append((earlier_start, max(stop, earlier_stop)))
        elif start < stop:
            merged.append((start, stop))
    return merged


def spans_between(spans: Iterable[Span], length: int) -> list[Span]:
    """Return the spans of the samples that `spans` leave."""
    between = []
    position = 0
    for start, stop in [*merge_spans(spans, length), (length, length)]:
        if position < start:
            between.append((position, start))
        position = stop
    return between


def common_spans(spans: Iterable[Span], others: Iterable[Span], length: int) -> list[Span]:
    """Return the spans of the samples that are in both."""
    return spans_between([*spans_between(spans, length), *spans_between(others, length)], length)


def samples_in(spans: Iterable[Span]) -> int:
    """Return how many samples are in spans that do not overlap."""
    return sum(stop - start for start, stop in spans)


def missing_spans(signal: Signal, within: Iterable[Span]) -> list[list[Span]]:
    """Return for each channel where it is NaN or infinite."""
    missing: list[list[Span]] = [[] for _ in range(len(signal))]
    for span in within:
        part = part_of(signal, span)
        for start, stop in block_spans(part):
            is_missing = ~np.isfinite(part[:, start:stop])
            for row in np.flatnonzero(is_missing.any(axis=1)):
                edges = np.flatnonzero(np.diff(np.pad(is_missing[row], 1))) + span[0] + start
                missing[row] += zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
    return missing


def keep_only(loaded: ChannelData, kept: list[Span]) -> ChannelData:
    """Return the samples of `kept` end to end, with a break at each seam."""
    if kept == [(0, loaded.data.shape[1])]:
        return loaded
    whole = loaded_if_small(loaded.data)
    parts = [part_of(whole, span) for span in kept]
    seams = edges_of(parts)
    starts = [start for start, _ in kept]

    def new_position(sample: int) -> int:
        """Return where a sample ends up, or -1 if it is cut out."""
        index = bisect.bisect_right(starts, sample) - 1
        if index < 0 or sample >= kept[index][1]:
            return -1
        return seams[index] + sample - starts[index]

    moved = [replace(event, sample=new_position(event.sample)) for event in loaded.events]
    events = tuple(event for event in moved if event.sample >= 0)
    breaks = {*seams[1:-1], *map(new_position, loaded.breaks)} - {-1, 0}
    return replace(loaded, data=end_to_end(parts), events=events, breaks=tuple(sorted(breaks)))


def _resampled(segment: Signal, ratio: Fraction) -> Samples:
    """Resample one segment. Beyond its ends, it is taken to stay at its mean."""
    up, down = ratio.as_integer_ratio()
    n_channels, length = segment.shape
    margin = _FILTER_REACH * max(up, down) // up + 2
    mean = sum(block.sum(axis=1, keepdims=True) for block in blocks(segment)) / length

    def read(start: int, stop: int) -> np.ndarray:
        # Start where an old and a new sample coincide.
        first = max(start * down // up - margin, 0) // down * down
        centred = segment[:, first : stop * down // up + margin] - mean
        resampled = resample_poly(centred, up, down, axis=1)
        skipped = first * up // down
        return resampled[:, start - skipped : stop - skipped] + mean

    return Samples((n_channels, math.ceil(length * ratio)), read)
