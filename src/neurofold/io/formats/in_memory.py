"""The temporary file in which a signal from Python waits to be read like any other recording.

It holds what a reader would have found: every channel with its type, the events and the
annotations. Equal signals give equal bytes, so that they find the same run. It holds none of an
MNE object's patient fields.
"""

import dataclasses
import json
from pathlib import Path

import numpy as np

from neurofold.io.recordings import Annotation, Channel, ChannelData, Entry, Event, Source
from neurofold.io.samples import in_memory
from neurofold.notes import Finding

ENDING = ".neurofold-signal"
# In the table that lists what Python hands over, this column says where its relative paths start.
FOLDER_COLUMN = "neurofold folder"
FOLDER_PREFIX = "handed-over-"  # of the temporary folder that holds that table


def name_of_row(table: Path, line: int) -> str:
    """Return what messages call a line of a table. Python's data count their rows from 0."""
    if table.parent.name.startswith(FOLDER_PREFIX):
        return f"{table}, row {line - 2}"
    return f"{table}, line {line}"


def write_in_memory(path: Path, source: Source) -> None:
    """Write a line of JSON that describes the source, and then its samples as NumPy saves them."""
    loaded = source.load(list(range(len(source.channels))))
    channels = []
    for channel in source.channels:
        channels.append({key: getattr(channel, key) for key in ("name", "kind", "alias", "flaw")})
    header = {
        "channels": channels,
        "reference": source.reference,
        "rate": loaded.rate,
        "events": [dataclasses.astuple(event) for event in loaded.events],
        "breaks": loaded.breaks,
        "marks": [dataclasses.astuple(annotation) for annotation in loaded.annotations],
        "notes": [note.message for note in loaded.notes],
    }
    samples = np.ascontiguousarray(in_memory(loaded.data), dtype=np.float64)
    with path.open("wb") as file:
        file.write(json.dumps(header, default=lambda number: number.item()).encode() + b"\n")
        np.save(file, samples, allow_pickle=False)


def open_in_memory(entry: Entry) -> Source:
    """Open what `write_in_memory` wrote."""
    with entry.path.open("rb") as file:
        header = json.loads(file.readline())
        start = file.tell()
    events = []
    for sample, name, aliases in header["events"]:
        events.append(Event(sample, name, tuple(aliases)))
    annotations = []
    for onset, duration, name, aliases, channels in header["marks"]:
        annotations.append(Annotation(onset, duration, name, tuple(aliases), tuple(channels)))
    breaks = tuple(header["breaks"])
    notes = tuple(Finding("handed_over", message) for message in header["notes"])

    def load(rows: list[int]) -> ChannelData:
        with entry.path.open("rb") as file:
            file.seek(start)
            data = np.load(file, allow_pickle=False)[rows]
        return ChannelData(data, header["rate"], tuple(events), breaks, tuple(annotations), notes)

    return Source([Channel(**fields) for fields in header["channels"]], load, header["reference"])
