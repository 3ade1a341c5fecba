"""WAV, NPY and MAT: bare numbers, whose rate, unit and channel names come from the table or the config."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import wavfile

from neurofold.errors import NeurofoldError
from neurofold.recordings.harmonize import is_same_rate
from neurofold.recordings.limits import check_mat_file, require_values, require_whole
from neurofold.recordings.types import Entry, Recording
from neurofold.recordings.units import stated_scale

_RATE_NAMES = ("fs", "srate", "sfreq", "rate", "sampling_rate", "samplingrate")
_TIME_NAMES = ("t", "time", "times")


def from_array(
    values: np.ndarray, entry: Entry, own_rate: float | None = None, names: Sequence[str] | None = None
) -> Recording:
    """`values` is channels x samples, in the entry's unit."""
    rate = own_rate or entry.options["rate"]
    if not rate:
        raise NeurofoldError(
            "it does not state its sampling rate. Give dataset.rate=HZ or a `rate` column (for predict: rate=HZ)."
        )
    notes: tuple[str, ...] = ()
    if entry.options["rate"] and not is_same_rate(rate, entry.options["rate"]):
        notes = ("Where a file states a sampling rate that differs from the one given, the file's is used.",)
    names = names or entry.options["channel_names"] or [f"ch{number + 1}" for number in range(len(values))]
    if len(names) != len(values):
        raise NeurofoldError(f"it has {len(values)} channels, and dataset.channel_names has {len(names)}. Correct one.")
    data = np.array(values, dtype=np.float64, order="C")
    finite = data[np.isfinite(data)]
    typical = float(finite.std()) if finite.size else 0.0
    data *= stated_scale(entry.options["unit"], typical, are_counts=values.dtype.kind in "iu")
    return Recording(data, float(rate), tuple(names), notes=notes)


def as_channels(values: np.ndarray) -> np.ndarray:
    """Time is the longer axis."""
    require_values(values.size)
    values = np.atleast_2d(values.squeeze())
    if values.dtype.kind not in "fiu" or values.ndim != 2 or not values.size:
        raise NeurofoldError(
            f"it holds an array of {values.dtype} with shape {values.shape}. Save real numbers, channels x samples."
        )
    return values.T if len(values) > values.shape[1] else values


def read_npy(entry: Entry) -> Recording:
    try:
        values = np.lib.format.open_memmap(entry.path, mode="r")  # never unpickles, and checks the size
    except ValueError as error:
        raise NeurofoldError(
            "it is truncated, or not a plain NumPy array; pickled objects are never loaded. Save it with np.save."
        ) from error
    return from_array(as_channels(values), entry)


def read_wav(entry: Entry) -> Recording:
    with entry.path.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"RIFF"):
        require_whole(entry.path, int.from_bytes(head[4:8], "little") + 8)
        require_whole(entry.path, int.from_bytes(head.partition(b"data")[2][:4], "little"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no signal
        rate, values = wavfile.read(entry.path)
    if values.dtype == np.uint8:
        values = values.astype(int) - 128
    elif values.dtype == np.int32 and head.partition(b"fmt ")[2][18:19] == bytes([24]):
        values = values // 256  # SciPy puts 24 bits at the top of 32
    # WAV can only hold a whole number of hertz.
    given = entry.options["rate"]
    return from_array(np.atleast_2d(values.T), entry, given if given and abs(given - rate) < 1 else rate)


def read_mat(entry: Entry) -> Recording:
    from pymatreader import read_mat as load

    check_mat_file(entry.path)
    variables = _flattened(load(entry.path))
    last = {name: name.rpartition(".")[2].lower() for name in variables}
    arrays = {
        name: np.asarray(value)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.size > 16 and value.dtype.kind in "fiu"
    }
    asked = entry.options["variable"]
    signals = [name for name in arrays if (name == asked if asked else last[name] not in _TIME_NAMES)]
    if len(signals) != 1:
        raise NeurofoldError(
            f"which variable is the signal? Its arrays: {', '.join(arrays) or 'none'}. Name one in dataset.variable."
        )
    rates = [float(value) for name, value in variables.items() if last[name] in _RATE_NAMES and np.ndim(value) == 0]
    return from_array(as_channels(arrays[signals[0]]), entry, rates[0] if rates else None)


def _flattened(struct: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in struct.items():
        inner = _flattened(value) if isinstance(value, dict) else {"": value}
        fields |= {f"{name}.{key}".rstrip("."): item for key, item in inner.items()}
    return fields
