"""The arguments of a Python call, as the `key=value` words of a command line."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neurofold.api.tables import as_table, is_in_memory
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of, quoted, with_literal_path
from neurofold.storage.workspace import Workspace


def checked_overrides(overrides: Sequence[str]) -> list[str]:
    is_list = isinstance(overrides, list | tuple)
    if not is_list or not all(
        isinstance(word, str) and ("=" in word or word.startswith("~")) for word in overrides
    ):
        raise NeurofoldError(
            'overrides takes a list of key=value words, as in overrides=["protocol.folds=10"].'
        )
    return [with_literal_path(word, multirun=False) for word in overrides]


def not_overridden(stated: list[str], typed: list[str]) -> list[str]:
    """An override may replace an argument's default, but must not silently replace a model or the data."""
    overridden = set(map(key_of, typed))
    for key in map(key_of, stated):
        if key in overridden and key in ("model", "representation", "dataset.table", "data_dir"):
            raise NeurofoldError(
                f"{key} is given twice, as an argument and in overrides. Leave one out."
            )
    return [word for word in stated if key_of(word) not in overridden]


@contextmanager
def cohort_overrides(data: Any, workspace: Workspace) -> Iterator[list[str]]:
    """The overrides that read `data`. What is in memory goes below `work_dir`, where a cluster's jobs can see it."""
    if data is None:
        yield []
    elif is_in_memory(data):
        with as_table(data, workspace.cache, needs_labels=True) as table:
            yield ["dataset=cohort", f"dataset.table={quoted(str(table))}"]
    elif not isinstance(data, str | os.PathLike):
        raise NeurofoldError(
            f"The data is a {type(data).__name__} with no Recording in it. Give the path of a table, a DataFrame "
            "with the columns file, subject and label, or a list of neurofold.Recording."
        )
    elif (path := Path(data).expanduser()).is_dir():
        layout = ["dataset=bids"] if (path / "participants.tsv").exists() else []
        yield [*layout, f"data_dir={quoted(os.fspath(data))}"]
    else:
        yield ["dataset=cohort", f"dataset.table={quoted(os.fspath(data))}"]
