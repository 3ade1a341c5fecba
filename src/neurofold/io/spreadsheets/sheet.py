"""A CSV, TSV or xlsx table, found by its column names wherever its header is."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.io.limits import MOST_TABLE_BYTES, require_bytes
from neurofold.io.spreadsheets.text import decode, tidy
from neurofold.notes import Note

Rows = list[tuple[int, list[str]]]  # each with its line number
_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 1000


@dataclass(frozen=True)
class Sheet:
    columns: list[str]  # in lower case
    rows: list[tuple[int, dict[str, str]]]
    notes: tuple[Note, ...]


def column_key(name: str) -> str:
    """A header as it is looked up: tidied, and in lower case."""
    return tidy(name).casefold()


class MissingColumnError(NeurofoldError):
    """No row of a file is the header that was looked for."""

    nearest: tuple[list[str], Rows] = ([], [])  # the row that is most like it, and the rows below

    @property
    def sheet(self) -> Sheet | None:
        """The table that the file holds instead, from which a caller may tell what the file is."""
        header, body = self.nearest
        if not any(header):
            return None
        return Sheet(
            [name for name in header if name], list(_records(header, body, is_workbook=True)), ()
        )


def class_name(label: str) -> str:
    """`ALS`, `als ` and `Als.` are one class."""
    # Normalising can bring capitals back (℃ is °C), so it comes before the case is folded, and again after.
    return unicodedata.normalize("NFKC", column_key(unicodedata.normalize("NFKC", label))).rstrip(
        ". "
    )


def read_sheet(
    path: Path,
    required: Sequence[Sequence[str]],
    encoding: str | None = None,
    *,
    may_be_empty: bool = False,
) -> Sheet:
    """The header is the first row that has, for each item of `required`, one of its names."""
    try:
        sheet = _read_sheet(path, required, encoding)
    except NeurofoldError as error:
        error.located_at(path)
        raise
    if not sheet.rows and not may_be_empty:
        raise NeurofoldError("it has a header and no rows. Fill it in.").located_at(path)
    return sheet


def _read_sheet(path: Path, required: Sequence[Sequence[str]], encoding: str | None) -> Sheet:
    if path.is_dir():
        raise NeurofoldError("it is a folder, not a table. Name the table in it.")
    if not path.is_file():
        raise NeurofoldError("there is no such file. Check the path.")
    require_bytes(path.stat().st_size, MOST_TABLE_BYTES)
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise NeurofoldError(
            "it is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    if content.startswith(b"PK\3\4"):
        return _find_table(_worksheets(content), required, (), is_workbook=True)
    text, notes = decode(content, encoding)
    return _find_table(
        (split_rows(text, mark) for mark in _DELIMITERS), required, notes, is_workbook=False
    )


def split_rows(text: str, delimiter: str) -> Rows:
    """A line break inside quotes is kept, so that `_records` can tell when a stray quote has eaten rows."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise NeurofoldError(
            f"line {reader.line_num} cannot be read ({error}). Look for an unclosed quote."
        ) from error


def _find_table(
    grids: Iterator[Rows],
    required: Sequence[Sequence[str]],
    notes: tuple[Note, ...],
    *,
    is_workbook: bool,
) -> Sheet:
    wanted = [{column_key(name) for name in names} for names in required]

    def missing_from(header: list[str]) -> list[set[str]]:
        return [names for names in wanted if not names & set(header)]

    def misfit(header: list[str]) -> tuple[int, int]:
        missing = missing_from(header)
        return len(missing), -sum(map(bool, header)) if missing else 0

    tables = []
    for rows in grids:
        headers = [
            [column_key(cell) for cell in cells] for _, cells in rows[:_MOST_TITLE_ROWS]
        ] or [[]]
        header = min(headers, key=misfit)
        tables.append((header, rows[headers.index(header) + 1 :]))
    found = [(header, body) for header, body in tables if not missing_from(header)]
    if not found:
        nearest = min(
            tables, key=lambda table: misfit(table[0]), default=MissingColumnError.nearest
        )
        lacking = ", ".join(" or ".join(sorted(names)) for names in missing_from(nearest[0]))
        error = MissingColumnError(f"no header row has the column {lacking}. Add it.")
        error.nearest = nearest
        raise error
    if is_workbook and len(found) > 1:
        raise NeurofoldError(
            "more than one of its sheets holds such a table. Keep one, or save one as CSV."
        )
    header, body = max(found, key=lambda table: len(table[0]))
    if twice := sorted({name for name in header if name and header.count(name) > 1}):
        raise NeurofoldError(f"it has two columns called {', '.join(twice)}. Rename one.")
    return Sheet(
        [name for name in header if name], list(_records(header, body, is_workbook)), notes
    )


def _records(
    header: list[str], body: Rows, is_workbook: bool
) -> Iterator[tuple[int, dict[str, str]]]:
    width = max(at for at, name in enumerate(header) if name) + 1
    for line, raw in body:
        cells = [tidy(cell) for cell in raw]
        if not is_workbook and any(_holds_rows(cell, width) for cell in raw):
            raise NeurofoldError(
                f"a quote that is not closed joins the rows up to line {line}. Remove or close it."
            )
        if not is_workbook and any(cells[width:]):
            raise NeurofoldError(
                f"line {line} has more cells than the header. Name every column, and put quotes around "
                "text or numbers that hold the separator."
            )
        if any(cells) and [cell.casefold() for cell in cells] != header:
            padded = cells + [""] * len(header)
            yield line, {name: cell for name, cell in zip(header, padded, strict=False) if name}


def _holds_rows(cell: str, width: int) -> bool:
    return any(
        line.count(mark) >= max(1, width - 1)
        for line in cell.split("\n")[1:]
        for mark in _DELIMITERS
    )


def _worksheets(content: bytes) -> Iterator[Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_bytes(sum(member.file_size for member in archive.infolist()), MOST_TABLE_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            grids = []
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
                grids.append(
                    [
                        (line, [_shown(cell) for cell in row])
                        for line, row in enumerate(sheet.iter_rows(), 1)
                    ]
                )
    except NeurofoldError:
        raise
    except Exception as error:  # openpyxl lets its XML parsers' errors through
        raise NeurofoldError(
            f"it is not a readable .xlsx file ({type(error).__name__}). Save it again, or as CSV."
        ) from error
    return iter(grids)


def _shown(cell: Any) -> str:
    """As Excel shows it: the number 7 with the format 000 is 007."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        return str(int(value)).zfill(
            len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
        )
    return "" if value is None else str(value)
