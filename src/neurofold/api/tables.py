"""Write a DataFrame or a list of `Recording`s as a cohort table, so that they meet every check that files do."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.api.recording import Recording, source_of_recording
from neurofold.errors import NeurofoldError
from neurofold.io.formats.in_memory import ENDING, FOLDER_COLUMN, FOLDER_PREFIX, write_in_memory

PathLike = str | os.PathLike[str]
_LONGEST_NAME = 60
_COLUMNS_OF_A_TABLE = ("file", "subject", "label", "rate", "unit", "events")


def is_in_memory(data: Any) -> bool:
    """Whether `data` is a DataFrame or has a `Recording`, as opposed to naming files."""
    items = data if isinstance(data, list | tuple) else [data]
    return isinstance(data, pd.DataFrame) or any(isinstance(item, Recording) for item in items)


@contextmanager
def as_table(data: Any, parent: Path | None = None, *, needs_labels: bool) -> Iterator[Path]:
    """A CSV file of `data`, in a private folder below `parent` that is deleted after the block."""
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX, dir=parent) as name:
        folder = Path(name)
        if isinstance(data, pd.DataFrame):
            path, table = folder / "dataframe.csv", _with_start_folder(data)
        else:
            recordings = [data] if isinstance(data, Recording) else data
            path, table = folder / "recordings.csv", _written(recordings, folder, needs_labels)
        table.to_csv(path, index=False, lineterminator="\r\n")
        try:
            yield path
        except NeurofoldError as error:
            raise NeurofoldError(_without_temporary_names(str(error), path)) from error.__cause__


def _with_start_folder(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise NeurofoldError("The DataFrame is empty. Give it a row for each recording.")
    named_levels = [name for name in table.index.names if name and name not in table.columns]
    table = table.reset_index(named_levels) if named_levels else table
    return table.assign(**{FOLDER_COLUMN: str(Path.cwd())})


def _written(recordings: Sequence[Any], folder: Path, needs_labels: bool) -> pd.DataFrame:
    rows = []
    so_far: Counter[str] = Counter()
    for position, recording in enumerate(recordings):
        if not isinstance(recording, Recording):
            raise NeurofoldError(
                f"Item {position} of the list is a {type(recording).__name__}. Make each one a neurofold.Recording."
            )
        if needs_labels and (recording.subject is None or recording.label is None):
            raise NeurofoldError(
                f"Recording {position} of the list lacks its subject= or its label=. Give it both."
            )
        if taken := [
            key for key in recording.covariates if str(key).casefold() in _COLUMNS_OF_A_TABLE
        ]:
            raise NeurofoldError(
                f"Recording {position} of the list has a covariate called {taken[0]}. Rename it."
            )
        person = "recording" if recording.subject is None else str(recording.subject)
        stem = re.sub(r"[^\w-]+", "_", person)[:_LONGEST_NAME]
        so_far[stem.casefold()] += 1
        name = f"{stem}-{so_far[stem.casefold()]}{ENDING}"
        write_in_memory(folder / name, source_of_recording(recording))
        rows.append(
            {
                "file": name,
                "subject": recording.subject,
                "label": recording.label,
                **recording.covariates,
            }
        )
    return pd.DataFrame(rows, dtype=object)


def _without_temporary_names(message: str, table: Path) -> str:
    """Take out the names that `as_table` made up, since its files are gone when this is read."""
    called = "The DataFrame" if table.stem == "dataframe" else "The list"
    message = message.replace(str(table), called)
    for name in (f"{table.parent}{os.sep}", ENDING, f", {FOLDER_COLUMN}"):
        message = message.replace(name, "")
    return message
