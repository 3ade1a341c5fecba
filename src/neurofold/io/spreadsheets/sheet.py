"""Read a CSV, TSV or xlsx table, which is found by its column names wherever its header is.

    Our study, spring 2024          a title, which is passed over
    File;Subject;Label              the header: the first row with the required names
    a.edf;p1;ALS                    {"file": "a.edf", "subject": "p1", "label": "ALS"}

A text file is tried with each delimiter, and a workbook with each of its sheets.
"""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.io.limits import MOST_TABLE_BYTES, require_bytes
from neurofold.io.spreadsheets.text_and_numbers import decode, tidy
from neurofold.notes import Note

Grid = list[tuple[int, list[str]]]  # the cells of each row, with its line number

UNNAMED = "unnamed column"  # with its number, the name of a column that has cells and no header

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 1000
_XLSX_START = b"PK\3\4"
_XLS_START = b"\xd0\xcf\x11\xe0"
_ZERO_PADDED = re.compile("0+")  # Excel's number format `000`
_MERGED = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


@dataclass(frozen=True)
class Sheet:
    """A table's column names, in lower case, and its rows, each with its line number."""

    columns: list[str]
    rows: list[tuple[int, dict[str, str]]]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class _Candidate:
    """A row that may be the header, and the rows below it."""

    header: list[str]
    body: Grid
    missing: list[set[str]]  # the required columns that it lacks, each by its possible names


class MissingColumnError(NeurofoldError):
    """No row of a file is the header that was looked for."""

    nearest: _Candidate

    @property
    def sheet(self) -> Sheet | None:
        """The table that the file holds instead, from which a caller may tell what the file is."""
        return _sheet_of(self.nearest) if any(self.nearest.header) else None


def read_sheet(
    path: Path,
    required: Sequence[Sequence[str]],
    encoding: str | None = None,
    *,
    may_be_empty: bool = False,
) -> Sheet:
    """Read the table below the first row that has one name from each item of `required`."""
    wanted = [set(map(column_key, names)) for names in required]
    try:
        content = _read_content(path)
        if content.startswith(_XLSX_START):
            sheet = _read_workbook(content, wanted)
        else:
            sheet = _read_delimited(content, wanted, encoding)
        if not sheet.rows and not may_be_empty:
            raise NeurofoldError("it has a header and no rows. Fill it in.")
    except NeurofoldError as error:
        error.located_at(path)
        raise
    return sheet


def split_rows(text: str, delimiter: str) -> Grid:
    """Split text into cells. A line break inside quotes stays in its cell."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise NeurofoldError(
            f"line {reader.line_num} cannot be read ({error}). Look for an unclosed quote."
        ) from error


def column_key(name: str) -> str:
    """Return a column's name as it is looked up: tidied, and in lower case."""
    return tidy(name).casefold()


def class_name(label: str) -> str:
    """Return the class that a label names: `ALS`, `als ` and `Als.` are all `als`."""
    # Normalising can bring capitals back (℃ is °C), so it comes before the case is folded, and
    # again after.
    folded = column_key(unicodedata.normalize("NFKC", label))
    return unicodedata.normalize("NFKC", folded).rstrip(". ")


def _read_content(path: Path) -> bytes:
    """Return the bytes of a file that may be a table."""
    if path.is_dir():
        raise NeurofoldError("it is a folder, not a table. Name the table in it.")
    if not path.is_file():
        raise NeurofoldError("there is no such file. Check the path.")
    require_bytes(path.stat().st_size, MOST_TABLE_BYTES)
    content = path.read_bytes()
    if content.startswith(_XLS_START):
        raise NeurofoldError(
            "it is an old or password-protected Excel file. Save it as .xlsx or CSV."
        )
    return content


def _read_workbook(content: bytes, wanted: list[set[str]]) -> Sheet:
    """Read the one worksheet that has the wanted columns."""
    table, *others = _find_tables(_read_worksheets(content), wanted)
    if others:
        raise NeurofoldError(
            "more than one of its sheets holds such a table. Keep one, or save one as CSV."
        )
    _require_distinct_names(table.header)
    return _sheet_of(table)


def _read_delimited(content: bytes, wanted: list[set[str]], encoding: str | None) -> Sheet:
    """Read text with the delimiter that gives the wanted columns, and the most columns in all."""
    text, notes = decode(content, encoding)
    grids = [split_rows(text, delimiter) for delimiter in _DELIMITERS]
    table = max(_find_tables(grids, wanted), key=lambda table: len(table.header))
    _require_distinct_names(table.header)
    _require_rows_to_fit(table)
    return _sheet_of(table, notes)


