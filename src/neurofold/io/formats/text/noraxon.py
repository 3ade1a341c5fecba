"""Noraxon's CSV and ASCII exports: a few facts, as two rows or as lines of their own, above a table."""

import dataclasses
import re

from neurofold.io.formats.exports.traces import TEXT, Export
from neurofold.io.formats.text.header import labels_of
from neurofold.io.formats.text.plain import read_plain
from neurofold.io.formats.text.rows import (
    block_of,
    events_in,
    is_number,
    number_in,
    read_body,
    rows_of_text,
    trimmed,
)
from neurofold.io.limits import truncation

SIGNATURE = re.compile(
    r'\A"?type"?([,;\t])[^\n]*\bfrequency\b|^"?Frequency"?([,;\t])"?\d[^\n]*\n(?:[^\n]*\n){0,9}?"?Time, ?m?s\b',
    re.M,
)
_MARKERS = ("marker", "markers", "activity", "activities", "marker names", "activity names")


def read(text: str) -> Export:
    """A file holds a whole record, or one signal whose name and unit are among the facts."""
    rows = [row for row in rows_of_text(text, "".join(SIGNATURE.findall(text)[0])) if any(row[1])]
    at = next(
        (at for at, (_, cells) in enumerate(rows[:40]) if re.match(r"time($|,)", cells[0], re.I)), 0
    )
    above = [cells for _, cells in rows[:at]]
    if len(above) == 2 and above[0][0] == "type":
        facts = dict(zip(*above, strict=False))
    else:
        facts = {cells[0].casefold(): "".join(cells[1:2]) for cells in above}
    rate = number_in(facts.get("frequency", ""))
    if not rate > 0 or not any(is_number(cells[0]) for _, cells in rows[at + 1 : at + 2]):
        return read_plain(text)
    labels = labels_of(trimmed(rows[at][1]))
    if [label.name for label in labels[1:]] == ["value"]:
        name = (
            facts.get("name") if facts.get("type") == "signal" else ""
        )  # a record's name may be the patient's
        labels[1] = dataclasses.replace(
            labels[1], name=name or "value", unit=facts.get("units", ""), alias="value"
        )
    body = read_body(rows[at + 1 :], len(labels))
    events = []
    for at, label in enumerate(labels):
        if label.name.casefold() in _MARKERS:
            events += events_in(body.columns[at], label.name)
            labels[at] = dataclasses.replace(label, kind=TEXT)
    promised = number_in(facts.get("count", ""))
    losses = truncation(body.length / rate, promised / rate) if promised > 0 else ()
    block = dataclasses.replace(block_of(body, labels), comments=events)
    return Export([block], rates=[rate], losses=losses or body.losses)
