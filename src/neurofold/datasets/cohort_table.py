"""A user's own cohort: a table with a row for each recording."""

import dataclasses
import unicodedata
from pathlib import Path, PurePosixPath, PureWindowsPath

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for
from neurofold.datasets.findings import fault_of
from neurofold.datasets.labels import labelled_cohort
from neurofold.datasets.other_tables import TOO_LARGE, describe_other_table
from neurofold.datasets.sidecars import described_entry
from neurofold.errors import NeurofoldError
from neurofold.io.formats import in_memory
from neurofold.io.limits import MOST_TABLE_BYTES
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import covariates_of
from neurofold.io.spreadsheets.sheet import (
    MissingColumnError,
    Sheet,
    class_name,
    column_key,
    read_sheet,
)
from neurofold.io.spreadsheets.text_and_numbers import tidy, to_rate
from neurofold.notes import Finding
from neurofold.system.streams import readable

_RATE_COLUMNS = ("rate", "sampling_rate", "sampling rate", "sample_rate", "sfreq", "fs")
_NOT_STATED = ("", "n/a", "na", "-")


def read_cohort_table(
    path: Path, settings: DatasetSettings, *, needs_labels: bool = True
) -> Cohort:
    """The recordings that a table lists. What is wrong with a row is kept as a fault."""
    file, subject, label = map(
        column_key, (settings.file_column, settings.subject_column, settings.label_column)
    )
    if needs_labels:
        sheet, required = (
            _read_labelled(path, [file, subject, label], settings.encoding),
            [file, subject, label],
        )
    else:  # a table to score may use the training table's headers, or the usual ones
        sheet = read_sheet(path, [[file, "file"]], settings.encoding)
        file, subject = (
            file if file in sheet.columns else "file",
            subject if subject in sheet.columns else "subject",
        )
        required = [file]
    with_a_meaning = (
        file,
        subject,
        label,
        "unit",
        "events",
        *_RATE_COLUMNS,
        in_memory.FOLDER_COLUMN,
    )
    further = [name for name in sheet.columns if name not in with_a_meaning]
    rows = [row for _, row in sheet.rows]
    covariates, notes = covariates_of(rows, further, len({row.get(subject) for row in rows}))
    entries: dict[str, Entry] = {}
    lines: dict[Path, int] = {}
    faults = []
    for (line, row), known in zip(sheet.rows, covariates, strict=True):
        where = in_memory.name_of_row(path, line)
        name = _recording_name(row[file]) or f"line {line}"
        if empty := [column for column in required if not row[column]]:
            what = " and ".join(empty) + (" is" if len(empty) == 1 else " are")
            message = f"the {what} empty. Fill in every row, or delete this one."
            faults.append(Finding.fault("empty_cell", message, name, place=where))
            continue
        try:
            entry = _entry(path.parent, row, file, settings)
        except NeurofoldError as error:
            faults.append(fault_of(error.located_at(where), name))
            continue
        if (first := lines.setdefault(entry.path.resolve(), line)) != line:
            remedy = "Delete one; if the file holds several people, split it into a file for each."
            message = f"{row[file]} is in two rows, lines {first} and {line}. {remedy}"
            faults.append(Finding.fault("two_rows", message, place=str(path)))
            continue
        name = name if name not in entries else f"{name} (line {line})"
        person, diagnosis = row.get(subject) or name, class_name(row.get(label, ""))
        entries[name] = dataclasses.replace(
            entry, recording=name, subject=person, label=diagnosis, covariates=known
        )
    return labelled_cohort(list(entries.values()), settings, (*sheet.notes, *notes), faults)


def _read_labelled(path: Path, columns: list[str], encoding: str | None) -> Sheet:
    """`columns` are those of the file, the subject and the label."""
    if path.is_file() and path.stat().st_size > MOST_TABLE_BYTES:
        raise NeurofoldError(f"{path}: {TOO_LARGE}")
    try:
        return read_sheet(path, [[column] for column in columns], encoding)
    except MissingColumnError as error:
        file, subject, _ = columns
        if (
            (sheet := error.sheet)
            and file not in sheet.columns
            and (other := describe_other_table(path, sheet, subject))
        ):
            raise NeurofoldError(f"{path}: {other}") from None
        raise NeurofoldError(
            f"{error} Or name yours with dataset.file_column, dataset.subject_column or dataset.label_column."
        ) from error


def _entry(folder: Path, row: dict[str, str], file_column: str, settings: DatasetSettings) -> Entry:
    stated = {name: cell for name, cell in row.items() if cell.casefold() not in _NOT_STATED}
    rate = next((to_rate(stated[name]) for name in _RATE_COLUMNS if name in stated), settings.rate)
    settings = dataclasses.replace(settings, rate=rate, unit=stated.get("unit", settings.unit))
    folder = resolve_path(folder, row.get(in_memory.FOLDER_COLUMN, ""))
    path = resolve_path(folder, row[file_column])
    if "events" in stated:
        return entry_for(path, settings, resolve_path(folder, stated["events"]))
    return described_entry(path, settings)


def _recording_name(typed: str) -> str:
    """As the table gives it; of a full path, which may hold a user's name, only the last part."""
    path = PureWindowsPath(typed.removesuffix(in_memory.ENDING))
    return path.name if path.anchor else path.as_posix() if typed else ""


def resolve_path(folder: Path, typed: str) -> Path:
    """Follow a path as Windows would: either slash, and any letter case where that leaves one choice."""
    path = folder
    for part in PurePosixPath(typed.replace("\\", "/")).parts:
        try:
            if not (path / part).exists() and path.is_dir():
                spellings = (_folded(part), _folded(f"{part}.hea"))
                alike = [child for child in path.iterdir() if _folded(child.name) in spellings]
                part = alike[0].name if len(alike) == 1 else part
        except OSError as error:
            raise NeurofoldError(
                f"{typed[:200]} cannot be looked up ({error.strerror}). Check the path."
            ) from error
        path /= part
    return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", tidy(readable(name)).casefold())
