"""Sort a file's annotations into events, boundaries and spans that the user marked as bad."""

import dataclasses
import re
from collections.abc import Collection

from neurofold.io.samples import Span
from neurofold.io.source import Annotation, ChannelData
from neurofold.io.types import Event

# MNE's annotations become markers of the type Comment when they are exported to BrainVision.
_BOUNDARY = re.compile(r"(comment/)?(((bad|edge)[ _])?boundary|new segment|edge$|dc correction)", re.I)
_BAD = re.compile(r"(comment/)?bad", re.I)  # at the start of the name, as in MNE and in BrainVision's `Bad Interval`


def is_boundary(mark: Annotation) -> bool:
    """Whether the signal jumps here. EEGLAB gives it the length of what was cut out, which is gone already."""
    return any(_BOUNDARY.match(name) for name in (mark.name, *mark.aliases))


def is_event(mark: Annotation) -> bool:
    """Whether the mark is neither a boundary nor a bad span."""
    return not is_boundary(mark) and not _BAD.match(mark.name)


def apply_marks(loaded: ChannelData, channels: Collection[str]) -> tuple[ChannelData, list[Span]]:
    """The same with its marks as events and breaks, and the spans in which one of `channels` is bad."""
    length = loaded.data.shape[1]
    events, breaks, bad, stray = [], list(loaded.breaks), [], 0
    for mark in loaded.marks:
        start, stop = round(mark.onset * loaded.rate), round((mark.onset + mark.duration) * loaded.rate)
        if is_boundary(mark):
            breaks.append(start)
        elif is_event(mark):
            if 0 <= start <= length:
                events.append(Event(start, " ".join(mark.name.split()), mark.aliases))
            else:
                stray += 1
        elif not mark.channels or set(mark.channels) & set(channels):
            breaks.append(start)  # which is all that a mark without a length gives
            bad.append((start, stop))
    losses = (f"{stray} marker(s) outside the recording are not used.",) if stray else ()
    marked = dataclasses.replace(
        loaded,
        events=(*events, *loaded.events),
        breaks=tuple(sorted({at for at in breaks if 0 < at < length})),
        marks=(),
        losses=loaded.losses + losses,
    )
    return marked, bad
