"""Colorado State University's BCI recordings: three minutes of rest with the g.GAMMAsys cap."""

import contextlib
import io
import json
import re
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.limits import read_member, require_bytes
from neurofold.io.recordings import Entry, RecordingData

CLASSES = ("control", "ms", "spinal")
LAYOUT = "s11-gammasys-home-impaired.json, plain, as .json.zip, or inside eeg.zip"
SOURCE = "www.cs.colostate.edu/eeg/main/data/2011-12_BCI_at_CSU, where a form gives eeg.zip; leave it zipped"

_NAME = re.compile(r"((s\d+)-gammasys-(\w+)-(un)?impaired)\.json(\.zip)?")
_DIAGNOSES = {"control": r"^none$", "ms": r"\bms\b|sclerosis", "spinal": r"spin|\bsci\b|plegi"}


def find(files: list[Path]) -> list[Entry]:
    places = [(path, "") for path in files]
    for path in files:
        if path.name == "eeg.zip":
            try:
                with zipfile.ZipFile(path) as archive:
                    places += [(path, name) for name in archive.namelist()]
            except zipfile.BadZipFile as error:
                raise NeurofoldError(
                    f"{path} is truncated or not a zip file. Download it again."
                ) from error
    entries: dict[str, Entry] = {}
    for path, member in places:
        # An archive and what was unpacked from it are one recording.
        if (found := _NAME.fullmatch(PurePosixPath(member).name or path.name)) and found[
            1
        ] not in entries:
            label, covariates = _label(path, member), {"site": found[3]}
            entries[found[1]] = Entry(
                found[1], found[2], label, path, (path,), "csu", {"member": member}, {**covariates}
            )
    return list(entries.values())


def _content(path: Path, member: str) -> bytes:
    if member:
        with zipfile.ZipFile(path) as archive:
            content = read_member(archive, member)
    else:
        require_bytes(path.stat().st_size)
        content = path.read_bytes()
    if not (member or path.name).endswith(".zip"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return read_member(
            archive,
            next(name for name in archive.namelist() if _NAME.fullmatch(PurePosixPath(name).name)),
        )


def _label(path: Path, member: str) -> str:
    """From the file's own `impairment`, since published lists of who has what disagree."""
    with contextlib.suppress(Exception):  # reading a bad file says why
        if found := re.search(rb'"impairment"\s*:\s*"([^"]*)"', _content(path, member)):
            text = found[1].decode().strip().casefold()
            return next(
                (label for label, pattern in _DIAGNOSES.items() if re.search(pattern, text)), text
            )
    return ""


def read(entry: Entry) -> RecordingData:
    every_protocol = json.loads(_content(entry.path, entry.options["member"]))
    records = [record for record in every_protocol if record["protocol"] == "3minutes"]
    if len(records) != 1:
        raise NeurofoldError(
            f'it has {len(records)} records of the protocol "3minutes", not one. Download it again.'
        )
    channels = tuple(records[0]["channels"])
    rows = np.array(records[0]["eeg"]["trial 1"], dtype=float)
    if rows.ndim != 2 or len(rows) - len(channels) not in (0, 1):
        raise NeurofoldError("its rows do not fit its channels. Download it again.")
    return RecordingData(
        rows[: len(channels)], float(records[0]["sample rate"]), channels
    )  # the last row is a marker
