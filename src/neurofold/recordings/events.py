"""An events file: a row for each event, with its onset in seconds or its sample, and its name."""

from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.spreadsheets.sheet import read_sheet
from neurofold.recordings.spreadsheets.text import decimal_mark, to_number
from neurofold.recordings.types import Event, Recording

_TIMES = ("onset", "sample")
_NAMES = ("trial_type", "event", "name", "label", "type", "description", "value")


def read_events(path: Path, recording: Recording, encoding: str | None) -> tuple[Event, ...]:
    sheet = read_sheet(path, [_TIMES], encoding)
    time = next(name for name in _TIMES if name in sheet.columns)
    name = next((name for name in _NAMES if name in sheet.columns), "")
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
    return tuple(events)
