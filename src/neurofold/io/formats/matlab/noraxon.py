"""Noraxon's two MATLAB exports: a cell for each channel, and a record with a struct for each signal."""

import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_time
from neurofold.io.formats.exports.traces import Block, Export, Trace, blocks_by_time
from neurofold.io.formats.matlab.variables import (
    Struct,
    channels_by_samples,
    number_of,
    numbers_of,
    structs_in,
    text_of,
    texts_of,
)
from neurofold.io.recordings import Annotation
from neurofold.notes import Finding


def read_cells(struct: Struct) -> tuple[Export, set[str]] | None:
    """The names end in their unit, as in `TIB.ANT. RT, uV`, and the first channel is the time."""
    if not {"Data", "channelNames", "samplingRate"} <= set(struct):
        return None
    labels, data = texts_of(struct["channelNames"]), struct["Data"]
    rows = (
        [numbers_of(cell) for cell in data]
        if isinstance(data, list)
        else list(channels_by_samples(data, len(labels), "its Data"))
    )
    if len(rows) != len(labels):
        raise NeurofoldError(
            f"it names {len(labels)} channels, and its Data has {len(rows)}. Export it again."
        )
    rate, traces = number_of(struct["samplingRate"]), []
    for at, (label, row) in enumerate(zip(labels, rows, strict=True)):
        name, _, unit = label.rpartition(",") if "," in label else (label, "", "")
        traces.append(
            Trace(
                at,
                name,
                row,
                unit.strip(),
                rate,
                alias=f"ch{at + 1}",
                is_clock=is_time(name),
                variable="Data",
            )
        )
    has_markers = any(np.size(struct.get(field, ())) for field in ("Markers", "Activities"))
    loss = Finding(
        "unread_markers", "its markers and activities are not read; give them in an events file."
    )
    losses = (loss,) if has_markers else ()
    return Export([Block(traces)], losses=losses), {"Data", "Markers", "Activities"}


def read_record(struct: Struct) -> tuple[Export, set[str]] | None:
    """Its `info`, which describes the patient, is not read."""
    if not isinstance(movements := struct.get("movements"), dict):
        return None
    inner = sorted(
        structs_in(movements, "movements."),
        key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(9), item[0]),
    )
    traces: list[Trace] = []
    annotations = []
    for path, item in inner:
        values, name = item.get("data", 0), text_of(item.get("name"))
        if {"name", "frequency"} <= set(item) and np.ndim(values) == 1:
            unit, rate, start = (
                text_of(item.get("units")),
                number_of(item["frequency"]),
                number_of(item.get("begin_time"), 0.0),
            )
            traces.append(
                Trace(
                    len(traces),
                    name,
                    numbers_of(values),
                    unit,
                    rate,
                    start,
                    alias=f"ch{len(traces) + 1}",
                    variable=f"{path}data",
                )
            )
        elif "marker" in path and np.isfinite(time := number_of(item.get("time"))):
            annotations.append(Annotation(time, 0.0, name or "marker"))
    return (Export(blocks_by_time(traces, annotations)), set(struct)) if traces else None
