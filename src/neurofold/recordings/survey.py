"""Read every recording once before any long work, and gather all that is wrong with the cohort."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.recordings import duplicates
from neurofold.recordings.channels import canonical_channel, describe_missing, is_same_lone_channel
from neurofold.recordings.harmonize import is_same_rate
from neurofold.recordings.quality import check_quality, typical_amplitude
from neurofold.recordings.reading import read_entry
from neurofold.recordings.types import Cohort, Entry, Fault, Finding
from neurofold.settings.dataset import DatasetSettings
from neurofold.system.cores import parallel_map

_COPY = 0.25  # sharing this much of a recording is a copy, not a stretch
_OUT_OF_LINE = 100.0  # times the cohort's median amplitude
_MIXED_EVENTS_ARE_MEANT = ("uci_erp",)


@dataclass(frozen=True)
class Needs:
    """What the work ahead asks of each recording."""

    seconds: Callable[[float], float] | None = None  # the shortest stretch, given the common rate
    events: bool = False
    classes: bool = True  # at least two, one of them the control


@dataclass(frozen=True)
class Summary:
    entry: Entry
    rate: float
    channels: tuple[str, ...]
    seconds: float
    longest_stretch: float
    amplitude: float
    events: Counter[str]
    sketch: duplicates.Sketch
    findings: list[Finding]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    kept: list[Summary]
    rate: float
    channels: tuple[str, ...]
    excluded: dict[str, str]
    findings: list[Finding]
    notes: list[str]
    faults: list[Fault]

    @property
    def entries(self) -> list[Entry]:
        return [summary.entry for summary in self.kept]

    @property
    def recordings(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                **{name: getattr(one.entry, name) for name in ("recording", "subject", "label")},
                "fingerprint": duplicates.fingerprint(one.sketch),
                "sampling_rate": one.rate,
                "seconds": one.seconds,
                "amplitude": one.amplitude,
                **one.entry.covariates,
            }
            for one in self.kept
        )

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
    cohort: Cohort, settings: DatasetSettings, needs: Needs, on_progress: Callable[[], None] = lambda: None
) -> Survey:
    excluded, faults = _asked_out(cohort, settings)
    faults += [fault for fault in cohort.faults if not fault.recordings or set(fault.recordings) - set(excluded)]
    summaries, findings = [], []
    wanted = [entry for entry in cohort.entries if entry.recording not in excluded]
    for result in parallel_map(lambda entry: _summarise(entry, settings), wanted):
        on_progress()
        if isinstance(result, Fault):
            faults.append(result)
            continue
        findings += result.findings
        if dead := [found.message for found in result.findings if found.kind == "dead"]:
            excluded[result.entry.recording] = dead[0]
        else:
            summaries.append(result)
    rate, channels, notes = _common_form(summaries, settings)
    for one in summaries:
        causes = _unmet(one, channels, needs.seconds(rate) if needs.seconds else 0)
        causes += _event_faults(one, settings) if needs.events else []
        faults += [Fault(f"{one.entry.path}: {cause}", (one.entry.recording,)) for cause in causes]
    if settings.on_fault == "exclude":
        excluded |= {name: fault.message for fault in faults for name in fault.recordings}
        faults = [fault for fault in faults if not fault.recordings]
    kept = [one for one in summaries if one.entry.recording not in excluded]
    if kept:  # what is left out must not lower the rate of the rest
        rate, _, notes = _common_form(kept, settings)
    shared, copies = _duplicates(kept)
    faults += copies + _class_faults(cohort, excluded, needs)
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


def _summarise(entry: Entry, settings: DatasetSettings) -> Summary | Fault:
    try:
        recording = read_entry(entry, settings.channels)
    except NeurofoldError as error:
        return Fault(str(error), (entry.recording,))
    findings = check_quality(entry.recording, recording)
    if missing := [found.message for found in findings if found.kind == "nan"]:
        return Fault(f"{entry.path}: {missing[0]} Cut or fill the gaps.", (entry.recording,))
    if not entry.label:
        return Fault(f"{entry.path}: its class cannot be told. Keep the data set's own layout.", (entry.recording,))
    return Summary(
        entry,
        recording.rate,
        recording.channels,
        recording.data.shape[1] / recording.rate,
        max(end - start for start, end in recording.stretches()) / recording.rate,
        typical_amplitude(recording),
        Counter(event.name for event in recording.events),
        duplicates.sketch(recording),
        findings,
        recording.notes,
    )


def _common_form(summaries: list[Summary], settings: DatasetSettings) -> tuple[float, tuple[str, ...], list[str]]:
    """The lowest rate, since a band that only some recordings have would give their class away, and the
    channels that most recordings have, in an order that does not depend on any file's."""
    notes = list(dict.fromkeys(note for one in summaries for note in one.notes))
    rate = settings.resample or min((one.rate for one in summaries), default=math.inf)
    rates = Counter(one.rate for one in summaries if not is_same_rate(one.rate, rate))
    notes += [f"{count} recordings were resampled from {own:g} Hz to {rate:g} Hz." for own, count in rates.items()]
    if settings.channels:
        return rate, tuple(map(canonical_channel, settings.channels)), notes
    counts = Counter(channel for one in summaries for channel in one.channels)
    channels = tuple(sorted(name for name, count in counts.items() if 2 * count > len(summaries)))
    if not channels and summaries:
        channels = tuple(sorted(summaries[0].channels))
    if max((len(one.channels) for one in summaries), default=0) > 1 and (rare := sorted(set(counts) - set(channels))):
        notes.append(f"Channels that half the recordings or more lack are not used: {', '.join(rare)}.")
    return rate, channels, notes


