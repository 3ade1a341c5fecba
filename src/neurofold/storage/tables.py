"""CSV tables in which users' text stays text, and .npz files of arrays that hold no pickle."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.storage.files import atomic

TEXT_COLUMNS = ("subject", "recording", "label", "prediction", "channel", "part", "role")

# Spreadsheets run a cell that starts like a formula. Text that already starts with an apostrophe
# is escaped as well, which makes the escaping reversible.
_NEEDS_ESCAPE = re.compile(r"\s*[=+\-@]|['\t\r]")

Built = TypeVar("Built")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which no cell can run as a formula."""
    safe = table.rename(columns=_escape)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].astype(object).map(_escape)
    with atomic(path) as scratch:
        # With this line ending, a bare carriage return in a cell is quoted too.
        safe.to_csv(scratch, index=False, lineterminator="\r\n")


def read_table(path: Path, text: Iterable[str] = TEXT_COLUMNS) -> pd.DataFrame:
    """Read what `write_table` wrote. In the `text` columns `007` stays `007` and `NA` is a name."""
    dtypes = dict.fromkeys(text, str)
    content = path.read_bytes()
    if b"\0" in content or not content.endswith((b"\n", b"\r")):
        raise ValueError("it has been changed: damaged, or cut off within a line")
    table = pd.read_csv(io.BytesIO(content), dtype=dtypes, keep_default_na=False, na_values=[""])
    for column in table.select_dtypes(exclude="number"):
        cells = table[column]
        if column in dtypes:
            cells = cells.fillna("")
        table[column] = cells.map(_unescape) if b"'" in content else cells
    return table.rename(columns=_unescape)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file, whole or not at all."""
    with atomic(path) as scratch:
        np.savez_compressed(scratch, allow_pickle=False, **arrays)


def read_arrays(path: Path, build: Callable[..., Built]) -> Built:
    """Return what `build` makes of a run folder's .npz file. It gets the arrays by their names."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return build(**arrays)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        message = f"{path} is missing or damaged. Copy the run folder again, or train again."
        raise NeurofoldError(message) from error


def _escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_ESCAPE.match(cell) else cell


def _unescape(cell: object) -> object:
    return cell.removeprefix("'") if isinstance(cell, str) else cell
