"""Where a table's samples start, and what the rows above them say of each column."""

import dataclasses
import re
from dataclasses import dataclass, field

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_sensor, is_time, says_input, says_signal
from neurofold.io.formats.exports.traces import Unknown
from neurofold.io.formats.text.rows import (
    CLOCK,
    COMMENT,
    DATE,
    Label,
    is_data,
    is_number,
    is_word,
    number_in,
    trimmed,
)
from neurofold.io.formats.text.statements import shown, states_rate_or_unit
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.io.units import is_unit, microvolts_in, seconds_in
from neurofold.notes import Finding

_IN_BRACKETS = re.compile(r"(.*?) ?[(\[（](.*)[)\]）]")
_AFTER_A_COMMA = re.compile(r"(.+), ?([^,]+)")
_AT_THE_END = re.compile(r".+[ _/]([muµμ]V|m?s|m?sec)")
_QUANTITY = re.compile(r"([-+±]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?(\D.*)?")
_KEY = re.compile(r"[^:=]+[:=]|units?|einheit", re.I)
_LISTED_NAMES = re.compile(
    r"\W*(?:channels?|columns?|labels|electrodes)(?:[ _]?(?:names|labels|order))? ?[:=](.+)", re.I
)
_OF_A_PERSON = re.compile(r"\b(patient|subject|participant|proband|name|born|dob|mrs?)\b", re.I)
_PLAIN_NAMES = ("value", "values", "data", "amplitude", "voltage", "x", "y")
_MOST_NUMBER_LINES, _LONGEST_NAME = 8, 200


@dataclass
class Header:
    labels: list[Label] = field(default_factory=list)  # none if the columns have no names
    units: list[str] = field(default_factory=list)  # of columns without names
    rates: set[float] = field(default_factory=set)
    unknown: list[Unknown] = field(default_factory=list)
    losses: list[Finding] = field(default_factory=list)
    lines: set[int] = field(default_factory=set)  # those that it accounts for
    names_row: list[str] = field(
        default_factory=list
    )  # as it stands in the file, where it may start each block


