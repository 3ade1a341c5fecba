"""Read a table's further columns as covariates, without the values that could identify a person.

    age     sex     name        seen
    61      F       Jane Doe    01.02.2024
    >89     m       John Roe    n/a

Here `age` is read as numbers and `sex` as categories. Of `name` and `seen`, the columns
`coded:name` and `coded:seen` keep only which cells are equal. `seen (rank)` has the dates' order.
"""

import re
from collections.abc import Collection, Mapping

from neurofold.io.spreadsheets.dates import DATE, TIME, date_ranks, ranks_of
from neurofold.io.spreadsheets.sheet import UNNAMED
from neurofold.io.spreadsheets.text_and_numbers import decimal_mark, plain_digits, to_number
from neurofold.notes import Note

# Before the name of a column that may identify people. It holds only which cells are equal.
CODED = "coded:"
RANK = " (rank)"  # after the name of a column of dates. It holds only their order.

BIRTH = re.compile(
    r"birth|born|geb[uo.]|naissance|nacimiento|nascita|(?<![a-z])(d\.?o\.?b|yob)(?![a-z])"
)
_DATED = re.compile(rf"{BIRTH.pattern}|(?<![a-z])date|dates?(?![a-z])|datum|fecha|timestamp")
# `surname`, `patient id`, `comments`
_IDENTIFYING = re.compile(
    rf"^{UNNAMED}|name|apellido|address|adress|phone|mail|initials|note|comment|remark"
    r"|(?<![a-z])(mrn|ssn|nhs|cpr|id|nom|pr[eé]nom|nombre|nome|naam|patient|zip|postcode)(?![a-z])"
    r"|^(first|last)([ _/&-]+(last|n|nm))?$"
)
_OF_A_FAMILY = re.compile(r"famil(y|ie|le|ia)|household")
# `site name`, `patient_age`
_NOT_IDENTIFYING = re.compile(
    r"(site|cent(er|re)|device|scanner|machine|amplifier|muscle|task)[ _-]?(name|id)"
    r"|patient[ _-]?(age|sex|gender|weight|height|bmi)"
)
# These name nobody if they have few values. With many, `hospital id` may be each patient's number.
_OF_A_THING = re.compile(
    r"(batch|clinic|hospital|institution|lab|ward|room|study|cohort|protocol|session|visit|run"
    r"|system|cap|electrode|montage|drug|medication)[ _.-]?(name|id)"
)
_MOST_DAYS = 100_000  # a larger number may be a date with its day first
_PEOPLE_A_VALUE = 3  # in a column of few values
_MISSING = {
    "",
    "n/a",
    "na",
    "n.a.",
    "nan",
    "#n/a",
    "null",
    "-",
    "?",
    "unknown",
    "missing",
    "not known",
}
# neurofold has columns of these names itself.
_RESERVED_NAMES = (
    "recording",
    "subject",
    "label",
    "fingerprint",
    "sampling_rate",
    "seconds",
    "amplitude",
    "stated_reference",
)
_NUMERIC_SHARE = 0.75  # of a column's cells, from which on it is one of numbers, or of dates
_CODED_NOTE = (
    "Of columns that may identify people or hold free text, only which cells are equal is kept: "
    "{}. Such a column is checked as a confound only if many people share each value."
)
_UNORDERED_NOTE = (
    "These columns could not be put in order as dates, so only which cells are equal is kept: {}. "
    "Day and month may be in doubt. Write each date as year-month-day."
)
EMPTY_NOTE = "These columns are empty for the people in use, so they cannot be checked: {}."


