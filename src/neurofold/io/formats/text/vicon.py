"""Vicon Nexus's ASCII export: sections of devices, events and motion, each under its name and its rate."""

import collections
import dataclasses
import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER
from neurofold.io.channels import is_sensor, says_signal
from neurofold.io.formats.exports.traces import Export, Trace, blocks_by_time
from neurofold.io.formats.text.plain import read_plain
from neurofold.io.formats.text.rows import (
    Label,
    block_of,
    is_data,
    is_word,
    number_in,
    read_body,
    rows_of_text,
    trimmed,
)
from neurofold.io.recordings import Annotation
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.notes import Finding

SIGNATURE = re.compile(
    r'^"?(?:Frame"?([,;\t]) ?"?Sub ?Frame|Subject"?([,;\t]) ?"?Context"?\2 ?"?Name)\b', re.M
)
_SECTIONS = (
    "Devices",
    "Events",
    "Trajectories",
    "Model Outputs",
    "Joints",
    "Segments",
    "Gait Cycle Parameters",
)


def read(text: str) -> Export:
    rows = [row for row in rows_of_text(text, "".join(SIGNATURE.findall(text)[0])) if any(row[1])]
    starts = [
        at for at, (_, cells) in enumerate(rows) if _starts_a_section(cells, rows[at + 1 : at + 2])
    ]
    if not starts:  # the columns were copied without the lines above them
        return read_plain(text)
    traces: list[Trace] = []
    losses: list[Finding] = []
    annotations, has_motion = [], False
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        name, section = rows[start][1][0], rows[start + 1 : end]
        if name == "Devices":
            found, lost = _devices(section, len(traces))
            traces, losses = traces + found, losses + list(lost)
        elif name == "Events":
            annotations += _events(section)
        else:
            has_motion = True
    if not traces:
        raise NeurofoldError(
            "it is Vicon's export of motion, with no Devices section. Export it with the EMG device."
        )
    notes = (
        (Finding("vicon_motion", "Only the Devices and Events of Vicon's export are read."),)
        if has_motion
        else ()
    )
    return Export(
        blocks_by_time(traces, annotations), has_any_input=True, notes=notes, losses=tuple(losses)
    )


def _starts_a_section(cells: list[str], following: Rows) -> bool:
    """A known name alone on its line, or any name above a rate alone on its."""
    if not is_word(cells[0]) or len(trimmed(cells)) > 1:
        return False
    return cells[0] in _SECTIONS or any(
        len(trimmed(row)) == 1 and is_data(row) for _, row in following
    )


def _devices(rows: Rows, first_number: int) -> tuple[list[Trace], tuple[Finding, ...]]:
    """Below the rate stand the devices, the names of their outputs, and the units."""
    at = next((at for at, (_, cells) in enumerate(rows[:3]) if cells[0] == "Frame"), 0)
    rate = number_in(rows[0][1][0]) if at else np.nan
    if not rate > 0 or len(rows) < at + 3:
        raise NeurofoldError(
            "its Devices section lacks its rate, its names or its samples. Export it again."
        )
    names = trimmed(rows[at][1])
    has_units = not is_data(rows[at + 1][1])
    blanks = [""] * len(names)
    devices = [*rows[1][1], *blanks] if at == 2 else blanks
    units = [*rows[at + 1][1], *blanks] if has_units else blanks
    body = read_body(rows[at + 1 + has_units :], len(names))
    frames, subframes, *outputs = block_of(body, _labels(names, devices, units), rate).traces
    # One running count of the samples shows lost rows, and when the section starts.
    count = (frames.values - 1) * (np.max(np.nan_to_num(subframes.values)) + 1) + subframes.values
    start = float(np.nan_to_num(count[0])) / rate
    traces = [dataclasses.replace(frames, values=count), subframes, *outputs]
    timed = [
        dataclasses.replace(trace, number=first_number + trace.number, start=start)
        for trace in traces
    ]
    return timed, body.losses


def _labels(names: list[str], devices: list[str], units: list[str]) -> list[Label]:
    """A device is named above its first output only. Outputs of one name, such as `Voltage`, get their device's too."""
    labels, device, uses = (
        [Label(name, kind=COUNTER) for name in names[:2]],
        "",
        collections.Counter(names),
    )
    for name, heading, unit in zip(names[2:], devices[2:], units[2:], strict=False):
        device = heading or device
        is_other = (
            bool(device) and is_sensor(device) and not says_signal(device) and not says_signal(name)
        )
        labels.append(
            Label(
                f"{device} {name}" if uses[name] > 1 else name,
                unit,
                kind="another sensor's" * is_other,
            )
        )
    return labels


def _events(rows: Rows) -> list[Annotation]:
    """Each row has the subject, which is not read, the context, the name, and the time in seconds."""
    timed = [(number_in(cells[3]), f"{cells[1]} {cells[2]}") for _, cells in rows if len(cells) > 3]
    return [
        Annotation(time, 0.0, name.removeprefix("General "))
        for time, name in timed
        if np.isfinite(time)
    ]
