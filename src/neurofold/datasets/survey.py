"""Read every recording once before any long work, and gather all that is wrong with the cohort."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from neurofold.config.dataset import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import acquisition_table
from neurofold.datasets.common_channels import NOT_STATED, common_channels, describe_references
from neurofold.datasets.recording_check import Needs, RecordingCheck, check_recording, event_faults, unmet_needs
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel
from neurofold.io.harmonize import is_same_rate
from neurofold.io.types import Cohort, Entry, Fault, Finding
from neurofold.notes import Note
from neurofold.system.cores import parallel_map

_COPY = 0.25  # sharing this much of a recording is a copy, not a stretch
_OUT_OF_LINE = 100.0  # times the cohort's median amplitude

Check = Callable[[Entry, Sequence[str] | None], RecordingCheck | Fault]  # of one recording, on these channels


@dataclass(frozen=True)
class Survey:
    kept: list[RecordingCheck]
    rate: float
    channels: tuple[str, ...]
    excluded: dict[str, str]
    findings: list[Finding]
    notes: list[Note]
    faults: list[Fault]

    @property
    def entries(self) -> list[Entry]:
        return [summary.entry for summary in self.kept]

    @property
    def spectra(self) -> Floats:
        return np.stack([one.acquisition.spectrum for one in self.kept])

    @cached_property
    def recordings(self) -> pd.DataFrame:
        has_references = any(one.reference for one in self.kept)
        described = pd.DataFrame(
            {
                **{name: getattr(one.entry, name) for name in ("recording", "subject", "label")},
                "fingerprint": duplicates.fingerprint(one.sketch),
                "sampling_rate": one.rate,
                "seconds": one.seconds,
                "amplitude": one.amplitude,
                **one.entry.covariates,
                **({"stated_reference": one.reference or NOT_STATED} if has_references else {}),
            }
            for one in self.kept
        )
        measured = [one.acquisition for one in self.kept]
        return described.assign(**acquisition_table(measured, described["sampling_rate"].min(), self.channels))

    def require_sound(self) -> None:
        if self.faults:
            lines = [f"The cohort has {len(self.faults)} fault(s); nothing was trained."]
            lines += [f"- {fault.message}" for fault in self.faults]
            faulty = {name for fault in self.faults for name in fault.recordings}
            if faulty and any(entry.recording not in faulty for entry in self.entries):
                lines.append(
                    "To go on without the faulty recordings, add dataset.on_fault=exclude; the run lists them."
                )
            raise NeurofoldError("\n".join(lines))


def survey_cohort(
    cohort: Cohort,
    settings: DatasetSettings,
    needs: Needs,
    on_progress: Callable[[], None] = lambda: None,
    check: Check | None = None,
) -> Survey:
    """Read each recording, settle the cohort's rate and channels, and collect its faults, findings and notes."""
    excluded, faults = _asked_out(cohort, settings)
    faults += [fault for fault in cohort.faults if not fault.recordings or set(fault.recordings) - set(excluded)]
    wanted = [entry for entry in cohort.entries if entry.recording not in excluded]
    first_check = check or (lambda entry, channels: check_recording(entry, channels, settings, needs))
    results = []
    for result in parallel_map(lambda entry: first_check(entry, settings.channels), wanted):
        on_progress()
        results.append(result)
    channels, channel_notes = _channels_of(results, settings)
    summaries, findings = [], []
    for result in parallel_map(lambda result: _on_channels(result, channels, settings, needs), results):
        if isinstance(result, Fault):
            faults.append(result)
            continue
        findings += result.findings
        if dead := [found.message for found in result.findings if found.kind == "dead"]:
            excluded[result.entry.recording] = dead[0]
        else:
            summaries.append(result)
    rate, notes = _common_rate(summaries, settings)
    for one in summaries:
        seconds = needs.seconds(rate) if needs.seconds else 0
        causes = unmet_needs(one, channels, seconds, needs.span)
        causes += event_faults(one, settings, 0 if causes else seconds) if needs.events else []
        faults += [Fault(f"{one.entry.path}: {cause}", (one.entry.recording,)) for cause in causes]
    if settings.on_fault == "exclude":
        excluded |= {name: fault.message for fault in faults for name in fault.recordings}
        faults = [fault for fault in faults if not fault.recordings]
    kept = [one for one in summaries if one.entry.recording not in excluded]
    if kept:  # what is left out must not lower the rate of the rest
        rate, notes = _common_rate(kept, settings)
    notes = [*_notes_of(kept), *notes, *channel_notes, *(_mixed_events(kept, settings) if needs.events else [])]
    notes += describe_references([one.reference for one in kept], [one.entry.label for one in kept])
    shared, copies = _duplicates(kept)
    faults += copies + _class_faults(cohort, excluded, needs, settings.control, has_other_faults=bool(faults))
    return Survey(
        kept,
        rate,
        channels,
        excluded,
        findings + shared + _out_of_line(kept),
        [*cohort.notes, *notes, *(_lone_classes(kept) if needs.classes else [])],
        faults,
    )


