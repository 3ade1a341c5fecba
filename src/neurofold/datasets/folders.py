"""What a folder holds: recordings, tables, and files that are neither.

For a folder of recordings without a table, people and classes are guessed from its layout. The
guesses go into a draft table for the user to check, and are never used unchecked.
"""

import csv
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for, repeated
from neurofold.errors import NeurofoldError, as_typed
from neurofold.io.formats import vendors
from neurofold.io.formats.text.text_files import holds_a_signal
from neurofold.io.reading import format_of
from neurofold.io.spreadsheets.sheet import read_sheet
from neurofold.storage.files import atomic

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_SIDECARS = (
    "events", "channels", "electrodes", "scans", "sessions", "participants", "readme",
    "_physio", "_stim",
)  # fmt: skip
_MOST_CLASSES = 6
_FORMULA_STARTS = "=+-@'"  # a spreadsheet would run a cell that starts so
_BARE_FORMATS = ("delimited", "wav", "npy", "mat")  # which may state no rate or unit


@dataclass(frozen=True)
class DraftRow:
    """A recording with its guessed subject and label."""

    file: Path
    subject: str
    label: str


class NoTableError(NeurofoldError):
    """Recordings were found, and nothing says whose they are. `inspect` writes the draft."""

    def __init__(self, cause: str, rows: list[DraftRow], guesses: str) -> None:
        super().__init__(
            f"{cause} `neurofold inspect` with the same arguments writes a draft table."
        )
        self.cause = cause
        self.rows = rows
        self.guesses = guesses

    def __reduce__(self) -> tuple[type, tuple]:  # it may be raised in another process
        return type(self), (self.cause, self.rows, self.guesses)


def files_below(folder: Path) -> list[Path]:
    """Return the files at any depth and through links, except hidden ones and demo cohorts.

    A vendor's folder that is one recording counts as a file.
    """
    if not folder.is_dir():
        raise NeurofoldError(
            f"{folder} is not a folder. Give the folder that holds the recordings."
        )
    files = []
    seen = set()
    for root, subfolders, names in os.walk(folder, followlinks=True, onerror=_raise_unlistable):
        here = Path(root)
        seen.add(here.resolve())
        to_enter = []
        for name in sorted(subfolders):
            is_hidden = name.startswith((".", "__MACOSX")) or (here.name, name) == ("cache", "demo")
            if name.lower().endswith(vendors.FOLDERS):
                names.append(name)
            elif not is_hidden and (here / name).resolve() not in seen:
                to_enter.append(name)
        subfolders[:] = to_enter
        for name in sorted(names):
            if not name.startswith("."):
                files.append(here / name)
    return files


def is_table(path: Path, settings: DatasetSettings) -> bool:
    """Return whether the file is a table of recordings."""
    suffix = path.suffix.lower()
    if suffix not in _TABLES:
        return False
    try:
        return bool(read_sheet(path, [[settings.file_column, "file"]], settings.encoding))
    except NeurofoldError:
        return suffix == ".xlsx"


def recordings_among(files: list[Path], settings: DatasetSettings) -> tuple[list[Path], list[Path]]:
    """Return the files by which recordings are opened, and the strays.

    A stray is no part of a recording, no sidecar and no table.
    """
    candidates = [file for file in files if not _is_sidecar(file) and not is_table(file, settings)]
    paths = []
    parts: set[Path] = set()
    for file in candidates:
        if format_of(file):
            entry = entry_for(file, settings)
            paths.append(entry.path)
            parts |= set(entry.files) - {entry.path}
    recordings = []
    for path in dict.fromkeys(paths):
        if path not in parts and (format_of(path) != "delimited" or holds_a_signal(path)):
            recordings.append(path)
    used = parts.union(recordings)
    return recordings, [file for file in candidates if file not in used]


def refuse_unlisted(folder: Path, settings: DatasetSettings) -> None:
    """Raise an error that says how to read the user's own recordings, if the folder holds any."""
    files = files_below(folder)
    if folder / "participants.tsv" in files:
        raise NeurofoldError(
            f"{folder} is a BIDS folder. Read it with dataset=bids {as_typed('data_dir', folder)}."
        )
    for file in files:
        if file.parent == folder and is_table(file, settings):
            raise NeurofoldError(
                f"{folder} is a folder with a table. If that lists the recordings, use "
                f"dataset=cohort {as_typed('dataset.table', file)}; "
                "if not, move it away to get a draft."
            )
    recordings, _ = recordings_among(files, settings)
    if recordings:
        raise _no_table_error(folder, recordings)


