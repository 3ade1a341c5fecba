"""WAV and NPY: bare numbers, whose rate, unit and channel names come from the table or the config."""

import dataclasses
import io
import struct
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from neurofold.errors import NeurofoldError
from neurofold.io.contents import COUNTER, DIGITAL, kind_by_values
from neurofold.io.gaps import truncation
from neurofold.io.harmonize import is_same_rate
from neurofold.io.samples import BLOCK_VALUES, Block, Samples, first_block, scaled
from neurofold.io.source import Channel, ChannelData, Source
from neurofold.io.types import Entry
from neurofold.io.units import stated_scale
from neurofold.notes import Finding

NO_RATE = "it does not state its sampling rate. Give dataset.rate=HZ or a `rate` column (for predict: rate=HZ)."
FILES_RATE_IS_USED = Finding(
    "files_rate",
    "Where a file states a sampling rate that differs from the one given, the file's is used.",
)


def source_from_array(
    values: Callable[[], np.ndarray], entry: Entry, rate_in_file: float | None = None
) -> Source:
    """`values()` is channels x samples, in the entry's unit. It is called for each read, so a map can be let go."""
    rate = rate_in_file or entry.options["rate"]
    if not rate:
        raise NeurofoldError(NO_RATE)
    notes: tuple[Finding, ...] = ()
    if entry.options["rate"] and not is_same_rate(rate, entry.options["rate"]):
        notes = (FILES_RATE_IS_USED,)
    (count, length), are_counts = values().shape, values().dtype.kind in "iu"
    kinds = [
        kind_by_values(row) if count > 1 else "" for row in values()[:, : BLOCK_VALUES // count]
    ]
    kinds = [kind if kind in (COUNTER, DIGITAL) else "" for kind in kinds]

    def load(rows: list[int]) -> ChannelData:
        def read(start: int, stop: int) -> Block:
            return np.array(values()[rows, start:stop], dtype=np.float64, order="C")

        data = Samples((len(rows), length), read)
        scale = stated_scale(
            entry.options["unit"], spread_of(first_block(data)), are_counts=are_counts
        )
        return ChannelData(
            scaled(data, [scale] * len(rows)),
            float(rate),
            notes=notes,
            may_have_nans=not are_counts,
        )

    return Source(unnamed_channels(kinds, entry.options["channel_names"]), load)


def unnamed_channels(kinds: Sequence[str], given: Sequence[str] | None) -> tuple[Channel, ...]:
    """The `given` names are those of all columns, or of those that may be signal. The others have their number."""
    names = [f"ch{number + 1}" for number in range(len(kinds))]
    signals = [at for at, kind in enumerate(kinds) if not kind]
    if given and len(given) not in (len(kinds), len(signals)):
        raise NeurofoldError(
            f"it has {len(signals)} channels, and dataset.channel_names has {len(given)}. Correct it."
        )
    if given:
        for at, name in zip(
            range(len(kinds)) if len(given) == len(kinds) else signals, given, strict=True
        ):
            names[at] = name
    return tuple(map(Channel, names, kinds))


def spread_of(values: np.ndarray) -> float:
    """The SD of the finite values."""
    finite = values[np.isfinite(values)]
    return float(finite.std()) if finite.size else 0.0


def as_channels(values: np.ndarray) -> np.ndarray:
    """Time is the longer axis."""
    values = np.atleast_2d(values.squeeze())
    if values.dtype.kind not in "fiu" or values.ndim != 2 or not values.size:
        raise NeurofoldError(
            f"it holds an array of {values.dtype} with shape {values.shape}. Save real numbers, channels x samples."
        )
    return values.T if len(values) > values.shape[1] else values


def open_npy(entry: Entry) -> Source:
    """One array of real numbers."""

    def mapped() -> np.ndarray:
        try:
            return as_channels(
                np.lib.format.open_memmap(entry.path, mode="r")
            )  # never unpickles; checks the size
        except ValueError as error:
            raise NeurofoldError(
                "it is truncated, or not a plain NumPy array; pickled objects are never loaded. Save it with np.save."
            ) from error

    return source_from_array(mapped, entry)


def open_wav(entry: Entry) -> Source:
    """The unit is that of one count, or of 1.0 in a file of floats."""
    with entry.path.open("rb") as stream:
        head = stream.read(4096)
    whole, losses = _closed_wav(entry.path, head)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no signal
        rate, values = wavfile.read(whole)
    if values.dtype == np.uint8:
        values = values.astype(np.int16) - 128
    elif values.dtype == np.int32 and head.partition(b"fmt ")[2][18:19] == bytes([24]):
        values = values // 256  # SciPy puts 24 bits at the top of 32
    # WAV can only hold a whole number of hertz.
    given = entry.options["rate"]
    rate = given if given and abs(given - rate) < 1 else rate
    source = source_from_array(lambda: np.atleast_2d(values.T), entry, rate)
    return Source(
        source.channels, lambda rows: dataclasses.replace(source.load(rows), losses=losses)
    )


def _closed_wav(path: Path, head: bytes) -> tuple[Path | io.BytesIO, tuple[Finding, ...]]:
    """The file, or a copy with true sizes if its recorder stopped before writing them, and what was lost."""
    start = head.find(b"data") + 8
    if not head.startswith(b"RIFF") or start < 8:
        return path, ()
    bytes_a_second, frame = struct.unpack_from("<IH", head, head.index(b"fmt ") + 16)
    promised, present = (
        int.from_bytes(head[start - 4 : start], "little"),
        path.stat().st_size - start,
    )
    is_unwritten = promised in (0, 0xFFFFFFFF)
    if not is_unwritten and promised <= present:
        return path, ()
    present -= present % frame
    losses = truncation(present / bytes_a_second, 0 if is_unwritten else promised / bytes_a_second)
    content = bytearray(path.read_bytes()[: start + present])
    struct.pack_into("<I", content, 4, len(content) - 8)
    struct.pack_into("<I", content, start - 4, present)
    message = "it was not closed properly; all the samples that it holds are used."
    return io.BytesIO(content), losses or (Finding("not_closed", message),)
