"""What the files' headers and annotations state, as columns for the confound audit.

Any text in a file may name a patient, so it is kept only if several people's files have it. Dates
are kept only as ranks, and what may name the staff only as codes.
"""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from neurofold.datasets.common_channels import BAD_CHANNELS, HAS_CHANNEL, NOT_STATED, REPAIRED
from neurofold.datasets.findings import some_of
from neurofold.errors import as_typed
from neurofold.io.recordings import DATE, HEADER, OPERATOR
from neurofold.notes import Note

if TYPE_CHECKING:  # the audit needs the names below, and none of the readers
    from neurofold.datasets.recording_check import CheckedRecording

STATE = "state:"  # the prefix of the columns of shares
_IN_WORDS = {
    HAS_CHANNEL: "having the channel {}",
    REPAIRED: "the repair of {}",
    BAD_CHANNELS: "the number of bad channels",
    STATE: "the share of time annotated as '{}'",
    HEADER + DATE: "the order of the recording dates",
    HEADER: "the stated {}",
}
_SIDECAR_FACTS = {
    "Manufacturer": "manufacturer",
    "ManufacturersModelName": "amplifier model",
    "CapManufacturer": "cap",
    "HardwareFilters": "hardware filters",
    "SoftwareFilters": "software filters",
}
_FEWEST_PEOPLE = 3  # whose files have a text, for it to be kept
_LEAST_SHARE = 0.05  # of some recording, for a state to be audited
_MOST_STATES = 12


def fact_in_words(column: str) -> str:
    """Return what messages call a column that the files gave, or nothing for any other."""
    for prefix, words in _IN_WORDS.items():
        if column.startswith(prefix):
            return words.format(column.removeprefix(prefix))
    return ""


def sidecar_facts(description: Mapping[str, Any]) -> dict[str, str | float]:
    """Return what a BIDS sidecar says of the equipment, as covariates, which no key depends on."""
    facts: dict[str, str | float] = {}
    for key, fact in _SIDECAR_FACTS.items():
        value = description.get(key)
        if isinstance(value, dict) and value:
            facts[HEADER + fact] = json.dumps(value, sort_keys=True, ensure_ascii=False)
        elif value and str(value).strip().casefold() not in ("", "n/a"):
            facts[HEADER + fact] = str(value).strip()
    return facts


def header_columns(recordings: Sequence[CheckedRecording]) -> dict[str, Any]:
    """Return a column for each fact in which the headers differ."""
    columns = {}
    for fact in sorted({fact for checked in recordings for fact in checked.header}):
        values = pd.Series([checked.header.get(fact, "") for checked in recordings])
        if fact == DATE:
            days = pd.to_numeric(values, errors="coerce")
            values = (days.rank() / (days.count() + 1)).round(3)
        else:
            shared = _recurring(recordings, [[text] for text in values])
            shown = {text: text for text in shared if text}
            if fact == OPERATOR:
                shown = {text: f"#{number}" for number, text in enumerate(shown, 1)}
            values = pd.Series(
                [shown.get(text, "other") if text else NOT_STATED for text in values]
            )
        if values.nunique(dropna=False) > 1:
            columns[HEADER + fact] = values
    return columns


def state_columns(recordings: Sequence[CheckedRecording]) -> dict[str, Any]:
    """Return the share of each recording in each recurring state, where that differs."""
    shares = _state_shares(recordings)
    spreads = shares.loc[:, shares.nunique() > 1].std().sort_values(ascending=False, kind="stable")
    return {f"{STATE}{name}": shares[name] for name in spreads.index[:_MOST_STATES]}


def describe_states(
    recordings: Sequence[CheckedRecording], annotation: str | None
) -> Iterator[Note]:
    """Yield a note on the states that are annotated, or on the one that is used."""
    if annotation:
        yield Note(f"Only the spans that are annotated as {annotation!r} are used.")
        return
    means = _state_shares(recordings).mean().sort_values(ascending=False, kind="stable")
    if len(means):
        states = some_of([f"{name!r} ({share:.0%} of the time)" for name, share in means.items()])
        commonest = str(means.index[0])
        if not re.fullmatch(r"[a-z][a-z0-9 /_]*", commonest):  # Hydra needs quotes of its own
            commonest = json.dumps(commonest, ensure_ascii=False)
        yield Note(
            f"The recordings have annotated states, which are pooled: {states}. "
            f"To use one alone, add {as_typed('signal.annotation', commonest)}."
        )


def recurring_states(recordings: Sequence[CheckedRecording]) -> list[str]:
    """Return the names of the states that several people have."""
    return sorted(_recurring(recordings, [checked.states for checked in recordings]))


def _state_shares(recordings: Sequence[CheckedRecording]) -> pd.DataFrame:
    """Return recordings x states, to the nearest hundredth. Brief markers are no states."""
    shares = {}
    for name in recurring_states(recordings):
        column = [round(checked.states.get(name, 0.0), 2) for checked in recordings]
        if max(column) >= _LEAST_SHARE:
            shares[name] = column
    return pd.DataFrame(shares, dtype=float)


def _recurring(recordings: Sequence[CheckedRecording], texts: Sequence[Iterable[str]]) -> list[str]:
    """Return those of each recording's `texts` that several people have, as they first occur."""
    people = defaultdict(set)
    for checked, own_texts in zip(recordings, texts, strict=True):
        for text in own_texts:
            people[text].add(checked.entry.subject)
    return [text for text in people if len(people[text]) >= _FEWEST_PEOPLE]
