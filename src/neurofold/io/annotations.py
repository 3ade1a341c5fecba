"""Sort a file's annotations into events, boundaries and spans that the user marked as bad."""

import dataclasses
import re
from collections.abc import Collection

from neurofold.io.samples import Span
from neurofold.io.source import Annotation, ChannelData
from neurofold.io.types import Event
from neurofold.notes import Finding

# MNE's annotations become markers of the type Comment when they are exported to BrainVision.
_BOUNDARY = re.compile(
    r"(comment/)?(((bad|edge)[ _])?boundary|new segment|edge$|dc correction)", re.I
)
_BAD = re.compile(
    r"(comment/)?bad", re.I
)  # at the start of the name, as in MNE and in BrainVision's `Bad Interval`


def is_boundary(annotation: Annotation) -> bool:
    """Whether the signal jumps here. EEGLAB gives it the length of what was cut out, which is gone already."""
    return any(_BOUNDARY.match(name) for name in (annotation.name, *annotation.aliases))


def is_event(annotation: Annotation) -> bool:
    """Whether the annotation is neither a boundary nor a bad span."""
    return not is_boundary(annotation) and not _BAD.match(annotation.name)


def apply_annotations(
    loaded: ChannelData, channels: Collection[str]
) -> tuple[ChannelData, list[Span]]:
    """The same with its annotations as events and breaks, and the spans in which one of `channels` is bad."""
    length = loaded.data.shape[1]
    events, breaks, bad, stray = [], list(loaded.breaks), [], 0
    for annotation in loaded.annotations:
        start = round(annotation.onset * loaded.rate)
        if is_boundary(annotation):
            breaks.append(start)
        elif is_event(annotation):
            if 0 <= start <= length:
                events.append(Event(start, " ".join(annotation.name.split()), annotation.aliases))
            else:
                stray += 1
        elif not annotation.channels or set(annotation.channels) & set(channels):
            breaks.append(start)  # which is all that an annotation without a length gives
            bad.append((start, round((annotation.onset + annotation.duration) * loaded.rate)))
    losses = loaded.losses
    if stray:
        message = f"{stray} marker(s) outside the recording are not used."
        losses += (Finding("stray_markers", message),)
    marked = dataclasses.replace(
        loaded,
        events=(*events, *loaded.events),
        breaks=tuple(sorted({at for at in breaks if 0 < at < length})),
        annotations=(),
        losses=losses,
    )
    return marked, bad
