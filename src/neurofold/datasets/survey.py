"""Read every recording once before any long work, and gather all that is wrong with the cohort."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from neurofold.config.preparation import Modality
from neurofold.config.settings import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import acquisition_table
from neurofold.datasets.class_checks import class_faults, class_notes, describe_scores
from neurofold.datasets.common_channels import (
    NOT_STATED,
    channel_columns,
    common_channels,
    describe_lone_names,
    describe_references,
)
from neurofold.datasets.findings import group_by_kind, some_of, summarise
from neurofold.datasets.modality import settle_modality
from neurofold.datasets.recording_check import (
    Needs,
    RecordingCheck,
    check_recording,
    event_faults,
    unmet_needs,
)
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.segments import is_same_rate
from neurofold.notes import Finding, Note, Severity
from neurofold.storage.exclusions import Exclusion
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once

_COPY = 0.25  # sharing this much of a recording is a copy, not a stretch
_OUT_OF_LINE = 100.0  # times the cohort's median amplitude

_FLAWED_CHANNELS_ARE_USED = Finding(
    "flawed_channels_used",
    "channels that are bad or copied in some recordings are used, since leaving them all out would "
    "cost more than half of the channels. Choose with dataset.channels, or use dataset.exclude.",
    severity=Severity.WARNING,
)

# Checks one recording on these channels, or gives its fault.
Check = Callable[[Entry, Sequence[str] | None], RecordingCheck | Finding]


@dataclass(frozen=True)
class Survey:
    kept: list[RecordingCheck]
    rate: float
    channels: tuple[str, ...]
    excluded: dict[str, Finding]  # recording -> why it is left out
    findings: list[Finding]
    notes: list[Note]
    faults: list[Finding]

    @property
    def entries(self) -> list[Entry]:
        return [check.entry for check in self.kept]

    @property
    def modality(self) -> Modality:
        """Whether the recordings that are kept are EEG or EMG."""
        return settle_modality([check.rate for check in self.kept], self.channels)

    @property
    def spectra(self) -> Floats:
        return np.stack([check.acquisition.spectrum for check in self.kept])

    @cached_property
    def channel_columns(self) -> dict[str, list[str]]:
        return channel_columns(
            [check.file_channels for check in self.kept], [check.lone_name for check in self.kept]
        )

    @cached_property
    def recordings(self) -> pd.DataFrame:
        table = pd.DataFrame(map(_row_of, self.kept))
        if any(check.reference for check in self.kept):
            table["stated_reference"] = [check.reference or NOT_STATED for check in self.kept]
        table = table.assign(**self.channel_columns)
        measured = acquisition_table(
            [check.acquisition for check in self.kept],
            self.modality,
            table["sampling_rate"].min(),
            self.channels,
        )
        return table.drop(columns=measured.columns, errors="ignore").join(measured)

    def require_sound(self) -> None:
        if not self.faults:
            return
        lines = [f"The cohort has {len(self.faults)} fault(s); nothing was trained."]
        lines += [f"- {fault}" for fault in summarise(self.faults)]
        faulty = {name for fault in self.faults for name in fault.recordings}
        if faulty and any(entry.recording not in faulty for entry in self.entries):
            lines.append(
                "To go on without the faulty recordings, add dataset.on_fault=exclude; the run lists them."
            )
        raise NeurofoldError("\n".join(lines))


def _row_of(check: RecordingCheck) -> dict[str, str | float]:
    return {
        "recording": check.entry.recording,
        "subject": check.entry.subject,
        "label": check.entry.label,
        "fingerprint": duplicates.fingerprint(check.sketch),
        "sampling_rate": check.rate,
        "seconds": check.seconds,
        "amplitude": check.amplitude,
        **check.entry.covariates,
    }


def survey_cohort(
    cohort: Cohort,
    settings: DatasetSettings,
    needs: Needs,
    on_progress: Callable[[], None] = lambda: None,
    check: Check | None = None,
) -> Survey:
    """Read each recording, settle the cohort's rate and channels, and collect its faults, findings and notes."""
    if needs.classes and not cohort.has_control and (scores := describe_scores(cohort.entries)):
        raise NeurofoldError(f"In {cohort.name}, {scores}")
    excluded, faults = _asked_out(cohort, settings)
    faults += [
        fault
        for fault in cohort.faults
        if not fault.recordings or set(fault.recordings) - set(excluded)
    ]
    wanted = [entry for entry in cohort.entries if entry.recording not in excluded]
    first_check = check or (
        lambda entry, channels: check_recording(entry, channels, settings, needs)
    )
    asked = list(map(canonical_channel, settings.channels)) if settings.channels else None
    results = []
    for result in parallel_map(
        lambda entry: first_check(entry, asked), wanted, most=recordings_at_once()
    ):
        on_progress()
        results.append(result)
    channels, channel_notes = (tuple(asked), []) if asked else _channels_of(results)
    alive, findings = [], []
    for result in parallel_map(
        lambda result: _on_channels(result, channels, settings, needs),
        results,
        most=recordings_at_once(),
    ):
        if isinstance(result, Finding):
            faults.append(result)
            continue
        findings += result.findings
        if death := _cause_of_death(result):
            excluded[result.entry.recording] = death
        else:
            alive.append(result)
    faults += _unmet_needs(alive, channels, settings, needs)

    def apply_on_fault(found: list[Finding]) -> list[Finding]:
        if settings.on_fault != "exclude":
            return found
        for fault in found:
            for name in fault.recordings:
                excluded[name] = dataclasses.replace(fault, recordings=(name,))
        return [fault for fault in found if not fault.recordings]

    def not_excluded() -> list[RecordingCheck]:
        return [checked for checked in alive if checked.entry.recording not in excluded]

    faults = apply_on_fault(faults)
    faults += apply_on_fault(_copies_across_people(not_excluded()))
    faults += class_faults(
        cohort,
        excluded,
        settings.control,
        needs_classes=needs.classes,
        has_other_faults=bool(faults),
    )
    kept = not_excluded()
    rate, rate_notes = _common_rate(
        kept or alive, settings
    )  # what is left out must not lower the rate of the rest
    notes = [
        *cohort.notes,
        *_notes_of(kept),
        *rate_notes,
        *channel_notes,
        *_cohort_notes(kept, settings, needs),
    ]
    findings += _shared_signals(kept) + _out_of_line(kept)
    return Survey(kept, rate, channels, excluded, findings, notes, faults)