def _unmet(one: Summary, channels: tuple[str, ...], seconds: float) -> list[str]:
    causes = []
    missing = [name for name in channels if name not in one.channels]
    if missing and not is_same_lone_channel(one.channels, channels):
        causes.append(describe_missing(missing, one.channels))
    if one.longest_stretch * one.rate < math.floor(seconds * one.rate) - 1e-6:
        causes.append(
            f"it is shorter than a window: {one.longest_stretch:.3g} s without a break, of {seconds:g} s. "
            "Lower signal.window_seconds."
        )
    return causes


def _event_faults(one: Summary, settings: DatasetSettings) -> list[str]:
    # A text that stands once is a technician's remark, and may name the patient.
    kinds = ", ".join(repr(name) for name, count in one.events.most_common(10) if count > 1)
    if not one.events:
        return ["it has no events to average. Give an `events` file in the table, or use signal.epochs=windows."]
    if settings.event and settings.event not in one.events:
        return [f"it has no event {settings.event!r}. Name another in dataset.event; those that recur: {kinds}."]
    if not settings.event and len(one.events) > 1 and settings.name not in _MIXED_EVENTS_ARE_MEANT:
        return [f"it has several kinds of event. Name the one to average in dataset.event; those that recur: {kinds}."]
    return []


def _duplicates(kept: list[Summary]) -> tuple[list[Finding], list[Fault]]:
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
        for own, twin in ((one, other), (other, one)):
            whose = "" if own.subject == twin.subject else ", another person's"
            message = f"about {max(share, 0.01):.0%} of its signal is also in {twin.recording}{whose}."
            findings.setdefault((own.recording, kind, whose), Finding(own.recording, kind, message))
    return list(findings.values()), faults


def _out_of_line(kept: list[Summary]) -> list[Finding]:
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


def _lone_classes(kept: list[Summary]) -> list[str]:
    people = Counter(label for label, _ in {(one.entry.label, one.entry.subject) for one in kept})
    return [
        f"Warning: the class {label} has one person, who cannot be both trained on and tested. "
        "Check its spelling, or leave it out with dataset.classes."
        for label in sorted(people)
        if people[label] == 1
    ]


def _class_faults(cohort: Cohort, excluded: dict[str, str], needs: Needs) -> list[Fault]:
    labels = sorted({entry.label for entry in cohort.entries if entry.recording not in excluded} - {""})
    if not labels:
        return [Fault("No recording is left. " + " ".join(list(dict.fromkeys(excluded.values()))[:3]))]
    if needs.classes and len(labels) == 1:
        return [Fault(f"All recordings are of a single class, {labels[0]}. Add the people to compare them with.")]
    if needs.classes and not (cohort.has_control and cohort.classes[0] in labels):
        return [Fault(f"Which of {', '.join(labels)} is the control class? Name it, as in dataset.control=NAME.")]
    return []
