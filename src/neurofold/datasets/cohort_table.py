"""A user's own cohort: a table with a row for each recording.

A file that is given as that table and lists no recordings is called what it is: samples, or
features.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.bids import described_entry
from neurofold.datasets.entries import entry_for
from neurofold.datasets.findings import fault_of, some_of
from neurofold.datasets.labels import labelled_cohort
from neurofold.datasets.targets import ONE_CLASS
from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import many_people
from neurofold.io.channels import words_of
from neurofold.io.formats import in_memory
from neurofold.io.limits import MOST_TABLE_BYTES
from neurofold.io.reading import format_of
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import BIRTH, covariates_of, is_stated
from neurofold.io.spreadsheets.sheet import (
    MissingColumnError,
    Sheet,
    class_name,
    column_key,
    read_sheet,
)
from neurofold.io.spreadsheets.text_and_numbers import tidy, to_number, to_rate
from neurofold.notes import Finding, Note
from neurofold.system.streams import readable

_RATE_COLUMNS = ("rate", "sampling_rate", "sampling rate", "sample_rate", "sfreq", "fs")
_READING_COLUMNS = ("unit", "events", *_RATE_COLUMNS, in_memory.FOLDER_COLUMN)
_NOT_STATED = ("", "n/a", "na", "-")
_OF_A_RECORDING = ("muscle", "level")  # these say nothing of a person's other recordings
# Columns in which one person has one value
_SITE = re.compile(r"(.*[ _])?(site|cent(er|re)|clinic|hospital)([ _.-]?(id|name|code|no))?")
_SEX = re.compile(r"(.*[ _])?(sex|gender)")

_Row = dict[str, str]

# Signs of a table of another kind
_PERSON = re.compile(
    r"(sub|subj|subject|participant|patient|person|user)?[ _.]?(id|no|nr|number|code)?"
)
_FEATURE_WORD = re.compile(
    r"delta|theta|alpha|beta|gamma|pow|power|psd|coh|coherence|mean|median|std|var|variance|rms"
    r"|mav|zc|entropy|skew\w*|kurt\w*|hjorth|amplitude|latency|feat|features?"
)
_FEWEST_SAMPLES = 100  # rows a person
_ROWS_SEEN = 200


def read_cohort_table(
    path: Path, settings: DatasetSettings, *, needs_labels: bool = True
) -> Cohort:
    """Return the recordings that a table lists. What is wrong with a row is kept as a fault.

    Every column that says neither whose a recording is nor how to read it may be a covariate.
    """
    file = column_key(settings.file_column)
    subject = column_key(settings.subject_column)
    label = column_key(settings.label_column)
    if needs_labels:
        required = [file, subject, label]
        if settings.target and label == DatasetSettings.label_column:
            sheet = read_sheet(path, [[file], [subject]], settings.encoding)
            required = [name for name in required if name in sheet.columns]
        else:
            sheet = _read_labelled(path, required, settings.encoding)
    else:  # a table to score may use the training table's headers, or the usual ones
        sheet = read_sheet(path, [[file, "file"]], settings.encoding)
        file = file if file in sheet.columns else "file"
        subject = subject if subject in sheet.columns else "subject"
        required = [file]
    reserved = (file, subject, label, *_READING_COLUMNS)
    further = [name for name in sheet.columns if name not in reserved]
    people = defaultdict(list)
    for _, row in sheet.rows:
        people[row.get(subject, "")].append(row)
    people.pop("", None)
    doubts = list(_describe_shared_ids(people, further))
    shared = [name for name in (label, *further) if name in sheet.columns]
    if settings.target and settings.visit:  # one visit's values say nothing of another's
        of_visit = (column_key(settings.target), column_key(settings.visit))
        shared = [name for name in shared if name not in of_visit]
    _share_facts(people, shared, file)
    listed = {}
    for line, row in sheet.rows:
        if not _only_describes(row, people.get(row.get(subject, ""), []), file, label):
            listed[line] = row
    if n_describing := len(sheet.rows) - len(listed):
        message = f"{n_describing} row(s) have no file. Their facts hold for their subjects."
        doubts.append(Note(message))
    covariates, notes = covariates_of(list(listed.values()), further, len(people) or 1)

    entries: dict[str, Entry] = {}
    first_lines: dict[Path, int] = {}
    faults = []
    for (line, row), facts in zip(listed.items(), covariates, strict=True):
        place = in_memory.name_of_row(path, line)
        name = _recording_name(row[file]) or f"line {line}"
        if empty := [column for column in required if not row[column]]:
            verb = "is" if len(empty) == 1 else "are"
            message = (
                f"the {' and '.join(empty)} {verb} empty. Fill in every row, or delete this one."
            )
            faults.append(Finding.fault("empty_cell", message, name, place=place))
            continue
        try:
            entry = _row_entry(path.parent, row, file, settings)
        except NeurofoldError as error:
            faults.append(fault_of(error.located_at(place), name))
            continue
        first_line = first_lines.setdefault(entry.path.resolve(), line)
        if first_line != line:
            message = (
                f"{row[file]} is in two rows, lines {first_line} and {line}. Delete one; "
                "if the file holds several people, split it into a file for each."
            )
            faults.append(Finding.fault("two_rows", message, place=str(path)))
            continue
        if name in entries:
            name = f"{name} (line {line})"
        entries[name] = replace(
            entry,
            recording=name,
            subject=row.get(subject) or name,
            label=class_name(row.get(label, ONE_CLASS if needs_labels else "")),
            covariates=facts | entry.covariates,
        )
    all_notes = [*sheet.notes, *notes, *doubts]
    return labelled_cohort(list(entries.values()), settings, all_notes, faults)


def _stated_values(rows: list[_Row], column: str) -> dict[str, str]:
    """Return the different values in a column, by their lower case."""
    return {row[column].casefold(): row[column] for row in rows if is_stated(row[column])}


def _share_facts(people: dict[str, list[_Row]], columns: list[str], file: str) -> None:
    """Fill each person's blanks with the one value that their other rows have.

    In a column that may differ between a person's recordings, only a row without a file speaks
    for the others.
    """
    for column in columns:
        varies = any(len(_stated_values(rows, column)) > 1 for rows in people.values())
        is_personal = not varies and column not in _OF_A_RECORDING
        for rows in people.values():
            sources = [row for row in rows if is_personal or not row[file]]
            values = list(_stated_values(sources, column).values())
            for row in rows:
                if len(values) == 1 and not row[column]:
                    row[column] = values[0]


def _only_describes(row: _Row, theirs: list[_Row], file: str, label: str) -> bool:
    """Return whether a row has no file, and belongs to a person of its class who has one."""
    labels = {class_name(other.get(label, "")) for other in theirs if other[file]}
    own_label = class_name(row.get(label, ""))
    return not row[file] and bool(labels) and own_label in {*labels, ""}


def _describe_shared_ids(people: dict[str, list[_Row]], columns: list[str]) -> Iterator[Note]:
    """Yield a warning for ids that have two sites, sexes or birth dates. It shows no values."""
    for column in columns:
        is_sex = _SEX.fullmatch(column)
        if not (is_sex or _SITE.fullmatch(column) or BIRTH.search(column)):
            continue
        shared = []
        for person, rows in people.items():
            values = {value[0] if is_sex else value for value in _stated_values(rows, column)}
            if len(values) > 1:
                shared.append(person)
        if shared:
            message = (
                f"one id may be two people: the column {column} differs between the rows of "
                f"{some_of(shared)}. Each id counts as one person. If two people share one, give "
                "each their own."
            )
            yield Note.warning(message, kind="shared_id")


def _read_labelled(path: Path, columns: list[str], encoding: str | None) -> Sheet:
    """Read a table that must have `columns`: those of the file, the subject and the label."""
    if path.is_file() and path.stat().st_size > MOST_TABLE_BYTES:
        raise NeurofoldError(
            f"{path}: it is far too large for a table of recordings. If it holds the samples of "
            "several people, split it into a file for each person, and list the files in a table "
            "with the columns file, subject and label."
        )
    try:
        return read_sheet(path, [[column] for column in columns], encoding)
    except MissingColumnError as error:
        file, subject, _ = columns
        if error.sheet and file not in error.sheet.columns:
            description = _describe_other_table(path, error.sheet, subject)
            if description:
                raise NeurofoldError(f"{path}: {description}") from None
        raise NeurofoldError(
            f"{error} Or name yours with dataset.file_column, dataset.subject_column or "
            "dataset.label_column."
        ) from error


def _row_entry(
    folder: Path, row: dict[str, str], file_column: str, settings: DatasetSettings
) -> Entry:
    """Return the unlabelled entry of a row, whose rate, unit and events go before the settings."""
    stated = {name: cell for name, cell in row.items() if cell.casefold() not in _NOT_STATED}
    rates = [stated[name] for name in _RATE_COLUMNS if name in stated]
    rate = to_rate(rates[0]) if rates else settings.rate
    settings = replace(settings, rate=rate, unit=stated.get("unit", settings.unit))
    folder = _resolve_path(folder, row.get(in_memory.FOLDER_COLUMN, ""))
    path = _resolve_path(folder, row[file_column])
    if "events" in stated:
        return entry_for(path, settings, _resolve_path(folder, stated["events"]))
    return described_entry(path, settings)


def _recording_name(typed: str) -> str:
    """Return a path as it was typed. A full one may hold a user's name, so only its end is kept."""
    if not typed:
        return ""
    path = PureWindowsPath(typed.removesuffix(in_memory.ENDING))
    return path.name if path.anchor else path.as_posix()