def _asked_out(cohort: Cohort, settings: DatasetSettings) -> tuple[dict[str, str], list[Fault]]:
    ids = [(entry.recording, entry.subject) for entry in cohort.entries]
    ids += [(name, name) for fault in cohort.faults for name in fault.recordings]
    unknown = set(settings.exclude) - {name for pair in ids for name in pair}
    faults = [
        Fault(f"dataset.exclude has {name}, which is no recording or subject. Correct it.") for name in sorted(unknown)
    ]
    return {pair[0]: "dataset.exclude names it." for pair in ids if set(pair) & set(settings.exclude)}, faults


def _channels_of(
    results: list[RecordingCheck | Fault], settings: DatasetSettings
) -> tuple[tuple[str, ...], list[Note]]:
    if settings.channels:
        return tuple(map(canonical_channel, settings.channels)), []
    alive = [one for one in results if isinstance(one, RecordingCheck) and all(f.kind != "dead" for f in one.findings)]
    return common_channels([one.channels for one in alive], [one.set_aside for one in alive])


def _on_channels(
    result: RecordingCheck | Fault, channels: tuple[str, ...], settings: DatasetSettings, needs: Needs
) -> RecordingCheck | Fault:
    """A recording is checked again if the cohort uses a channel that it had set aside."""
    if isinstance(result, Fault) or not (needed := [name for name in channels if name in result.set_aside]):
        return result
    again = check_recording(result.entry, channels, settings, needs)
    if isinstance(again, Fault):
        return again
    flaws = ", ".join(f"{name} is {result.set_aside[name]}" for name in needed)
    used = Finding(result.entry.recording, "bad_channel", f"{flaws}, and is used all the same.")
    warning = Note.warning(
        "channels that are bad or copied in some recordings are used, since leaving them all out would "
        "cost more than half of the channels. Choose with dataset.channels, or use dataset.exclude."
    )
    notes = [note for note in again.notes if "is used as asked" not in note]
    return dataclasses.replace(again, findings=[*again.findings, used], notes=(*notes, warning))


def _common_rate(summaries: list[RecordingCheck], settings: DatasetSettings) -> tuple[float, list[Note]]:
    """The lowest, since a band that only some recordings have would give their class away."""
    rate = settings.resample or min((one.rate for one in summaries), default=math.inf)
    rates = Counter(one.rate for one in summaries if not is_same_rate(one.rate, rate))
    return rate, [
        Note(f"{count} recordings were resampled from {old:g} Hz to {rate:g} Hz.") for old, count in rates.items()
    ]


def _notes_of(summaries: list[RecordingCheck]) -> list[Note]:
    """Each note once. Where several recordings lost the same, their names stand together."""
    owners: dict[Note, list[str]] = {}
    for check in summaries:
        prefix = f"{check.entry.recording}: "
        for note in check.notes:
            if note.startswith(prefix):
                owners.setdefault(Note(note.removeprefix(prefix)), []).append(check.entry.recording)
            else:
                owners.setdefault(note, [])
    return [Note(f"{', '.join(names)}: {note}") if names else note for note, names in owners.items()]


