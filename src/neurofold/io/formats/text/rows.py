"""Split text into rows of cells, and read the columns of those rows that are samples."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, DIGITAL, kind_by_values
from neurofold.io.channels import is_time
from neurofold.io.formats.exports.traces import TEXT, Block, Trace
from neurofold.io.spreadsheets.sheet import Rows, split_rows
from neurofold.io.spreadsheets.text import decimal_mark, tidy, to_number
from neurofold.io.units import seconds_in
from neurofold.notes import Finding

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
DATE = r"\d{1,4}(?:[-./]\d{1,2}[-./]|[- ][A-Za-z]{3}[- ])\d{1,4}"
CLOCK = re.compile(
    rf"(?:{DATE}[ T_]+)?(?:(\d{{1,9}}):)?(\d\d?):(\d+(?:[.,]\d+)?)(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?"
)
COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #DIV/0!
_CLOCK_IN_A_LINE = re.compile(rf"(?:{DATE}[ T_]+)?\d{{1,9}}:\d\d:\d+(?:\.\d+)?")
_NUMBER_LIKE = re.compile(rf"(?!{DATE}$)[-+−]?[\d.,' ]+([eE][-+]?\d+)?")
_MOST_FOOTER_ROWS = 12


@dataclass(frozen=True)
class Label:
    """What the lines above a column say of it."""

    name: str = ""
    unit: str = ""
    alias: str = ""
    kind: str = ""


@dataclass(frozen=True)
class Column:
    values: np.ndarray  # NaN where a cell holds no number; a time of day is in seconds
    holds: str  # "numbers", "times" or TEXT
    fault: str  # about its first cell that is neither a number nor missing
    cells: list[str]


@dataclass(frozen=True)
class Body:
    """The rows of one block of samples."""

    columns: list[Column]
    comments: list[tuple[int, str]]  # those at the end of a row
    mark: str  # the decimal mark
    losses: tuple[Finding, ...]

    @property
    def length(self) -> int:
        return len(self.columns[0].values)


def rows_of_text(text: str, delimiter: str | None = None) -> Rows:
    """Each line's number and cells. Without a `delimiter`, it is that of the last lines that hold numbers."""
    delimiter = delimiter or _delimiter(text.split("\n"))
    if delimiter == " ":
        cell = re.compile(rf'"[^"]*"|{DATE} +\d+:\S+|\S+')
        return [
            (line, [found.strip('"') for found in cell.findall(row)])
            for line, row in enumerate(text.split("\n"), 1)
        ]
    clean = str.strip if text.isascii() else tidy
    return [(line, list(map(clean, cells))) for line, cells in split_rows(text, delimiter)]


def _delimiter(lines: list[str]) -> str:
    sample = [
        line.strip(" ")
        for line in lines[-2000:]
        if re.search(r"\d", line) and not COMMENT.match(line)
    ]
    sample = [_CLOCK_IN_A_LINE.sub("0.0", line[:2000]) for line in sample[-200:]]

    def is_in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    if found := next((mark for mark in ";\t|" if is_in_most(re.escape(mark))), None):
        return found
    if is_in_most(r"\d +[-+]?\d"):
        return " "
    numeric = [line for line in sample if re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line)]
    if is_in_most(r"\.|,.*,|, ?[-+\"]|\"|, ") or not any("," in line for line in numeric):
        return ","
    # Either one column with decimal commas, or two of whole numbers. Mostly only a header can tell.
    if any(re.search(r"\d,[-+−]\d", line) for line in sample[-100:] if line[0] in "-+−0123456789"):
        return ","
    if any(re.search(r",0\d|[eE]|^-0,", line) for line in numeric):
        return ";"
    worded = [
        line for line in lines if re.search(r"[^\W\d]", line) and line.casefold() not in _MISSING
    ]
    header = next(
        (line for line in reversed(worded) if not COMMENT.match(line)),
        worded[-1] if worded else None,
    )
    if (
        header is not None
        and re.search(r"[:=]|\d,\d", header)
        and not any(line[0] in "-−" for line in numeric)
    ):
        header = None  # a line of the title
    if header is None:
        raise NeurofoldError(
            "it may be one column with decimal commas, or two columns. Add a header row."
        )
    return "," if "," in header else ";"


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def number_in(cell: str) -> float:
    """A number that a program wrote, with either decimal mark and nothing between the thousands; or NaN."""
    number = to_number(cell.strip().replace(",", "."), ".")
    return np.nan if number is None else number


def is_word(cell: str) -> bool:
    """Whether the cell starts with a letter, and is no way of writing that a sample is missing."""
    return cell[:1].isalpha() and cell.casefold() not in _MISSING


def is_data(cells: list[str]) -> bool:
    """A header has no number in it, so a first sample with a typing error is not taken for one."""
    numbers = [is_number(cell) for cell in cells if cell and not CLOCK.fullmatch(cell)]
    if not numbers or COMMENT.match(cells[0]):
        return False
    is_lost = all(cell.casefold() == "nan" for cell in trimmed(cells))
    return 2 * sum(numbers) > len(numbers) or numbers[0] or is_lost


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def usual_width(rows: Rows) -> int:
    """How many cells most rows fill."""
    widths = Counter(
        len(trimmed(cells)) for _, cells in rows if any(cells) and not COMMENT.match(cells[0])
    )
    return widths.most_common(1)[0][0] if widths else 0