def _resolve_path(folder: Path, typed: str) -> Path:
    """Follow a path as Windows would: either slash, and any letter case that leaves one choice."""
    path = folder
    try:
        for part in PurePosixPath(typed.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                spellings = (_normalised(part), _normalised(f"{part}.hea"))
                alike = [child for child in path.iterdir() if _normalised(child.name) in spellings]
                if len(alike) == 1:
                    part = alike[0].name
            path /= part
    except OSError as error:
        raise NeurofoldError(
            f"{typed[:200]} cannot be looked up ({error.strerror}). Check the path."
        ) from error
    return path


def _normalised(name: str) -> str:
    return unicodedata.normalize("NFC", tidy(readable(name)).casefold())


def _describe_other_table(path: Path, sheet: Sheet, subject_column: str) -> str:
    """Return what to say of a table of samples or of features.

    That is nothing if it may be a table of recordings that lacks a column.
    """
    rows = [row for _, row in sheet.rows]
    numeric, fractional, features = [], [], []
    for name in sheet.columns:
        cells = [row[name] for row in rows[:_ROWS_SEEN] if row[name]]
        if any(format_of(Path(cell)) for cell in cells[:3]):
            return ""
        numbers = _as_numbers(cells)
        if not numbers:
            continue
        numeric.append(name)
        if any(number % 1 for number in numbers):
            fractional.append(name)
        if any(_FEATURE_WORD.fullmatch(word) for word in words_of(name)):
            features.append(name)

    person: str | None = subject_column
    if person not in sheet.columns:
        person = next((name for name in sheet.columns if _PERSON.fullmatch(name)), None)
    n_people = len({row[person] for row in rows}) if person else 1
    has_samples = len(rows) >= _FEWEST_SAMPLES * n_people and set(numeric) - {person}
    if has_samples and len(features) < 2:
        if person and n_people > 1:
            return many_people(_header_as_typed(path, person), n_people)
        return (
            "it holds rows of numbers, and lists no recordings. If they are one person's samples, "
            "list this file in a table with the columns file, subject and label. If they are "
            "features, neurofold cannot use them."
        )
    if len(features) < 2 and len(fractional) < 4:
        return ""
    return (
        f"it is a table of features ({some_of(features or fractional, 4)}), and lists no "
        "recordings. neurofold needs the signals, from which it computes features itself, and "
        "cannot use such a table. If you have the recordings, name each one's file in a column "
        "called file."
    )


def _as_numbers(cells: list[str]) -> list[float]:
    """Return the numbers in the cells, or none unless nearly all cells are numbers."""
    parsed = [to_number(cell.replace(",", "."), ".") for cell in cells]
    numbers = [number for number in parsed if number is not None]
    return numbers if len(numbers) >= 0.9 * len(cells) else []


def _header_as_typed(path: Path, column: str) -> str:
    """Return a column's name in the file's own letter case, which the user will need."""
    with path.open(encoding="latin-1") as file:
        match = re.search(rf"\b{re.escape(column)}\b", file.read(1 << 16), re.IGNORECASE)
    return match[0] if match and path.suffix.lower() != ".xlsx" else column