def first_sample_row(rows: Rows, width: int) -> int | None:
    """Numbers above a header, and rows such as `Gain,1000,1000` above rows of numbers, are no samples."""
    first = _first_data_row(rows)
    if first is None:
        return None
    filled = [at for at in range(first, min(first + 200, len(rows))) if any(rows[at][1])]
    for count, at in enumerate(filled[1 : min(_MOST_NUMBER_LINES, len(filled) // 2)], 1):
        cells = trimmed(rows[at][1])
        is_narrow = all(len(trimmed(rows[above][1])) < width for above in filled[:count])
        is_header = (
            len(cells) >= width and not any(map(is_number, cells)) and any(map(is_word, cells))
        )
        if (
            is_header
            and not CLOCK.fullmatch(cells[0])
            and (is_narrow or any(map(_is_known_name, cells)))
        ):
            later = first_sample_row(rows[at:], width)
            return first if later is None else at + later
    starts_with_word = [is_word(rows[at][1][0]) for at in filled]
    if width > 1 and 4 * sum(starts_with_word) < len(filled):
        return filled[starts_with_word.index(False)]
    return first


def _first_data_row(rows: Rows) -> int | None:
    """Rows may also be mostly text, such as an id and a condition before each sample: then they are all alike."""
    last = next((cells for _, cells in reversed(rows) if any(cells)), [])
    pattern = list(map(is_number, last))
    is_mostly_text = any(pattern) and not is_data(last) and len(pattern) > 1
    for at, (_, cells) in enumerate(rows):
        if is_data(cells):
            return at
        if is_mostly_text and len(rows) - at > 16 and _all_like(rows[at : at + 16], pattern):
            return at
    return None


def _all_like(rows: Rows, pattern: list[bool]) -> bool:
    alike = [list(map(is_number, cells)) == pattern for _, cells in rows]
    return alike[0] and 2 * sum(alike) > len(alike)


def _is_known_name(name: str) -> bool:
    return says_signal(name) or says_input(name) or is_time(name) or name.casefold() in _PLAIN_NAMES


def read_header(above: Rows, usual: int, widest: int) -> Header:
    """From the last row upwards. Most rows of samples fill `usual` cells, and the longest has `widest`."""
    header = Header()
    rows = [(line, bare_cells(cells), cells) for line, cells in above if any(cells)]
    units: list[str] = []
    is_directly_above = True
    while rows:
        line, cells, raw = rows.pop()
        has_names_above = any(len(other) >= usual for _, other, _ in rows[-3:])
        if not cells or CLOCK.fullmatch(cells[0]):  # a rule, or one of Mind Monitor's events
            continue
        if not units and len(cells) <= widest and _is_unit_row(cells, usual, has_names_above):
            units = ["" if _KEY.fullmatch(cell) else cell.strip("()[]") for cell in cells]
            header.lines.add(line)
        elif len(cells) <= widest and _is_quantity_row(cells, usual):
            _account_for_quantities(header, line, cells)
            is_directly_above &= len(cells) >= usual > 1 + is_word(cells[0])
        elif _is_remark(cells, usual) or (COMMENT.match(raw[0]) and len(cells) != usual):
            is_directly_above = False
        elif is_directly_above or (len(cells) == usual and any(map(_is_known_name, cells))):
            _require_a_name_for_each(cells, usual, widest)
            header.labels = _with_upper_row(labels_of(cells, units), rows[-1][1] if rows else [])
            header.names_row = trimmed(raw)
            header.lines.add(line)
            return header
    header.units = units if len(units) == usual else []
    return header


def bare_cells(cells: list[str]) -> list[str]:
    """Without quotes and the sign of a comment. A rule of dashes has no cells."""
    cells = trimmed([cell.strip('"') for cell in cells])
    if cells and COMMENT.match(cells[0]):
        cells = cells[1:] if cells[0] in ("#", "%") else [cells[0].lstrip("#% "), *cells[1:]]
    return cells if any(letter.isalnum() for cell in cells for letter in cell) else []


def _is_statement(cells: list[str]) -> bool:
    return bool(
        re.search(r"[:=] ?\S", cells[0]) or (cells[0].endswith((":", "=")) and len(cells) > 1)
    )


def _is_unit_row(cells: list[str], usual: int, has_names_above: bool) -> bool:
    """Units that are not known count beside a voltage, below a row of names."""
    units = [cell.strip("()[]") for cell in cells[bool(_KEY.fullmatch(cells[0])) :] if cell]
    if _KEY.fullmatch(cells[0]) and (len(cells) < max(usual, 3) or not has_names_above):
        return False  # the unit of all columns, which the title gives
    has_voltage = any(microvolts_in(unit) and is_unit(unit) for unit in units)
    if not has_names_above:  # `s,V` may as well be names
        return (
            len(cells) == usual
            and all(map(is_unit, units))
            and any(len(unit) > 1 for unit in units)
            and has_voltage
        )
    has_name = any((says_signal(unit) or is_time(unit)) and not is_unit(unit) for unit in units)
    return bool(units) and (all(map(is_unit, units)) or (has_voltage and not has_name))


def _is_quantity_row(cells: list[str], usual: int) -> bool:
    """A row with a number for each column, such as its rate or its range, perhaps after a word for what it is."""
    entries = [cell for cell in cells[is_word(cells[0]) :] if cell not in ("", "*")]
    return (
        bool(entries)
        and all(map(_is_quantity, entries))
        and (len(cells) >= usual or not is_word(cells[0]))
    )


def _account_for_quantities(header: Header, line: int, cells: list[str]) -> None:
    """Rates are known. A lone number after a word is left to the title; anything else may tell of other sensors."""
    quantities = [found for cell in cells if (found := _QUANTITY.fullmatch(cell))]
    units = {(found[2] or "").casefold() for found in quantities}
    if (
        units == {""}
        and is_word(cells[0])
        and len(cells) > 1
        and not states_rate_or_unit(" ".join(cells))
    ):
        message = f"line {line} starts with a word, so its numbers are not taken as a sample."
        header.losses.append(Finding("word_row", message))
    elif units <= {"hz", "khz"} and len(quantities) > 1:
        header.rates |= {
            number_in(found[1]) * (1e3 if found[2][0] in "kK" else 1) for found in quantities
        }
        header.lines.add(line)
    elif len(units - {""}) > 1 and not all(
        microvolts_in(unit) or seconds_in(unit) for unit in units if unit
    ):
        part = f"line {line} ({shown(' '.join(cells))}) gives its columns quantities of different kinds"
        header.unknown.append(Unknown(part, "channels"))


def _is_remark(cells: list[str], usual: int) -> bool:
    """Whether a row is part of the title, though it may have as many cells as there are columns."""
    text = " ".join(cells)
    if (
        len(cells) == 1 < usual
        or _LISTED_NAMES.match(cells[0])
        or any(len(cell) > _LONGEST_NAME for cell in cells)
    ):
        return True
    if (
        cells[0].endswith(":")
        or states_rate_or_unit(cells[0])
        or (len(cells) <= 2 and re.search(DATE, text))
    ):
        return True
    if (
        len(cells) <= 2
        and _OF_A_PERSON.search(cells[0])
        and not _is_known_name(cells[-1].rpartition(":")[2])
    ):
        return True
    if any(says_signal(cell) or says_input(cell) for cell in cells) and not (
        len(cells) == 1 and _is_statement(cells)
    ):
        return False
    if len(cells) == 1:  # two or three words that we do not know may be a patient's name
        is_personal = re.fullmatch(r"[^\W\d_]{2,}(,? [^\W\d_]+\.?){1,2}", text) and not is_sensor(
            text
        )
        is_fact = _is_statement(cells) and not says_signal(text.rpartition(":")[2])
        return bool(
            is_personal
            or is_fact
            or re.search(r"[,;\t] ?\d|^(trial|block|run|session) ?\d+$", text, re.I)
        )
    has_numbers = any(
        is_number(cell) or _is_quantity(cell) or re.search(DATE, cell) for cell in cells
    )
    return has_numbers or cells[1] in ("=", ":") or all(_is_statement([cell]) for cell in cells)


def _is_quantity(cell: str) -> bool:
    found = _QUANTITY.fullmatch(cell)
    return bool(
        found and (not found[2] or is_unit(found[2]) or found[2].casefold() in ("khz", "samples"))
    )


def _require_a_name_for_each(cells: list[str], usual: int, widest: int) -> None:
    # Columns at the end may be empty in most rows, or in all if they are for markers.
    spare = all(
        re.search(r"marker|event|element|annot|comment|label", cell, re.I)
        for cell in cells[widest:]
    )
    if len(cells) < usual or not spare:
        raise NeurofoldError(
            f"its header has {len(cells)} names, and its rows {usual} values. Name every column; with decimal "
            "commas, separate the columns by semicolons."
        )


def labels_of(cells: list[str], units: list[str] | None = None) -> list[Label]:
    """Names with their units, as in `Cz (uV)`, `Cz, uV` and `Cz_uV`, or with the `units` of a row of their own."""
    labels = [_label(cell) for cell in cells]
    names = [label.name for label in labels]
    for at, (label, unit) in enumerate(
        zip(labels, [*(units or []), *[""] * len(cells)], strict=False)
    ):
        alias = label.alias
        if (found := _IN_BRACKETS.fullmatch(cells[at])) and names.count(label.name) > 1:
            alias = f"{label.name} ({found[2]})"  # `EMG (left)` and `EMG (right)` differ only in their brackets
        labels[at] = dataclasses.replace(label, unit=label.unit or unit, alias=alias)
    return labels


def _label(cell: str) -> Label:
    if found := _IN_BRACKETS.fullmatch(cell):
        return Label(found[1], found[2] if is_unit(found[2]) or microvolts_in(found[2]) else "")
    if (found := _AFTER_A_COMMA.fullmatch(cell)) and is_unit(found[2]):
        return Label(found[1], found[2], alias=cell)
    found = _AT_THE_END.fullmatch(cell)
    return Label(cell, found[1] if found and (is_time(cell) or microvolts_in(found[1])) else "")


def _with_upper_row(labels: list[Label], upper: list[str]) -> list[Label]:
    """Above `ch1,ch2`, a row such as `Biceps,Force` has the names."""
    signals = [at for at, label in enumerate(labels) if not is_sensor(label.name)]
    are_numbered = all(
        says_input(labels[at].name) and not says_signal(labels[at].name) for at in signals
    )
    if len(upper) != len(labels) or len(signals) < 2 or not are_numbered or _is_statement(upper):
        return labels
    names = [upper[at] for at in signals]
    if len(set(names)) < len(names) or not all(
        says_signal(name) or (name and is_sensor(name)) for name in names
    ):
        return labels
    named = labels_of(upper, [label.unit for label in labels])
    return [
        dataclasses.replace(named[at], alias=label.name) if at in signals else label
        for at, label in enumerate(labels)
    ]


def listed_names(lines: list[tuple[int, str]]) -> list[str]:
    """The names in a line such as `Channels: Fp1, Cz, O1`."""
    for _, line in lines:
        if found := _LISTED_NAMES.fullmatch(line[:20_000]):
            names = re.split(
                r"[,;\t]" if re.search(r"[,;\t]", found[1].strip()) else r" +", found[1].strip()
            )
            if any(map(says_signal, names)):
                return trimmed([name.strip(" \"'[]") for name in names])
    return []
