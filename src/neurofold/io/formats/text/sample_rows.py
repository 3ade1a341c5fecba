"""Split text into rows of cells, and read the rows of samples as columns of numbers.

Every layout ends in rows such as these, whatever stands above them:

    0,000;12,5;-3,1
    0,001;13,0;-2,9;#* squeeze      a comment, which becomes an event
    0,002;n/a;-2,4                  a missing sample
    Mean;12,8;-2,8                  a footer, which is dropped

`rows_of_text` finds the delimiter and splits the lines. `read_body` finds the decimal mark and
reads the columns, and `block_of` puts them under their labels.
"""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, DIGITAL, kind_by_values
from neurofold.io.channels import is_time
from neurofold.io.formats.exports.traces import TEXT, Block, Trace
from neurofold.io.spreadsheets.sheet import split_rows
from neurofold.io.spreadsheets.text_and_numbers import decimal_mark, tidy, to_number
from neurofold.io.units import seconds_in
from neurofold.notes import Finding

NO_NUMBERS = "it has no rows of numbers. Save one row a sample and one column a channel."
NUMBERS, TIMES = "numbers", "times"  # what a column holds, unless that is TEXT
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
_MOST_FOOTER_ROWS = 12

# `2024-03-01`, `1.3.24`, `31 Jan 2024`
DATE = r"\d{1,4}(?:[-./]\d{1,2}[-./]|[- ][A-Za-z]{3}[- ])\d{1,4}"
# `2024-03-01 09:00:01.5`, `9:00:01 AM`, `00:01,5`
CLOCK = re.compile(
    rf"(?:{DATE}[ T_]+)?(?:(?P<hours>\d{{1,9}}):)?(?P<minutes>\d\d?):(?P<seconds>\d+(?:[.,]\d+)?)"
    r"(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?"
)
# `% Board = Cyton`, `# checked`; but not a spreadsheet's error, such as `#DIV/0!`
COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
DIGIT = re.compile(r"\d")  # the `2` of `ch2`

_COMMENT_START = re.compile(r"(?:^| )#(?:\*|\d+)? |^#")  # `#* ` and `#2 ` in `#* rest #2 squeeze`
_SPACED_CELL = re.compile(rf'"[^"]*"|{DATE} +\d+:\S+|\S+')  # `"EMG TA"`, `1.3.24 09:00:01`, `1.5`
_NUMBER_LIKE = re.compile(rf"(?!{DATE}$)[-+−]?[\d.,' ]+([eE][-+]?\d+)?")  # `1'234,5`, not `1.3.24`
# By decimal mark: the `n` of `nan`, or the separator in `1,234.5`
_NOT_PLAIN = {".": re.compile(r"[^0-9eE+\-\n.]"), ",": re.compile(r"[^0-9eE+\-\n,]")}

# What shows the delimiter.
_CLOCK_IN_A_LINE = re.compile(rf"(?:{DATE}[ T_]+)?\d{{1,9}}:\d\d:\d+(?:\.\d+)?")  # `09:00:01.5`
_SPACED_NUMBERS = re.compile(r"\d +[-+]?\d")  # `1.5 -2.5`
_COMMA_SEPARATED = re.compile(r'\.|,.*,|, ?[-+"]|"|, ')  # `1.5,2`, `1,2,3`, `1,-2`, `1, 2`
_ONE_OR_TWO_NUMBERS = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")  # `12,5`
_SECOND_IS_SIGNED = re.compile(r"(?=[-+−0-9]).*\d,[-+−]\d")  # `12,-5`
_SURELY_DECIMAL = re.compile(r",0\d|[eE]|^-0,")  # `12,05`, `1,2e3`, `-0,5`
_LETTER = re.compile(r"[^\W\d]")  # the `c` of `ch2`
_TITLE_LIKE = re.compile(r"[:=]|\d,\d")  # `Patient: Doe`, `Weight 70,5 kg`