def _asked_out(
    cohort: Cohort, settings: DatasetSettings
) -> tuple[dict[str, Finding], list[Finding]]:
    """Return the recordings that `dataset.exclude` names, and a fault for each unknown name."""
    subjects = {entry.recording: entry.subject for entry in cohort.entries}
    for fault in cohort.faults:
        for name in fault.recordings:
            subjects.setdefault(name, name)
    excluded = {}
    for name, subject in subjects.items():
        if name in settings.exclude or subject in settings.exclude:
            excluded[name] = Finding(Exclusion.ASKED_OUT, "dataset.exclude names it.", (name,))
    faults = []
    for name in sorted(set(settings.exclude) - {*subjects, *subjects.values()}):
        message = f"dataset.exclude has {name}, which is no recording or subject. Correct it."
        faults.append(Finding.fault("unknown_exclusion", message))
    return excluded, faults


def _cause_of_death(check: RecordingCheck) -> Finding | None:
    return next((finding for finding in check.findings if finding.kind == Exclusion.DEAD), None)


def _channels_of(results: list[RecordingCheck | Finding]) -> tuple[tuple[str, ...], list[Note]]:
    alive = [
        check
        for check in results
        if isinstance(check, RecordingCheck) and not _cause_of_death(check)
    ]
    return common_channels(
        [check.channels for check in alive], [check.set_aside for check in alive]
    )


def _on_channels(
    result: RecordingCheck | Finding,
    channels: tuple[str, ...],
    settings: DatasetSettings,
    needs: Needs,
) -> RecordingCheck | Finding:
    """A recording is checked again if the cohort uses a channel that it had set aside."""
    if isinstance(result, Finding) or not (
        needed := [name for name in channels if name in result.set_aside]
    ):
        return result
    again = check_recording(result.entry, channels, settings, needs)
    if isinstance(again, Finding):
        return again
    flaws = ", ".join(f"{name} is {result.set_aside[name]}" for name in needed)
    message = f"{flaws}, and is used all the same."
    used = Finding("bad_channel", message, (result.entry.recording,), Severity.DOUBT)
    notes = [note for note in again.notes if note.kind != "used_as_asked"]
    notes.append(_FLAWED_CHANNELS_ARE_USED)
    return dataclasses.replace(again, findings=[*again.findings, used], notes=tuple(notes))


def _unmet_needs(
    checks: list[RecordingCheck], channels: tuple[str, ...], settings: DatasetSettings, needs: Needs
) -> list[Finding]:
    seconds = needs.seconds(_common_rate(checks, settings)[0]) if needs.seconds else 0
    faults = []
    for check in checks:
        unmet = unmet_needs(check, channels, seconds, needs.span)
        faults += unmet
        if needs.events:
            faults += event_faults(check, settings, 0 if unmet else seconds)
    return faults


