"""What every reader gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.io.samples import Signal
from neurofold.notes import Finding, Note

Seconds = Sequence[float | None]  # a start and an end; None is the recording's own


@dataclass(frozen=True)
class Event:
    sample: int
    name: str
    aliases: tuple[str, ...] = field(
        default=(), compare=False
    )  # further names that `dataset.event` may give


@dataclass(frozen=True)
class RecordingData:
    data: Signal  # channels x samples, in microvolts; those of a long recording stay in their file
    rate: float
    channels: tuple[str, ...]
    events: tuple[Event, ...] = ()
    breaks: tuple[
        int, ...
    ] = ()  # samples at which a new trial or session starts; nothing may span one
    notes: tuple[Finding, ...] = ()  # what was converted or lost on the way
    removed: tuple[
        tuple[int, int], ...
    ] = ()  # the spans of the file's samples that `data` leaves out
    set_aside: dict[str, str] = field(
        default_factory=dict
    )  # signal channels that are not used, and why
    reference: str = ""  # as the file states it
    event_fault: str = ""  # why the events cannot be trusted, for a method that needs them
    file_channels: tuple[
        str, ...
    ] = ()  # all that the file has, used or not, under the names that it gives them
    lone_name: str = ""  # what the file calls the channel, if only one is used

    def stretches(self) -> list[tuple[int, int]]:
        """Start and end of each continuous part."""
        edges = [0, *self.breaks, self.data.shape[-1]]
        return [(edges[index], edges[index + 1]) for index in range(len(edges) - 1)]

    def seconds_at(self, positions: Sequence[int]) -> NDArray[np.float64]:
        """The times in the file of these positions in `data`."""
        starts, stops = np.reshape(self.removed, (-1, 2)).T
        lost = np.cumsum([0, *(stops - starts)])
        cuts_before = np.searchsorted(starts - lost[:-1], positions, side="right")
        return (np.asarray(positions) + lost[cuts_before]) / self.rate

    def events_called(self, name: str | None) -> list[Event]:
        """The events of that very name or else of that alias, or all if `name` is None."""
        named = [event for event in self.events if name in (None, event.name)]
        return named or [event for event in self.events if name in event.aliases]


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


@dataclass(frozen=True)
class Cohort:
    name: str
    classes: tuple[str, ...]  # the control class first
    entries: tuple[Entry, ...]  # sorted by recording
    synthetic: bool = False
    notes: tuple[Note, ...] = ()
    faults: tuple[Finding, ...] = ()  # kept, to be reported together with those in the files
    has_control: bool = True
    unselected: tuple[
        Entry, ...
    ] = ()  # listed, and of another class, muscle or level than was asked for