class Row(NamedTuple):
    """The cells of one line, with its number in the file."""

    line: int
    cells: list[str]

    @property
    def first(self) -> str:
        """The first cell, which is empty if there is none."""
        return self.cells[0] if self.cells else ""


@dataclass(frozen=True)
class Label:
    """What the lines above a column say of it."""

    name: str = ""
    unit: str = ""
    alias: str = ""
    kind: str = ""


@dataclass(frozen=True)
class Column:
    """One column of a block of samples."""

    values: np.ndarray  # NaN where a cell holds no number; a time of day is in seconds
    holds: str  # NUMBERS, TIMES or TEXT
    cells: list[str]
    fault: str = ""  # about its first cell that is neither a number nor missing


@dataclass(frozen=True)
class Body:
    """The rows of one block of samples."""

    columns: list[Column]
    comments: list[tuple[int, str]]  # those at the end of a row, each with the row's index
    mark: str  # the decimal mark
    losses: tuple[Finding, ...]

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(self.columns[0].values)


def rows_of_text(text: str, delimiter: str | None = None) -> list[Row]:
    """Split each line into cells, by default at the delimiter of the last lines of numbers."""
    delimiter = delimiter or _find_delimiter(text.split("\n"))
    if delimiter != " ":
        clean = str.strip if text.isascii() else tidy
        return [Row(line, list(map(clean, cells))) for line, cells in split_rows(text, delimiter)]
    rows = []
    for line, row in enumerate(text.split("\n"), 1):
        rows.append(Row(line, unquoted(_SPACED_CELL.findall(row))))
    return rows


def vendor_rows(text: str, signature: re.Pattern[str]) -> list[Row]:
    """Return the rows that are not empty, split at the delimiter that the signature captures."""
    delimiter = "".join(signature.findall(text)[0])
    return filled_rows(rows_of_text(text, delimiter))


def filled_rows(rows: list[Row]) -> list[Row]:
    """Return the rows that are not empty."""
    return [row for row in rows if any(row.cells)]


def split_before(rows: list[Row], is_heading: Callable[[Row], bool]) -> list[list[Row]]:
    """Return the rows above the first heading, and then each heading with the rows below it."""
    parts: list[list[Row]] = [[]]
    for row in rows:
        if is_heading(row):
            parts.append([])
        parts[-1].append(row)
    return parts


def usual_width(rows: list[Row]) -> int:
    """Return how many cells most rows fill."""
    widths = Counter(len(trimmed(row.cells)) for row in rows if _has_values(row.cells))
    return widths.most_common(1)[0][0] if widths else 0


def read_body(rows: list[Row], width: int) -> Body:
    """Read rows of samples as `width` columns.

    A flaw in a column is kept with that column, since it matters only if the column is used.
    """
    # In a lone column, an empty line is a missing sample.
    rows = [row for row in rows if _has_values(row.cells) or (width == 1 and not any(row.cells))]
    while rows and not any(rows[-1].cells):
        rows.pop()
    if not rows or not width:
        raise NeurofoldError(NO_NUMBERS)

    losses: tuple[Finding, ...] = ()
    if footer := _footer_length(rows, width):
        last = "line is" if footer == 1 else f"{footer} lines are"
        losses = (Finding("footer", f"its last {last} incomplete or no sample, and not used."),)
        rows = rows[:-footer]
    comments = _trailing_comments(rows, width)

    cells = chain.from_iterable(row.cells[:width] for row in rows)
    mark = decimal_mark(cell for cell in cells if _NUMBER_LIKE.fullmatch(cell))
    if mark is None:
        raise NeurofoldError(
            "its commas may be decimal marks or separate thousands. Save it with decimal points."
        )
    columns = [_read_column(rows, index, mark) for index in range(width)]
    return Body(columns, comments, mark, losses)