def write_draft(error: NoTableError, path: Path) -> str:
    """Write the draft beside any that the user has edited, and return what to tell the user."""
    header = ["file", "subject", "label"]
    advice = error.guesses
    if any(format_of(row.file) in _BARE_FORMATS for row in error.rows):
        header += ["rate", "unit"]
        advice += " Fill in rate (Hz) and unit, unless the files state them."
    text = io.StringIO()
    writer = csv.DictWriter(text, header)
    writer.writeheader()
    for row in error.rows:
        cells = vars(row) | {"file": str(row.file.absolute())}
        writer.writerow({name: cell.lstrip(_FORMULA_STARTS) for name, cell in cells.items()})
    content = text.getvalue().encode("utf-8-sig", errors="surrogateescape")

    target = path
    number = 1
    while target.exists() and target.read_bytes() != content:
        number += 1
        target = path.with_stem(f"{path.stem}_{number}")
    with atomic(target) as scratch:
        scratch.write_bytes(content)
    return (
        f"{error.cause}\nA draft table is in {target}. Check it. {advice}\n"
        f"Then run: neurofold inspect dataset=cohort {as_typed('dataset.table', target)}"
    )


def _raise_unlistable(error: OSError) -> None:
    """Raise for a folder that cannot be listed, whose patients must not go missing in silence."""
    if not str(error.filename).endswith("lost+found"):
        raise error


def _is_sidecar(file: Path) -> bool:
    stem = Path(file.name.lower().removesuffix(".gz")).stem
    return file.suffix == ".json" or stem.endswith(_SIDECARS)


def _no_table_error(folder: Path, recordings: list[Path]) -> NoTableError:
    """Return the error for `recordings` below `folder`, with their draft."""
    rows = _guess_rows(recordings)
    n_people = len({row.subject for row in rows})
    who = f"they are taken for {n_people} people"
    if n_people == len(rows):
        who = "each file is taken for a different person"
    if classes := ", ".join(sorted({row.label for row in rows})):
        layout = f"in a folder for each class ({classes})"
        labels = "The labels are the folders' names."
    else:
        layout = "in all"
        labels = "Fill in the labels."
    cause = (
        f"{folder} holds {len(rows)} recordings {layout}. They need dataset=cohort and "
        "dataset.table=FILE, a table that says whose each is."
    )
    guesses = (
        f"The subjects are only guessed from the names: {who}. Give all of a person's recordings "
        f"the same subject, or the scores will be too high. {labels}"
    )
    return NoTableError(cause, rows, guesses)


def _guess_rows(recordings: list[Path]) -> list[DraftRow]:
    """Guess the classes from the first folders in which paths differ, and people from the rest."""
    routes = [path.parts for path in recordings]
    while len({route[0] for route in routes}) == 1 and len(routes[0]) > 1:
        routes = [route[1:] for route in routes]
    names = {route[0] for route in routes}
    unnumbered = {re.sub(r"\d+", "", name) for name in names}
    are_ids = len(names) > max(2, len(unnumbered))
    are_folders = all(len(route) > 1 for route in routes)
    if are_folders and len(names) <= _MOST_CLASSES and not are_ids:
        guesses = [(route[0], _guess_person(route[1:])) for route in routes]
    else:
        guesses = [("", _guess_person(route)) for route in routes]

    # `als/01.txt` and `control/01.txt` are two people.
    in_two_classes = repeated(person for _, person in set(guesses))
    rows = []
    for path, (label, person) in zip(recordings, guesses, strict=True):
        subject = f"{label}-{person}" if person in in_two_classes else person
        rows.append(DraftRow(path, subject, label))
    return rows


def _guess_person(route: tuple[str, ...]) -> str:
    """Return the person's folder, or the name up to its first number: `P01_trial2.txt` is P01's."""
    if len(route) > 1:
        return route[0]
    stem = route[0].partition(".")[0]
    numbered = re.match(r"\D*\d+", stem)
    return numbered[0] if numbered else stem