def _find_tables(grids: list[Grid], wanted: list[set[str]]) -> list[_Candidate]:
    """Return the table of each grid that has the wanted columns. Raise if none has."""

    def missing_from(header: list[str]) -> list[set[str]]:
        return [names for names in wanted if names.isdisjoint(header)]

    def misfit(header: list[str]) -> tuple[int, int]:
        """Rank a header by the columns that it lacks, and then by how many others it has."""
        missing = len(missing_from(header))
        return missing, header.count("") - len(header) if missing else 0

    candidates = []
    for grid in grids or [[]]:
        headers = [list(map(column_key, cells)) for _, cells in grid[:_MOST_TITLE_ROWS]] or [[]]
        header = min(headers, key=misfit)
        start = headers.index(header) + 1
        # In a header of two rows with merged cells, the lower row has each column's own name.
        if start < len(headers) and not missing_from(headers[start]):
            header = headers[start]
        body = grid[start:]
        candidates.append(_Candidate(header, body, missing_from(header)))
    tables = [candidate for candidate in candidates if not candidate.missing]
    if tables:
        return tables
    nearest = min(candidates, key=lambda candidate: misfit(candidate.header))
    lacking = ", ".join(" or ".join(sorted(names)) for names in nearest.missing)
    error = MissingColumnError(f"no header row has the column {lacking}. Add it.")
    error.nearest = nearest
    raise error


def _require_distinct_names(header: list[str]) -> None:
    repeated = {name for name in header if name and header.count(name) > 1}
    if repeated:
        raise NeurofoldError(
            f"it has two columns called {', '.join(sorted(repeated))}. Rename one."
        )


def _require_rows_to_fit(table: _Candidate) -> None:
    """Raise if a stray quote or delimiter has joined rows of text, or has shifted their cells."""
    width = max(index for index, name in enumerate(table.header) if name) + 1
    for line, cells in table.body:
        if any(_holds_rows(cell, width) for cell in cells):
            raise NeurofoldError(
                f"a quote that is not closed joins the rows up to line {line}. Remove or close it."
            )
        if any(map(tidy, cells[width:])):
            raise NeurofoldError(
                f"line {line} has more cells than the header. Name every column, and put quotes "
                "around text or numbers that hold the separator."
            )


def _holds_rows(cell: str, width: int) -> bool:
    """Return whether a later line of a cell has as many delimiters as a row of `width` cells."""
    for line in cell.split("\n")[1:]:
        if max(map(line.count, _DELIMITERS)) >= max(1, width - 1):
            return True
    return False


def _sheet_of(table: _Candidate, notes: tuple[Note, ...] = ()) -> Sheet:
    """Return the table without empty rows, repeats of the header, and unnamed empty columns."""
    body = {}
    for line, raw in table.body:
        cells = [tidy(cell) for cell in raw]
        if any(cells) and [cell.casefold() for cell in cells] != table.header:
            body[line] = cells
    columns = {}
    transposed = zip_longest(table.header, *body.values(), fillvalue="")
    for index, (name, *column) in enumerate(transposed):
        is_row_number = index == 0 and all(map(str.isdigit, column))  # as pandas and R write it
        if name or (any(column) and not is_row_number):
            columns[name or f"{UNNAMED} {index + 1}"] = column
    rows = []
    for index, line in enumerate(body):
        rows.append((line, {name: column[index] for name, column in columns.items()}))
    return Sheet(list(columns), rows, notes)


def _read_worksheets(content: bytes) -> list[Grid]:
    """Return the cells of each sheet of a workbook."""
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_bytes(sum(member.file_size for member in archive.infolist()), MOST_TABLE_BYTES)
        # openpyxl warns about styles and extensions, which hold no values.
        with warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
            grids = []
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size, which cuts rows off
                rows = [list(map(_as_displayed, row)) for row in sheet.iter_rows()]
                # openpyxl gives the merged ranges only if it builds every cell of the sheet.
                for merged in _MERGED.findall(reader.archive.read(parts[sheet.title])):
                    _fill_merged(rows, merged.decode())
                grids.append(list(enumerate(rows, 1)))
    except NeurofoldError:
        raise
    except Exception as error:  # openpyxl lets its XML parsers' errors through
        raise NeurofoldError(
            f"it is not a readable .xlsx file ({type(error).__name__}). Save it again, or as CSV."
        ) from error
    return grids


def _fill_merged(rows: list[list[str]], merged: str) -> None:
    """Copy a merged cell's value to all of a range such as `D2:D31`.

    Empty rows stay empty, and a title that is alone in its row stays one cell.
    """
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(merged)
    covered = rows[top - 1 : bottom]
    if not covered or len(covered[0]) < left:
        return
    value = covered[0][left - 1]
    if sum(map(bool, covered[0])) == 1:
        right = left
    for row in filter(any, covered):
        row += [""] * (right - len(row))
        row[left - 1 : right] = [value] * (right - left + 1)


def _as_displayed(cell: Any) -> str:
    """Return a cell as Excel shows it: the number 7 with the format `000` is `007`."""
    value = cell.value
    if value is None:
        return ""
    is_integer = type(value) in (int, float) and value == int(value)
    if not is_integer:
        return str(value)
    digits = str(int(value))
    if _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return digits.zfill(len(cell.number_format))
    return digits
