"""FieldTrip's struct of trials, which does not state a unit."""

import numpy as np

from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.formats.matlab.variables import Struct, channels_by_samples, number_of, texts_of


def read(struct: Struct) -> tuple[Export, set[str]] | None:
    """Each trial is a block."""
    if not {"trial", "label"} <= set(struct) or not (names := texts_of(struct["label"])):
        return None
    trials = (
        struct["trial"]
        if isinstance(struct["trial"], list) or np.ndim(struct["trial"]) == 3
        else [struct["trial"]]
    )
    rate, blocks = number_of(struct.get("fsample"), 0.0) or None, []
    for trial in trials:
        rows = enumerate(channels_by_samples(trial, len(names), "a trial"))
        blocks.append(
            Block(
                [
                    Trace(at, names[at], row, rate=rate, alias=f"ch{at + 1}", variable="trial")
                    for at, row in rows
                ]
            )
        )
    return Export(blocks, is_array=True), set(struct)
