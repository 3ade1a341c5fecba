"""Bring recordings to one sampling rate, and join trials or sessions into one recording."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.samples import (
    Block,
    Samples,
    Signal,
    blocks,
    end_to_end,
    in_memory,
    loaded_if_small,
    part_of,
)
from neurofold.io.types import RecordingData

_MOST_UPSAMPLING = 1000
_FILTER_REACH = (
    10  # SciPy's resampling filter reaches so many periods of the slower rate to each side
)


def is_same_rate(rate: float, other: float) -> bool:
    """Whether two rates differ only by rounding."""
    return math.isclose(rate, other, rel_tol=1e-6)


def resample(recording: RecordingData, rate: float) -> RecordingData:
    """Each continuous stretch is resampled alone. Events follow."""
    if is_same_rate(recording.rate, rate):
        return recording
    ratio = Fraction(rate / recording.rate).limit_denominator(10_000)
    if not 0 < ratio <= _MOST_UPSAMPLING:
        raise NeurofoldError(
            f"{recording.rate:g} Hz cannot be resampled to {rate:g} Hz. Check both rates."
        )
    parts = [_resampled(part_of(recording.data, span), ratio) for span in recording.stretches()]
    old_starts, new_starts = [0, *recording.breaks], _starts_of(parts)

    def moved(sample: int) -> int:
        stretch = bisect.bisect_right(old_starts, sample) - 1
        return new_starts[stretch] + int((sample - old_starts[stretch]) * ratio)

    inside = [event for event in recording.events if 0 <= event.sample < recording.data.shape[1]]
    return dataclasses.replace(
        recording,
        data=loaded_if_small(end_to_end(parts)),
        rate=rate,
        events=tuple(dataclasses.replace(event, sample=moved(event.sample)) for event in inside),
        breaks=tuple(new_starts[1:]),
        removed=tuple(
            (round(start * ratio), round(stop * ratio)) for start, stop in recording.removed
        ),
    )


def _resampled(stretch: Signal, ratio: Fraction) -> Samples:
    """Beyond its ends, a stretch is taken to stay at its mean."""
    up, down, length = ratio.numerator, ratio.denominator, stretch.shape[1]
    margin = _FILTER_REACH * max(up, down) // up + 2
    mean = sum(block.sum(axis=1, keepdims=True) for block in blocks(stretch)) / length

    def read(start: int, stop: int) -> Block:
        first = (
            max(start * down // up - margin, 0) // down * down
        )  # where an old and a new sample coincide
        resampled = resample_poly(
            stretch[:, first : stop * down // up + margin] - mean, up, down, axis=1
        )
        skipped = first * up // down
        return resampled[:, start - skipped : stop - skipped] + mean

    return Samples((len(stretch), math.ceil(length * ratio)), read)


def _starts_of(parts: Sequence[Signal]) -> list[int]:
    return [0, *itertools.accumulate(part.shape[1] for part in parts[:-1])]


def join(parts: Sequence[RecordingData]) -> RecordingData:
    """Continuous parts with the same rate and channels, end to end, with a break between each two."""
    starts = _starts_of([part.data for part in parts])
    events = tuple(
        dataclasses.replace(event, sample=at + event.sample)
        for at, part in zip(starts, parts, strict=True)
        for event in part.events
    )
    data = np.hstack([in_memory(part.data) for part in parts])
    return RecordingData(data, parts[0].rate, parts[0].channels, events, tuple(starts[1:]))