def block_of(body: Body, labels: list[Label], rate: float | None = None) -> Block:
    """Return the body's columns as traces, under their labels."""
    traces = []
    text_rows = np.zeros(body.length, bool)
    for index, (column, label) in enumerate(zip(body.columns, labels, strict=True)):
        kind = ""
        is_clock = False
        if column.holds == TEXT:
            kind = TEXT
            text_rows |= np.array(list(map(bool, column.cells)))
        elif column.holds == TIMES or is_time(label.name) or seconds_in(label.unit):
            kind = COUNTER if column.holds == TIMES else ""
            is_clock = kind_by_values(column.values) != DIGITAL
        trace = Trace(
            index,
            label.name,
            column.values,
            label.unit,
            rate,
            kind=label.kind or kind,
            alias=label.alias,
            is_clock=is_clock,
            fault=column.fault,
        )
        traces.append(trace)
    return Block(traces, comments=body.comments, text_rows=text_rows)


def events_in(column: Column, name: str) -> list[tuple[int, str]]:
    """Return each row at which a column of markers starts to hold something, with its text.

    A column of zeros and ones has no texts, so its events are called by its `name`.
    """
    events = []
    previous = ""
    for row, cell in enumerate(column.cells):
        if cell != previous and not _is_missing(cell) and column.values[row] != 0:
            events.append((row, name if column.values[row] == 1 else cell))
        previous = cell
    return events


def is_data(cells: list[str]) -> bool:
    """Return whether a row is a sample: its first cell or most of its cells are numbers.

    A header has no number in it, so a first sample with a typing error is not taken for one.
    """
    are_numbers = [is_number(cell) for cell in filled(cells) if not CLOCK.fullmatch(cell)]
    if not are_numbers or COMMENT.match(cells[0]):
        return False
    is_lost = all(cell.casefold() == "nan" for cell in trimmed(cells))
    return _is_mostly(are_numbers) or are_numbers[0] or is_lost


def has_number(cells: list[str]) -> bool:
    """Return whether any cell is a number."""
    return any(map(is_number, cells))


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def number_in(cell: str) -> float:
    """Return a number that a program wrote, with either decimal mark and no grouping, or NaN."""
    number = to_number(cell.strip().replace(",", "."), ".")
    return np.nan if number is None else number


def numbers_in(cells: Iterable[str]) -> list[float]:
    """Return `number_in` each cell."""
    return [number_in(cell) for cell in cells]


def is_word(cell: str) -> bool:
    """Return whether the cell starts with a letter, and does not stand for a missing sample."""
    return cell[:1].isalpha() and not _is_missing(cell)


def cell_at(cells: list[str], index: int) -> str:
    """Return a cell, which is empty if the row ends before it."""
    return cells[index] if index < len(cells) else ""


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def filled(cells: list[str]) -> list[str]:
    """Return the cells that are not empty."""
    return [cell for cell in cells if cell]


def unquoted(cells: list[str]) -> list[str]:
    """Return the cells without the quotes around them."""
    return [cell.strip('"') for cell in cells]


def _is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _has_values(cells: list[str]) -> bool:
    return any(cells) and not COMMENT.match(cells[0])


