"""Whose the recordings are that a cohort lists and a run does not score."""

from collections.abc import Mapping
from typing import Any

from neurofold.io.types import Cohort, Entry
from neurofold.storage.exclusions import Exclusion


def left_out_rows(cohort: Cohort, excluded: Mapping[str, str]) -> list[dict[str, Any]]:
    """A row for each recording that was not selected or that the survey `excluded`, and whose it is."""
    entries = {entry.recording: entry for entry in cohort.entries}
    unselected = "dataset.classes, dataset.muscle or dataset.level does not select it."
    rows = [left_out_row(entry, Exclusion.NOT_SELECTED, unselected) for entry in cohort.unselected]
    for name, reason in excluded.items():
        kind = Exclusion.of_reason(reason)
        unread_row = {"recording": name, "exclusion": kind.value, "exclusion_reason": reason}
        rows.append(left_out_row(entries[name], kind, reason) if name in entries else unread_row)
    return rows


def left_out_row(entry: Entry, kind: Exclusion, reason: str) -> dict[str, Any]:
    owner = {"recording": entry.recording, "subject": entry.subject, "label": entry.label}
    return {**entry.covariates, **owner, "exclusion": kind.value, "exclusion_reason": reason}
