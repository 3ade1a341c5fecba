"""Write a DataFrame or `Recording`s as a cohort table, so that they meet every check of files."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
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
    """Return whether `data` is a DataFrame or has a `Recording`, as opposed to naming files."""
    if isinstance(data, list | tuple):
        return any(isinstance(item, Recording) for item in data)
    return isinstance(data, pd.DataFrame | Recording)


def on_disk(data: Any) -> AbstractContextManager[Any]:
    """Return a context that gives `data` as files: as a temporary table, if it is in memory."""
    return as_table(data, needs_labels=False) if is_in_memory(data) else nullcontext(data)


@contextmanager
def as_table(data: Any, parent: Path | None = None, *, needs_labels: bool) -> Iterator[Path]:
    """Yield a CSV file of `data`, in a private folder below `parent` that is then deleted."""
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX, dir=parent) as name:
        folder = Path(name)
        if isinstance(data, pd.DataFrame):
            path = folder / "dataframe.csv"
            shown_as = "The DataFrame"
            table = _with_start_folder(data)
        else:
            path = folder / "recordings.csv"
            shown_as = "The list"
            table = _write_recordings(data, folder, needs_labels)
        table.to_csv(path, index=False, lineterminator="\r\n")
        try:
            yield path
        except NeurofoldError as error:
            # The names that were made up here mean nothing to the caller. They may stand anywhere
            # in a message, and not only as its place, so each is replaced wherever it is.
            message = str(error).replace(str(path), shown_as)
            for made_up in (f"{folder}{os.sep}", ENDING, f", {FOLDER_COLUMN}"):
                message = message.replace(made_up, "")
            error.args = (message,)
            raise


def _with_start_folder(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its named index as columns, and the folder where its paths start."""
    if table.empty:
        raise NeurofoldError("The DataFrame is empty. Give it a row for each recording.")
    named_levels = [name for name in table.index.names if name and name not in table.columns]
    if named_levels:
        table = table.reset_index(named_levels)
    return table.assign(**{FOLDER_COLUMN: str(Path.cwd())})


def _write_recordings(data: Any, folder: Path, needs_labels: bool) -> pd.DataFrame:
    """Write each recording to a file that is named after its person, and return their table."""
    recordings = [data] if isinstance(data, Recording) else data
    rows = []
    has_labels = not (needs_labels and _may_have_targets_only(recordings))
    counts: Counter[str] = Counter()
    for index, recording in enumerate(recordings):
        _require_usable(recording, index, needs_labels, has_labels)
        person = "recording" if recording.subject is None else str(recording.subject)
        stem = re.sub(r"[^\w-]+", "_", person)[:_LONGEST_NAME]
        counts[stem.casefold()] += 1  # some file systems ignore case
        name = f"{stem}-{counts[stem.casefold()]}{ENDING}"
        write_in_memory(folder / name, source_of_recording(recording))
        row = {"file": name, "subject": recording.subject, "label": recording.label}
        rows.append({**row, **recording.covariates})
    return pd.DataFrame(rows, dtype=object).drop(columns=[] if has_labels else "label")


def _may_have_targets_only(items: Any) -> bool:
    """Return whether no recording has a label, and covariates may hold a `dataset.target`."""
    recordings = [item for item in items if isinstance(item, Recording)]
    has_covariates = any(recording.covariates for recording in recordings)
    return has_covariates and all(recording.label is None for recording in recordings)


def _require_usable(recording: Any, index: int, needs_labels: bool, has_labels: bool) -> None:
    """Refuse an item of the list that cannot become a row of the table."""
    if not isinstance(recording, Recording):
        raise NeurofoldError(
            f"Item {index} of the list is a {type(recording).__name__}. "
            "Make each one a neurofold.Recording."
        )
    if needs_labels and (recording.subject is None or (has_labels and recording.label is None)):
        raise NeurofoldError(
            f"Recording {index} of the list lacks its subject= or its label=. Give it both."
        )
    for key in recording.covariates:
        if str(key).casefold() in _COLUMNS_OF_A_TABLE:
            raise NeurofoldError(
                f"Recording {index} of the list has a covariate called {key}. Rename it."
            )
