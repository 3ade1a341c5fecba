"""AcqKnowledge's MATLAB export: a matrix with its labels, its units, and the interval between samples."""

from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.formats.matlab.variables import (
    Struct,
    channels_by_samples,
    number_of,
    text_of,
    texts_of,
)
from neurofold.io.units import seconds_in

_FIELDS = {"data", "labels", "units", "isi", "isi_units"}


def read(struct: Struct) -> tuple[Export, set[str]] | None:
    if not set(struct) >= _FIELDS:
        return None
    names, units = texts_of(struct["labels"]), texts_of(struct["units"])
    units += [""] * len(names)
    rate = rate_of_interval(
        number_of(struct["isi"]) * (seconds_in(text_of(struct["isi_units"])) or 0)
    )
    rows = channels_by_samples(struct["data"], len(names), "its data")
    traces = [
        Trace(at, names[at], row, units[at], rate, alias=f"ch{at + 1}", variable="data")
        for at, row in enumerate(rows)
    ]
    return Export([Block(traces)], has_any_input=True), _FIELDS
