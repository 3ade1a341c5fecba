"""Read every recording once before any long work, and gather all that is wrong with the cohort.

`survey_cohort` gives a `Survey`: the recordings that are kept, their common rate and channels, and
the table of recordings. `left_out_rows` accounts for the others.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from neurofold.config.preparation import Modality
from neurofold.config.settings import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import acquisition_table
from neurofold.datasets.common_channels import (
    NOT_STATED,
    channel_columns,
    common_channels,
    describe_channel_names,
    describe_references,
)
from neurofold.datasets.findings import group_by_kind, some_of, summarise
from neurofold.datasets.labels import class_faults, class_notes, describe_scores
from neurofold.datasets.modality import describe_guess, modality_of
from neurofold.datasets.recording_check import CheckedRecording, Needs, check_recording, unmet_needs
from neurofold.datasets.stated_facts import (
    describe_states,
    header_columns,
    recurring_states,
    state_columns,
)
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel
from neurofold.io.recordings import ABSENT, Cohort, Entry
from neurofold.io.repair import FEWEST_DONORS
from neurofold.io.segments import is_same_rate
from neurofold.notes import Finding, Note, Severity
from neurofold.storage.exclusions import Exclusion, exclusion_row
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once

Outcome = CheckedRecording | Finding  # of one check: the recording, or its fault
Check = Callable[[Entry, Sequence[str] | None], Outcome]  # on these channels, or on all
Excluded = dict[str, Finding]  # why each recording is left out, by its name

_COPY = 0.25  # sharing this much of a recording is a copy, not a shared segment
_OUTLIER = 100.0  # times the cohort's median amplitude

_NOT_SELECTED = Finding(
    Exclusion.NOT_SELECTED, "dataset.classes, dataset.muscle or dataset.level does not select it."
)
_NO_TARGET = Finding(Exclusion.NO_TARGET, "it has no value of dataset.target.")
_FLAWED_CHANNELS_ARE_USED = Finding(
    "flawed_channels_used",
    "channels that are copied or idle in some recordings are used, since leaving them all out "
    "would cost more than half of the channels. Choose with dataset.channels, or use "
    "dataset.exclude.",
    severity=Severity.WARNING,
)
_FAR_SLOWER = 8  # times; a misplaced decimal mark gives ten


@dataclass(frozen=True)
class Survey:
    """What one reading of a cohort shows."""

    kept: list[CheckedRecording]
    rate: float
    channels: tuple[str, ...]
    modality: Modality
    excluded: Excluded
    findings: list[Finding]  # of the signals
    notes: list[Note]
    faults: list[Finding]  # those that stop a run

    @property
    def entries(self) -> list[Entry]:
        """The entries of the recordings that are kept."""
        return [checked.entry for checked in self.kept]

    @property
    def spectra(self) -> Floats:
        """Their spectra in dB, as (recordings, FREQUENCIES)."""
        return np.stack([checked.acquisition.spectrum for checked in self.kept])

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """A row for each: whose it is, its covariates, and how it was made."""
        table = pd.DataFrame([_row_of(checked) for checked in self.kept])
        if any(checked.reference for checked in self.kept):
            table["stated_reference"] = [checked.reference or NOT_STATED for checked in self.kept]
        for columns_of in (channel_columns, header_columns, state_columns):
            table = table.assign(**columns_of(self.kept))
        acquisitions = [checked.acquisition for checked in self.kept]
        lowest_rate = table["sampling_rate"].min()
        measured = acquisition_table(acquisitions, self.modality, lowest_rate, self.channels)
        return table.drop(columns=measured.columns, errors="ignore").join(measured)

    def require_sound(self) -> None:
        """Raise one error with all of the cohort's faults, if it has any."""
        if not self.faults:
            return
        message = f"The cohort has {len(self.faults)} fault(s); nothing was trained."
        for fault in summarise(self.faults):
            message += f"\n- {fault}"
        faulty = _by_recording(self.faults)
        if faulty and _without(self.kept, faulty):
            message += (
                "\nTo go on without the faulty recordings, add dataset.on_fault=exclude; "
                "the run lists them."
            )
        raise NeurofoldError(message)


