"""EEGLAB's struct, saved as .mat rather than as .set."""

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import COMMON, reference_named
from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.formats.matlab.variables import (
    Struct,
    is_numeric,
    items_of,
    number_of,
    numbers_of,
    text_of,
    texts_of,
)
from neurofold.io.recordings import SIGNAL_KINDS, Annotation


def read(struct: Struct) -> tuple[Export, set[str]] | None:
    """EEGLAB keeps microvolts. Each epoch is a block, with the event at its time zero."""
    if not {"data", "srate"} <= set(struct) or not {"chanlocs", "nbchan"} & set(struct):
        return None
    places = struct["chanlocs"] if isinstance(struct.get("chanlocs"), dict) else {}
    names, rate = texts_of(places.get("labels")), number_of(struct["srate"])
    data = _samples(struct, int(number_of(struct.get("nbchan"), len(names))))
    count, length, epochs = data.shape
    if any(names) and len(names) != count:
        raise NeurofoldError(
            f"its chanlocs name {len(names)} channels, and its data has {count}. Correct it in EEGLAB."
        )
    names = [name or f"ch{at + 1}" for at, name in enumerate(names)] if any(names) else [""] * count
    types = [text_of(kind).casefold() for kind in items_of(places.get("type"), count)]
    kinds = ["" if kind in SIGNAL_KINDS else f"of type {kind}" for kind in types]
    annotations = _annotations(struct, rate, length, epochs)
    blocks = []
    for epoch in range(epochs):
        traces = [
            Trace(
                at,
                names[at],
                data[at, :, epoch],
                rate=rate,
                kind=kinds[at],
                alias=f"ch{at + 1}",
                variable="data",
            )
            for at in range(count)
        ]
        blocks.append(Block(traces, annotations.get(epoch, [])))
    # EEGLAB writes `common` until the data are re-referenced, whatever the amplifier did.
    reference = reference_named(text_of(struct.get("ref")))
    return Export(
        blocks, unit="uV", is_array=True, reference="" if reference == COMMON else reference
    ), set(struct)


def _samples(struct: Struct, count: int) -> np.ndarray:
    """Channels x samples x epochs."""
    data = struct["data"]
    if isinstance(data, str):
        raise NeurofoldError(
            "it is an EEGLAB data set whose samples are in another file. List its .set file."
        )
    if not is_numeric(data) or not np.size(data):
        raise NeurofoldError(
            "it holds no single EEGLAB data set. Save each data set in a file of its own."
        )
    data = np.asarray(data)
    count = count or min(np.atleast_2d(data).shape)
    if count == 1 and data.ndim < 3:
        data = data[None]
    elif data.ndim == 2 and len(data) != count:
        data = data.T
    if len(data) != count or data.ndim not in (2, 3):
        raise NeurofoldError(
            f"it names {count} channels, and its data has the shape {data.shape}. Correct it in EEGLAB."
        )
    return np.atleast_3d(data)


def _annotations(
    struct: Struct, rate: float, length: int, epochs: int
) -> dict[int, list[Annotation]]:
    """By epoch. Latencies count samples from 1, through all epochs, and may be one sample off."""
    table = struct["event"] if isinstance(struct.get("event"), dict) else {}
    latencies = numbers_of(table.get("latency"))
    kinds, durations = (
        items_of(table.get(field), len(latencies)) for field in ("type", "duration")
    )
    zero = -number_of(struct.get("xmin"), 0.0) * rate
    annotations: dict[int, list[Annotation]] = {}
    for latency, kind, duration in zip(latencies, kinds, durations, strict=True):
        name = text_of(kind) or f"{number_of(kind):g}"
        if not np.isfinite(latency):
            continue
        if epochs == 1:
            onset = (
                np.ceil(latency - 1) if name == "boundary" else latency - 1
            )  # it lies between two samples
            annotations.setdefault(0, []).append(
                Annotation(onset / rate, np.nan_to_num(number_of(duration)) / rate, name)
            )
        elif zero >= 0 and abs((latency - 1) % length - zero) <= 1.01:
            annotations.setdefault(int((latency - 1) // length), []).append(
                Annotation(zero / rate, 0.0, name)
            )
    return annotations
