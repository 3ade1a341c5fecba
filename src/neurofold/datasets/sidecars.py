"""The files that describe a BIDS recording, found by the specification's inheritance principle.

MNE-BIDS cannot serve here. It gives a recording the sidecar of another run or acquisition when its own name has
no such entity, and it does not merge JSON files.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Entry
from neurofold.io.spreadsheets.sheet import read_sheet
from neurofold.io.spreadsheets.text_and_numbers import decode
from neurofold.io.units import microvolts_in

DATATYPES = ("eeg", "emg")
_UNKNOWN = ("", "n/a")


def entities_of(path: Path) -> dict[str, str]:
    """`sub-01_task-rest_eeg.edf` has the entities sub and task."""
    pairs = [part.partition("-") for part in path.stem.split("_")[:-1]]
    return {key: value for key, _, value in pairs}


def datatype_of(path: Path) -> str:
    """The last part of the name, such as `eeg`."""
    return path.stem.rpartition("_")[2]


def root_of(path: Path) -> Path | None:
    """The top of the BIDS folder in which this is a recording, if it is one."""
    subject = entities_of(path).get("sub")
    if not subject or datatype_of(path) not in DATATYPES:
        return None
    return next(
        (
            folder.parent
            for folder in path.absolute().parents[:3]
            if folder.name == f"sub-{subject}"
        ),
        None,
    )


def inherited(path: Path, root: Path, ending: str) -> list[Path]:
    """The sidecars that apply to a recording, from the most general to the most specific.

    One applies if it is in the recording's folder or one above, and has no entity that the recording lacks.
    """
    entities = entities_of(path).items()
    below = path.absolute().parent.relative_to(root.absolute())
    found = []
    for folder in [*reversed(below.parents), below]:
        named = [
            file
            for file in (root / folder).glob(f"*{ending}")
            if file.name.rpartition("_")[2] == ending
        ]
        applying = [file for file in named if entities_of(file).items() <= entities]
        found += sorted(applying, key=lambda file: (len(entities_of(file)), file.name))
    return found


def bids_entry(path: Path, root: Path, settings: DatasetSettings) -> Entry:
    """An unlabelled entry with what its sidecars say. Raises if its channels.tsv cannot be read."""
    entry = entry_for(path, settings, next(reversed(inherited(path, root, "events.tsv")), None))
    options: dict[str, Any] = {}
    if tables := inherited(path, root, "channels.tsv"):
        options = _channel_options(tables[-1], datatype_of(path), settings.encoding)
    described: dict[str, Any] = {}
    for sidecar in inherited(path, root, f"{datatype_of(path)}.json"):
        content = _read_json(sidecar, settings.encoding)
        described |= content or {}
        if content is None:
            options["unread_sidecar"] = sidecar.name
    reference = described.get(f"{datatype_of(path).upper()}Reference")
    if isinstance(reference, str) and reference.casefold() not in _UNKNOWN:
        options["reference"] = reference
    if datatype_of(path) == "emg":
        options["is_emg"] = True
    # Outside dataset=bids, events keep the names that the recording itself gives them.
    if entry.events and settings.name != "bids":
        options["events_are_extra"] = True
    return dataclasses.replace(entry, options=entry.options | options)


def described_entry(path: Path, settings: DatasetSettings) -> Entry:
    """An unlabelled entry for any file, with its sidecars if it lies in a BIDS folder."""
    root = root_of(path)
    return bids_entry(path, root, settings) if root else entry_for(path, settings)


def _channel_options(table: Path, datatype: str, encoding: str | None) -> dict[str, Any]:
    """A type of `n/a` says nothing, so the recording's own names and units decide."""
    rows = [row for _, row in read_sheet(table, [["name"]], encoding, may_be_empty=True).rows]
    signals = [row for row in rows if row.get("type", "").casefold() in (datatype, *_UNKNOWN)]
    options: dict[str, Any] = {
        "auxiliary": [row["name"] for row in rows if row not in signals],
        "bad": [row["name"] for row in signals if row.get("status", "").casefold() == "bad"],
    }
    units = {row["units"] for row in signals if microvolts_in(row.get("units", ""))}
    return options | ({"sidecar_unit": units.pop()} if len(units) == 1 else {})


def _read_json(path: Path, encoding: str | None) -> dict[str, Any] | None:
    """None if it cannot be read. Only the reference is taken from it, which is not worth a recording."""
    try:
        content = json.loads(decode(path.read_bytes(), encoding)[0])
    except (OSError, ValueError, NeurofoldError):
        return None
    return content if isinstance(content, dict) else None
