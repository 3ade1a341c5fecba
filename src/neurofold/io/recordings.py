"""The stages through which a file becomes a recording.

1. `Entry`: found, and not yet read. A `Cohort` lists the entries of a study.
2. `Source`: opened. Each `Channel` is described, and selection.py decides which are the signal.
3. `ChannelData`: loaded. It holds all samples of the chosen channels, with the file's annotations.
4. `RecordingData`: assembled. Its channels are named, and what is bad is cut out or repaired.

Text and MATLAB files are parsed whole before they can be opened, into the `Export` of
formats/exports/traces.py. At each stage, the samples are a `Signal` of samples.py: an array, or
`Samples` that stay in their file.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.io.samples import Signal, Span, rows_of, scaled
from neurofold.notes import Finding, Note

Seconds = Sequence[float | None]  # a start and an end; None is the recording's own

MARKED_BAD = "marked as bad"
LARGELY_NAN = "largely NaN"
ABSENT = "absent"
REPAIRABLE = (MARKED_BAD, LARGELY_NAN, ABSENT)  # stores and runs hold these words
REPAIRED_CHANNEL = "repaired_channel"  # the kind of a finding
# Facts of a header. In the table of recordings, each has the prefix.
HEADER = "header:"
DATE = "date"  # as the number of its day
OPERATOR = "operator"  # it may name the staff
FILTERS = "filters"
EQUIPMENT = "equipment"
NO_UNIT = "without a unit"
SIGNAL_KINDS = ("", "eeg", "emg", "ecog", "seeg", "dbs", "bio", NO_UNIT)


@dataclass(frozen=True)
class Entry:
    """A recording that has been found and not yet read."""

    recording: str  # unique in its cohort, and free of this machine's folders
    subject: str
    label: str  # empty when the recording is there to be scored
    path: Path
    files: tuple[Path, ...]  # every file whose bytes decide the signal or its events
    reader: str  # a public data set's name, or a file format's
    options: dict[str, Any] = field(default_factory=dict)  # JSON values that change what is read
    covariates: dict[str, str | float] = field(default_factory=dict)
    events: Path | None = None  # a table of its events
    listed_channels: tuple[str, ...] = ()  # the names in a BIDS channels.tsv


@dataclass(frozen=True)
class Cohort:
    """The recordings of a study, with their classes."""

    name: str
    classes: tuple[str, ...]  # the control class first
    entries: tuple[Entry, ...]  # sorted by recording
    synthetic: bool = False
    notes: tuple[Note, ...] = ()
    faults: tuple[Finding, ...] = ()  # kept, to be reported together with those in the files
    has_control: bool = True
    unselected: tuple[Entry, ...] = ()  # of another class, muscle or level than was asked for
    without_target: tuple[Entry, ...] = ()


@dataclass(frozen=True)
class Channel:
    """One of a file's channels. The fields after `flaw` are evidence for `identify_channels`."""

    name: str  # as the file states it
    kind: str = ""  # one of SIGNAL_KINDS, or in a few words what else it is
    alias: str = ""  # a second name that it answers to, which tells it from others of its name
    flaw: str = ""  # why it should not be used in this recording, such as MARKED_BAD
    _: KW_ONLY
    unit: str = ""
    rate: float = 0.0  # in Hz, where a file's channels may differ in it
    clock: str = ""  # channels of different clocks cannot be used together
    is_time: bool = False
    transducer: str = ""  # the kind of electrode, in the file's words
    values: np.ndarray = field(default_factory=lambda: np.empty(0), compare=False, repr=False)


@dataclass(frozen=True)
class Annotation:
    """An event, a bad span or a boundary, timed in seconds from the first sample."""

    onset: float
    duration: float
    name: str
    aliases: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()  # those that it concerns, if not all


