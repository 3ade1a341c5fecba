"""The CSV files that we write, in which users' text stays text."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from neurofold.storage.files import atomic

TEXT_COLUMNS = ("subject", "recording", "label", "prediction", "channel", "part", "role")

# Spreadsheets run a cell that starts like a formula. Text that already starts with an apostrophe
# is marked as well, which makes the marking reversible.
_NEEDS_MARK = re.compile(r"\s*[=+\-@]|['\t\r]")


def _mark(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_MARK.match(cell) else cell


def _unmark(cell: object) -> object:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which no cell can run as a formula."""
    safe = table.rename(columns=_mark)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].astype(object).map(_mark)
    with atomic(path) as scratch:
        # With this line ending, a bare carriage return in a cell is quoted too.
        safe.to_csv(scratch, index=False, lineterminator="\r\n")


def read_table(path: Path, text: Iterable[str] = TEXT_COLUMNS) -> pd.DataFrame:
    """Read what `write_table` wrote. In the `text` columns `007` stays `007` and `NA` is a name."""
    names = set(text)
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(names, str),
        keep_default_na=False,
        na_values=[""],
    )
    for column in table.select_dtypes(exclude="number"):
        table[column] = (table[column].fillna("") if column in names else table[column]).map(
            _unmark
        )
    return table.rename(columns=_unmark)
