"""What one reading of a recording shows, and whether that meets the needs of the work ahead."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.config.dataset import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import Acquisition, measure_acquisition
from neurofold.datasets.entries import read_entry
from neurofold.datasets.quality import check_quality, typical_amplitude
from neurofold.errors import NeurofoldError
from neurofold.io.channels import describe_missing, is_same_lone_channel
from neurofold.io.types import Entry, Fault, Finding, RecordingData, Seconds
from neurofold.notes import Note

_MIXED_EVENTS_ARE_MEANT = ("uci_erp",)


@dataclass(frozen=True)
class Needs:
    """What the work ahead asks of each recording."""

    seconds: Callable[[float], float] | None = None  # the shortest stretch, given the common rate
    events: bool = False
    classes: bool = True  # at least two, one of them the control
    span: Seconds | None = None  # the seconds that are used, and so the only ones that are checked


@dataclass(frozen=True)
class RecordingCheck:
    entry: Entry
    rate: float
    channels: tuple[str, ...]
    seconds: float
    longest_stretch: float
    amplitude: float
    events: Counter[str]
    wanted_events: Counter[str]  # those that `dataset.event` names
    longest_after_event: float  # seconds without a break
    event_fault: str
    set_aside: dict[str, str]
    reference: str
    file_channels: tuple[str, ...]
    lone_name: str
    acquisition: Acquisition
    sketch: duplicates.Sketch
    findings: list[Finding]
    notes: tuple[Note, ...]


def check_recording(
    entry: Entry, channels: Sequence[str] | None, settings: DatasetSettings, needs: Needs
) -> RecordingCheck | Fault:
    try:
        recording = read_entry(entry, channels, needs.span)
        if not entry.label:  # after reading, since a damaged file hides its class too
            raise NeurofoldError(
                f"{entry.path}: its class cannot be told. Keep the data set's own layout."
            )
        return examine(entry, recording, settings.event or None)
    except NeurofoldError as error:
        return Fault(str(error), (entry.recording,))


def examine(entry: Entry, recording: RecordingData, event_name: str | None) -> RecordingCheck:
    """The one check of a recording, for training and for scoring alike."""
    amplitude, wanted = typical_amplitude(recording), recording.events_called(event_name)
    onsets, ends = (
        [event.sample for event in wanted],
        np.array([*recording.breaks, recording.data.shape[1]]),
    )
    after_events = ends[np.searchsorted(recording.breaks, onsets, side="right")] - onsets
    return RecordingCheck(
        entry=entry,
        rate=recording.rate,
        channels=recording.channels,
        seconds=recording.data.shape[1] / recording.rate,
        longest_stretch=max(end - start for start, end in recording.stretches()) / recording.rate,
        amplitude=amplitude,
        events=Counter(event.name for event in recording.events),
        wanted_events=Counter(event.name for event in wanted),
        longest_after_event=after_events.max(initial=0) / recording.rate,
        event_fault=recording.event_fault,
        set_aside=recording.set_aside,
        reference=recording.reference,
        file_channels=recording.file_channels,
        lone_name=recording.lone_name,
        acquisition=measure_acquisition(recording),
        sketch=duplicates.sketch(recording),
        findings=check_quality(entry.recording, recording, amplitude),
        notes=recording.notes,
    )


def unmet_needs(
    check: RecordingCheck, channels: tuple[str, ...], seconds: float, span: Seconds | None
) -> list[str]:
    causes = []
    missing = [name for name in channels if name not in check.channels]
    if missing and not is_same_lone_channel(check.channels, channels):
        causes.append(describe_missing(missing, check.channels))
    if check.longest_stretch * check.rate < math.floor(seconds * check.rate) - 1e-6:
        causes.append(
            f"it is shorter than a window: {check.longest_stretch:.3g} s without a break, of {seconds:g} s. "
            + (
                "Widen signal.span, or lower signal.window_seconds."
                if span
                else "Lower signal.window_seconds."
            )
        )
    return causes


def event_faults(check: RecordingCheck, settings: DatasetSettings, seconds: float) -> list[str]:
    # A text that stands once is a technician's remark, and may name the patient.
    kinds = (
        ", ".join(repr(name) for name, count in check.events.most_common(10) if count > 1) or "none"
    )
    if check.event_fault:
        return [check.event_fault]
    if not check.events:
        where = (
            "an events.tsv beside it"
            if settings.name == "bids"
            else "an `events` file in the table"
        )
        return [
            f"it has no events to average. Give {where}, or use signal.epochs=windows without dataset.event."
        ]
    if not check.wanted_events:
        return [
            f"it has no event {settings.event!r}. Name another in dataset.event; those that recur: {kinds}."
        ]
    if (
        not settings.event
        and len(check.events) > 1
        and settings.name not in _MIXED_EVENTS_ARE_MEANT
    ):
        return [
            f"it has several kinds of event. Name the one to average in dataset.event; those that recur: {kinds}."
        ]
    if check.longest_after_event * check.rate < math.floor(seconds * check.rate) - 1e-6:
        return [
            f"its events are followed by at most {check.longest_after_event:.3g} s without a break, and an ERP takes "
            f"{seconds:g} s. Lower signal.window_seconds."
        ]
    return []
