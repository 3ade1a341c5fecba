"""A signal as CSV or text: a column for each channel, under an optional header and title."""

import contextlib
import dataclasses
import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.recordings.formats.arrays import as_channels, from_array
from neurofold.recordings.limits import require_bytes
from neurofold.recordings.spreadsheets.sheet import Rows, split_rows
from neurofold.recordings.spreadsheets.text import decimal_mark, decode, tidy, to_number
from neurofold.recordings.types import Entry, Recording
from neurofold.recordings.units import microvolts_in

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "inf", "-inf"}
_NOT_A_CHANNEL = re.compile(r"|t|(time|zeit|temps|second|sec|sample|index|unnamed)s?(stamps?)?([\W_].*)?|m?s", re.I)
_NAME_AND_UNIT = re.compile(r"(.*?) ?[(\[](.*)[)\]]")


def read(entry: Entry) -> Recording:
    require_bytes(entry.path.stat().st_size)
    text, _ = decode(entry.path.read_bytes(), entry.options["encoding"])
    names, units, values = parse_signal(text)
    if names is None:
        return from_array(_without_counter(as_channels(values)), entry)
    kept = [at for at, name in enumerate(names) if not _NOT_A_CHANNEL.fullmatch(name)]
    if not kept:
        raise NeurofoldError("it has no column besides time. Name each channel in the header.")
    for at in set(range(len(names))) - set(kept):
        _check_clock(names[at], values[:, at], entry.options["rate"])
    scales = [microvolts_in(units[at]) or 0.0 for at in kept]
    if any(scales) and not all(scales):
        raise NeurofoldError("its header gives a unit of voltage for only some channels. Give one for all or none.")
    if all(scales):
        entry = dataclasses.replace(entry, options=entry.options | {"unit": "uV"})
    signal = values[:, kept] * (scales if all(scales) else 1)
    return from_array(signal.T, entry, names=[names[at] for at in kept])


def parse_signal(text: str) -> tuple[list[str] | None, list[str], np.ndarray]:
    """The columns' names if there is a header, their units if it has any, and the values, rows x columns."""
    rows = _rows(text)
    first = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise NeurofoldError("it has no rows of numbers. Save one row a sample and one column a channel.")
    above, body = [cells for _, cells in rows[:first] if any(cells)], rows[first:]
    while not any(body[-1][1]):
        body.pop()
    width = max(len(_trimmed(cells)) for _, cells in body)
    if width > 1:
        body = [(line, cells) for line, cells in body if any(cells)]
    names, units = _header(above, width)
    mark = decimal_mark(cell for _, cells in body for cell in cells)
    if mark is None:
        raise NeurofoldError("its commas may be decimal marks or separate thousands. Save it with decimal points.")
    return names, units, _values(body, width, mark)


def _values(body: Rows, width: int, mark: str) -> np.ndarray:
    plain = "\n".join(";".join(cells[:width]) for _, cells in body)
    if not re.search(rf"[^0-9eE+\-;\n{mark}]", plain):
        # The usual file, read at once. Whatever is odd is left to the loop, which can say where.
        with contextlib.suppress(ValueError):
            rows = [line.split(";") for line in plain.replace(",", ".").split("\n")]
            return np.array(rows, dtype=float).reshape(len(body), width)
    values = np.empty((len(body), width))
    for row, (line, cells) in zip(values, body, strict=True):
        if len(cells) < width and width > 1:
            raise NeurofoldError(f"line {line} has {len(cells)} of {width} values. Complete or delete it.")
        for at, cell in enumerate(cells[:width] or [""]):
            number = to_number(cell, mark)
            if number is None and cell.casefold() not in _MISSING:
                raise NeurofoldError(
                    f"line {line}, column {at + 1} is not a plain number. Correct it, or delete a column of text."
                )
            row[at] = np.nan if number is None else number
    return values


def _rows(text: str) -> Rows:
    lines = text.split("\n")
    sample = [line.strip(" ") for line in lines if re.search(r"\d", line) and not line.startswith("#")][-200:]

    def is_in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    delimiter = next((mark for mark in ";\t|" if is_in_most(re.escape(mark))), ",")
    if delimiter == "," and is_in_most(r"\d +[-+]?\d"):
        return [(line, re.findall(r'"[^"]*"|\S+', row)) for line, row in enumerate(lines, 1)]
    numeric = [line for line in sample if re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line)]
    if delimiter == "," and not is_in_most(r"\.|,.*,|, ?[-+\"]|\"|, ") and any("," in line for line in numeric):
        # Either one column with decimal commas, or two of whole numbers. Only a header can tell.
        header = next((line for line in lines[::-1] if re.search(r"[^\W\d]", line) and line not in numeric), None)
        if header is None:
            raise NeurofoldError("it may be one column with decimal commas, or two columns. Add a header row.")
        delimiter = "," if "," in header else ";"
    clean = str.strip if text.isascii() else tidy
    return [(line, [clean(cell) for cell in cells]) for line, cells in split_rows(text, delimiter)]


def _is_data(cells: list[str]) -> bool:
    """A header has no number in it, so a first sample with a typing error is not taken for one."""
    numbers = [to_number(cell, ".") is not None or to_number(cell, ",") is not None for cell in cells if cell]
    return (
        2 * sum(numbers) > len(numbers)
        or (any(numbers) and numbers[0])
        or (bool(numbers) and all(cell.casefold() == "nan" for cell in cells))
    )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _header(above: list[list[str]], width: int) -> tuple[list[str] | None, list[str]]:
    rows = [_trimmed([cell.strip('"') for cell in cells]) for cells in above]
    if rows and rows[-1][0].startswith("#"):
        rows[-1] = rows[-1][1:] if rows[-1][0] == "#" else [rows[-1][0].lstrip("# "), *rows[-1][1:]]
    units = [""] * width
    if len(rows) > 1 and len(rows[-1]) == width and all(map(_is_unit, rows[-1])):
        units = [cell.strip("()[]") for cell in rows.pop()]
    if not rows or (len(rows[-1]) == 1 and width > 1):
        return None, units
    if len(rows[-1]) != width:
        raise NeurofoldError(
            f"its header has {len(rows[-1])} names, and its rows {width} values. Name every column; with decimal "
            "commas, separate the columns by semicolons."
        )
    parts = [_NAME_AND_UNIT.fullmatch(name) for name in rows[-1]]
    names = [found[1] if found else name for found, name in zip(parts, rows[-1], strict=True)]
    return names, [found[2] if found else unit for found, unit in zip(parts, units, strict=True)]


def _is_unit(cell: str) -> bool:
    return cell.strip("()[]") in ("", "-", "s", "ms", "sec") or bool(microvolts_in(cell.strip("()[]")))


def _check_clock(name: str, values: np.ndarray, rate: float | None) -> None:
    """A time column is not used, but it can show missing rows and a wrong rate."""
    if not rate or len(values) < 3 or not np.isfinite(values).all():
        return
    step = (values[-1] - values[0]) / (len(values) - 1)
    is_count = (np.diff(values) == 1).all()
    if not is_count and not any(abs(step * rate / per_second - 1) < 0.005 for per_second in (1, 1e3, 1e6)):
        raise NeurofoldError(
            f"its column {name!r} advances by {step:.4g} a row, which does not fit {rate:g} Hz. "
            "Check the rate, and that no rows are missing."
        )


def _without_counter(values: np.ndarray) -> np.ndarray:
    """With no header, a first column that only ever rises is the time."""
    steps = np.diff(values[0])
    return values[1:] if len(values) > 1 and len(steps) > 16 and (steps >= 0).all() and steps.any() else values
