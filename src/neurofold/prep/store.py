"""The HDF5 store: examples beside the table that says whose they are. docs/formats.md has the layout."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.preparation import Preparation
from neurofold.errors import NeurofoldError
from neurofold.notes import Finding, Note
from neurofold.prep.probe import Probe
from neurofold.prep.profiles import Profiles
from neurofold.storage.files import atomic
from neurofold.storage.upgrades import description_to_store, read_store_description
from neurofold.system.memory import memory_limit

FORMAT_VERSION = 4
SCORING_BATCH = 64
_TEXT_COLUMNS = ("subject", "recording", "label", "channel", "part")
_CHUNK_BYTES = 1 << 16
_ROOM_TO_WORK = (
    5  # times a store's size must be free to keep it in memory, since a fit copies its examples
)


@dataclass(frozen=True)
class StoreInfo:
    data_digest: str
    synthetic: bool
    classes: list[str]
    preparation: Preparation
    recordings: list[dict[str, Any]]
    excluded: dict[str, Finding]
    findings: list[Finding]
    notes: list[Note]
    key: str = ""  # digest of all that decides the examples
    covariates: list[str] = field(
        default_factory=list
    )  # the columns of `recordings` that the user's table gave


class StoreWriter:
    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._tables: list[pd.DataFrame] = []

    def append(self, values: NDArray[Any], table: pd.DataFrame) -> None:
        """If `table` has more rows than there are `values`, the values repeat in turn, and are stored once."""
        if "examples" not in self._file:
            shape = values.shape[1:]
            chunks = (max(1, _CHUNK_BYTES // values[0].nbytes), *shape)
            self._file.create_dataset(
                "examples", (0, *shape), values.dtype, maxshape=(None, *shape), chunks=chunks
            )
        examples = self._file["examples"]
        if values.shape[1:] != examples.shape[1:]:
            raise NeurofoldError(
                f"The representation gives examples of shape {values.shape[1:]} for {table['recording'].iloc[0]}, "
                f"and {examples.shape[1:]} for the recordings before it. It must give one shape for all."
            )
        self._tables.append(
            table.assign(example=len(examples) + np.arange(len(table)) % len(values))
        )
        examples.resize(len(examples) + len(values), axis=0)
        examples[-len(values) :] = values

    def add_profiles(self, profiles: Profiles) -> None:
        for name, array in profiles.arrays().items():
            self._file[f"profiles/{name}"] = array

    def add_measures(self, measures: pd.DataFrame) -> None:
        self._file["measures"] = measures.to_json(orient="split", index=False, double_precision=6)

    def finish(
        self, info: StoreInfo, previews: dict[str, NDArray[Any]], probe: Probe | None = None
    ) -> None:
        table = pd.concat(self._tables)
        for column in ("window", "example"):
            self._file[f"table/{column}"] = table[column].to_numpy(np.int64)
        for column in _TEXT_COLUMNS:
            self._file.create_dataset(
                f"table/{column}", data=table[column].tolist(), dtype=h5py.string_dtype()
            )
        for name, array in previews.items():
            is_text = array.dtype.kind == "U"
            self._file[f"previews/{name}"] = array.astype(h5py.string_dtype()) if is_text else array
        for name, array in probe.arrays().items() if probe else ():
            self._file[f"probe/{name}"] = array
        self._file["info"] = json.dumps(description_to_store(info))
        self._file.attrs["format_version"] = FORMAT_VERSION


def _arrays_in(group: h5py.Group) -> dict[str, NDArray[Any]]:
    return {
        name: np.array(node.asstr()[()], str) if node.dtype == object else node[()]
        for name, node in group.items()
    }


@contextmanager
def write_store(path: Path) -> Iterator[StoreWriter]:
    # Writing through a Python file turns a full disk into an OSError, where HDF5's own driver can crash.
    with atomic(path) as scratch, scratch.open("w+b") as stream, h5py.File(stream, "w") as file:
        yield StoreWriter(file)


class Store:
    """Reads a store. It can be forked or pickled: each process opens the file for itself.

    `rows` are always those of `table`. Several share one stored example where features are pooled over a recording.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.left_out: list[
            dict[str, Any]
        ] = []  # who today's cohort lists and the store lacks; `prepare` fills it
        self._memory: NDArray[Any] | None = None
        self._opened: tuple[int, h5py.Dataset] | None = None
        with self._open() as file:
            stored = json.loads(file["info"][()])
            self.info = StoreInfo(**read_store_description(stored))
            self.shape: tuple[int, ...] = file["examples"].shape[1:]
            self.nbytes: int = file["examples"].nbytes
            is_shared = (
                "table/example" in file
            )  # before format 3, each row had an example of its own
            self._example_of_row = (
                file["table/example"][:] if is_shared else np.arange(len(file["examples"]))
            )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": None, "_memory": None}

    def _open(self) -> h5py.File:
        try:
            # A store never changes once written, and network file systems often refuse locks.
            file = h5py.File(self.path, "r", locking=False)
        except OSError as error:
            raise NeurofoldError(
                f"{self.path} cannot be read ({error}). Delete it; it is rebuilt."
            ) from error
        version = file.attrs.get("format_version")
        if version not in range(1, FORMAT_VERSION + 1):
            file.close()
            raise NeurofoldError(
                f"{self.path} is in store format {version}, and this neurofold reads up to {FORMAT_VERSION}. "
                "Upgrade neurofold, or delete the file to have it rebuilt."
            )
        return file

    @cached_property
    def table(self) -> pd.DataFrame:
        with self._open() as file:
            columns = {name: file[f"table/{name}"].asstr()[:] for name in _TEXT_COLUMNS}
            return pd.DataFrame(columns | {"window": file["table/window"][:]})

    def previews(self) -> dict[str, NDArray[Any]]:
        with self._open() as file:
            return _arrays_in(file["previews"])

    def probe(self) -> Probe | None:
        with self._open() as file:
            return Probe(**_arrays_in(file["probe"])) if "probe" in file else None

    def profiles(self) -> Profiles | None:
        """A store of format 1 has none."""
        with self._open() as file:
            return Profiles(**_arrays_in(file["profiles"])) if "profiles" in file else None

    def measures(self) -> pd.DataFrame | None:
        """`recording`, then each of prep/measures.py's values. Stores of earlier releases have none."""
        with self._open() as file:
            return pd.DataFrame(**json.loads(file["measures"][()])) if "measures" in file else None

    def keep_in_memory_if_under(self, megabytes: int) -> None:
        if self._memory is None and self.nbytes <= min(
            megabytes * 1e6, memory_limit().free / _ROOM_TO_WORK
        ):
            with self._open() as file:
                self._memory = file["examples"][:]

    def read(self, rows: NDArray[np.int64]) -> NDArray[Any]:
        positions = self._example_of_row[rows]
        if self._memory is not None:
            return self._memory[positions]
        if self._opened is None or self._opened[0] != os.getpid():
            self._opened = (os.getpid(), self._open()["examples"])
        examples = self._opened[1]
        return np.stack([examples[position] for position in positions])

    def batches(self, rows: NDArray[np.int64]) -> Iterator[NDArray[Any]]:
        for start in range(0, len(rows), SCORING_BATCH):
            yield self.read(rows[start : start + SCORING_BATCH])

    def is_repeat(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        """For each row, whether an earlier one of `rows` has the same stored example."""
        return pd.Index(self._example_of_row[rows]).duplicated()

    def apply(
        self, function: Callable[[NDArray[Any]], NDArray[Any]], rows: NDArray[np.int64]
    ) -> NDArray[Any]:
        """A result for each row, from a `function` of a batch of examples. It is given each stored example once."""
        results = np.concatenate(
            [function(batch) for batch in self.batches(rows[~self.is_repeat(rows)])]
        )
        return results[pd.factorize(self._example_of_row[rows])[0]]
