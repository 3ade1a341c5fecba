"""Spike2's MATLAB export: a struct for each channel, which is a waveform or a series of times."""

import re

import numpy as np

from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Export, Trace, blocks_by_time
from neurofold.io.formats.matlab.variables import (
    Struct,
    is_numeric,
    number_of,
    numbers_of,
    text_of,
    texts_of,
)
from neurofold.io.recordings import Annotation


def read(struct: Struct) -> tuple[Export, set[str]] | None:
    channels = {
        name: value
        for name, value in struct.items()
        if isinstance(value, dict) and "title" in value
    }
    traces, annotations = [], []
    known: set[str] = set()
    for name in sorted(channels, key=_in_order_of_number):
        channel = channels[name]
        if {"values", "interval"} <= set(channel) and "codes" not in channel:
            traces += _waveform(channel, len(known), name)
        elif "times" not in channel:
            continue
        elif "values" not in channel:  # spikes and measurements are no events
            annotations += _annotations(channel)
        known.add(name)
    return (
        (Export(blocks_by_time(traces, annotations), has_any_input=True), known) if traces else None
    )


def _in_order_of_number(name: str) -> tuple[int, str]:
    found = re.search(r"Ch(\d{1,9})$", name)
    return int(found[1]) if found else 0, name


def _waveform(channel: Struct, number: int, name: str) -> list[Trace]:
    """A trace for each stretch. Whole numbers are the converter's, and `times` show where sampling paused."""
    values, interval = numbers_of(channel["values"]), number_of(channel["interval"])
    if not len(values) or np.ndim(channel["values"]) > 1:
        return []
    if is_numeric(channel["values"]) and np.asarray(channel["values"]).dtype == np.int16:
        values = values * number_of(channel.get("scale"), 1.0) + number_of(
            channel.get("offset"), 0.0
        )
    times, starts, edges = (
        numbers_of(channel.get("times")),
        [number_of(channel.get("start"), 0.0)],
        np.empty(0, int),
    )
    if len(times) == len(values):
        edges = np.flatnonzero(np.diff(times) > 1.5 * interval) + 1
        starts = [times[0], *times[edges]]
    title, unit, rate = (
        text_of(channel["title"]) or name,
        text_of(channel.get("units")),
        rate_of_interval(interval),
    )
    pieces = zip(np.split(values, edges), starts, strict=True)
    return [
        Trace(
            number,
            title,
            piece,
            unit,
            rate,
            start,
            alias=f"ch{number + 1}",
            variable=f"{name}.values",
        )
        for piece, start in pieces
    ]


def _annotations(channel: Struct) -> list[Annotation]:
    """An event is called by its text, by the key that was pressed, by its code, or by its channel."""
    title, times = text_of(channel["title"]), numbers_of(channel["times"])
    texts, codes = texts_of(channel.get("text")), numbers_of(channel.get("codes"))
    names = [title] * len(times)
    if len(texts) == len(times):
        names = [text or title for text in texts]
    elif len(codes) == 4 * len(times):
        names = [
            chr(int(code)) if title == "Keyboard" and 32 < code < 127 else f"{code:g}"
            for code in codes[::4]
        ]
    return [
        Annotation(float(time), 0.0, name, (title,))
        for time, name in zip(times, names, strict=True)
    ]
