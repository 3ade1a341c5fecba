"""LabChart's MATLAB exports: all channels and blocks end to end in one vector, or a matrix for each block."""

import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER
from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.formats.matlab.variables import Struct, channels_by_samples, numbers_of, texts_of
from neurofold.io.recordings import Annotation

_FIELDS = {
    "data",
    "datastart",
    "dataend",
    "titles",
    "samplerate",
    "tickrate",
    "unittext",
    "unittextmap",
    "blocktimes",
}
_FIELDS |= {
    "firstsampleoffset",
    "rangemin",
    "rangemax",
    "com",
    "comtext",
    "scaleunits",
    "scaleoffset",
}
_OF_A_BLOCK = re.compile(r"(\w+)_block(\d{1,9})")


def read(struct: Struct) -> tuple[Export, set[str]] | None:
    """Its tables have a row for each channel and a column for each block, with -1 where a channel was off."""
    if not {"data", "datastart", "dataend", "samplerate"} <= set(struct):
        return None
    count = len(np.atleast_1d(struct["datastart"]))
    names = texts_of(struct.get("titles")) or [f"Channel {at + 1}" for at in range(count)]
    data, units = np.ravel(struct["data"]), ["", *texts_of(struct.get("unittext"))]
    size = np.size(struct["datastart"])

    def table(field: str, default: float) -> np.ndarray:
        numbers = numbers_of(struct.get(field, default))
        if len(numbers) not in (1, size) or size % len(names):
            raise NeurofoldError(
                f"its {field} does not fit its {len(names)} titles. Export it again."
            )
        return np.broadcast_to(numbers, size).reshape(len(names), -1)

    starts, ends, rates, unit_numbers = (
        table(field, 0) for field in ("datastart", "dataend", "samplerate", "unittextmap")
    )
    scales, offsets = (
        table("scaleunits", 1),
        table("scaleoffset", 0),
    )  # of the export as 16-bit integers
    if data.dtype.kind in "iu" and "scaleunits" not in struct:
        unit_numbers = table("", 0)
    if ends.max() > len(data) or np.any((starts > 0) & (ends < starts - 1)):
        raise NeurofoldError("its datastart and dataend do not fit its data. Export it again.")
    blocks = []
    for block in range(starts.shape[1]):
        traces = []
        for at in np.flatnonzero((starts[:, block] > 0) & (rates[:, block] > 0)).tolist():
            cell = at, block
            values = (data[int(starts[cell]) - 1 : int(ends[cell])] + offsets[cell]) * scales[cell]
            unit = units[int(unit_numbers[cell])] if 0 < unit_numbers[cell] < len(units) else ""
            kind = "not in volts" if not unit and unit_numbers.max() > 0 else ""
            traces.append(
                Trace(
                    at,
                    names[at],
                    values,
                    unit,
                    rates[cell],
                    kind=kind,
                    alias=f"ch{at + 1}",
                    variable="data",
                )
            )
        blocks.append(Block(traces, _comments(struct, block, rates[:, block].max())))
    return Export([block for block in blocks if block.traces], has_any_input=True), _FIELDS


def _comments(struct: Struct, block: int, fastest: float) -> list[Annotation]:
    """Each row of `com` has the channel, the block, the tick, the type, and the number of the text."""
    rows, texts, tick_rates = (
        numbers_of(struct.get("com")),
        texts_of(struct.get("comtext")),
        numbers_of(struct.get("tickrate")),
    )
    tick_rate = tick_rates[block] if block < len(tick_rates) else fastest
    comments = []
    for _, number, tick, _, text in rows.reshape(-1, 5):
        if number == block + 1 and tick_rate > 0:
            comments.append(
                Annotation(
                    tick / tick_rate,
                    0.0,
                    texts[int(text) - 1] if 0 < text <= len(texts) else "comment",
                )
            )
    return comments


def read_blocks(struct: Struct) -> tuple[Export, set[str]] | None:
    """The simple format: `data_block1` with its titles, units, times in seconds and comments, and so on."""
    fields: dict[int, Struct] = {}
    for name, value in struct.items():
        if found := _OF_A_BLOCK.fullmatch(name):
            fields.setdefault(int(found[2]), {})[found[1]] = value
    complete = {
        number: own
        for number, own in sorted(fields.items())
        if {"data", "titles", "ticktimes"} <= set(own)
    }
    blocks = []
    for number, own in complete.items():
        names, variable = texts_of(own["titles"]), f"data_block{number}"
        units = texts_of(own.get("units")) + [""] * len(names)
        rows = channels_by_samples(own["data"], len(names), variable)
        traces = [
            Trace(at, names[at], row, units[at], alias=f"ch{at + 1}", variable=variable)
            for at, row in enumerate(rows)
        ]
        clock = Trace(
            -1,
            f"ticktimes_block{number}",
            numbers_of(own["ticktimes"]),
            "s",
            kind=COUNTER,
            is_clock=True,
        )
        ticks = zip(numbers_of(own.get("comtick")), texts_of(own.get("comtext")), strict=False)
        blocks.append(
            Block(
                traces,
                comments=[(int(tick) - 1, text) for tick, text in ticks if tick > 0],
                clocks=[clock],
            )
        )
    known = {f"{field}_block{number}" for number, own in complete.items() for field in own}
    return (Export(blocks, has_any_input=True), known) if blocks else None
