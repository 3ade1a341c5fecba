"""Split a signal in CSV or text into its title, its header and its columns of numbers."""

import contextlib
import json
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.spreadsheets.sheet import Rows, split_rows
from neurofold.io.spreadsheets.text import decimal_mark, tidy, to_number
from neurofold.io.units import is_other_unit, microvolts_in

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
_NAME_AND_UNIT = re.compile(r"(.*?) ?[(\[（](.*)[)\]）]")
_DATE = r"\d{1,4}(?:[-./]\d{1,2}[-./]|[- ][A-Za-z]{3}[- ])\d{1,4}"
_CLOCK = re.compile(rf"(?:{_DATE}[ T_]+)?(?:(\d+):)?(\d\d?):(\d+(?:[.,]\d+)?)(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?")
_CLOCK_IN_A_LINE = re.compile(rf"(?:{_DATE}[ T_]+)?\d+:\d\d:\d+(?:\.\d+)?")
_NUMBER_LIKE = re.compile(rf"(?!{_DATE}$)[-+−]?[\d.,' ]+([eE][-+]?\d+)?")
_RATE_OR_STEP = re.compile(r"|[\d.,]+ ?(Hz|s)")
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #DIV/0!


@dataclass(frozen=True)
class Column:
    name: str  # empty without a header
    unit: str
    values: np.ndarray  # NaN where a cell holds no number; a time of day is in seconds
    holds: str  # "numbers", "times" or "text"
    fault: str  # about its first cell that is neither a number nor missing


@dataclass(frozen=True)
class TextTable:
    title: str  # all that stands above the numbers
    has_header: bool
    columns: list[Column]
    has_text: np.ndarray  # for each row, whether a column of text has an entry
    losses: tuple[str, ...]


def parse_table(text: str) -> TextTable:
    """A flaw in a column is kept with that column, since it matters only if the column is used."""
    rows = _rows(text)
    first = _first_data_row(rows)
    if first is None:
        raise NeurofoldError("it has no rows of numbers. Save one row a sample and one column a channel.")
    title = "\n".join(text.split("\n", rows[first][0])[: rows[first][0] - 1])
    above, body = [cells for _, cells in rows[:first] if any(cells)], rows[first:]
    while not any(body[-1][1]):
        body.pop()
    usual = Counter(len(_trimmed(cells)) for _, cells in body if any(cells)).most_common(1)[0][0]
    names, units = _header(above, title, usual, max(len(cells) for _, cells in body))
    width = len(names) if names else usual
    if width > 1:
        body = [(line, cells) for line, cells in body if any(cells) and not _COMMENT.match(cells[0])]
    losses: tuple[str, ...] = ()
    if _ends_oddly(body):
        losses = ("its last line is incomplete or no sample, and is not used.",)
        body.pop()
    if long := next((row for row in body if any(row[1][width:])), None):
        raise NeurofoldError(f"line {long[0]} has {len(_trimmed(long[1]))} values, not {width}. Correct or delete it.")
    mark = decimal_mark(cell for _, cells in body for cell in cells if _NUMBER_LIKE.fullmatch(cell))
    if mark is None:
        raise NeurofoldError("its commas may be decimal marks or separate thousands. Save it with decimal points.")
    columns, has_text = [], np.zeros(len(body), bool)
    for at in range(width):
        cells = [row[at] if at < len(row) else "" for _, row in body]
        values, holds, stray = _numbers(cells, mark)
        fault = "" if stray is None else f"line {body[stray][0]}, column {at + 1} is not a plain number."
        columns.append(Column(names[at] if names else "", units[at] if names else "", values, holds, fault))
        if holds == "text":
            has_text |= np.array(list(map(bool, cells)))
    return TextTable(title, bool(names), columns, has_text, losses)


def _ends_oddly(body: Rows) -> bool:
    """Whether the last row was cut short, or is a footer such as a total."""
    *before, last = (cells for _, cells in body[-12:])
    if len(before) < 2:
        return False
    is_footer = last[0].casefold() not in _MISSING and last[0][0].isalpha() and _is_number("".join(before[-1][:1]))
    return is_footer or len(last) < min(map(len, before))


def count_data_rows(text: str) -> int:
    """How many lines are rows of numbers."""
    try:
        return sum(_is_data(cells) for _, cells in _rows(text))
    except NeurofoldError:  # numbers whose separator is in doubt, or an open quote in prose
        return len(re.findall(r"^[-+−\d,eE ]+$", text, re.M))


def _numbers(cells: list[str], mark: str) -> tuple[np.ndarray, str, int | None]:
    """A column's values, what it holds, and the row of its first cell that should be a number and is not."""
    plain = "\n".join(cells)
    if not re.search(rf"[^0-9eE+\-\n{mark}]", plain):
        with contextlib.suppress(ValueError):  # the usual column, read at once
            return np.array(plain.replace(",", ".").split("\n"), dtype=float), "numbers", None
    numbers = [to_number(cell, mark) for cell in cells]
    strays = [at for at, cell in enumerate(cells) if numbers[at] is None and cell.casefold() not in _MISSING]
    if len(strays) <= 9 * (len(cells) - numbers.count(None)):
        return np.array(numbers, dtype=float), "numbers", next(iter(strays), None)
    clocks = [_CLOCK.fullmatch(cell) for cell in cells]
    if 2 * clocks.count(None) > len(cells):
        return np.array(numbers, dtype=float), "text", strays[0]
    seconds = [
        3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", ".")) if found else None
        for found in clocks
    ]
    return np.array(seconds, dtype=float), "times", strays[0]