def read_body(rows: Rows, width: int) -> Body:
    """A flaw in a column is kept with that column, since it matters only if the column is used."""
    # In a lone column, an empty line is a missing sample.
    rows = [row for row in rows if (not COMMENT.match(row[1][0]) if any(row[1]) else width == 1)]
    while rows and not any(rows[-1][1]):
        rows.pop()
    if not rows or not width:
        raise NeurofoldError(
            "it has no rows of numbers. Save one row a sample and one column a channel."
        )
    losses: tuple[Finding, ...] = ()
    if footer := _footer_length(rows, width):
        last = "line is" if footer == 1 else f"{footer} lines are"
        rows = rows[:-footer]
        losses = (Finding("footer", f"its last {last} incomplete or no sample, and not used."),)
    comments = []
    for at, (line, cells) in enumerate(rows):
        if len(cells) > width and (extra := " ".join(cells[width:]).strip()):
            if not extra.startswith("#"):
                raise NeurofoldError(
                    f"line {line} has {len(trimmed(cells))} values, not {width}. Correct or delete it."
                )
            comments += [
                (at, text.strip())
                for text in re.split(r"(?:^| )#(?:\*|\d+)? |^#", extra)
                if text.strip()
            ]
    mark = decimal_mark(
        cell for _, cells in rows for cell in cells[:width] if _NUMBER_LIKE.fullmatch(cell)
    )
    if mark is None:
        raise NeurofoldError(
            "its commas may be decimal marks or separate thousands. Save it with decimal points."
        )
    return Body([_column(rows, at, mark) for at in range(width)], comments, mark, losses)


def _footer_length(rows: Rows, width: int) -> int:
    """How many of the last rows are totals and the like, or 1 if the last row was cut short."""
    last = [cells or [""] for _, cells in rows[-_MOST_FOOTER_ROWS - 3 :]]
    count = next((at for at, cells in enumerate(reversed(last)) if not is_word(cells[0])), 0)
    if len(last) - count < 2 or len(last) < 3:
        return 0
    if count and (is_number(last[-count - 1][0]) or width == 1):
        return count
    return int(len(last[-1]) < min(width, *map(len, last[:-1])))


def _column(rows: Rows, at: int, mark: str) -> Column:
    cells = [row[at] if at < len(row) else "" for _, row in rows]
    plain = "\n".join(cells)
    if not re.search(rf"[^0-9eE+\-\n{mark}]", plain) and plain.count("\n") == len(cells) - 1:
        with contextlib.suppress(ValueError):  # the usual column, read at once
            values = np.array(plain.replace(",", ".").split("\n"), dtype=float)
            return Column(np.where(np.isinf(values), np.nan, values), "numbers", "", cells)
    numbers = [to_number(cell, mark) if cell else None for cell in cells]
    strays = [
        row
        for row, cell in enumerate(cells)
        if numbers[row] is None and cell.casefold() not in _MISSING
    ]
    fault = f"line {rows[strays[0]][0]}, column {at + 1} is not a plain number." if strays else ""
    if len(strays) <= 9 * (len(cells) - numbers.count(None)):
        labelled = (rows[row] for row in strays if not at and is_word(cells[row]))
        if line := next((line for line, row in labelled if any(map(is_number, row))), None):
            raise NeurofoldError(
                f"line {line} starts with a word, so its numbers may be no sample. Correct or delete it."
            )
        return Column(np.array(numbers, dtype=float), "numbers", fault, cells)
    clocks = [CLOCK.fullmatch(cell) for cell in cells]
    if 2 * clocks.count(None) > len(cells):
        return Column(np.array(numbers, dtype=float), TEXT, fault, cells)
    return Column(
        np.array([_seconds(found) if found else np.nan for found in clocks]), "times", fault, cells
    )


def _seconds(clock: re.Match[str]) -> float:
    return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def block_of(body: Body, labels: list[Label], rate: float | None = None) -> Block:
    """The body's columns under their labels."""
    traces, text_rows = [], np.zeros(body.length, bool)
    for at, (column, label) in enumerate(zip(body.columns, labels, strict=True)):
        kind = label.kind or {"times": COUNTER, TEXT: TEXT}.get(column.holds, "")
        is_clock = column.holds == "times" or is_time(label.name) or bool(seconds_in(label.unit))
        is_clock = is_clock and column.holds != TEXT and kind_by_values(column.values) != DIGITAL
        traces.append(
            Trace(
                at,
                label.name,
                column.values,
                label.unit,
                rate,
                0.0,
                kind,
                label.alias,
                is_clock,
                column.fault,
            )
        )
        if column.holds == TEXT:
            text_rows |= np.array(list(map(bool, column.cells)))
    return Block(traces, comments=body.comments, text_rows=text_rows)


def events_in(column: Column, name: str) -> list[tuple[int, str]]:
    """The rows at which a column of markers starts to hold something, each with its text or with `name`."""
    events, before = [], ""
    for row, cell in enumerate(column.cells):
        if cell != before and cell.casefold() not in _MISSING and column.values[row] != 0:
            events.append((row, name if column.values[row] == 1 else cell))
        before = cell
    return events
