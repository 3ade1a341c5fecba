"""An events file: a row for each event, with its onset in seconds or its sample, and its name."""

import dataclasses
import itertools
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.labels import class_name
from neurofold.recordings.spreadsheets.sheet import read_sheet
from neurofold.recordings.spreadsheets.text import decimal_mark, to_number
from neurofold.recordings.types import Event, Recording

_TIMES = ("onset", "sample")
_NAMES = ("trial_type", "trial type", "event", "name", "label", "type", "description", "value")


def with_events(recording: Recording, path: Path, encoding: str | None) -> Recording:
    sheet = read_sheet(path, [_TIMES], encoding)
    time = next(name for name in _TIMES if name in sheet.columns)
    name = next((name for name in _NAMES if name in sheet.columns), "")
    if not name and set(sheet.columns) - {*_TIMES, "duration"}:
        raise NeurofoldError(f"which column of {path} names the events? Call it trial_type.")
    spellings = sorted({row[name] for _, row in sheet.rows if name}, key=class_name)
    for one, other in itertools.pairwise(spellings):
        if class_name(one) == class_name(other):
            raise NeurofoldError(f"{path} has both {one!r} and {other!r}. Spell each kind of event one way.")
    mark = decimal_mark(row[time] for _, row in sheet.rows)
    if mark is None:
        raise NeurofoldError(f"in {path}, a comma in {time} may or may not separate thousands. Use a decimal point.")
    events = []
    for line, row in sheet.rows:
        number = to_number(row[time], mark)
        if number is None or (time == "sample" and number % 1):
            raise NeurofoldError(f"{path}, line {line}: the {time} {row[time]!r} is not a usable number. Correct it.")
        sample = round(number * recording.rate if time == "onset" else number)
        if not 0 <= sample <= recording.data.shape[1]:
            raise NeurofoldError(
                f"{path}, line {line}: the event lies outside the recording's "
                f"{recording.data.shape[1] / recording.rate:g} s. Give onset in seconds, or sample from 0."
            )
        events.append(Event(sample, row.get(name, "event")))
    return dataclasses.replace(recording, events=tuple(events), notes=recording.notes + sheet.notes)
