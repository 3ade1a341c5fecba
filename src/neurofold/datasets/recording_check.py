"""What one reading of a recording shows, and whether that meets the needs of the work ahead."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.config.settings import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import Acquisition, measure_acquisition
from neurofold.datasets.entries import read_entry
from neurofold.datasets.findings import fault_of
from neurofold.datasets.quality import check_quality, typical_amplitude
from neurofold.errors import NeurofoldError
from neurofold.io.channels import describe_missing, is_same_lone_channel
from neurofold.io.recordings import Entry, RecordingData, Seconds
from neurofold.notes import Finding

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
    notes: tuple[Finding, ...]


def check_recording(
    entry: Entry, channels: Sequence[str] | None, settings: DatasetSettings, needs: Needs
) -> RecordingCheck | Finding:
    """Read and examine one recording. Return its fault if that fails."""
    try:
        recording = read_entry(entry, channels, needs.span)
        if not entry.label:  # after reading, since a damaged file hides its class too
            message = "its class cannot be told. Keep the data set's own layout."
            return _fault(entry, "no_class", message)
        return examine(entry, recording, settings.event or None)
    except NeurofoldError as error:
        return fault_of(error, entry.recording)


def examine(entry: Entry, recording: RecordingData, event_name: str | None) -> RecordingCheck:
    """The one check of a recording, for training and for scoring alike."""
    amplitude, wanted = typical_amplitude(recording), recording.events_called(event_name)
    onsets, ends = (
        [event.sample for event in wanted],
        np.array([*recording.breaks, recording.data.shape[1]]),
    )
    after_events = ends[np.searchsorted(recording.breaks, onsets, side="right")] - onsets
    acquisition = measure_acquisition(recording)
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
        acquisition=acquisition,
        sketch=duplicates.sketch(recording),
        findings=check_quality(entry.recording, recording, acquisition, amplitude),
        notes=recording.notes,
    )


def unmet_needs(
    check: RecordingCheck, channels: tuple[str, ...], seconds: float, span: Seconds | None
) -> list[Finding]:
    """Return the faults of a recording that lacks channels, or is shorter than `seconds`."""
    faults = []
    missing = [name for name in channels if name not in check.channels]
    if missing and not is_same_lone_channel(check.channels, channels):
        message = describe_missing(missing, check.channels)
        faults.append(_fault(check.entry, "missing_channel", message))
    if _is_shorter(check.longest_stretch, seconds, check.rate):
        remedy = "Widen signal.span, or lower" if span else "Lower"
        message = (
            f"it is shorter than a window: {check.longest_stretch:.3g} s without a break, "
            f"of {seconds:g} s. {remedy} signal.window_seconds."
        )
        faults.append(_fault(check.entry, "too_short", message))
    return faults


def event_faults(check: RecordingCheck, settings: DatasetSettings, seconds: float) -> list[Finding]:
    """Return the first reason why a recording gives no ERP of `seconds`, if there is one."""
    # A text that stands once is a technician's remark, and may name the patient.
    recurring = [repr(name) for name, count in check.events.most_common(10) if count > 1]
    choices = f"in dataset.event; those that recur: {', '.join(recurring) or 'none'}."
    may_mix = settings.event or settings.name in _MIXED_EVENTS_ARE_MEANT
    if check.event_fault:
        kind = "events_file"
        message = check.event_fault
    elif not check.events:
        is_bids = settings.name == "bids"
        where = "an events.tsv beside it" if is_bids else "an `events` file in the table"
        kind = "no_events"
        message = (
            f"it has no events to average. Give {where}, "
            "or use signal.epochs=windows without dataset.event."
        )
    elif not check.wanted_events:
        kind = "missing_event"
        message = f"it has no event {settings.event!r}. Name another {choices}"
    elif len(check.events) > 1 and not may_mix:
        kind = "mixed_events"
        message = f"it has several kinds of event. Name the one to average {choices}"
    elif _is_shorter(check.longest_after_event, seconds, check.rate):
        kind = "short_trials"
        message = (
            f"its events are followed by at most {check.longest_after_event:.3g} s without a "
            f"break, and an ERP takes {seconds:g} s. Lower signal.window_seconds."
        )
    else:
        return []
    return [_fault(check.entry, kind, message)]


def _is_shorter(seconds: float, needed: float, sfreq: float) -> bool:
    return seconds * sfreq < math.floor(needed * sfreq) - 1e-6


def _fault(entry: Entry, kind: str, message: str) -> Finding:
    return Finding.fault(kind, message, entry.recording, place=str(entry.path))
