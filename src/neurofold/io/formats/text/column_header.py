"""Where a plain table's samples start, and what the rows above them say of each column.

    Patient: Jane Doe           a remark, which is left to the title
    Time,Biceps,Force           an upper row, which is left to `title_listings`
    Time,ch1,ch2                the row of names
    s,mV,N                      a row of units
    ,2000 Hz,2000 Hz            a row of quantities
    0.0000,0.012,4.9            the first sample

Any of the rows above the samples may be missing. `find_first_sample` finds where they end, and
`read_header` reads them from there upwards.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import only_rises
from neurofold.io.channels import is_sensor, is_time, says_input, says_signal
from neurofold.io.formats.exports.descriptions import role_of
from neurofold.io.formats.exports.traces import Unknown
from neurofold.io.formats.text.sample_rows import (
    CLOCK,
    COMMENT,
    DATE,
    Label,
    Row,
    cell_at,
    filled,
    filled_rows,
    has_number,
    is_data,
    is_number,
    is_word,
    numbers_in,
    trimmed,
    unquoted,
)
from neurofold.io.formats.text.title_lines import redacted, states_rate_or_unit
from neurofold.io.units import is_unit, microvolts_in, seconds_in
from neurofold.notes import Finding

# A name with its unit.
_UNIT_IN_BRACKETS = re.compile(r"(?P<name>.*?) ?[(\[（](?P<unit>.*)[)\]）]")  # `Cz (uV)`
_UNIT_AFTER_COMMA = re.compile(r"(?P<name>.+), ?(?P<unit>[^,]+)")  # `Cz, uV`
_UNIT_AS_SUFFIX = re.compile(r".+[ _/](?P<unit>[muµμ]V|m?s|m?sec)")  # `Cz_uV`, `time/ms`

# `1000`, `±5 mV`
_QUANTITY = re.compile(r"(?P<number>[-+±]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?(?P<unit>\D.*)?")
_ROW_KEY = re.compile(r"[^:=]+[:=]|units?|einheit", re.I)  # the `Units` of `Units,mV,N`
_MARKER_NAME = re.compile(r"marker|event|element|annot|comment|label", re.I)  # `Event marker`
_SMALL_INTEGER = re.compile(r"[0-9]{1,9}")  # `400`

# Lines of the title.
_KEY_AND_VALUE = re.compile(r"[:=] ?\S")  # `Board = Cyton`
# `Patient: Doe`, `Mrs Doe`
_OF_A_PERSON = re.compile(r"\b(patient|subject|participant|proband|name|born|dob|mrs?)\b", re.I)
_PERSONAL_NAME = re.compile(r"[^\W\d_]{2,}(,? [^\W\d_]+\.?){1,2}")  # `Doe, Jane M.`
_NUMBERED = re.compile(r"[,;\t] ?\d|^(trial|block|run|session) ?\d+$", re.I)  # `Age;61`, `Trial 3`
# `Channels: Fp1, Cz, O1`
_LISTED_NAMES = re.compile(
    r"\W*(?:channels?|columns?|labels|electrodes)(?:[ _]?(?:names|labels|order))? ?[:=](.+)", re.I
)

_PLAIN_NAMES = ("value", "values", "data", "amplitude", "voltage", "x", "y")
_MOST_NUMBER_LINES = 8  # above a header
_LONGEST_NAME = 200


@dataclass
class Header:
    """What the rows above the samples say of the columns."""

    labels: list[Label] = field(default_factory=list)  # none if the columns have no names
    units: list[str] = field(default_factory=list)  # of columns without names
    unknown: list[Unknown] = field(default_factory=list)
    losses: list[Finding] = field(default_factory=list)
    lines: set[int] = field(default_factory=set)  # those that it accounts for
    names_row: list[str] = field(default_factory=list)  # as in the file; it may start each block


def find_first_sample(rows: list[Row], width: int) -> int | None:
    """Return the index of the first sample in a table of `width` columns, if it has any.

    Numbers above a header are no samples, nor is `Gain,1000,1000` above rows of numbers.
    """
    first = _find_first_data(rows)
    if first is None:
        return None
    indices = [
        index for index, row in enumerate(rows[first : first + 200], first) if any(row.cells)
    ]
    for index in indices[1 : min(_MOST_NUMBER_LINES, len(indices) // 2)]:
        if _is_header_below_numbers(rows[index].cells, rows[first:index], width):
            later = find_first_sample(rows[index:], width)
            return first if later is None else index + later
    unworded = [index for index in indices if not is_word(rows[index].first)]
    if width > 1 and len(unworded) > 0.75 * len(indices):
        return unworded[0]
    return first


def starts_with_false_sample(rows: list[Row]) -> bool:
    """Return whether the first row holds whole numbers that are no sample.

    They may number the columns (`0,1,2`), count the rows (`400,400`), or be out of all proportion.
    """
    first = filled(rows[0].cells)
    if len(rows) < 17 or not first or not all(map(_SMALL_INTEGER.fullmatch, first)):
        return False
    numbers = [int(cell) for cell in first]
    below = []  # the numbers under each of them
    for index, cell in enumerate(rows[0].cells):
        if cell:
            below.append(numbers_in(cell_at(row.cells, index) for row in rows[1:200]))
    samples = np.nan_to_num(below)
    has_fractions = bool(np.any(samples % 1))

    start = numbers[0]
    if len(numbers) > 1 and start <= 1 and numbers == list(range(start, start + len(numbers))):
        is_first_time = only_rises(samples[0]) and samples[0, 0] > start
        return len(numbers) > 3 or (has_fractions and not is_first_time)
    largest = np.abs(samples).max()
    if set(numbers) == {len(filled_rows(rows)) - 1}:
        return len(numbers) > 1 or start > 2 * largest
    return has_fractions and min(numbers) > 100 * largest


def read_header(above: list[Row], width: int, widest: int) -> Header:
    """Read the rows above the samples, from the last one upwards to the row of names.

    Most rows of samples fill `width` cells, and the longest has `widest`.
    """
    header = Header()
    rows = filled_rows(above)
    upper = [bare_cells(row.cells) for row in rows]
    units: list[str] = []
    is_directly_above = True
    for line, raw in reversed(rows):
        cells = upper.pop()
        if not cells or CLOCK.fullmatch(cells[0]):  # a rule, or one of Mind Monitor's events
            continue
        has_names_above = any(len(other) >= width for other in upper[-3:])
        fits = len(cells) <= widest
        if len(cells) == width + 1 > 2 and role_of(cells[0]):  # a key, and then an entry for each
            is_directly_above = False
        elif fits and not units and _is_unit_row(cells, width, has_names_above):
            units = ["" if _ROW_KEY.fullmatch(cell) else cell.strip("()[]") for cell in cells]
            header.lines.add(line)
        elif fits and _is_quantity_row(cells, width):
            _add_quantities(header, line, cells)
            is_directly_above &= len(cells) >= width > 1 + is_word(cells[0])
        elif _is_remark(cells, width) or (COMMENT.match(raw[0]) and len(cells) != width):
            is_directly_above = False
        elif is_directly_above or (len(cells) == width and any(map(_is_known_name, cells))):
            _require_a_name_for_each(cells, width, widest)
            header.labels = labels_of(cells, units)
            header.names_row = trimmed(raw)
            header.lines.add(line)
            return header
    if len(units) == width:
        header.units = units
    return header


def labels_of(cells: list[str], units: list[str] | None = None) -> list[Label]:
    """Return the label of each name, with the unit that it holds or else that from `units`."""
    labels = [_label_of(cell) for cell in cells]
    names = [label.name for label in labels]
    for index, label in enumerate(labels):
        alias = label.alias
        bracketed = _UNIT_IN_BRACKETS.fullmatch(cells[index])
        if bracketed and names.count(label.name) > 1:  # as `EMG (left)` and `EMG (right)`
            alias = f"{label.name} ({bracketed['unit']})"
        labels[index] = Label(label.name, label.unit or cell_at(units or [], index), alias)
    return labels


def bare_cells(cells: list[str]) -> list[str]:
    """Return the cells without quotes and the sign of a comment. A rule of dashes has none."""
    cells = trimmed(unquoted(cells))
    if not any(map(str.isalnum, "".join(cells))):
        return []
    if cells[0] in ("#", "%"):
        return cells[1:]
    if COMMENT.match(cells[0]):
        cells[0] = cells[0].lstrip("#% ")
    return cells


def _find_first_data(rows: list[Row]) -> int | None:
    """Return the index of the first row that looks like a sample.

    Samples may also be mostly text, as in `P1,rest,12.5`. Then they start at the first row that,
    like most of the 16 from there, has its numbers where the file's last row has them.
    """
    last = next((row.cells for row in reversed(rows) if any(row.cells)), [])
    is_mostly_text = len(last) > 1 and has_number(last) and not is_data(last)
    pattern = _which_are_numbers(last)
    for index, row in enumerate(rows):
        if is_data(row.cells):
            return index
        if is_mostly_text and len(rows) - index > 16:
            patterns = [_which_are_numbers(other.cells) for other in rows[index : index + 16]]
            if patterns[0] == pattern and patterns.count(pattern) > 8:
                return index
    return None


def _which_are_numbers(cells: list[str]) -> list[bool]:
    return list(map(is_number, cells))


def _is_header_below_numbers(cells: list[str], above: list[Row], width: int) -> bool:
    """Return whether a row of words is the header, though the rows `above` it hold numbers."""
    cells = trimmed(cells)
    is_worded = len(cells) >= width and any(map(is_word, cells)) and not has_number(cells)
    if not is_worded or CLOCK.fullmatch(cells[0]):
        return False
    are_narrow = all(len(trimmed(row.cells)) < width for row in above)
    return are_narrow or any(map(_is_known_name, cells))


def _is_known_name(name: str) -> bool:
    return _names_a_channel(name) or is_time(name) or name.casefold() in _PLAIN_NAMES


def _names_a_channel(name: str) -> bool:
    return says_signal(name) or says_input(name)


def _is_unit_row(cells: list[str], width: int, has_names_above: bool) -> bool:
    """Return whether a row gives each column its unit, as `s,mV,N` or `Units,mV,N` does."""
    entries = cells
    if _KEY_AND_VALUE.search(cells[0]) or any(cell.endswith((",", ";")) for cell in cells):
        return False  # a list, which is left to the title
    if _ROW_KEY.fullmatch(cells[0]):
        if len(cells) < max(width, 3) or not has_names_above:
            return False  # the unit of all columns, which is left to the title
        entries = cells[1:]
        if has_number(entries):  # `Range: 10 mV`, between spaces
            return False
    units = [cell.strip("()[]") for cell in filled(entries)]
    others = [unit for unit in units if not is_unit(unit)]
    has_voltage = any(microvolts_in(unit) and is_unit(unit) for unit in units)
    if not has_names_above:  # `s,V` may as well be names
        return has_voltage and not others and len(cells) == width and max(map(len, units)) > 1
    # Units that are not known count beside a voltage.
    has_name = any(says_signal(other) or is_time(other) for other in others)
    return not others or (has_voltage and not has_name)


def _is_quantity_row(cells: list[str], width: int) -> bool:
    """Return whether a row has a number for each column, as `Range,5 mV,10 V` has."""
    if is_word(cells[0]):
        if len(cells) < width:
            return False
        cells = cells[1:]
    entries = set(cells) - {"", "*"}
    return bool(entries) and all(map(_is_quantity, entries))


def _is_quantity(cell: str) -> bool:
    match = _QUANTITY.fullmatch(cell)
    if not match:
        return False
    unit = match["unit"]
    return not unit or is_unit(unit) or unit.casefold() in ("khz", "samples")


def _add_quantities(header: Header, line: int, cells: list[str]) -> None:
    """Add a row of quantities to the header: as a sample that is lost, or as a doubt."""
    quantities = filter(None, map(_QUANTITY.fullmatch, cells))
    units = {(quantity["unit"] or "").casefold() for quantity in quantities}
    text = " ".join(cells)
    if units == {""} and is_word(cells[0]) and not (states_rate_or_unit(text) or role_of(cells[0])):
        message = f"line {line} starts with a word, so its numbers are not taken as a sample."
        header.losses.append(Finding("word_row", message))
    elif not units <= {"", "hz", "khz"}:
        units.discard("")
        if len(units) > 1 and not all(microvolts_in(unit) or seconds_in(unit) for unit in units):
            part = f"line {line} ({redacted(text)}) gives its columns quantities of different kinds"
            header.unknown.append(Unknown(part, "channels"))


def _is_remark(cells: list[str], width: int) -> bool:
    """Return whether a row is part of the title, though it may have a cell for each column."""
    first = cells[0]
    if len(cells) == 1 < width or max(map(len, cells)) > _LONGEST_NAME:
        return True
    if first.endswith(":") or _LISTED_NAMES.match(first) or states_rate_or_unit(first):
        return True
    if len(cells) > 1 and _KEY_AND_VALUE.search(first):
        key = re.split("[:=]", first)[0]
        are_all_facts = all(map(_KEY_AND_VALUE.search, cells))
        is_list = role_of(key) and not are_all_facts  # `Types: EMG, EMG, ECG`
        has_other_width = len(cells) != width and are_all_facts and not says_signal(first)
        if is_list or has_other_width or len(cells) < width:
            return True
    value = cells[-1].rpartition(":")[2]
    is_of_a_person = _OF_A_PERSON.search(first) and not _is_known_name(value)
    if len(cells) <= 2 and (is_of_a_person or re.search(DATE, " ".join(cells))):
        return True

    if len(cells) == 1:
        is_statement = _KEY_AND_VALUE.search(first)
        if not is_statement and _names_a_channel(first):
            return False
        is_fact = is_statement and not says_signal(value)
        # Two or three words that we do not know may be a patient's name.
        is_personal = _PERSONAL_NAME.fullmatch(first) and not is_sensor(first)
        return bool(is_fact or is_personal or _NUMBERED.search(first))

    if any(map(_names_a_channel, cells)):
        return False
    has_values = any(
        is_number(cell) or _is_quantity(cell) or re.search(DATE, cell) for cell in cells
    )
    return has_values or cells[1] in ("=", ":") or all(map(_KEY_AND_VALUE.search, cells))


def _require_a_name_for_each(names: list[str], width: int, widest: int) -> None:
    """Raise unless the names fit the rows. Last columns for markers may be wholly empty."""
    if len(names) < width or not all(map(_MARKER_NAME.search, names[widest:])):
        raise NeurofoldError(
            f"its header has {len(names)} names, and its rows {width} values. Name every column; "
            "with decimal commas, separate the columns by semicolons."
        )


def _label_of(cell: str) -> Label:
    """Split a name from its unit, as in `Cz (uV)` and `Cz, uV`. `Cz_uV` keeps its whole name."""
    if match := _UNIT_IN_BRACKETS.fullmatch(cell):
        name, unit = match.groups()
        return Label(name, unit if is_unit(unit) or microvolts_in(unit) else "")
    match = _UNIT_AFTER_COMMA.fullmatch(cell)
    if match and is_unit(match["unit"]):
        return Label(match["name"], match["unit"], alias=cell)
    match = _UNIT_AS_SUFFIX.fullmatch(cell)
    if match and (is_time(cell) or microvolts_in(match["unit"])):
        return Label(cell, match["unit"])
    return Label(cell)
