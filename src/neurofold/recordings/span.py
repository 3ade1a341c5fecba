"""Keep only some seconds of a recording."""

import dataclasses
from collections.abc import Sequence

from neurofold.errors import NeurofoldError
from neurofold.recordings.reading import read_entry
from neurofold.recordings.types import Entry, Recording

Span = Sequence[float | None]  # start and end in seconds; None is the recording's own


def read_within(entry: Entry, channels: Sequence[str] | None, span: Span | None) -> Recording:
    recording = read_entry(entry, channels)
    try:
        return within(recording, span)
    except NeurofoldError as error:
        raise NeurofoldError(f"{entry.path}: {error}") from None


def within(recording: Recording, span: Span | None) -> Recording:
    """Events and breaks follow. A recording that ends inside the span is used to its end."""
    if not span:
        return recording
    samples = recording.data.shape[-1]
    start = recording.sample_at(span[0] or 0)
    end = samples if span[1] is None else recording.sample_at(span[1])
    if end - start < 2:
        raise NeurofoldError(
            f"it lasts {samples / recording.rate:g} s, and signal.span starts at {span[0] or 0:g} s. "
            "Train with an earlier start, or give a longer recording."
        )
    events = [event for event in recording.events if start <= event.sample < end]
    return dataclasses.replace(
        recording,
        data=recording.data[:, start:end],
        events=tuple(dataclasses.replace(event, sample=event.sample - start) for event in events),
        breaks=tuple(at - start for at in recording.breaks if start < at < end),
    )
