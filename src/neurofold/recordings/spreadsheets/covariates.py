"""A table's further columns as covariates, without those that could identify a person."""

import re

from neurofold.recordings.spreadsheets.text import decimal_mark, to_number

_IDENTIFYING = re.compile(
    r"name|birth|born|geb[uo.]|naissance|nacimiento|nascita|apellido|address|adress|phone|mail|initials"
    r"|(?<![a-z])(d\.?o\.?b|yob|mrn|ssn|nhs|cpr|id|nom|pr[eé]nom|nombre|nome|naam|first|last|patient|zip|postcode)(?![a-z])"
    r"|date|datum|note|comment|remark"
)
_DATE = re.compile(r"\d{1,4}[./-]\d{1,2}[./-]\d{1,4}|\d{1,2}[ -][^\W\d]{3,}\.?[ -]\d{2,4}|(19|20)\d\d[01]\d[0-3]\d$")
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "-", "?"}
_OURS = ("recording", "subject", "label", "fingerprint", "sampling_rate", "seconds", "amplitude")


def covariates_of(
    rows: list[dict[str, str]], columns: list[str], people: int
) -> tuple[list[dict[str, str | float]], tuple[str, ...]]:
    """For each row its covariates, and a note that names the columns left out, but none of their values."""
    covariates: list[dict[str, str | float]] = [{} for _ in rows]
    dropped = []
    for column in columns:
        cells = {at: row[column] for at, row in enumerate(rows) if row[column].casefold() not in _MISSING}
        mark = decimal_mark(cells.values())
        numbers = {at: number for at, cell in cells.items() if mark and (number := to_number(cell, mark)) is not None}
        is_numeric = len(numbers) == len(cells)
        # Text that is different for most people is no use as a covariate, and may well be their names.
        is_personal = not is_numeric and len({cell.casefold() for cell in cells.values()}) > max(2, people / 2)
        if _IDENTIFYING.search(column) or is_personal or any(map(_DATE.match, cells.values())):
            dropped.append(column)
            continue
        for at, cell in cells.items():
            covariates[at][f"{column} (table)" if column in _OURS else column] = (
                numbers[at] if is_numeric else cell.casefold()
            )
    note = f"Columns that may identify people or hold free text were not read: {', '.join(dropped)}."
    return covariates, (note,) if dropped else ()
