"""Whose the recordings are that a cohort lists and a run does not score."""

from collections.abc import Mapping
from typing import Any

from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding
from neurofold.storage.exclusions import Exclusion, exclusion_row

_NOT_SELECTED = Finding(
    Exclusion.NOT_SELECTED, "dataset.classes, dataset.muscle or dataset.level does not select it."
)


def left_out_rows(cohort: Cohort, excluded: Mapping[str, Finding]) -> list[dict[str, Any]]:
    """Return a row for each recording that was not selected, or that the survey `excluded`."""
    entries = {entry.recording: entry for entry in cohort.entries}
    rows = [left_out_row(entry, _NOT_SELECTED) for entry in cohort.unselected]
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