def survey_cohort(
    cohort: Cohort,
    settings: DatasetSettings,
    needs: Needs,
    on_progress: Callable[[], None] = lambda: None,
    check: Check | None = None,
) -> Survey:
    """Check each recording, settle the cohort's rate and channels, and collect what is wrong.

    `check` takes the place of `check_recording`, for a caller that has read the files already.
    """
    scores = describe_scores(cohort.entries)
    if scores and needs.classes and not cohort.has_control:
        raise NeurofoldError(f"In {cohort.name}, {scores}")
    excluded, faults = _apply_exclude(cohort, settings.exclude)

    # Read each recording, and settle the channels.
    read_and_check = partial(check_recording, settings=settings, needs=needs)
    wanted = [entry for entry in cohort.entries if entry.recording not in excluded]
    asked = tuple(canonical_channel(name) for name in settings.channels or ())
    first_check = check or read_and_check
    n_threads = recordings_at_once()
    outcomes = []
    for outcome in parallel_map(lambda entry: first_check(entry, asked or None), wanted, n_threads):
        on_progress()
        outcomes.append(outcome)
    recognition = modality_of(_alive(outcomes), settings.modality)
    modality = recognition.modality
    channels, channel_notes = (asked, []) if asked else common_channels(_alive(outcomes), modality)
    recheck = partial(_recheck, read_and_check, channels)
    outcomes = list(parallel_map(recheck, outcomes, n_threads))

    # Leave out those without a signal, and hold the others against the needs.
    findings = []
    for outcome in outcomes:
        if isinstance(outcome, Finding):
            faults.append(outcome)
            continue
        findings += outcome.findings
        if no_signal := outcome.finding_of(Exclusion.DEAD):
            excluded[outcome.entry.recording] = no_signal
    alive = _without_rare_channels(_alive(outcomes))
    if needs.classes and not settings.resample:
        faults += _far_slower(alive)
    states = recurring_states(alive)
    seconds = needs.seconds(_common_rate(alive, settings), modality) if needs.seconds else 0
    for checked in alive:
        faults += unmet_needs(checked, channels, seconds, settings, needs, states)
    excluded, faults = _apply_on_fault(excluded, faults, settings)

    # Judge what is left as a cohort.
    faults += _copies_across_people(_without(alive, excluded))
    excluded, faults = _apply_on_fault(excluded, faults, settings)
    faults += class_faults(
        cohort, excluded, settings.control, needs.classes, has_other_faults=bool(faults)
    )
    kept = _without(alive, excluded)
    findings += _shared_signals(kept)
    findings += _amplitude_outliers(kept)
    used = kept or alive  # what is left out must not lower the rate of the rest
    rate = _common_rate(used, settings)

    notes = [*cohort.notes, *_reading_notes(kept), *_resampling_notes(used, rate), *channel_notes]
    if kept:
        notes += describe_guess(recognition, min(checked.rate for checked in kept))
    notes += describe_channel_names(kept, settings)
    if needs.events:
        notes += _mixed_events(kept, settings.event)
    notes += describe_references(kept)
    notes += describe_states(kept, needs.annotation)
    if needs.classes:
        notes += class_notes([checked.entry for checked in kept])
    return Survey(kept, rate, channels, modality, excluded, findings, notes, faults)


def left_out_rows(cohort: Cohort, excluded: Mapping[str, Finding]) -> list[dict[str, Any]]:
    """Return a row for each recording that was not selected, or that the survey `excluded`."""
    entries = {entry.recording: entry for entry in cohort.entries}
    rows = [left_out_row(entry, _NOT_SELECTED) for entry in cohort.unselected]
    rows += [left_out_row(entry, _NO_TARGET) for entry in cohort.without_target]
    for name, reason in excluded.items():
        if name in entries:
            rows.append(left_out_row(entries[name], reason))
        else:  # its row of the cohort's table could not be read
            rows.append(exclusion_row(name, reason))
    return rows


def left_out_row(entry: Entry, reason: Finding) -> dict[str, Any]:
    """Return whose a recording is, their covariates, and why it is left out."""
    owner = {"subject": entry.subject, "label": entry.label}
    return entry.covariates | owner | exclusion_row(entry.recording, reason)


def _row_of(checked: CheckedRecording) -> dict[str, str | float]:
    """Return the start of a recording's row in the table of recordings."""
    entry = checked.entry
    return {
        "recording": entry.recording,
        "subject": entry.subject,
        "label": entry.label,
        "fingerprint": duplicates.fingerprint(checked.sketch),
        "sampling_rate": checked.rate,
        "seconds": checked.seconds,
        "amplitude": checked.amplitude,
        **entry.covariates,
    }


