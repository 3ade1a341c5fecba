"""What the public functions share: they restore the process, and turn arguments into overrides."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neurofold.api.temporary_table import as_table, is_in_memory
from neurofold.components.isolation import forget_cached_results
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of, quoted, with_literal_path
from neurofold.storage.files import describe_os_error
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import limit_busy_waiting
from neurofold.system.global_state import global_state_kept

_NEVER_OVERRIDDEN = ("model", "representation", "dataset.table", "data_dir")


@contextmanager
def process_state_restored() -> Iterator[None]:
    """Set up the process for one call, and leave the calling program as it was found.

    An OSError of the block becomes a `NeurofoldError`.
    """
    with global_state_kept():
        forget_cached_results()
        limit_busy_waiting()
        # As it loads, MLflow would configure logging anew, which closes every handler there is.
        os.environ["MLFLOW_CONFIGURE_LOGGING"] = "false"
        try:
            yield
        except OSError as error:
            raise NeurofoldError(describe_os_error(error)) from error


def checked_overrides(overrides: Sequence[str]) -> list[str]:
    """Return the user's `key=value` words with their paths quoted, or refuse anything else."""
    if not isinstance(overrides, list | tuple) or not all(_is_override(word) for word in overrides):
        raise NeurofoldError(
            'overrides takes a list of key=value words, as in overrides=["protocol.folds=10"].'
        )
    return [with_literal_path(word, multirun=False) for word in overrides]


@contextmanager
def cohort_overrides(data: Any, workspace: Workspace) -> Iterator[list[str]]:
    """Yield the overrides that read `data`.

    What is in memory is written below `work_dir`, where a cluster's jobs can see it.
    """
    if data is None:
        yield []
    elif is_in_memory(data):
        with as_table(data, workspace.cache, needs_labels=True) as table:
            yield _table_overrides(table)
    elif not isinstance(data, str | os.PathLike):
        raise NeurofoldError(
            f"The data is a {type(data).__name__} with no Recording in it. Give the path of a "
            "table, a DataFrame with the columns file, subject and label, or a list of "
            "neurofold.Recording."
        )
    elif Path(data).expanduser().is_dir():
        is_bids = Path(data, "participants.tsv").expanduser().exists()
        data_dir = f"data_dir={quoted(os.fspath(data))}"
        yield ["dataset=bids", data_dir] if is_bids else [data_dir]
    else:
        yield _table_overrides(data)


def not_overridden(stated: list[str], typed: list[str]) -> list[str]:
    """Return the words `stated` by arguments whose keys are not among the `typed` overrides.

    An override may replace an argument's default, but not silently the model or the data.
    """
    typed_keys = {key_of(word) for word in typed}
    kept = []
    for word in stated:
        key = key_of(word)
        if key not in typed_keys:
            kept.append(word)
        elif key in _NEVER_OVERRIDDEN:
            raise NeurofoldError(
                f"{key} is given twice, as an argument and in overrides. Leave one out."
            )
    return kept


def _is_override(word: Any) -> bool:
    return isinstance(word, str) and ("=" in word or word.startswith("~"))


def _table_overrides(table: str | os.PathLike[str]) -> list[str]:
    return ["dataset=cohort", f"dataset.table={quoted(os.fspath(table))}"]
