"""Read the description of a store or a run of any format. Old ones are upgraded in memory only.

Earlier formats kept some facts only as sentences, and this module alone parses those. Their wording
is frozen. A run of format 1 keeps its number when it is written again, so each part is recognised
by its shape and not by the format.
"""

import csv
import dataclasses
import re
from pathlib import Path
from typing import Any

from neurofold.config.preparation import Modality, Preparation
from neurofold.config.settings import from_stored
from neurofold.notes import PREFIXES, Finding, Note, Severity
from neurofold.storage.exclusions import Exclusion

_POOLED_IN_FORMAT_1 = ("motor_units", "covariance")
_EMG_RATE_IN_FORMAT_1 = 2000.0
_NEEDLE_RATE = 4000.0
_MODALITY_COLUMN = "acquisition_modality"
_SEVERITIES = {"dead": Severity.FAULT, "clipped": Severity.FLAW, "flat_channel": Severity.FLAW}
_OBJECTIONS = ("out of scale", "clipped", "flat_channel", "another task", "sampled too slowly")
_END_OF_CLAUSE = re.compile(r" \(|: |, such as |\. ")
_NAMES_AND_NUMBERS = re.compile(r"(?:\S*[A-Z\d]\S* ?)+")


def description_to_store(info: Any) -> dict[str, Any]:
    """Return a `StoreInfo` or a `RunInfo` as the values that are written as JSON."""
    return dataclasses.asdict(info) | {"notes": [vars(note) for note in info.notes]}


def read_store_description(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a `StoreInfo`."""
    first_recording: dict[str, Any] = next(iter(stored["recordings"]), {})
    return _type_shared_fields(stored, first_recording)


def read_run_description(stored: dict[str, Any], recordings: Path) -> dict[str, Any]:
    """Return the fields of a `RunInfo`. `recordings` is the run's table of them.

    Format 1 keeps its number, since its labels were shuffled and its runs keyed in another way.
    """
    if stored["format_version"] < 3:
        stored = stored | {"overrides": _overrides_in(stored["title"])}
    if stored["format_version"] == 2:
        stored["format_version"] = 3
    has_modality = stored["preparation"].get("modality") in list(Modality)
    return _type_shared_fields(stored, {} if has_modality else _first_row(recordings))


def read_preparation(
    stored: dict[str, Any], recording: dict[str, Any] | None = None
) -> Preparation:
    """Type a `preparation`. An older one gets its modality from a row of its `recording`s."""
    modality = _modality_of(stored, recording or {})
    is_pooled = stored["representation"]["name"] in _POOLED_IN_FORMAT_1
    return from_stored(Preparation, {"pools_windows": is_pooled, **stored, "modality": modality})


def _type_shared_fields(stored: dict[str, Any], recording: dict[str, Any]) -> dict[str, Any]:
    """Type the fields that stores and runs share."""
    excluded = {}
    for name, reason in stored["excluded"].items():
        if isinstance(reason, str):
            excluded[name] = _upgrade_reason(name, reason)
        else:
            excluded[name] = _read_finding(reason)
    return stored | {
        "preparation": read_preparation(stored["preparation"], recording),
        "excluded": excluded,
        "findings": [_read_finding(finding) for finding in stored["findings"]],
        "notes": [_read_note(note) for note in stored["notes"]],
    }


def _first_row(recordings: Path) -> dict[str, Any]:
    """Return the first row of a run's table. A damaged table is reported when the run reads it."""
    try:
        with recordings.open(encoding="utf-8-sig", errors="replace", newline="") as table:
            return next(csv.DictReader(table), {})
    except (OSError, csv.Error):
        return {}


def _modality_of(stored: dict[str, Any], recording: dict[str, Any]) -> Modality:
    """Return a preparation's modality, or else that of its audit, or else that of its rate.

    Earlier formats knew one kind of EMG, and took it for a needle's from 4 kHz on.
    """
    stated = stored.get("modality") or recording.get(_MODALITY_COLUMN)
    if stated in list(Modality):
        return Modality(stated)
    if stated != "emg" and stored["rate"] < _EMG_RATE_IN_FORMAT_1:
        return Modality.EEG
    try:
        recorded = float(recording["sampling_rate"])
    except (KeyError, TypeError, ValueError):
        recorded = stored["rate"]
    return Modality.NEEDLE_EMG if recorded >= _NEEDLE_RATE else Modality.SURFACE_EMG


def _read_finding(stored: dict[str, Any]) -> Finding:
    """Type a finding of any format."""
    if "recording" in stored:  # it had one recording, and no severity
        severity = _SEVERITIES.get(stored["kind"], Severity.DOUBT)
        return Finding(stored["kind"], stored["message"], (stored["recording"],), severity)
    return from_stored(Finding, stored | {"severity": Severity(stored["severity"])})


def _read_note(stored: dict[str, str] | str) -> Note:
    """Type a note. Earlier formats kept it as a sentence, with its severity as a prefix."""
    if not isinstance(stored, str):
        return Note(stored["text"], Severity(stored["severity"]), stored["kind"])
    for severity, prefix in PREFIXES.items():
        if stored.startswith(prefix):
            text = stored.removeprefix(prefix)
            return Note(text, severity, _kind_of(text))
    _, message = _split_place(stored, "")
    return Note(stored, kind=_kind_of(message))


def _upgrade_reason(recording: str, reason: str) -> Finding:
    """Return the finding behind an exclusion of which only the sentence was kept."""
    if reason.startswith("dataset.exclude names it"):
        return Finding(Exclusion.ASKED_OUT, reason, (recording,))
    if reason.removeprefix("dead: ").startswith("it is dead"):
        return Finding.fault(Exclusion.DEAD, reason, recording)
    flag = reason.partition(":")[0]
    if flag in _OBJECTIONS:
        return Finding(flag, reason, (recording,), Severity.OBJECTION)
    place, message = _split_place(reason, recording)
    return Finding.fault(_kind_of(message), message, recording, place=place)


def _split_place(text: str, recording: str) -> tuple[str, str]:
    """Return the file, row or recording that a sentence begins with, and the rest of it."""
    start, _, rest = text.partition(": ")
    is_place = (recording and recording in start) or ", line " in start or " " not in start
    return (start, rest) if start and rest and is_place else ("", text)


def _kind_of(message: str) -> str:
    """Return the first clause of a sentence, without its names and numbers."""
    clause = _END_OF_CLAUSE.split(message)[0]
    return _NAMES_AND_NUMBERS.sub("#", clause[:1].lower() + clause[1:])


def _overrides_in(title: str) -> list[str]:
    """Return the overrides that formats 1 and 2 kept only in a title, after the experiment."""
    title = title.removesuffix(" with a reference")
    return re.split(r" (?=~?[\w.]+=)", title)[1:]
