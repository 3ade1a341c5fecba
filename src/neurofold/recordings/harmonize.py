"""Bring recordings to one sampling rate, and join trials or sessions into one recording."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.recordings.limits import require_values
from neurofold.recordings.types import Recording


def is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-6)


def resample(recording: Recording, rate: float) -> Recording:
    """Each continuous stretch is resampled alone. Events follow."""
    if is_same_rate(recording.rate, rate):
        return recording
    ratio = Fraction(rate / recording.rate).limit_denominator(10_000)
    if not ratio:
        raise NeurofoldError(f"{recording.rate:g} Hz cannot be resampled to {rate:g} Hz. Check both rates.")
    require_values(int(recording.data.size * ratio))
    parts = [
        Recording(
            resample_poly(recording.data[:, start:end], ratio.numerator, ratio.denominator, axis=1, padtype="mean"),
            rate,
            recording.channels,
            tuple(
                dataclasses.replace(event, sample=int((event.sample - start) * ratio))
                for event in recording.events
                if start <= event.sample < end
            ),
        )
        for start, end in recording.stretches()
    ]
    joined = join(parts)
    removed = tuple((round(start * ratio), round(stop * ratio)) for start, stop in recording.removed)
    return dataclasses.replace(
        recording, data=joined.data, rate=rate, events=joined.events, breaks=joined.breaks, removed=removed
    )


def join(parts: Sequence[Recording]) -> Recording:
    """Continuous parts with the same rate and channels, end to end, with a break between each two."""
    starts = [0, *itertools.accumulate(part.data.shape[1] for part in parts[:-1])]
    events = tuple(
        dataclasses.replace(event, sample=at + event.sample)
        for at, part in zip(starts, parts, strict=True)
        for event in part.events
    )
    return Recording(
        np.hstack([part.data for part in parts]), parts[0].rate, parts[0].channels, events, tuple(starts[1:])
    )
