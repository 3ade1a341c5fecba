"""Annotations: read them from an events file, and sort them into events, boundaries and bad spans.

An events file has a row for each event, with its onset in seconds or its sample, and its name.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Annotation, ChannelData, Event
from neurofold.io.samples import Span
from neurofold.io.spreadsheets.sheet import Sheet, class_name, read_sheet
from neurofold.io.spreadsheets.text_and_numbers import decimal_mark, to_number
from neurofold.notes import Finding

# MNE's annotations become markers of the type Comment when they are exported to BrainVision.
_BOUNDARY = re.compile(
    r"(comment/)?(((bad|edge)[ _])?boundary|new segment|edge$|dc correction)", re.I
)
# At the start of the name, as in MNE and in BrainVision's `Bad Interval`.
_BAD = re.compile(r"(comment/)?bad", re.I)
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
    loaded: ChannelData, path: Path, encoding: str | None, *, are_extra: bool
) -> ChannelData:
    """Add an events file's bad spans and boundaries, and take its events for the recording's.

    Events that `are_extra` are taken only if the recording has none. Nothing is raised, since most
    methods use no events: what is wrong becomes a loss and an `event_fault`.
    """
    seconds = loaded.data.shape[1] / loaded.rate
    try:
        sheet = read_sheet(path, [_TIMES], encoding, may_be_empty=True)
        listed, skipped = _read_rows(sheet, path, loaded.rate, seconds)
    except NeurofoldError as error:
        _, cause = error.parts
        loss = Finding(f"events_unused:{error.kind}", f"its events file is not used, since {cause}")
        fault = "" if are_extra else str(error)
        return replace(loaded, losses=(*loaded.losses, loss), event_fault=fault)
    losses = loaded.losses
    if skipped:
        message = (
            f"{len(skipped)} row(s) of its events file give no time within the recording, "
            "and are skipped."
        )
        losses += (Finding("events_without_time", message),)
    notes = [Finding("events_encoding", note.text, severity=note.severity) for note in sheet.notes]
    loaded = replace(loaded, notes=(*loaded.notes, *notes), losses=losses)
    events, others = _split_events(listed)
    own_events, own_others = _split_events(loaded.annotations)
    if not sheet.rows or (are_extra and (loaded.events or own_events)):
        return replace(loaded, annotations=(*loaded.annotations, *others))
    fault = _event_fault(sheet, path, events, skipped, seconds)
    annotations = (*own_others, *others, *events)
    return replace(loaded, events=(), annotations=annotations, event_fault=fault)


def apply_annotations(
    loaded: ChannelData, channels: Collection[str]
) -> tuple[ChannelData, list[Span]]:
    """Turn annotations into events and breaks, and return where one of `channels` is bad too."""
    length = loaded.data.shape[1]
    breaks = set(loaded.breaks)
    events = []
    bad = []
    n_stray = 0
    for annotation in loaded.annotations:
        start = round(annotation.onset * loaded.rate)
        if _is_boundary(annotation):
            breaks.add(start)  # EEGLAB gives it the length of what was cut out, which is gone
        elif _is_event(annotation):
            if 0 <= start <= length:
                events.append(Event(start, " ".join(annotation.name.split()), annotation.aliases))
            else:
                n_stray += 1
        elif not annotation.channels or set(annotation.channels) & set(channels):
            breaks.add(start)  # which is all that an annotation without a length gives
            bad.append((start, round((annotation.onset + annotation.duration) * loaded.rate)))
    losses = loaded.losses
    if n_stray:
        message = f"{n_stray} marker(s) outside the recording are not used."
        losses += (Finding("stray_markers", message),)
    inside = tuple(sample for sample in sorted(breaks) if 0 < sample < length)
    marked = replace(
        loaded, events=(*events, *loaded.events), breaks=inside, annotations=(), losses=losses
    )
    return marked, bad


def state_spans(loaded: ChannelData, called: str | None = None) -> dict[str, list[Span]]:
    """Return the spans of each state, or of those with the name or alias `called`.

    A state is an event that lasts longer than a sample. Its name is given in lower case.
    """
    spans = defaultdict(list)
    for annotation in loaded.annotations:
        if round(annotation.duration * loaded.rate) < 2 or not _is_event(annotation):
            continue
        names = [_state_name(name) for name in (annotation.name, *annotation.aliases)]
        if called is None or _state_name(called) in names:
            end = annotation.onset + annotation.duration
            spans[names[0]].append(
                (round(annotation.onset * loaded.rate), round(end * loaded.rate))
            )
    return spans


def _state_name(text: str) -> str:
    return " ".join(text.lower().split())


def _is_boundary(annotation: Annotation) -> bool:
    return any(_BOUNDARY.match(name) for name in (annotation.name, *annotation.aliases))


def _is_event(annotation: Annotation) -> bool:
    return not _is_boundary(annotation) and not _BAD.match(annotation.name)


def _split_events(annotations: Collection[Annotation]) -> tuple[list[Annotation], list[Annotation]]:
    """Return the events, and apart from them the boundaries and bad spans."""
    events = [annotation for annotation in annotations if _is_event(annotation)]
    return events, [annotation for annotation in annotations if not _is_event(annotation)]


def _read_rows(
    sheet: Sheet, path: Path, sfreq: float, seconds: float
) -> tuple[list[Annotation], list[int]]:
    """Return an annotation for each usable row, and the line numbers of the others."""
    annotations = []
    skipped = []
    columns = [_numbers(sheet, column, path) for column in (*_TIMES, "duration")]
    rows = zip(sheet.rows, _names(sheet), *columns, strict=True)
    for (line, _), names, onset, sample, duration in rows:
        if onset is None and sample is not None and sample.is_integer():
            onset = sample / sfreq
        if onset is None:
            skipped.append(line)
            continue
        annotation = Annotation(onset, duration or 0.0, names[0], names[1:])
        # A bad span that begins before the recording still covers its start.
        end = onset if _is_event(annotation) else onset + annotation.duration
        if round(end * sfreq) < 0 or round(onset * sfreq) > round(seconds * sfreq):
            skipped.append(line)
        else:
            annotations.append(annotation)
    return annotations, skipped


def _numbers(sheet: Sheet, column: str, path: Path) -> list[float | None]:
    """Return a column's cells as numbers, with None where they hold none."""
    cells = [row.get(column, "") for _, row in sheet.rows]
    mark = decimal_mark(cells)
    if mark is None:
        message = f"a comma in {column} may or may not separate thousands. Use a decimal point."
        raise NeurofoldError(message).located_at(path)
    return [to_number(cell, mark) for cell in cells]


def _names(sheet: Sheet) -> list[tuple[str, ...]]:
    """Return for each row its name, then its aliases.

    A type with several values is several kinds of event, such as `stimulus/target`.
    """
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
    """Return why the file's events cannot be trusted, or nothing if they can."""
    if len(skipped) > len(events):
        return (
            f"{path}, line {skipped[0]} and {len(skipped) - 1} more: most events have no time "
            f"within the recording's {seconds:g} s. Give onset in seconds, or sample from 0."
        )
    further_columns = set(sheet.columns) - {*_TIMES, "duration"}
    if further_columns and further_columns.isdisjoint({*_NAMES, "value"}):
        return f"which column of {path} names the events? Call it trial_type."
    names = sorted({event.name for event in events}, key=class_name)
    for name, other in itertools.pairwise(names):
        if class_name(name) == class_name(other):
            return f"{path} has both {name!r} and {other!r}. Spell each kind of event one way."
    return ""