def _rows(text: str) -> Rows:
    lines = text.split("\n")
    sample = [line.strip(" ") for line in lines[-2000:] if re.search(r"\d", line) and not _COMMENT.match(line)]
    sample = [_CLOCK_IN_A_LINE.sub("0.0", line) for line in sample[-200:]]

    def is_in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    delimiter = next((mark for mark in ";\t|" if is_in_most(re.escape(mark))), ",")
    if delimiter == "," and is_in_most(r"\d +[-+]?\d"):
        cell = re.compile(rf'"[^"]*"|{_DATE} +\d+:\S+|\S+')
        return [(line, cell.findall(row)) for line, row in enumerate(lines, 1)]
    numeric = [line for line in sample if re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line)]
    if delimiter == "," and not is_in_most(r"\.|,.*,|, ?[-+\"]|\"|, ") and any("," in line for line in numeric):
        # Either one column with decimal commas, or two of whole numbers. Only a header can tell.
        header = next((line for line in lines[::-1] if re.search(r"[^\W\d]", line) and line not in numeric), None)
        if header is None:
            raise NeurofoldError("it may be one column with decimal commas, or two columns. Add a header row.")
        delimiter = "," if "," in header else ";"
    clean = str.strip if text.isascii() else tidy
    return [(line, [clean(cell) for cell in cells]) for line, cells in split_rows(text, delimiter)]


def _is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def _is_data(cells: list[str]) -> bool:
    """A header has no number in it, so a first sample with a typing error is not taken for one."""
    numbers = [_is_number(cell) for cell in cells if cell and not _CLOCK.fullmatch(cell)]
    if not numbers or _COMMENT.match(cells[0]):
        return False
    return 2 * sum(numbers) > len(numbers) or numbers[0] or all(cell.casefold() == "nan" for cell in cells)


def _first_data_row(rows: Rows) -> int | None:
    """Rows may also be mostly text, such as an id and a condition before each sample: then they are all alike."""
    last = next((cells for _, cells in reversed(rows) if any(cells)), [])
    pattern = list(map(_is_number, last))
    is_mostly_text = any(pattern) and not _is_data(last) and len(pattern) > 1
    for at, (_, cells) in enumerate(rows):
        if _is_data(cells) or (is_mostly_text and list(map(_is_number, cells)) == pattern and len(rows) - at > 16):
            return at
    return None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _header(above: list[list[str]], title: str, usual: int, widest: int) -> tuple[list[str], list[str]]:
    """The columns' names and units, or none. Most rows fill `usual` cells, and the longest has `widest`."""
    if names := _opensignals_columns(title):
        return names, [""] * len(names)
    rows = [_trimmed([cell.strip('"') for cell in cells]) or [""] for cells in above]
    # Between header and samples, Delsys puts each column's rate, and Mind Monitor events.
    while len(rows) > 1 and (_CLOCK.fullmatch(rows[-1][0]) or all(map(_RATE_OR_STEP.fullmatch, rows[-1]))):
        rows.pop()
    is_comment = bool(rows and _COMMENT.match(rows[-1][0]))
    if is_comment:
        rows[-1] = rows[-1][1:] if rows[-1][0] in ("#", "%") else [rows[-1][0].lstrip("#% "), *rows[-1][1:]]
    units = []
    if len(rows) > 1 and max(len(rows[-1]), usual) <= len(rows[-2]) and all(map(_is_unit, rows[-1])):
        units = [cell.strip("()[]") for cell in rows.pop()]
    if not rows or not rows[-1] or len(rows[-1]) == 1 < usual or (is_comment and len(rows[-1]) != usual):
        return [], []
    labels = rows[-1]
    # Columns at the end may be empty in most rows, or in all if they are for markers.
    spare = all(re.search(r"marker|event|element|annot|comment|label", label, re.I) for label in labels[widest:])
    if len(labels) < usual or not spare:
        raise NeurofoldError(
            f"its header has {len(labels)} names, and its rows {usual} values. Name every column; with decimal "
            "commas, separate the columns by semicolons."
        )
    parts = [_NAME_AND_UNIT.fullmatch(label) for label in labels]
    names = [found[1] if found else label for found, label in zip(parts, labels, strict=True)]
    units += [""] * (len(names) - len(units))
    return names, [found[2] if found else unit for found, unit in zip(parts, units, strict=True)]


def _is_unit(cell: str) -> bool:
    bare = cell.strip("()[]")
    return bare in ("", "-") or is_other_unit(bare) or bool(microvolts_in(bare))


def _opensignals_columns(title: str) -> list[str]:
    """BITalino and biosignalsplux describe the columns in a line of JSON. A sensor's type joins its name."""
    found = re.search(r"^# ?(\{.*\"column\".*\})\s*$", title, re.M)
    names = []
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
        for device in json.loads(found[1]).values() if found else ():
            sensors = device.get("sensor", [])
            digital = len(device["column"]) - len(sensors)
            names += device["column"][:digital]
            for name, sensor in zip(device["column"][digital:], sensors, strict=True):
                kind = {"XYZ": "ACC", "LUX": "LIGHT SENSOR"}.get(sensor, re.sub(r"BIT(REV)?$", "", sensor))
                names.append(name if kind == "RAW" else f"{kind} {name}")
        return names
    return []
