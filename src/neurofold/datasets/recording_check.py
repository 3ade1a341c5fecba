"""The one check of a recording, for training and for scoring alike.

A recording is an `Entry` once it is listed, a `RecordingData` once it is read, and a
`CheckedRecording` once `examine` has measured its signal and judged its quality. `unmet_needs` then
says whether it will do for the work ahead.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from neurofold.config.preparation import Modality
from neurofold.config.settings import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import Acquisition, measure_acquisition
from neurofold.datasets.entries import read_entry
from neurofold.datasets.findings import fault_of, some_of
from neurofold.errors import NeurofoldError
from neurofold.io.channels import describe_missing, is_same_lone_channel
from neurofold.io.recordings import REPAIRABLE, REPAIRED_CHANNEL, Entry, RecordingData, Seconds
from neurofold.io.samples import blocks
from neurofold.notes import Finding, Severity
from neurofold.storage.exclusions import Exclusion

_FLAT = 0.9  # the share of samples that equal the one before
_CLIPPED = 0.001  # the share of samples that stay at the highest or lowest value
_FEWEST_CLIPPED = 5  # samples
_LOUD_HUM = 0.1  # the share of the power
_LOWEST_AMPLITUDE = 0.1  # µV
_HIGHEST_AMPLITUDE = 10_000.0  # µV


@dataclass(frozen=True)
class Needs:
    """What the work ahead asks of each recording."""

    # Without a break, given the cohort's rate and modality.
    seconds: Callable[[float, Modality], float] | None = None
    events: bool = False
    classes: bool = True  # at least two, one of them the control
    span: Seconds | None = None  # the seconds that are used, and so the only ones that are checked
    annotation: str | None = None  # of the spans that are used
    repairs: tuple[str, ...] = REPAIRABLE  # the flaws for which a channel in use is repaired


@dataclass(frozen=True, kw_only=True)
class CheckedRecording(RecordingData):
    """A recording with measures in place of its samples and events, so that a cohort fits memory.

    Its `data` has the signal's length and no rows, and its `events` are empty.
    """

    entry: Entry
    amplitude: float  # see `typical_amplitude`
    event_counts: Counter[str]
    wanted_events: set[str]  # those that `dataset.event` names
    longest_trial: float  # seconds from one of these to the next break
    acquisition: Acquisition
    sketch: duplicates.Sketch
    findings: list[Finding]

    @property
    def seconds(self) -> float:
        """The length of the signal."""
        return self.data.shape[1] / self.rate

    def finding_of(self, kind: str) -> Finding | None:
        """Return its first finding of this kind, if it has one."""
        return next((finding for finding in self.findings if finding.kind == kind), None)


def check_recording(
    entry: Entry, channels: Sequence[str] | None, settings: DatasetSettings, needs: Needs
) -> CheckedRecording | Finding:
    """Read and examine one recording. Return its fault if that fails."""
    try:
        recording = read_entry(entry, channels, needs.span, needs.annotation, needs.repairs)
        if not entry.label:  # after reading, since a damaged file hides its class too
            message = "its class cannot be told. Keep the data set's own layout."
            return _fault(entry, "no_class", message)
        return examine(entry, recording, settings.event or None, settings.modality)
    except NeurofoldError as error:
        return fault_of(error, entry.recording)


def examine(
    entry: Entry, recording: RecordingData, event_name: str | None, modality: str | None = None
) -> CheckedRecording:
    """Measure a recording that has been read, and judge its quality."""
    n_times = recording.data.shape[1]
    wanted = recording.events_called(event_name)
    onsets = [event.sample for event in wanted]
    ends = np.array([*recording.breaks, n_times])
    trial_lengths = ends[np.searchsorted(recording.breaks, onsets, side="right")] - onsets
    amplitude = typical_amplitude(recording)
    acquisition = measure_acquisition(recording, modality)
    emptied = replace(recording, data=np.empty((0, n_times)), events=())
    return CheckedRecording(
        **vars(emptied),
        entry=entry,
        amplitude=amplitude,
        event_counts=Counter(event.name for event in recording.events),
        wanted_events={event.name for event in wanted},
        longest_trial=trial_lengths.max(initial=0) / recording.rate,
        acquisition=acquisition,
        sketch=duplicates.sketch(recording),
        findings=list(_judge_quality(entry.recording, recording, acquisition, amplitude)),
    )


def typical_amplitude(recording: RecordingData) -> float:
    """Return the median SD of the channels that have a signal, in µV.

    The signal is read a block at a time. With w a block's share of the samples, and m and v its
    mean and variance, a channel's variance is Σ w (v + (m - Σ w m)²).
    """
    lengths, means, variances = [], [], []
    for block in blocks(recording.data):
        lengths.append(block.shape[1])
        means.append(block.mean(axis=1))
        variances.append(block.var(axis=1))
    weights = np.divide(lengths, sum(lengths))
    deviations = means - weights @ means
    spreads = np.sqrt(weights @ (variances + deviations**2))
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def unmet_needs(
    checked: CheckedRecording,
    channels: tuple[str, ...],
    seconds: float,
    settings: DatasetSettings,
    needs: Needs,
    states: Sequence[str] = (),
) -> list[Finding]:
    """Return the faults of a recording that lacks channels, a window of `seconds`, or events.

    One that lacks the annotation is told of the `states` that recur in its cohort.
    """
    if checked.lacks_annotation:
        message = (
            f"it has no span that is annotated as {needs.annotation!r}. Annotate it, with "
            "durations, or name another in signal.annotation; those that recur across people: "
            f"{some_of([repr(name) for name in states]) or 'none'}."
        )
        return [_fault(checked.entry, "missing_annotation", message)]
    faults = []
    missing = [name for name in channels if name not in checked.channels]
    if missing and not is_same_lone_channel(checked.channels, channels):
        message = describe_missing(missing, checked.channels)
        faults.append(_fault(checked.entry, "missing_channel", message))
    longest = max(end - start for start, end in checked.segments()) / checked.rate
    if _is_shorter(longest, seconds, checked.rate):
        remedy = "Widen signal.span, or lower" if needs.span else "Lower"
        message = (
            f"it is shorter than a window: {longest:.3g} s without a break, "
            f"of {seconds:g} s. {remedy} signal.window_seconds."
        )
        faults.append(_fault(checked.entry, "too_short", message))
    if needs.events:
        trial_seconds = 0 if faults else seconds  # short trials would only repeat such a fault
        faults += _event_faults(checked, settings, trial_seconds)
    return faults


def _judge_quality(
    name: str, recording: RecordingData, acquisition: Acquisition, amplitude: float
) -> Iterator[Finding]:
    """Yield what is wrong with a signal that reads well.

    - A channel is flat if over 90 % of its samples equal the one before. If all are, it is dead.
    - A channel saturates if over 0.1 % of its samples, and over 5, stay at an extreme value.
    - Hum is loud if a mains line holds over 10 % of the power.
    - The `typical_amplitude` is implausible outside 0.1 µV to 10 mV.
    """
    is_flat = acquisition.flat_shares > _FLAT
    if is_flat.all():
        message = f"it is dead: {acquisition.flat_shares.mean():.1%} of it is flat."
        yield Finding.fault(Exclusion.DEAD, message, name)
        return

    if recording.repairs:
        message = f"{', '.join(recording.repairs)} is interpolated or masked."
        severity = Severity.FLAW if recording.masked else Severity.DOUBT
        yield Finding(REPAIRED_CHANNEL, message, (name,), severity)
    flat = [each for each in compress(recording.channels, is_flat) if each not in recording.masked]
    if channels := ", ".join(flat):
        yield Finding("flat_channel", f"{channels} is flat.", (name,), Severity.FLAW)
    clipped = np.where(is_flat, 0, acquisition.clipped_shares)
    is_clipped = clipped > max(_CLIPPED, _FEWEST_CLIPPED / recording.data.shape[1])
    if is_clipped.any():
        channels = ", ".join(compress(recording.channels, is_clipped))
        message = f"{channels} saturates for up to {clipped.max():.1%} of the time."
        yield Finding("clipped", message, (name,), Severity.FLAW)
    for mains, share in acquisition.hum_shares.items():
        if share > _LOUD_HUM:
            message = f"{mains:g} Hz hum is {share:.0%} of its power; add signal.mains={mains:g}."
            yield Finding("mains", message, (name,), Severity.DOUBT)
            break
    if not _LOWEST_AMPLITUDE <= amplitude <= _HIGHEST_AMPLITUDE:
        message = f"an SD of {amplitude:.3g} µV is implausible; check its unit."
        yield Finding("amplitude", message, (name,), Severity.DOUBT)


def _event_faults(
    checked: CheckedRecording, settings: DatasetSettings, seconds: float
) -> list[Finding]:
    """Return the first reason why a recording gives no ERP of `seconds`, if there is one."""
    counts = checked.event_counts
    # A text that stands once is a technician's remark, and may name the patient.
    recurring = [repr(name) for name, count in counts.most_common(10) if count > 1]
    choices = f"in dataset.event; those that recur: {', '.join(recurring) or 'none'}."
    is_mixing_meant = settings.event or settings.name == "uci_erp"
    if checked.event_fault:
        kind = "events_file"
        message = checked.event_fault
    elif not counts:
        is_bids = settings.name == "bids"
        where = "an events.tsv beside it" if is_bids else "an `events` file in the table"
        kind = "no_events"
        message = (
            f"it has no events to average. Give {where}, "
            "or use signal.epochs=windows without dataset.event."
        )
    elif not checked.wanted_events:
        kind = "missing_event"
        message = f"it has no event {settings.event!r}. Name another {choices}"
    elif len(counts) > 1 and not is_mixing_meant:
        kind = "mixed_events"
        message = (
            f"it has several kinds of event. Name the one to average {choices} "
            "To average none, add signal.epochs=windows."
        )
    elif _is_shorter(checked.longest_trial, seconds, checked.rate):
        kind = "short_trials"
        message = (
            f"its events are followed by at most {checked.longest_trial:.3g} s without a "
            f"break, and an ERP takes {seconds:g} s. Lower signal.window_seconds."
        )
    else:
        return []
    return [_fault(checked.entry, kind, message)]


def _is_shorter(seconds: float, needed: float, sfreq: float) -> bool:
    """Return whether `seconds` hold fewer whole samples than the `needed` seconds."""
    return seconds * sfreq < math.floor(needed * sfreq) - 1e-6


def _fault(entry: Entry, kind: str, message: str) -> Finding:
    return Finding.fault(kind, message, entry.recording, place=str(entry.path))
