"""WAV and NPY: bare numbers, whose rate, unit and channel names the table or the config gives."""

import io
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import spread_of
from neurofold.io.formats.exports.clocks import NO_RATE
from neurofold.io.formats.exports.joining import FILES_RATE_IS_USED, source_from_export
from neurofold.io.formats.exports.sidecars import sidecars_of
from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.limits import read_start, truncation
from neurofold.io.recordings import Channel, ChannelData, Entry, Source
from neurofold.io.samples import BLOCK_VALUES, Samples, first_block
from neurofold.io.segments import is_same_rate
from neurofold.io.selection import identify_channels
from neurofold.io.units import stated_scale
from neurofold.notes import Finding


def open_npy(entry: Entry) -> Source:
    """Open one array of real numbers."""

    def map_file() -> np.ndarray:
        try:
            # This never unpickles, and checks the size.
            return as_channels(np.lib.format.open_memmap(entry.path, mode="r"))
        except ValueError as error:
            raise NeurofoldError(
                "it is truncated, or not a plain NumPy array; pickled objects are never loaded. "
                "Save it with np.save."
            ) from error

    return _source_from_array(map_file, entry, entry.options["rate"])


def open_wav(entry: Entry) -> Source:
    """Open a WAV file. The entry's unit is that of one count, or of 1.0 in a file of floats."""
    head = read_start(entry.path, 4096)
    whole, losses = _closed_wav(entry.path, head)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no signal
        sfreq, values = wavfile.read(whole)
    if values.dtype == np.uint8:
        values = values.astype(np.int16) - 128
    elif values.dtype == np.int32 and head.partition(b"fmt ")[2][18:19] == bytes([24]):
        values = values // 256  # SciPy puts 24 bits at the top of 32
    given = entry.options["rate"]
    if not sfreq or (given and abs(given - sfreq) < 1):
        sfreq = given  # WAV can only hold a whole number of hertz
    source = _source_from_array(lambda: np.atleast_2d(values.T), entry, sfreq)
    return source.corrected(lambda loaded: replace(loaded, losses=losses))


def as_channels(values: np.ndarray) -> np.ndarray:
    """Return an array as channels x samples. Time is the longer axis."""
    values = np.atleast_2d(values.squeeze())
    if values.dtype.kind not in "fiu" or values.ndim != 2 or not values.size:
        raise NeurofoldError(
            f"it holds an array of {values.dtype} with shape {values.shape}. "
            "Save real numbers, channels x samples."
        )
    return values.T if len(values) > values.shape[1] else values


def _source_from_array(
    get_values: Callable[[], np.ndarray], entry: Entry, sfreq: float | None
) -> Source:
    """Return a source for channels x samples in the entry's unit.

    `get_values` is called for each read, so that a memory map can be let go.
    """
    if sidecars_of(entry.path):
        own_rate = None if entry.reader == "npy" else sfreq
        traces = [Trace(row, "", values, rate=own_rate) for row, values in enumerate(get_values())]
        return source_from_export(Export([Block(traces)], is_array=True), entry)
    if not sfreq:
        raise NeurofoldError(NO_RATE)
    is_as_given = is_same_rate(sfreq, entry.options["rate"] or sfreq)
    notes = () if is_as_given else (FILES_RATE_IS_USED,)
    values = get_values()
    n_channels, length = values.shape
    are_counts = values.dtype.kind in "iu"

    def load(rows: list[int]) -> ChannelData:
        def read(start: int, stop: int) -> np.ndarray:
            return np.array(get_values()[rows, start:stop], dtype=np.float64, order="C")

        data = Samples((len(rows), length), read)
        typical = spread_of(first_block(data))
        scale = stated_scale(entry.options["unit"], typical, are_counts=are_counts)
        loaded = ChannelData(data, float(sfreq), notes=notes, may_have_nans=not are_counts)
        return loaded.scaled(scale)

    channels = [Channel("", values=row) for row in values[:, : BLOCK_VALUES // n_channels]]
    return identify_channels(Source(channels, load, has_columns=True, is_array=True), entry)


def _closed_wav(path: Path, head: bytes) -> tuple[Path | io.BytesIO, tuple[Finding, ...]]:
    """Return the file, or a copy with true sizes if its recorder left none, and what was lost."""
    start = head.find(b"data") + 8
    if not head.startswith(b"RIFF") or start < 8:
        return path, ()
    bytes_a_second, frame_bytes = struct.unpack_from("<IH", head, head.index(b"fmt ") + 16)
    promised = int.from_bytes(head[start - 4 : start], "little")
    present = path.stat().st_size - start
    if promised == 0xFFFFFFFF:
        promised = 0  # both stand for a size that was never written
    if 0 < promised <= present:
        return path, ()
    present -= present % frame_bytes
    losses = truncation(present / bytes_a_second, promised / bytes_a_second)
    content = bytearray(read_start(path, start + present))
    struct.pack_into("<I", content, 4, len(content) - 8)
    struct.pack_into("<I", content, start - 4, present)
    message = "it was not closed properly; all the samples that it holds are used."
    return io.BytesIO(content), losses or (Finding("not_closed", message),)