@dataclass(frozen=True)
class Event:
    """A named sample. `dataset.event` may also give one of its aliases."""

    sample: int
    name: str
    aliases: tuple[str, ...] = field(default=(), compare=False)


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
    header: dict[str, str] = field(default_factory=dict, repr=False)  # how it was recorded

    def scaled(self, factors: float | Sequence[float]) -> "ChannelData":
        """Return the same with each channel times its factor, or all times one."""
        return replace(self, data=scaled(self.data, factors))


@dataclass(frozen=True)
class Source:
    """An opened file. The fields after `reference` are facts that `identify_channels` weighs."""

    channels: Sequence[Channel]
    load: Callable[[list[int]], ChannelData]  # the channels at these positions
    reference: str = ""  # as the file states it, apart from its labels
    _: KW_ONLY
    has_columns: bool = False  # they may hold anything, so they are described with their values
    is_array: bool = False  # columns of one kind, so that an unknown name raises no doubt
    has_any_input: bool = False  # from a general recorder, on which any sensor gives volts
    has_variables: bool = False  # its names may be a program's variables, not a recorder's labels
    question: str = ""  # about a part that is not understood, which `dataset.channels` answers
    # Set by `identify_channels`. It raises if taking these channels unasked would be a guess.
    confirm: Callable[[list[int]], None] = lambda rows: None

    def corrected(self, correct: Callable[[ChannelData], ChannelData]) -> "Source":
        """Return the same source, with `correct` applied to whatever it loads."""
        return replace(self, load=lambda rows: correct(self.load(rows)))


@dataclass(frozen=True)
class RecordingData:
    """The usable samples of the channels that are the signal."""

    data: Signal  # channels x samples, in microvolts; those of a long recording stay in their file
    rate: float
    channels: tuple[str, ...]
    events: tuple[Event, ...] = ()
    breaks: tuple[int, ...] = ()  # where a new trial or session starts; nothing may span one
    notes: tuple[Finding, ...] = ()  # what was converted or lost on the way
    removed: tuple[Span, ...] = ()  # the spans of the file's samples that `data` leaves out
    set_aside: dict[str, str] = field(default_factory=dict)  # unused signal channels, and why
    reference: str = ""  # as the file states it
    event_fault: str = ""  # why the events cannot be trusted, for a method that needs them
    file_channels: tuple[str, ...] = ()  # all that the file has, under the names that it gives
    lone_name: str = ""  # what the file calls the channel, if only one is used
    stated_type: str = ""  # the file's words for the type of the channels and their electrodes
    header: dict[str, str] = field(default_factory=dict, repr=False)  # never stored as it is
    states: dict[str, float] = field(default_factory=dict, repr=False)  # their shares; likewise
    lacks_annotation: bool = False  # the one that was asked for, so that `data` must not be used
    bad_channels: frozenset[str] = frozenset()  # the file's own, be they in use or not
    repairs: dict[str, str] = field(default_factory=dict)  # each repaired channel's flaw
    masked: tuple[str, ...] = ()  # those of them that are zeros

    def segments(self) -> list[Span]:
        """Return the start and end of each continuous segment."""
        return list(itertools.pairwise([0, *self.breaks, self.data.shape[-1]]))

    def seconds_at(self, positions: Sequence[int]) -> NDArray[np.float64]:
        """Return the times in the file of these positions in `data`."""
        starts, stops = np.reshape(self.removed, (-1, 2)).T
        lost = np.cumsum([0, *(stops - starts)])
        cuts_before = np.searchsorted(starts - lost[:-1], positions, side="right")
        return (np.asarray(positions) + lost[cuts_before]) / self.rate

    def events_called(self, name: str | None) -> list[Event]:
        """Return the events of that very name or else of that alias, or all if `name` is None."""
        named = [event for event in self.events if name in (None, event.name)]
        return named or [event for event in self.events if name in event.aliases]


def source_of(recording: RecordingData) -> Source:
    """Return a source for what a reader gave as a whole recording."""

    def load(rows: list[int]) -> ChannelData:
        data = rows_of(recording.data, rows)
        return ChannelData(
            data, recording.rate, recording.events, recording.breaks, notes=recording.notes
        )

    return Source([Channel(name) for name in recording.channels], load)
