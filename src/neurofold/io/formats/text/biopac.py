"""AcqKnowledge's text export: the interval, each channel's name and unit on lines of their own, and a row of counts."""

import dataclasses
import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER
from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Export, Trace
from neurofold.io.formats.text.rows import (
    Label,
    block_of,
    is_data,
    number_in,
    read_body,
    rows_of_text,
    trimmed,
    usual_width,
)
from neurofold.io.limits import truncation
from neurofold.io.units import seconds_in

# The lines above it give the file's name and its dates.
SIGNATURE = re.compile(
    r'^"?(?P<interval>\d[\d.,]{0,20}(?:[eE][-+]?\d+)?) ?(?P<unit>[a-zµμ]{1,12})/sample[^\n]*\n'
    r'"?(?P<count>\d{1,4}) channels?\b[^\n]*\n',
    re.M | re.I,
)
_COUNT = re.compile(r"(\d{1,12})( samples)?")


def read(text: str) -> Export:
    found = next(SIGNATURE.finditer(text))
    count, rate = (
        int(found["count"]),
        rate_of_interval(number_in(found["interval"]) * (seconds_in(found["unit"]) or 0)),
    )
    *lines, rest = text[found.end() :].split("\n", 2 * count)
    described = [line.rstrip(",;\t ").strip('"') for line in lines]
    blanked = (
        "\n" * (text.count("\n", 0, found.end()) + len(lines)) + rest
    )  # so that lines keep their numbers
    rows = [row for row in rows_of_text(blanked) if any(row[1])]
    if len(lines) < 2 * count or len(rows) < 3:
        raise NeurofoldError(
            "it is truncated: it has AcqKnowledge's header and no samples. Export it again."
        )
    heads = [] if is_data(rows[0][1]) else trimmed(rows.pop(0)[1])
    counts = _counts(rows[0][1], count, len(rows)) if heads else []
    rows = rows[bool(counts) :]
    width = len(heads) or usual_width(rows)
    if width - count not in (0, 1):
        raise NeurofoldError(
            f"it names {count} channels, and has {width} columns. Export it again."
        )
    inputs = heads[width - count :] or [f"CH{at + 1}" for at in range(count)]
    labels = [
        Label(name or alias, unit, alias)
        for name, unit, alias in zip(described[::2], described[1::2], inputs, strict=True)
    ]
    body = read_body(rows, width)
    block = block_of(body, [*[Label("Time", kind=COUNTER)] * (width - count), *labels], rate)
    times, channels = block.traces[: width - count], block.traces[width - count :]
    if counts:
        channels = [
            _at_its_own_rate(trace, own, max(counts))
            for trace, own in zip(channels, counts, strict=True)
        ]
    losses = truncation(body.length / rate, max(counts, default=0) / rate) or body.losses
    return Export(
        [dataclasses.replace(block, traces=[*times, *channels])], has_any_input=True, losses=losses
    )


def _counts(cells: list[str], channels: int, rows: int) -> list[int]:
    """How many samples each channel has, if the row says that. Some versions leave it out."""
    matches = [_COUNT.fullmatch(cell) for cell in cells if cell]
    counts = [int(found[1]) for found in matches if found]
    is_worded = any(found and found[2] for found in matches)
    return (
        counts
        if len(counts) == len(matches) == channels and (is_worded or 2 * max(counts) > rows)
        else []
    )


def _at_its_own_rate(trace: Trace, count: int, most: int) -> Trace:
    """A slower channel either repeats its values, or fills only as many rows as it has samples."""
    present = trace.values[np.isfinite(trace.values)]
    if not 0 < count == len(present) < len(trace.values) or not trace.rate:
        return trace
    return dataclasses.replace(trace, values=present, rate=trace.rate / round(most / count))
