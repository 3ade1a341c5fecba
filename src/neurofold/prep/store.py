"""The HDF5 store: examples beside the table that says whose they are.

See docs/reference/stored-formats.md.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.preparation import Preparation
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort
from neurofold.notes import Finding, Note
from neurofold.prep.probe import Probe
from neurofold.prep.profiles import Profiles
from neurofold.storage.files import atomic
from neurofold.storage.upgrades import description_to_store, read_store_description
from neurofold.system.memory import memory_limit

FORMAT_VERSION = 4
SCORING_BATCH = 64
_TEXT_COLUMNS = ("subject", "recording", "label", "channel", "part")
_WITH_MARKS = ("clinical", "laboratory", "handed_over")  # readers
_CHUNK_BYTES = 1 << 16
_USER_BLOCK_BYTES = 512
_HDF5_SIGNATURE = b"\x89HDF"
# So many times a store's size must be free to keep it in memory, since a fit copies its examples.
_ROOM_TO_WORK = 5

Arrays = dict[str, NDArray[Any]]
Rows = NDArray[np.int64]


@dataclass(frozen=True)
class StoreInfo:
    """What a store says of its cohort and of how its examples were made."""

    data_digest: str
    synthetic: bool
    classes: list[str]
    preparation: Preparation
    recordings: list[dict[str, Any]]
    excluded: dict[str, Finding]
    findings: list[Finding]
    notes: list[Note]
    key: str = ""  # digest of all that decides the examples
    # The columns of `recordings` that the user's table gave.
    covariates: list[str] = field(default_factory=list)


class Store:
    """Reads a store. It can be forked or pickled: each process opens the file for itself.

    `rows` are always those of `table`. Several share one stored example where features are pooled
    over a recording.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        # Who today's cohort lists and the store lacks. `prepare` fills it.
        self.left_out: list[dict[str, Any]] = []
        self._memory: NDArray[Any] | None = None
        self._opened: tuple[int, h5py.Dataset] | None = None  # the process, and its examples
        with self._open() as file:
            stored = json.loads(file["info"][()])
            self.info = StoreInfo(**read_store_description(stored))
            examples = file["examples"]
            self.shape: tuple[int, ...] = examples.shape[1:]
            self.nbytes: int = examples.nbytes
            # Before format 3, each row had an example of its own.
            self._example_of_row = file.get("table/example", np.arange(len(examples)))[:]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": None, "_memory": None}

    @cached_property
    def table(self) -> pd.DataFrame:
        """The subject, recording, label, channel, part and window of each example."""
        with self._open() as file:
            columns = {name: file[f"table/{name}"].asstr()[:] for name in _TEXT_COLUMNS}
            return pd.DataFrame(columns | {"window": file["table/window"][:]})

    def previews(self) -> Arrays:
        """Return the arrays of a run's `previews.npz`."""
        return self._read_group("previews")

    def probe(self) -> Probe | None:
        """Return the probe, if the store has one."""
        arrays = self._read_group("probe")
        return Probe(**arrays) if arrays else None

    def profiles(self) -> Profiles | None:
        """Return the recordings' profiles. A store of format 1 has none."""
        arrays = self._read_group("profiles")
        return Profiles(**arrays) if arrays else None

    def measures(self) -> pd.DataFrame | None:
        """Return `recording` and each clinical measure. Stores before format 3 have none."""
        with self._open() as file:
            return pd.DataFrame(**json.loads(file["measures"][()])) if "measures" in file else None

    def keep_in_memory_if_under(self, megabytes: int) -> None:
        """Load all the examples, if they are that small and the machine has room."""
        if self._memory is not None:
            return
        if self.nbytes <= min(megabytes * 1e6, memory_limit().free / _ROOM_TO_WORK):
            with self._open() as file:
                self._memory = file["examples"][:]

    def read(self, rows: Rows) -> NDArray[Any]:
        """Return the example of each row."""
        indices = self._example_of_row[rows]
        if self._memory is not None:
            return self._memory[indices]
        if self._opened is None or self._opened[0] != os.getpid():
            self._opened = (os.getpid(), self._open()["examples"])
        examples = self._opened[1]
        return np.stack([examples[index] for index in indices])

    def batches(self, rows: Rows) -> Iterator[NDArray[Any]]:
        """Yield the examples of these rows, `SCORING_BATCH` at a time."""
        for start in range(0, len(rows), SCORING_BATCH):
            yield self.read(rows[start : start + SCORING_BATCH])

    def is_repeat(self, rows: Rows) -> NDArray[np.bool_]:
        """Return for each row whether an earlier one of `rows` has the same stored example."""
        return pd.Index(self._example_of_row[rows]).duplicated()

    def apply(self, function: Callable[[NDArray[Any]], NDArray[Any]], rows: Rows) -> NDArray[Any]:
        """Return a result for each row, from a `function` that gets each stored example once."""
        distinct = rows[~self.is_repeat(rows)]
        results = np.concatenate([function(batch) for batch in self.batches(distinct)])
        result_of_row, _ = pd.factorize(self._example_of_row[rows])
        return results[result_of_row]

    @property
    def format_version(self) -> int:
        """The format in which it was written."""
        with self._open() as file:
            return int(file.attrs["format_version"])

    def _open(self) -> h5py.File:
        """Open the file, unless it is damaged or of a newer format."""
        try:
            # A store never changes once written, and network file systems often refuse locks.
            file = h5py.File(self.path, "r", locking=False)
        except OSError as error:
            message = f"{self.path} cannot be read ({error}). Delete it; it is rebuilt."
            raise NeurofoldError(message) from error
        version = file.attrs.get("format_version")
        if version not in range(1, FORMAT_VERSION + 1):
            file.close()
            raise NeurofoldError(
                f"{self.path} is in store format {version}, and this neurofold reads up to "
                f"{FORMAT_VERSION}. Upgrade neurofold, or delete the file to have it rebuilt."
            )
        return file

    def _read_group(self, group: str) -> Arrays:
        """Return the arrays of a group by their names. A group that is absent has none."""
        arrays = {}
        with self._open() as file:
            for name, node in file.get(group, {}).items():
                is_text = node.dtype == object
                arrays[name] = np.array(node.asstr()[()], str) if is_text else node[()]
        return arrays


