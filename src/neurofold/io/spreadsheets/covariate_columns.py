"""Read a table's further columns as covariates, without those that could identify a person.

    age     sex     name        seen
    61      F       Jane Doe    01.02.2024
    >89     m       John Roe    n/a

Here `age` is read as numbers and `sex` as categories. `name` is left out for its header, and `seen`
for its date.
"""

import re
from collections.abc import Collection

from neurofold.io.spreadsheets.text_and_numbers import decimal_mark, plain_digits, to_number
from neurofold.notes import Note

# Before the name of a column that may identify people. It holds only which cells are equal.
CODED = "coded:"

# `surname`, `d.o.b`, `patient id`, `comments`
_IDENTIFYING = re.compile(
    r"name|birth|born|geb[uo.]|naissance|nacimiento|nascita|apellido|address|adress|phone|mail"
    r"|initials|date|datum|note|comment|remark"
    r"|(?<![a-z])(d\.?o\.?b|yob|mrn|ssn|nhs|cpr|id|nom|pr[eé]nom|nombre|nome|naam|first|last"
    r"|patient|zip|postcode)(?![a-z])"
)
# `site name`, `patient_age`
_NOT_IDENTIFYING = re.compile(
    r"(site|cent(er|re)|device|scanner|machine|amplifier|muscle|task)[ _-]?(name|id)"
    r"|patient[ _-]?(age|sex|gender)"
)
# `01.02.1961`, `1 Feb 1961`, `19610201`
_DATE = re.compile(
    r"\d{1,4}[./-]\d{1,2}[./-]\d{1,4}|\d{1,2}[ -][^\W\d]{3,}\.?[ -]\d{2,4}"
    r"|(19|20)\d\d[01]\d[0-3]\d$"
)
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
_NUMERIC_SHARE = 0.75  # of a column's cells, from which on it is one of numbers


def covariates_of(
    rows: list[dict[str, str]], columns: list[str], people: int
) -> tuple[list[dict[str, str | float]], tuple[Note, ...]]:
    """Return each row's covariates, and notes that name what is left out but show no values."""
    covariates: list[dict[str, str | float]] = [{} for _ in rows]
    dropped, notes = [], []
    for column in columns:
        cells = {}  # by row
        for index, row in enumerate(rows):
            if row[column].casefold() not in _MISSING:
                cells[index] = row[column]
        values = _numbers_in(cells)
        is_numeric = len(values) >= _NUMERIC_SHARE * len(cells)
        if _may_identify(column, cells.values(), is_numeric, people):
            dropped.append(column)
            codes: dict[str, int] = {}
            for index, cell in cells.items():
                code = codes.setdefault(cell.casefold(), len(codes) + 1)
                covariates[index][CODED + column] = f"#{code}"
            continue
        if not is_numeric:
            values = {index: cell.casefold() for index, cell in cells.items()}
        elif strays := len(cells) - len(values):
            message = (
                f"The column {column} has {strays} cell(s) that are not numbers; "
                "they count as unknown."
            )
            notes.append(Note(message, kind="stray_cells"))
        name = f"{column} (table)" if column in _RESERVED_NAMES else column
        for index, value in values.items():
            covariates[index][name] = value
    if dropped:
        message = (
            "Columns that may identify people or hold free text were not read: "
            f"{', '.join(dropped)}. To check one as a confound, give it a plainer header and "
            "numbers or a few categories."
        )
        notes.append(Note(message))
    return covariates, tuple(notes)


def category_name(value: object) -> str:
    """Return a category as it was typed: a code that was read as a number is `1`, and not `1.0`."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _numbers_in(cells: dict[int, str]) -> dict[int, str | float]:
    """Return the cells that are numbers. A bound, such as the age `>89` or `90+`, counts too."""
    digits = [plain_digits(cell).strip("<>=≤≥+ ") for cell in cells.values()]
    mark = decimal_mark(digits)
    numbers: dict[int, str | float] = {}
    for index, cell in zip(cells, digits, strict=True):
        number = to_number(cell, mark) if mark else None
        if number is not None:
            numbers[index] = number
    return numbers


def _may_identify(column: str, cells: Collection[str], is_numeric: bool, people: int) -> bool:
    """Return whether a column is named as personal data, or holds dates or individual texts."""
    if _IDENTIFYING.search(column) and not _NOT_IDENTIFYING.fullmatch(column):
        return True
    # Text that is different for most people is no use as a covariate, and may well be their names.
    if not is_numeric and len(set(map(str.casefold, cells))) > max(2, people / 2):
        return True
    return any(_DATE.match(plain_digits(cell)) for cell in cells)