def _apply_exclude(cohort: Cohort, names: list[str]) -> tuple[Excluded, list[Finding]]:
    """Return the recordings that `dataset.exclude` names, and the faults that remain.

    These are one for each unknown name, and those of the listing that leaving out does not mend.
    """
    subjects = {entry.recording: entry.subject for entry in cohort.entries}
    for name in _by_recording(cohort.faults):
        subjects.setdefault(name, name)
    excluded = {}
    for name, subject in subjects.items():
        if name in names or subject in names:
            excluded[name] = Finding(Exclusion.ASKED_OUT, "dataset.exclude names it.", (name,))
    faults = []
    known = {*subjects, *subjects.values()}
    for entry in cohort.without_target:
        known |= {entry.recording, entry.subject}
    for name in sorted(set(names) - known):
        message = f"dataset.exclude has {name}, which is no recording or subject. Correct it."
        faults.append(Finding.fault("unknown_exclusion", message))
    for fault in cohort.faults:
        if not fault.recordings or set(fault.recordings) - set(excluded):
            faults.append(fault)
    return excluded, faults


def _apply_on_fault(
    excluded: Excluded, faults: list[Finding], settings: DatasetSettings
) -> tuple[Excluded, list[Finding]]:
    """Return both, with the faults of recordings made into exclusions if the user asks for it."""
    if settings.on_fault != "exclude":
        return excluded, faults
    return excluded | _by_recording(faults), [fault for fault in faults if not fault.recordings]


def _by_recording(faults: Sequence[Finding]) -> Excluded:
    """Return the last fault of each recording, as one of that recording alone."""
    reasons = {}
    for fault in faults:
        for name in fault.recordings:
            reasons[name] = replace(fault, recordings=(name,))
    return reasons


def _without(recordings: list[CheckedRecording], excluded: Excluded) -> list[CheckedRecording]:
    return [checked for checked in recordings if checked.entry.recording not in excluded]


def _alive(outcomes: list[Outcome]) -> list[CheckedRecording]:
    """Return the recordings that could be read, and have a signal."""
    readable = [outcome for outcome in outcomes if isinstance(outcome, CheckedRecording)]
    return [checked for checked in readable if not checked.finding_of(Exclusion.DEAD)]


def _recheck(check: Check, channels: tuple[str, ...], first: Outcome) -> Outcome:
    """Check a recording again, and so repair it, if it lacks or set aside a channel in use."""
    if isinstance(first, Finding):
        return first
    flaws = {name: first.set_aside[name] for name in channels if name in first.set_aside}
    absent = set(channels) - {*first.channels, *flaws}
    if not flaws and (not absent or len(first.channels) < FEWEST_DONORS):
        return first
    second = check(first.entry, channels)
    if not flaws and (isinstance(second, Finding) or not absent.issubset(second.repairs)):
        return first  # `unmet_needs` says what it lacks
    if isinstance(second, Finding):
        return second
    second = replace(second, bad_channels=first.bad_channels | second.bad_channels)
    used = [f"{name} is {flaw}" for name, flaw in flaws.items() if name not in second.repairs]
    if not used:
        return second
    message = f"{', '.join(used)}, and is used all the same."
    doubt = Finding("bad_channel", message, (first.entry.recording,), Severity.DOUBT)
    notes = [note for note in second.notes if note.kind != "used_as_asked"]
    return replace(
        second, findings=[*second.findings, doubt], notes=(*notes, _FLAWED_CHANNELS_ARE_USED)
    )


def _without_rare_channels(recordings: list[CheckedRecording]) -> list[CheckedRecording]:
    """Undo the repair of a channel that half the files or more lack, which makes that a fault."""
    counts: Counter[str] = Counter()
    for checked in recordings:
        counts.update(name for name, flaw in checked.repairs.items() if flaw == ABSENT)
    rare = {name for name, count in counts.items() if 2 * count >= len(recordings)}
    restored = []
    for checked in recordings:
        interpolated = {name for name in rare if checked.repairs.get(name) == ABSENT}
        channels = tuple(name for name in checked.channels if name not in interpolated)
        restored.append(replace(checked, channels=channels) if interpolated else checked)
    return restored


def _common_rate(recordings: list[CheckedRecording], settings: DatasetSettings) -> float:
    """Return the rate that was asked for, or else the lowest.

    A band that only some recordings have would give their class away.
    """
    return settings.resample or min((checked.rate for checked in recordings), default=math.inf)