class StoreWriter:
    """Fills a new store: first the examples, and last its description."""

    def __init__(self, file: h5py.File) -> None:
        self.shape: tuple[int, ...] = ()  # of an example
        self._file = file
        self._tables: list[pd.DataFrame] = []

    def append(self, values: NDArray[Any], table: pd.DataFrame) -> None:
        """Add examples and their rows. If there are more rows, the values repeat in turn."""
        shape = values.shape[1:]
        if not self._tables:
            self.shape = shape
            chunks = (max(1, _CHUNK_BYTES // values[0].nbytes), *shape)
            self._file.create_dataset(
                "examples", (0, *shape), values.dtype, maxshape=(None, *shape), chunks=chunks
            )
        if shape != self.shape:
            raise NeurofoldError(
                f"The representation gives examples of shape {shape} for "
                f"{table['recording'].iloc[0]}, and {self.shape} for the recordings before it. "
                "It must give one shape for all."
            )
        examples = self._file["examples"]
        n_stored = len(examples)
        self._tables.append(table.assign(example=n_stored + np.arange(len(table)) % len(values)))
        examples.resize(n_stored + len(values), axis=0)
        examples[n_stored:] = values

    def add_measures(self, measures: pd.DataFrame) -> None:
        """Write the recordings' clinical measures."""
        self._file["measures"] = measures.to_json(orient="split", index=False, double_precision=6)

    def finish(self, info: StoreInfo, **groups: Arrays) -> None:
        """Write the table, the description, and groups of arrays such as `previews`."""
        table = pd.concat(self._tables)
        for column in ("window", "example"):
            self._file[f"table/{column}"] = table[column].to_numpy(np.int64)
        for column in _TEXT_COLUMNS:
            texts = table[column].tolist()
            self._file.create_dataset(f"table/{column}", data=texts, dtype=h5py.string_dtype())
        for group, arrays in groups.items():
            self._write_group(group, arrays)
        self._file["info"] = json.dumps(description_to_store(info))
        self._file.attrs["format_version"] = FORMAT_VERSION

    def _write_group(self, group: str, arrays: Arrays) -> None:
        for name, array in arrays.items():
            is_text = array.dtype.kind == "U"
            self._file[f"{group}/{name}"] = array.astype(h5py.string_dtype()) if is_text else array


def may_miss_facts(store: Store, cohort: Cohort) -> bool:
    """Return whether the store is older than the reading of bad channels, states and headers.

    That matters only if the files can have those, or one was left out for lacking a channel.
    """
    if store.info.preparation.repairs:
        return False
    if any(reason.kind == "missing_channel" for reason in store.info.excluded.values()):
        return True
    return any(entry.events or entry.reader in _WITH_MARKS for entry in cohort.entries)


@contextmanager
def write_store(path: Path) -> Iterator[StoreWriter]:
    """Yield the writer of a store that appears at `path` only if the block ends well."""
    # Through a Python file a full disk is an OSError, where HDF5's own driver can crash.
    with atomic(path) as scratch, scratch.open("w+b") as stream:
        with h5py.File(stream, "w", userblock_size=_USER_BLOCK_BYTES) as file:
            yield StoreWriter(file)
        checksum = _checksum(stream)
        stream.seek(0)
        stream.write(checksum)


def is_damaged(path: Path) -> bool:
    """Return whether a store's bytes are not those that were written. Older stores cannot tell."""
    with path.open("rb") as stream:
        stated = stream.read(_USER_BLOCK_BYTES).rstrip(b"\0")
        return not stated.startswith(_HDF5_SIGNATURE) and stated != _checksum(stream)


def _checksum(stream: BinaryIO) -> bytes:
    """Return the text for the start of the file, where HDF5 leaves room: a CRC of all the rest."""
    stream.seek(_USER_BLOCK_BYTES)
    crc = 0
    while block := stream.read(1 << 22):
        crc = zlib.crc32(block, crc)
    return f"neurofold crc32 {crc:08x}\n".encode()