def covariates_of(
    rows: list[dict[str, str]], columns: list[str], people: int
) -> tuple[list[dict[str, str | float]], tuple[Note, ...]]:
    """Return each row's covariates, and notes that name what is withheld but show no values."""
    covariates: list[dict[str, str | float]] = [{} for _ in rows]
    coded, ranked, unordered, empty, notes = [], [], [], [], []
    for column in columns:
        cells = {index: row[column] for index, row in enumerate(rows) if is_stated(row[column])}
        if not cells:
            empty.append(column)
            continue
        numbers = _numbers_in(cells)
        is_numeric = len(numbers) >= _NUMERIC_SHARE * len(cells)
        is_dated = _is_dated(column, cells.values())
        name = stored_name(column)
        read: dict[str, Mapping[int, str | float]] = {}
        if is_dated or _may_identify(column, cells.values(), is_numeric, people):
            read[CODED + column] = _codes_of(cells)
            ranks = _ranks_in(cells, numbers) if is_dated else {}
            if len(ranks) >= _NUMERIC_SHARE * len(cells):
                read[name + RANK] = ranks
                ranked.append(column)
            elif is_dated:
                unordered.append(column)
            else:
                coded.append(column)
        elif is_numeric:
            read[name] = numbers
            if len(numbers) < len(cells):  # `dataset.group` needs the other cells too, as in `12a`
                read[CODED + column] = _codes_of(cells)
        else:
            read[name] = {index: cell.casefold() for index, cell in cells.items()}
        for key, values in read.items():
            if strays := len(cells) - len(values):
                message = (
                    f"The column {column} has {strays} cell(s) that are not "
                    f"{'dates' if is_dated else 'numbers'}; they count as unknown."
                )
                notes.append(Note(message, kind="stray_cells"))
            for index, value in values.items():
                covariates[index][key] = value
    for names, message in (
        (coded, _CODED_NOTE),
        (ranked, "Of dates and times, only the order is kept and checked: {}."),
        (unordered, _UNORDERED_NOTE),
        (empty, EMPTY_NOTE),
    ):
        if names:
            notes.append(Note(message.format(", ".join(names))))
    return covariates, tuple(notes)


def is_stated(cell: str) -> bool:
    """Return whether a cell is neither blank nor a word for unknown."""
    return cell.casefold() not in _MISSING


def stored_name(column: str) -> str:
    """Return the name under which a user's column is kept apart from neurofold's own."""
    if column in _RESERVED_NAMES:
        return f"{column} (table)"
    return re.sub(r"^acquisition_", "acquisition ", column)


def plain_name(column: str) -> str:
    """Return a covariate's name without the marks of codes and of ranks."""
    return column.removeprefix(CODED).removesuffix(RANK)


def category_name(value: object) -> str:
    """Return a category as it was typed: a code that was read as a number is `1`, and not `1.0`."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _numbers_in(cells: dict[int, str]) -> dict[int, float]:
    """Return the cells that are numbers. A bound, such as the age `>89` or `90+`, counts too."""
    digits = [plain_digits(cell).strip("<>=≤≥+ ") for cell in cells.values()]
    mark = decimal_mark(digits)
    numbers = {}
    for index, cell in zip(cells, digits, strict=True):
        number = to_number(cell, mark) if mark else None
        if number is not None:
            numbers[index] = number
    return numbers


def _codes_of(cells: dict[int, str]) -> dict[int, str]:
    """Return `#1` for each cell that equals the first, `#2` for the next value, and so on."""
    distinct = dict.fromkeys(cell.casefold() for cell in cells.values())
    codes = {cell: f"#{code}" for code, cell in enumerate(distinct, 1)}
    return {index: codes[cell.casefold()] for index, cell in cells.items()}


def _is_dated(column: str, cells: Collection[str]) -> bool:
    """Return whether a column holds a date or times of day, or has digits and is called a date."""
    texts = [plain_digits(cell).casefold() for cell in cells]
    if _DATED.search(column) and any(re.search(r"\d\d", text) for text in texts):
        return True
    return any(map(DATE.search, texts)) or all(map(TIME.fullmatch, texts))


def _ranks_in(cells: dict[int, str], numbers: dict[int, float]) -> dict[int, float]:
    """Return the ranks of dates, which may also be years or Excel's counts of days."""
    counts = {index: number for index, number in numbers.items() if number < _MOST_DAYS}
    return max(date_ranks(cells), ranks_of(counts), key=len)


def _may_identify(column: str, cells: Collection[str], is_numeric: bool, people: int) -> bool:
    """Return whether a column is named as personal data, or holds individual texts."""
    distinct = len(set(map(str.casefold, cells)))
    if _OF_A_THING.fullmatch(column):
        return distinct > max(2, min(people, len(cells)) / _PEOPLE_A_VALUE)
    if _IDENTIFYING.search(column) and not _NOT_IDENTIFYING.fullmatch(column):
        return True
    if is_numeric:
        return False
    # Text that is different for most people is no use as a covariate, and may well be their names.
    is_individual = distinct > max(2, people / 2)
    return is_individual or bool(_OF_A_FAMILY.fullmatch(column) or BIRTH.search(column))