def _is_mostly(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that most of the last 200 lines with a digit have."""
    with_digits = [line for line in lines[-2000:] if DIGIT.search(line) and not COMMENT.match(line)]
    tail = [_CLOCK_IN_A_LINE.sub("0.0", line.strip(" ")[:2000]) for line in with_digits[-200:]]
    for delimiter in ";\t|":
        if _is_mostly([delimiter in line for line in tail]):
            return delimiter
    if _is_in_most(_SPACED_NUMBERS, tail):
        return " "
    if _is_in_most(_COMMA_SEPARATED, tail) or any(map(_SECOND_IS_SIGNED.match, tail[-100:])):
        return ","
    numeric = [line for line in tail if _ONE_OR_TWO_NUMBERS.fullmatch(line)]
    if "," not in "".join(numeric):
        return ","
    return ";" if _has_decimal_commas(numeric, lines) else ","


def _is_in_most(pattern: re.Pattern[str], lines: list[str]) -> bool:
    return _is_mostly([bool(pattern.search(line)) for line in lines])


def _has_decimal_commas(numeric: list[str], lines: list[str]) -> bool:
    """Return whether `numeric` lines such as `12,5` are one column, and not two of whole numbers.

    Mostly only the header can tell, which is the last of the file's `lines` that has a word.
    """
    if any(map(_SURELY_DECIMAL.search, numeric)):
        return True
    worded = [line for line in lines if _LETTER.search(line) and not _is_missing(line)]
    headers = [line for line in worded if not COMMENT.match(line)] or worded
    has_negative = any(line[0] in "-−" for line in numeric)
    if not headers or (_TITLE_LIKE.search(headers[-1]) and not has_negative):
        raise NeurofoldError(
            "it may be one column with decimal commas, or two columns. Add a header row."
        )
    return "," not in headers[-1]


def _footer_length(rows: list[Row], width: int) -> int:
    """Return how many of the last rows are totals and the like, or 1 if the last was cut short."""
    tail = rows[-_MOST_FOOTER_ROWS - 3 :]
    end = len(tail)  # of the samples
    while end and is_word(tail[end - 1].first):
        end -= 1
    if len(tail) < 3 or end == 1:
        return 0
    if 0 < end < len(tail) and (is_number(tail[end - 1].first) or width == 1):
        return len(tail) - end
    *earlier, last = [max(len(row.cells), 1) for row in tail]
    return int(last < min(width, *earlier))


def _trailing_comments(rows: list[Row], width: int) -> list[tuple[int, str]]:
    """Return the comments beyond the last column, where nothing else may stand."""
    comments = []
    for index, (line, cells) in enumerate(rows):
        if len(cells) <= width:
            continue
        extra = " ".join(cells[width:]).strip()
        if extra and not extra.startswith("#"):
            raise NeurofoldError(
                f"line {line} has {len(trimmed(cells))} values, not {width}. Correct or delete it."
            )
        for text in _COMMENT_START.split(extra):
            if text.strip():
                comments.append((index, text.strip()))
    return comments


def _read_column(rows: list[Row], index: int, mark: str) -> Column:
    """Read a column as numbers if a tenth of its entries are, or else as times of day or text."""
    cells = [row.cells[index] if index < len(row.cells) else "" for row in rows]
    joined = "\n".join(cells)
    if not _NOT_PLAIN[mark].search(joined) and joined.count("\n") == len(cells) - 1:
        with contextlib.suppress(ValueError):  # the usual column, read at once
            values = np.array(joined.replace(",", ".").split("\n"), dtype=float)
            return Column(np.where(np.isinf(values), np.nan, values), NUMBERS, cells)

    values = np.array([to_number(cell, mark) if cell else None for cell in cells], dtype=float)
    unread = np.flatnonzero(np.isnan(values)).tolist()
    strays = [rows[row] for row in unread if not _is_missing(cells[row])]
    fault = f"line {strays[0].line}, column {index + 1} is not a plain number." if strays else ""
    if len(strays) <= 9 * np.isfinite(values).sum():
        for row in strays:
            if index == 0 and is_word(row.first) and has_number(row.cells):
                raise NeurofoldError(
                    f"line {row.line} starts with a word, so its numbers may be no sample. "
                    "Correct or delete it."
                )
        return Column(values, NUMBERS, cells, fault)

    clocks = [CLOCK.fullmatch(cell) for cell in cells]
    if 2 * clocks.count(None) > len(cells):
        return Column(values, TEXT, cells, fault)
    return Column(np.array(list(map(_seconds_of, clocks))), TIMES, cells, fault)


def _seconds_of(clock: re.Match[str] | None) -> float:
    if not clock:
        return np.nan
    minutes = 60 * int(clock["hours"] or 0) + int(clock["minutes"])
    return 60 * minutes + float(clock["seconds"].replace(",", "."))