def _mixed_events(kept: list[RecordingCheck], settings: DatasetSettings) -> list[Note]:
    kinds = sorted({name for one in kept for name in one.wanted_events})
    if not settings.event or len(kinds) < 2:
        return []
    return [
        Note.warning(
            f"dataset.event={settings.event} averages {len(kinds)} kinds of event together, such as "
            f"{' and '.join(kinds[:2])}. To keep them apart, name one in full."
        )
    ]


def _duplicates(kept: list[RecordingCheck]) -> tuple[list[Finding], list[Fault]]:
    findings: dict[tuple[str, str, str], Finding] = {}
    faults = []
    for first, second, share in duplicates.shared_pairs([one.sketch for one in kept]):
        one, other = kept[first].entry, kept[second].entry
        if share >= _COPY and one.subject != other.subject:
            faults.append(
                Fault(
                    f"{one.path} ({one.subject}) and {other.path} ({other.subject}) hold the same signal, a copy "
                    "across people. Find out whose it is, and remove the other or name it in dataset.exclude."
                )
            )
        kind = "duplicate" if share >= _COPY else "shared_stretch"
        for entry, twin in ((one, other), (other, one)):
            whose = "" if entry.subject == twin.subject else ", another person's"
            message = f"about {max(share, 0.01):.0%} of its signal is also in {twin.recording}{whose}."
            findings.setdefault((entry.recording, kind, whose), Finding(entry.recording, kind, message))
    return list(findings.values()), faults


def _out_of_line(kept: list[RecordingCheck]) -> list[Finding]:
    usual = float(np.median([one.amplitude for one in kept])) if kept else 0.0
    return [
        Finding(
            one.entry.recording,
            "amplitude",
            f"its SD is {one.amplitude:.3g} µV, and the cohort's {usual:.3g}; check its unit.",
        )
        for one in kept
        if not usual / _OUT_OF_LINE < one.amplitude < usual * _OUT_OF_LINE
        and all(found.kind != "amplitude" for found in one.findings)
    ]


def _lone_classes(kept: list[RecordingCheck]) -> list[Note]:
    people = Counter(label for label, _ in {(one.entry.label, one.entry.subject) for one in kept})
    return [
        Note.warning(
            f"the class {label} has one person, who cannot be both trained on and tested. "
            "Check its spelling, or leave it out with dataset.classes."
        )
        for label in sorted(people)
        if people[label] == 1
    ]


def _class_faults(
    cohort: Cohort, excluded: dict[str, str], needs: Needs, control: str | None, *, has_other_faults: bool
) -> list[Fault]:
    labels = sorted({entry.label for entry in cohort.entries if entry.recording not in excluded} - {""})
    reasons = " ".join(list(dict.fromkeys(excluded.values()))[:3])
    if len(labels) < 2 and has_other_faults and cohort.faults:
        return []  # the rows that could not be read may hold the rest
    if not labels:
        return [Fault(f"No recording is left. {reasons or 'Check the table and the dataset keys that select.'}")]
    if not needs.classes:
        return []
    emptied = sorted({entry.label for entry in cohort.entries} - {*labels, ""})
    has_lost_control = cohort.has_control and cohort.classes[0] in emptied
    if emptied and (len(labels) == 1 or has_lost_control):
        return [Fault(f"Every recording of the class {', '.join(emptied)} is left out. {reasons}")]
    if len(labels) == 1:
        remedy = "Add the people to compare them with, or widen the dataset keys that select, such as dataset.classes."
        return [Fault(f"All recordings in use are of a single class, {labels[0]}. {remedy}")]
    if not (cohort.has_control and cohort.classes[0] in labels):
        named = f"dataset.control={control} is not among the classes in use. " if control else ""
        return [
            Fault(f"{named}Which of {', '.join(labels)} is the control class? Name it, as in dataset.control=NAME.")
        ]
    return []