def _common_rate(
    checks: list[RecordingCheck], settings: DatasetSettings
) -> tuple[float, list[Note]]:
    """The lowest, since a band that only some recordings have would give their class away."""
    rate = settings.resample or min((check.rate for check in checks), default=math.inf)
    rates = Counter(check.rate for check in checks if not is_same_rate(check.rate, rate))
    return rate, [
        Note(f"{count} recordings were resampled from {old:g} Hz to {rate:g} Hz.", kind="resampled")
        for old, count in rates.items()
    ]


def _notes_of(checks: list[RecordingCheck]) -> list[Note]:
    """Return each note once. Where several recordings lost the same, their names stand together."""
    findings = [finding for check in checks for finding in check.notes]
    summary = summarise(finding for finding in findings if not finding.recordings)
    for losses in group_by_kind(finding for finding in findings if finding.recordings):
        if len({loss.message for loss in losses}) == 1:
            names = some_of([loss.recording for loss in losses])
            summary.append(dataclasses.replace(losses[0], place=names))
        else:
            summary += summarise(losses)
    return [finding.as_note() for finding in summary]


def _cohort_notes(
    kept: list[RecordingCheck], settings: DatasetSettings, needs: Needs
) -> list[Note]:
    labels = [check.entry.label for check in kept]
    return [
        *_idle_renames(kept, settings),
        *describe_lone_names([check.lone_name for check in kept], labels),
        *(_mixed_events(kept, settings) if needs.events else []),
        *describe_references([check.reference for check in kept], labels),
        *(class_notes([check.entry for check in kept]) if needs.classes else []),
    ]


def _idle_renames(kept: list[RecordingCheck], settings: DatasetSettings) -> list[Note]:
    """No fault, since the run may meet these names when it predicts."""
    if not kept or not settings.channel_rename:
        return []
    present = {canonical_channel(name) for check in kept for name in check.file_channels}
    idle = [
        str(name) for name in settings.channel_rename if canonical_channel(str(name)) not in present
    ]
    return (
        [
            Note.warning(
                f"dataset.channel_rename has {some_of(idle)}, which no recording in use has."
            )
        ]
        if idle
        else []
    )


def _mixed_events(kept: list[RecordingCheck], settings: DatasetSettings) -> list[Note]:
    kinds = sorted({name for check in kept for name in check.wanted_events})
    if not settings.event or len(kinds) < 2:
        return []
    return [
        Note.warning(
            f"dataset.event={settings.event} averages {len(kinds)} kinds of event together, such as "
            f"{' and '.join(kinds[:2])}. To keep them apart, name one in full."
        )
    ]


def _copies_across_people(checks: list[RecordingCheck]) -> list[Finding]:
    """Nothing says whose a copied signal is, so the fault is that of every recording which holds it."""
    copies = DisjointSet(range(len(checks)))
    for first, second, share in duplicates.shared_pairs([check.sketch for check in checks]):
        if share >= _COPY:
            copies.merge(first, second)
    faults = []
    for positions in copies.subsets():
        entries = [checks[at].entry for at in sorted(positions)]
        if len({entry.subject for entry in entries}) > 1:
            *others, last = (f"{entry.path} ({entry.subject})" for entry in entries)
            message = (
                f"{some_of(others)} and {last} hold the same signal, a copy across people. "
                "Find out whose it is, and remove the other or name it in dataset.exclude."
            )
            names = [entry.recording for entry in entries]
            faults.append(Finding.fault("copy_across_people", message, *names))
    return faults


def _shared_signals(kept: list[RecordingCheck]) -> list[Finding]:
    findings: dict[tuple[str, str, str], Finding] = {}
    for first, second, share in duplicates.shared_pairs([check.sketch for check in kept]):
        pair = kept[first].entry, kept[second].entry
        kind = "duplicate" if share >= _COPY else "shared_stretch"
        for entry, twin in (pair, pair[::-1]):
            whose = "" if entry.subject == twin.subject else ", another person's"
            message = (
                f"about {max(share, 0.01):.0%} of its signal is also in {twin.recording}{whose}."
            )
            finding = Finding(kind, message, (entry.recording,), Severity.DOUBT)
            findings.setdefault((entry.recording, kind, whose), finding)
    return list(findings.values())


def _out_of_line(kept: list[RecordingCheck]) -> list[Finding]:
    usual = float(np.median([check.amplitude for check in kept])) if kept else 0.0
    findings = []
    for check in kept:
        is_found_already = any(finding.kind == "amplitude" for finding in check.findings)
        if (
            not is_found_already
            and not usual / _OUT_OF_LINE < check.amplitude < usual * _OUT_OF_LINE
        ):
            message = (
                f"its SD is {check.amplitude:.3g} µV, and the cohort's {usual:.3g}; check its unit."
            )
            findings.append(Finding("amplitude", message, (check.entry.recording,), Severity.DOUBT))
    return findings
