"""What a folder holds: recordings, tables, and files that are neither."""

import os
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for
from neurofold.errors import NeurofoldError
from neurofold.io.formats import vendors
from neurofold.io.formats.text.text_files import holds_a_signal
from neurofold.io.reading import format_of
from neurofold.io.spreadsheets.sheet import read_sheet

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_SIDECARS = (
    "events",
    "channels",
    "electrodes",
    "scans",
    "sessions",
    "participants",
    "readme",
    "_physio",
    "_stim",
)


def files_below(folder: Path) -> list[Path]:
    """At any depth and through links, without hidden files or a work folder's demo cohorts."""
    if not folder.is_dir():
        raise NeurofoldError(
            f"{folder} is not a folder. Give the folder that holds the recordings."
        )
    files, seen = [], set()
    for root, folders, names in os.walk(folder, followlinks=True, onerror=_unless_lost_and_found):
        here = Path(root)
        seen.add(here.resolve())
        bundles = [name for name in folders if name.lower().endswith(vendors.FOLDERS)]
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__MACOSX"))
            and name not in bundles
            and (here.name, name) != ("cache", "demo")
            and (here / name).resolve() not in seen
        )
        files += [here / name for name in sorted([*names, *bundles]) if not name.startswith(".")]
    return files


def _unless_lost_and_found(error: OSError) -> None:
    """A folder that cannot be listed may hold patients, who must not go missing in silence."""
    if not str(error.filename).endswith("lost+found"):
        raise error


def is_table(path: Path, settings: DatasetSettings) -> bool:
    """Whether the file is a table of recordings."""
    if path.suffix.lower() not in _TABLES:
        return False
    try:
        return bool(read_sheet(path, [[settings.file_column, "file"]], settings.encoding))
    except NeurofoldError:
        return path.suffix.lower() == ".xlsx"


def recordings_among(files: list[Path], settings: DatasetSettings) -> tuple[list[Path], list[Path]]:
    """The files by which recordings are opened, and those that are no part of a recording, a sidecar or a table."""
    candidates = [file for file in files if not _is_sidecar(file) and not is_table(file, settings)]
    entries = [entry_for(file, settings) for file in candidates if format_of(file)]
    parts = {file for entry in entries for file in entry.files if file != entry.path}
    recordings = [
        path
        for path in dict.fromkeys(entry.path for entry in entries)
        if path not in parts and (format_of(path) != "delimited" or holds_a_signal(path))
    ]
    used = {*recordings, *parts}
    return recordings, [file for file in candidates if file not in used]


def _is_sidecar(file: Path) -> bool:
    stem = Path(file.name.lower().removesuffix(".gz")).stem
    return file.suffix == ".json" or stem.endswith(_SIDECARS)
