"""A table's further columns as covariates, without those that could identify a person."""

import re
from collections.abc import Collection

from neurofold.io.spreadsheets.text import decimal_mark, plain_digits, to_number
from neurofold.notes import Note

_IDENTIFYING = re.compile(
    r"name|birth|born|geb[uo.]|naissance|nacimiento|nascita|apellido|address|adress|phone|mail|initials"
    r"|(?<![a-z])(d\.?o\.?b|yob|mrn|ssn|nhs|cpr|id|nom|pr[eé]nom|nombre|nome|naam|first|last|patient|zip|postcode)(?![a-z])"
    r"|date|datum|note|comment|remark"
)
_NOT_IDENTIFYING = re.compile(
    r"(site|cent(er|re)|device|scanner|machine|amplifier|muscle|task)[ _-]?(name|id)|patient[ _-]?(age|sex|gender)"
)
_DATE = re.compile(
    r"\d{1,4}[./-]\d{1,2}[./-]\d{1,4}|\d{1,2}[ -][^\W\d]{3,}\.?[ -]\d{2,4}|(19|20)\d\d[01]\d[0-3]\d$"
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
_OURS = (
    "recording",
    "subject",
    "label",
    "fingerprint",
    "sampling_rate",
    "seconds",
    "amplitude",
    "stated_reference",
)
_MOSTLY = 0.75


def covariates_of(
    rows: list[dict[str, str]], columns: list[str], people: int
) -> tuple[list[dict[str, str | float]], tuple[Note, ...]]:
    """For each row its covariates, and notes that name the columns left out, but none of their values."""
    covariates: list[dict[str, str | float]] = [{} for _ in rows]
    dropped, notes = [], []
    for column in columns:
        cells = {
            at: row[column] for at, row in enumerate(rows) if row[column].casefold() not in _MISSING
        }
        values: dict[int, str | float] = {**_numbers(cells)}
        is_numeric = len(values) >= _MOSTLY * len(cells)
        if _may_identify(column, cells.values(), is_numeric, people):
            dropped.append(column)
            continue
        if not is_numeric:
            values = {at: cell.casefold() for at, cell in cells.items()}
        elif stray := len(cells) - len(values):
            notes.append(
                Note(
                    f"The column {column} has {stray} cell(s) that are not numbers; "
                    "they count as unknown.",
                    kind="stray_cells",
                )
            )
        for at, value in values.items():
            covariates[at][f"{column} (table)" if column in _OURS else column] = value
    if dropped:
        notes.append(
            Note(
                f"Columns that may identify people or hold free text were not read: {', '.join(dropped)}. "
                "To check one as a confound, give it a plainer header and numbers or a few categories."
            )
        )
    return covariates, tuple(notes)


def category_name(value: object) -> str:
    """A code that was read as a number is called as it was typed: 1, and not 1.0."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _numbers(cells: dict[int, str]) -> dict[int, float]:
    """A bound, such as the age `>89` or `90+`, counts as its number."""
    bare = {at: plain_digits(cell).strip("<>=≤≥+ ") for at, cell in cells.items()}
    mark = decimal_mark(bare.values())
    return {
        at: number
        for at, cell in bare.items()
        if mark and (number := to_number(cell, mark)) is not None
    }


def _may_identify(column: str, cells: Collection[str], is_numeric: bool, people: int) -> bool:
    # Text that is different for most people is no use as a covariate, and may well be their names.
    is_personal = not is_numeric and len({cell.casefold() for cell in cells}) > max(2, people / 2)
    is_named_so = _IDENTIFYING.search(column) and not _NOT_IDENTIFYING.fullmatch(column)
    return bool(
        is_named_so or is_personal or any(_DATE.match(plain_digits(cell)) for cell in cells)
    )
