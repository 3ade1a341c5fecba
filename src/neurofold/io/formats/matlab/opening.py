"""Open a .mat file with the layout that it has, and ask about any array that the layout does not account for."""

import dataclasses
from collections.abc import Callable

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_sensor
from neurofold.io.formats.exports.joining import source_from_export
from neurofold.io.formats.exports.traces import Export, Unknown
from neurofold.io.formats.matlab import biopac, eeglab, fieldtrip, labchart, noraxon, spike2
from neurofold.io.formats.matlab.integrity import check_mat_file
from neurofold.io.formats.matlab.plain import read_array
from neurofold.io.formats.matlab.variables import (
    Struct,
    may_be_signal,
    size_of,
    structs_in,
    variables_in,
)
from neurofold.io.formats.mne_objects import quiet_mne
from neurofold.io.recordings import Entry, Source

# Each gives nothing if the struct is not of its layout, and otherwise the export and the fields that it accounts for.
Layout = Callable[[Struct], tuple[Export, set[str]] | None]
_LAYOUTS: tuple[Layout, ...] = (
    labchart.read,
    labchart.read_blocks,
    biopac.read,
    spike2.read,
    noraxon.read_cells,
    noraxon.read_record,
    eeglab.read,
    fieldtrip.read,
)


def open_mat(entry: Entry) -> Source:
    from pymatreader import read_mat

    check_mat_file(entry.path)
    with (
        quiet_mne()
    ):  # for its lock on the warning filters: the reader warns of each object that it skips
        content = read_mat(entry.path)
    return source_from_export(_read(content, entry.options["variable"]), entry)


@np.errstate(all="ignore")
def _read(content: Struct, asked: str | None) -> Export:
    found: dict[str, Export] = {}
    known: list[str] = []
    for path, struct in structs_in(content):
        is_wanted = not asked or f"{asked}.".startswith(path) or path.startswith(f"{asked}.")
        if not is_wanted or path.startswith(tuple(known)):
            continue
        if result := next(filter(None, (read(struct) for read in _LAYOUTS)), None):
            export, fields = result
            known += [f"{path}{field}." for field in fields]
            if within := _within(export, path, asked):
                found[path] = within
    if not found:
        return read_array(variables_in(content), asked)
    if len(found) > 1:
        names = ", ".join(path.rstrip(".") or "the file itself" for path in found)
        raise NeurofoldError(
            f"it holds {len(found)} recordings: {names}. Name one in dataset.variable, or save it alone."
        )
    ((path, export),) = found.items()
    first = export.blocks[0].traces[0] if export.blocks else None
    # FieldTrip's users save its struct with the arrays that it was made from.
    if (
        first
        and first.variable != "trial"
        and (rivals := _rivals(content, tuple(known), len(first.values)))
    ):
        part = f"beside the recording in {path.rstrip('.') or first.variable}, it has the array {', '.join(rivals[:8])}"
        return dataclasses.replace(export, unknown=[*export.unknown, Unknown(part, "variable")])
    return export


def _rivals(content: Struct, known: tuple[str, ...], length: int) -> list[str]:
    """The variables outside the layout that are long enough to be the signal, such as a cleaned copy."""
    rivals = []
    for name, value in variables_in(content).items():
        is_unknown = not f"{name}.".startswith(known) and not is_sensor(name.rpartition(".")[2])
        if is_unknown and may_be_signal(value) and 2 * size_of(value) >= length:
            rivals.append(name)
    return rivals


def _within(export: Export, path: str, asked: str | None) -> Export | None:
    """The channels that lie in the variable that was asked for, if there are any."""
    if not asked:
        return export
    blocks = []
    for block in export.blocks:
        traces = [
            trace for trace in block.traces if f"{path}{trace.variable}.".startswith(f"{asked}.")
        ]
        if traces:
            blocks.append(dataclasses.replace(block, traces=traces))
    return dataclasses.replace(export, blocks=blocks) if blocks else None
