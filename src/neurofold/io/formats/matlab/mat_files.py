"""Open a .mat file in the layout that it has, and ask about arrays that lie outside that layout."""

from dataclasses import replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_sensor
from neurofold.io.formats.exports.joining import source_from_export
from neurofold.io.formats.exports.traces import Export, Unknown
from neurofold.io.formats.matlab.integrity import check_mat_file
from neurofold.io.formats.matlab.plain_array import read_plain_array
from neurofold.io.formats.matlab.struct_layouts import read_struct
from neurofold.io.formats.matlab.variables import (
    Struct,
    field_name,
    lies_in,
    may_be_signal,
    size_of,
    structs_in,
    variables_in,
)
from neurofold.io.formats.mne_objects import quiet_mne
from neurofold.io.recordings import Entry, Source


def open_mat(entry: Entry) -> Source:
    """Return the channels of a MATLAB file."""
    from pymatreader import read_mat

    check_mat_file(entry.path)
    # The reader warns of each object that it skips, and `quiet_mne` locks the warning filters.
    with quiet_mne():
        content = read_mat(entry.path)
    return source_from_export(_read_content(content, entry.options["variable"]), entry)


@np.errstate(all="ignore")
def _read_content(content: Struct, asked: str | None) -> Export:
    """Read the one struct that is in a known layout, or else the file's one array of samples.

    `asked` is the variable that the user has named, such as `EEG` or `EEG.data`.
    """
    exports: dict[str, Export] = {}  # by the path of their struct
    known: tuple[str, ...] = ()  # the paths of the fields that a layout accounts for
    for path, struct in structs_in(content):
        is_wanted = not asked or f"{asked}.".startswith(path) or lies_in(path, asked)
        if not is_wanted or path.startswith(known):
            continue
        if match := read_struct(struct):
            export, fields = match
            known += tuple(f"{path}{field}." for field in fields)
            if asked:
                export = _only_channels_in(export, path, asked)
            if export.blocks or not asked:
                exports[path] = export
    if not exports:
        return read_plain_array(variables_in(content), asked)
    if len(exports) > 1:
        names = ", ".join(path.rstrip(".") or "the file itself" for path in exports)
        raise NeurofoldError(
            f"it holds {len(exports)} recordings: {names}. "
            "Name one in dataset.variable, or save it alone."
        )
    path, export = exports.popitem()
    return _with_doubt_about_other_arrays(export, path, content, known)


def _only_channels_in(export: Export, path: str, asked: str) -> Export:
    """Return the export of the struct at `path` with only the channels in the variable `asked`."""
    blocks = []
    for block in export.blocks:
        traces = [trace for trace in block.traces if lies_in(path + trace.variable, asked)]
        if traces:
            blocks.append(replace(block, traces=traces))
    return replace(export, blocks=blocks)


def _with_doubt_about_other_arrays(
    export: Export, path: str, content: Struct, known: tuple[str, ...]
) -> Export:
    """Ask about unknown arrays that are long enough to be the signal, such as a cleaned copy."""
    if not export.blocks:
        return export
    first = export.blocks[0].traces[0]
    if first.variable == "trial":  # FieldTrip's users save its struct with the arrays it came from
        return export
    others = []
    for name, value in variables_in(content).items():
        is_unknown = not f"{name}.".startswith(known) and not is_sensor(field_name(name))
        if is_unknown and may_be_signal(value) and 2 * size_of(value) >= len(first.values):
            others.append(name)
    if not others:
        return export
    recording = path.rstrip(".") or first.variable
    part = f"beside the recording in {recording}, it has the array {', '.join(others[:8])}"
    return replace(export, unknown=[*export.unknown, Unknown(part, "variable")])
