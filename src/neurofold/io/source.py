"""What a reader makes of a file, before channels are chosen and flaws are cut out."""

from collections.abc import Callable
from dataclasses import dataclass

from neurofold.io.samples import Signal, rows_of
from neurofold.io.types import Event, RecordingData
from neurofold.notes import Finding

MARKED_BAD = "marked as bad"
NO_UNIT = "without a unit"
SIGNAL_KINDS = ("", "eeg", "emg", "ecog", "seeg", "dbs", "bio", NO_UNIT)


@dataclass(frozen=True)
class Channel:
    name: str  # as the file states it
    kind: str = (
        ""  # one of SIGNAL_KINDS, or in a few words what else the file or the values show it to be
    )
    alias: str = ""  # a second name that it answers to, which tells it from others of the same name
    flaw: str = ""  # why it should not be used in this recording, such as MARKED_BAD


@dataclass(frozen=True)
class Annotation:
    """An event, a bad span or a boundary."""

    onset: float  # seconds from the first sample
    duration: float
    name: str
    aliases: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()  # those that it concerns, if not all


@dataclass(frozen=True)
class ChannelData:
    """Some of a file's channels, with all their samples."""

    data: Signal  # in microvolts
    rate: float
    events: tuple[Event, ...] = ()
    breaks: tuple[int, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    notes: tuple[Finding, ...] = ()  # true of any file of its kind
    losses: tuple[Finding, ...] = ()  # what this file lacks
    event_fault: str = ""  # why its events cannot be trusted
    may_have_nans: bool = True  # formats of whole numbers need no search for them


@dataclass(frozen=True)
class Source:
    channels: tuple[Channel, ...]
    load: Callable[[list[int]], ChannelData]  # the channels at these positions
    reference: str = ""  # as the file states it, apart from its labels
    confirm: Callable[[list[int]], None] = lambda rows: (
        None
    )  # raises if this default choice would be a guess


def source_of(recording: RecordingData) -> Source:
    """For readers that give a whole recording at once."""

    def load(rows: list[int]) -> ChannelData:
        data = rows_of(recording.data, rows)
        return ChannelData(
            data, recording.rate, recording.events, recording.breaks, notes=recording.notes
        )

    return Source(tuple(map(Channel, recording.channels)), load)
