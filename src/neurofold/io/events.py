"""An events file: a row for each event, with its onset in seconds or its sample, and its name."""

import dataclasses
import itertools
from collections import defaultdict
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.io.annotations import is_event
from neurofold.io.source import Annotation, ChannelData
from neurofold.io.spreadsheets.sheet import Sheet, class_name, read_sheet
from neurofold.io.spreadsheets.text import decimal_mark, to_number
from neurofold.notes import Finding

_TIMES = ("onset", "sample")
_NAMES = (
    "trial_type",
    "trial type",
    "stim_type",
    "event",
    "event_type",
    "name",
    "label",
    "type",
    "description",
)
_NOT_STATED = ("", "n/a")


def with_events(
    loaded: ChannelData, path: Path, encoding: str | None, *, replace: bool = True
) -> ChannelData:
    """Add the table's bad spans and boundaries, and take its events if `replace` or if the file has none.

    Nothing is raised, since most methods use no events: what is wrong becomes a loss and an `event_fault`.
    """
    try:
        sheet = read_sheet(path, [_TIMES], encoding, may_be_empty=True)
        annotations, skipped = _annotations(
            sheet, path, loaded.rate, loaded.data.shape[1] / loaded.rate
        )
    except NeurofoldError as error:
        _, cause = error.parts
        loss = Finding(f"events_unused:{error.kind}", f"its events file is not used, since {cause}")
        return dataclasses.replace(
            loaded, losses=(*loaded.losses, loss), event_fault=str(error) if replace else ""
        )
    losses = loaded.losses
    if skipped:
        message = (
            f"{len(skipped)} row(s) of its events file give no time within the recording, "
            "and are skipped."
        )
        losses += (Finding("events_without_time", message),)
    notes = [Finding("events_encoding", note.text, severity=note.severity) for note in sheet.notes]
    loaded = dataclasses.replace(loaded, notes=(*loaded.notes, *notes), losses=losses)
    events = [annotation for annotation in annotations if is_event(annotation)]
    others = [annotation for annotation in annotations if not is_event(annotation)]
    has_events = bool(loaded.events) or any(map(is_event, loaded.annotations))
    if not sheet.rows or (has_events and not replace):
        return dataclasses.replace(loaded, annotations=(*loaded.annotations, *others))
    kept = [annotation for annotation in loaded.annotations if not is_event(annotation)]
    fault = _event_fault(sheet, path, events, skipped, loaded.data.shape[1] / loaded.rate)
    return dataclasses.replace(
        loaded, events=(), annotations=(*kept, *others, *events), event_fault=fault
    )


def _annotations(
    sheet: Sheet, path: Path, rate: float, seconds: float
) -> tuple[list[Annotation], list[int]]:
    """An annotation for each usable row, and the line numbers of the others."""
    annotations, skipped = [], []
    numbers = zip(*(_numbers(sheet, column, path) for column in (*_TIMES, "duration")), strict=True)
    for (line, _), (onset, sample, duration), (name, *aliases) in zip(
        sheet.rows, numbers, _names(sheet), strict=True
    ):
        if onset is None and sample is not None and sample.is_integer():
            onset = sample / rate
        found = Annotation(onset or 0.0, duration or 0.0, name, tuple(aliases))
        # A bad span that begins before the recording still covers its start.
        end = found.onset if is_event(found) else found.onset + found.duration
        if onset is None or round(end * rate) < 0 or round(onset * rate) > round(seconds * rate):
            skipped.append(line)
        else:
            annotations.append(found)
    return annotations, skipped


def _numbers(sheet: Sheet, column: str, path: Path) -> list[float | None]:
    cells = [row.get(column, "") for _, row in sheet.rows]
    mark = decimal_mark(cells)
    if mark is None:
        message = f"a comma in {column} may or may not separate thousands. Use a decimal point."
        raise NeurofoldError(message).located_at(path)
    return [to_number(cell, mark) for cell in cells]


def _names(sheet: Sheet) -> list[tuple[str, ...]]:
    """For each row its name, then its aliases. A type with several values is several kinds: `stimulus/target`."""
    column = next((name for name in _NAMES if name in sheet.columns), "")
    pairs = [(row.get(column, ""), row.get("value", "")) for _, row in sheet.rows]
    values_of = defaultdict(set)
    for kind, value in pairs:
        values_of[kind].add(value)
    names: list[tuple[str, ...]] = []
    for kind, value in pairs:
        if value.casefold() in _NOT_STATED:
            names.append((kind or "event",))
        elif kind.casefold() in _NOT_STATED:
            names.append((value, kind))
        elif len(values_of[kind]) > 1:
            names.append((f"{kind}/{value}", kind, value))
        else:
            names.append((kind, f"{kind}/{value}", value))
    return names


def _event_fault(
    sheet: Sheet, path: Path, events: list[Annotation], skipped: list[int], seconds: float
) -> str:
    if len(skipped) > len(events):
        return (
            f"{path}, line {skipped[0]} and {len(skipped) - 1} more: most events have no time within the "
            f"recording's {seconds:g} s. Give onset in seconds, or sample from 0."
        )
    if not {*_NAMES, "value"} & set(sheet.columns) and set(sheet.columns) - {*_TIMES, "duration"}:
        return f"which column of {path} names the events? Call it trial_type."
    for name, other in itertools.pairwise(
        sorted({annotation.name for annotation in events}, key=class_name)
    ):
        if class_name(name) == class_name(other):
            return f"{path} has both {name!r} and {other!r}. Spell each kind of event one way."
    return ""