def _far_slower(recordings: list[CheckedRecording]) -> Iterator[Finding]:
    """Yield a fault for each of a few recordings whose rate would cost the rest most of theirs."""
    rates = sorted(checked.rate for checked in recordings)
    for checked in recordings:
        usual = rates[len(rates) // 4 or -1]
        if checked.rate * _FAR_SLOWER <= usual:
            message = (
                f"its rate is {checked.rate:g} Hz, and most have {usual:g} Hz or more. Correct "
                "its rate or leave it out. To bring all down to it, give "
                f"dataset.resample={checked.rate:g}."
            )
            name = checked.entry.recording
            yield Finding.fault("far_slower", message, name, place=name)


def _copies_across_people(recordings: list[CheckedRecording]) -> Iterator[Finding]:
    """Yield a fault for each signal that is listed under several people.

    Nothing says whose it is, so the fault is that of every recording which holds it.
    """
    copies = DisjointSet(range(len(recordings)))
    for first, second, share in duplicates.shared_pairs([each.sketch for each in recordings]):
        if share >= _COPY:
            copies.merge(first, second)
    for indices in copies.subsets():
        entries = [recordings[index].entry for index in sorted(indices)]
        if len({entry.subject for entry in entries}) > 1:
            *others, last = (f"{entry.path} ({entry.subject})" for entry in entries)
            message = (
                f"{some_of(others)} and {last} hold the same signal, a copy across people. "
                "Find out whose it is, and remove the other or name it in dataset.exclude."
            )
            names = [entry.recording for entry in entries]
            yield Finding.fault("copy_across_people", message, *names)


def _shared_signals(kept: list[CheckedRecording]) -> list[Finding]:
    """Return a doubt for each recording whose signal is, wholly or in part, in another too."""
    findings: dict[tuple[str, ...], Finding] = {}
    for first, second, share in duplicates.shared_pairs([each.sketch for each in kept]):
        pair = kept[first].entry, kept[second].entry
        kind = "duplicate" if share >= _COPY else "shared_stretch"
        for entry, other in (pair, pair[::-1]):
            whose = "" if entry.subject == other.subject else ", another person's"
            message = (
                f"about {max(share, 0.01):.0%} of its signal is also in {other.recording}{whose}."
            )
            finding = Finding(kind, message, (entry.recording,), Severity.DOUBT)
            findings.setdefault((entry.recording, kind, whose), finding)
    return list(findings.values())


def _amplitude_outliers(kept: list[CheckedRecording]) -> Iterator[Finding]:
    """Yield a doubt for each amplitude that is 100 times above or below the cohort's median."""
    median = np.median([checked.amplitude for checked in kept]) if kept else 0.0
    for checked in kept:
        amplitude = checked.amplitude
        is_usual = median / _OUTLIER < amplitude < median * _OUTLIER
        if not is_usual and not checked.finding_of("amplitude"):
            message = (
                f"its SD is {amplitude:.3g} µV, and the cohort's {median:.3g}; check its unit."
            )
            names = (checked.entry.recording,)
            yield Finding("amplitude", message, names, Severity.DOUBT)


def _reading_notes(kept: list[CheckedRecording]) -> list[Note]:
    """Return each note of the readers once. Recordings that lost the same are named together."""
    general, losses = [], []
    for checked in kept:
        for note in checked.notes:
            if note.recordings:
                losses.append(note)
            else:
                general.append(note)
    summary = summarise(general)
    for group in group_by_kind(losses):
        if len({loss.message for loss in group}) == 1:
            names = some_of([loss.recording for loss in group])
            summary.append(replace(group[0], place=names))
        else:
            summary += summarise(group)
    return [finding.as_note() for finding in summary]


def _resampling_notes(recordings: list[CheckedRecording], rate: float) -> Iterator[Note]:
    """Yield a note for each sampling rate that is not the common one."""
    for recorded, count in Counter(checked.rate for checked in recordings).items():
        if not is_same_rate(recorded, rate):
            message = f"{count} recordings were resampled from {recorded:g} Hz to {rate:g} Hz."
            yield Note(message, kind="resampled")


def _mixed_events(kept: list[CheckedRecording], event: str | None) -> Iterator[Note]:
    """Yield a warning if `dataset.event` names several kinds of event."""
    names: set[str] = set()
    for checked in kept:
        names |= checked.wanted_events
    if event and len(names) > 1:
        yield Note.warning(
            f"dataset.event={event} averages {len(names)} kinds of event together, such as "
            f"{' and '.join(sorted(names)[:2])}. To keep them apart, name one in full."
        )
