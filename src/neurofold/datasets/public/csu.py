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
SOURCE = (
    "www.cs.colostate.edu/eeg/main/data/2011-12_BCI_at_CSU, where a form gives eeg.zip; "
    "leave it zipped"
)

_NAME = re.compile(r"((s\d+)-gammasys-(\w+)-(?:un)?impaired)\.json(?:\.zip)?")
_DIAGNOSES = {"control": r"^none$", "ms": r"\bms\b|sclerosis", "spinal": r"spin|\bsci\b|plegi"}


def find(files: list[Path]) -> list[Entry]:
    """Return an entry for each recording, once if it is both in an archive and unpacked."""
    places = [(path, "") for path in files]
    for path in files:
        if path.name == "eeg.zip":
            places += [(path, member) for member in _members(path)]
    entries = {}
    for path, member in places:
        match = _NAME.fullmatch(PurePosixPath(member).name or path.name)
        if match and match[1] not in entries:
            name, subject, site = match.groups()
            label = _label(path, member)
            options = {"member": member}
            entries[name] = Entry(
                name, subject, label, path, (path,), "csu", options, {"site": site}
            )
    return list(entries.values())


def read(entry: Entry) -> RecordingData:
    """Read the record of three minutes' rest, among those of the other protocols."""
    every_protocol = json.loads(_content(entry.path, entry.options["member"]))
    records = [record for record in every_protocol if record["protocol"] == "3minutes"]
    if len(records) != 1:
        raise NeurofoldError(
            f'it has {len(records)} records of the protocol "3minutes", not one. Download it again.'
        )
    (record,) = records
    channels = tuple(record["channels"])
    rows = np.array(record["eeg"]["trial 1"], dtype=float)
    if rows.ndim != 2 or len(rows) - len(channels) not in (0, 1):  # a further row is a marker
        raise NeurofoldError("its rows do not fit its channels. Download it again.")
    return RecordingData(rows[: len(channels)], float(record["sample rate"]), channels)


def _members(path: Path) -> list[str]:
    """Return the names in an archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile as error:
        message = f"{path} is truncated or not a zip file. Download it again."
        raise NeurofoldError(message) from error


def _content(path: Path, member: str) -> bytes:
    """Return the JSON of a file or of an archive's member, either of which may be zipped itself."""
    if member:
        with zipfile.ZipFile(path) as archive:
            content = read_member(archive, member)
    else:
        require_bytes(path.stat().st_size)
        content = path.read_bytes()
    if not (member or path.name).endswith(".zip"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = (name for name in archive.namelist() if _NAME.fullmatch(PurePosixPath(name).name))
        return read_member(archive, next(names))


def _label(path: Path, member: str) -> str:
    """Return the class in the file's own `impairment`, since published lists of them disagree."""
    impairment = ""
    with contextlib.suppress(Exception):  # reading a bad file says why
        if match := re.search(rb'"impairment"\s*:\s*"([^"]*)"', _content(path, member)):
            impairment = match[1].decode().strip().casefold()
    for label, pattern in _DIAGNOSES.items():
        if re.search(pattern, impairment):
            return label
    return impairment
