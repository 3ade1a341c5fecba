"""The text exports of systems that are made for EMG and movement.

These are Vicon's Nexus, Noraxon's software, Natus's Synergy and Viking, and OpenSignals. Each
layout has a signature, which marks it near the start of a file, and a reader, which shows a few of
its lines.
"""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER
from neurofold.io.channels import is_sensor, says_signal
from neurofold.io.formats.exports.traces import TEXT, Block, Export, Trace, blocks_by_time
from neurofold.io.formats.text.column_header import labels_of
from neurofold.io.formats.text.plain_table import read_plain_table
from neurofold.io.formats.text.sample_rows import (
    Label,
    Row,
    block_of,
    cell_at,
    events_in,
    is_data,
    is_number,
    is_word,
    number_in,
    read_body,
    split_before,
    trimmed,
    vendor_rows,
)
from neurofold.io.limits import truncation
from neurofold.io.recordings import Annotation
from neurofold.notes import Finding

# Vicon

# `Frame,Sub Frame` or `Subject,Context,Name`; the groups are the delimiter
VICON = re.compile(
    r'^"?(?:Frame"?([,;\t]) ?"?Sub ?Frame|Subject"?([,;\t]) ?"?Context"?\2 ?"?Name)\b', re.M
)
_VICON_SECTIONS = (
    "Devices",
    "Events",
    "Trajectories",
    "Model Outputs",
    "Joints",
    "Segments",
    "Gait Cycle Parameters",
)
_MOTION_IS_NOT_READ = Finding(
    "vicon_motion", "Only the Devices and Events of Vicon's export are read."
)


def read_vicon(text: str) -> Export:
    """Read Nexus's ASCII export, which has sections, each under its name and its rate.

        Events
        100
        Subject,Context,Name,Time (s),Description
        Jane Doe,Left,Foot Strike,0.12,

        Devices
        2000
        ,,Force Plate - Force,,Myon - Voltage       each device, above its first output
        Frame,Sub Frame,Fx,Fy,EMG TA
        ,,N,N,V
        11,0,5.01,-5.01,0.000013

    Other sections hold motion, and are not read.
    """
    rows = vendor_rows(text, VICON)
    heading_lines = _vicon_heading_lines(rows)
    _, *sections = split_before(rows, lambda row: row.line in heading_lines)
    if not sections:  # the columns were copied without the lines above them
        return read_plain_table(text)
    traces: list[Trace] = []
    annotations = []
    notes: tuple[Finding, ...] = ()
    losses: tuple[Finding, ...] = ()
    for heading, *section in sections:
        if heading.first == "Devices":
            outputs, section_losses = _vicon_devices(section, len(traces))
            traces += outputs
            losses += section_losses
        elif heading.first == "Events":
            annotations += _vicon_events(section)
        else:
            notes = (_MOTION_IS_NOT_READ,)
    if not traces:
        raise NeurofoldError(
            "it is Vicon's export of motion, with no Devices section. "
            "Export it with the EMG device."
        )
    blocks = blocks_by_time(traces, annotations)
    return Export(blocks, has_any_input=True, notes=notes, losses=losses)


def _vicon_heading_lines(rows: list[Row]) -> set[int]:
    """Return the lines that hold only a section's known name, or any name above a lone rate."""
    lines = set()
    for row, below in pairwise([*rows, Row(0, [])]):
        if is_word(row.first) and not any(row.cells[1:]):
            is_above_a_rate = not any(below.cells[1:]) and is_data(below.cells)
            if row.first in _VICON_SECTIONS or is_above_a_rate:
                lines.add(row.line)
    return lines


def _vicon_devices(rows: list[Row], first_number: int) -> tuple[list[Trace], tuple[Finding, ...]]:
    """Return the traces of a Devices section, numbered from `first_number`, and what was lost."""
    first_cells = [row.first for row in rows[:3]]
    names_index = first_cells.index("Frame") if "Frame" in first_cells else 0
    rate = number_in(first_cells[0]) if names_index else np.nan
    if not rate > 0 or len(rows) < names_index + 3:
        raise NeurofoldError(
            "its Devices section lacks its rate, its names or its samples. Export it again."
        )
    devices = rows[1].cells if names_index == 2 else []
    names = trimmed(rows[names_index].cells)
    samples = rows[names_index + 1 :]
    units = [] if is_data(samples[0].cells) else samples.pop(0).cells
    body = read_body(samples, len(names))
    frames, subframes, *outputs = block_of(body, _vicon_labels(names, devices, units), rate).traces

    # One running count of the samples shows lost rows, and when the section starts.
    samples_a_frame = np.max(np.nan_to_num(subframes.values)) + 1
    counter = (frames.values - 1) * samples_a_frame + subframes.values
    start = float(np.nan_to_num(counter[0])) / rate
    traces = []
    for trace in (replace(frames, values=counter), subframes, *outputs):
        traces.append(replace(trace, number=first_number + trace.number, start=start))
    return traces, body.losses


def _vicon_labels(names: list[str], devices: list[str], units: list[str]) -> list[Label]:
    """Return the labels. Outputs of one name, such as `Voltage`, get their device's too."""
    labels = [Label(name, kind=COUNTER) for name in names[:2]]
    uses = Counter(names)
    device = ""
    for index, name in enumerate(names[2:], 2):
        device = cell_at(devices, index) or device
        is_other = device and is_sensor(device) and not (says_signal(device) or says_signal(name))
        kind = "another sensor's" if is_other else ""
        full_name = f"{device} {name}" if uses[name] > 1 else name
        labels.append(Label(full_name, cell_at(units, index), kind=kind))
    return labels


def _vicon_events(rows: list[Row]) -> list[Annotation]:
    """Return the events, each called by its context and its name. The subject is not read."""
    annotations = []
    for _, cells in rows:
        onset = number_in(cell_at(cells, 3))
        if np.isfinite(onset):
            name = f"{cells[1]} {cells[2]}".removeprefix("General ")
            annotations.append(Annotation(onset, 0.0, name))
    return annotations


# Noraxon

# `type,name,frequency` as the first line, or `Frequency,2000` a little above `Time,s`; the groups
# are the delimiter
NORAXON = re.compile(
    r'\A"?type"?([,;\t])[^\n]*\bfrequency\b'
    r'|^"?Frequency"?([,;\t])"?\d[^\n]*\n(?:[^\n]*\n){0,9}?"?Time, ?m?s\b',
    re.M,
)
_TIME_NAME = re.compile(r"time($|,)", re.I)  # `time`, `Time,s`
_MARKERS = ("marker", "markers", "activity", "activities", "marker names", "activity names")


def read_noraxon(text: str) -> Export:
    """Read Noraxon's exports, which have a few facts above a table.

        CSV                                         ASCII
        type;name;frequency;count                   Name        Jane Doe
        record;Jane Doe;2000;400                    Frequency   2000
        time;Marker;EMG TA (uV)                     Time,s      EMG TA,uV
        0,0000;contract;13                          0.0000      13

    A CSV file of one signal has the columns `time` and `value`, and name and unit among its facts.
    """
    rows = vendor_rows(text, NORAXON)
    is_header = [bool(_TIME_NAME.match(row.first)) for row in rows[:40]]
    header_index = is_header.index(True) if any(is_header) else 0
    above = [row.cells for row in rows[:header_index]]
    if len(above) == 2 and above[0][0] == "type":
        facts = dict(zip(*above, strict=False))
    else:
        facts = {cells[0].casefold(): cell_at(cells, 1) for cells in above}
    rate = number_in(facts.get("frequency", ""))
    samples = rows[header_index + 1 :]
    if not (rate > 0 and samples and is_number(samples[0].first)):
        return read_plain_table(text)

    labels = labels_of(trimmed(rows[header_index].cells))
    if len(labels) == 2 and labels[1].name == "value":
        # A record's name, unlike a signal's, may be the patient's.
        name = facts.get("name") if facts.get("type") == "signal" else ""
        labels[1] = Label(name or "value", facts.get("units", ""), alias="value")
    body = read_body(samples, len(labels))
    events = []
    for index, label in enumerate(labels):
        if label.name.casefold() in _MARKERS:
            events += events_in(body.columns[index], label.name)
            labels[index] = replace(label, kind=TEXT)
    promised = number_in(facts.get("count", ""))
    losses = truncation(body.length / rate, promised / rate) if promised > 0 else ()
    block = replace(block_of(body, labels), comments=events)
    return Export([block], rates=[rate], losses=losses or body.losses)


# Synergy and Viking

# `Sweep  Data(mV)<4>=`
SYNERGY = re.compile(r"^\w{1,20} {1,3}Data ?\([^)\n]{1,9}\) ?<\d{1,9}> ?=", re.M)
# `Sweep  Data(mV)<4>`
_SWEEP_KEY = re.compile(r"(?P<kind>\w+) +Data ?\((?P<unit>[^)]+)\) ?<(?P<count>\d{1,9})>")
_CHANNEL_SECTION = re.compile(r"\[[\d.]*?(?P<number>\d+) - Channel\]", re.I)  # `[1.2 - Channel]`
_CONTINUATION = re.compile(r"/ *\n")  # the end of the line `0.013,-0.064/`
_BETWEEN_SEMICOLONS = re.compile(r"[^;\s]+")  # `0,013` in `0,013;-0,064`
_BETWEEN_COMMAS = re.compile(r"[^,\s]+")  # `0.013` in `0.013,-0.064`
# The keys that give the rate, in order of preference, each with the hertz in its unit.
_RATE_KEYS = {
    "subsampled(khz)": 1e3,
    "subsampled(hz)": 1.0,
    "samplingfrequency(khz)": 1e3,
    "samplingfrequency(hz)": 1.0,
}
_FEWEST_TO_JOIN = 8  # sweeps


@dataclass(frozen=True)
class _Sweep:
    """One line of samples, with what the keys above it say of them."""

    kind: str  # such as `Sweep` or `Averaged`
    muscle: str
    channel: str
    rate: float
    unit: str
    values: np.ndarray


def read_synergy(text: str) -> Export:
    """Read the export of a Synergy or Viking EMG machine, in which each sweep is a `key=value`.

        Master Anatomy=Biceps
        Channel Number=1
        Sampling Frequency(kHz)=48.0
        Subsampled(kHz)=2.0
        Sweep  Data(mV)<4>=0.013,-0.064/            a slash continues the line
        0.105,0.010

    Beside the sweeps, a file may hold a long trace or an average of the same signal. Of the kinds
    that are no average, the longest is read.
    """
    sweeps = _read_sweeps(text)
    lengths: Counter[str] = Counter()
    for sweep in sweeps:
        lengths[sweep.kind] += len(sweep.values)
    del lengths["Averaged"]
    if not lengths:
        raise NeurofoldError(
            "it holds only averaged responses, as of a nerve conduction study. "
            "Export the EMG sweeps."
        )
    longest = max(sorted(lengths), key=lambda kind: lengths[kind])
    notes = []
    if len(lengths) > 1:
        message = f"Of the kinds of trace in an EMG machine's export, {longest} Data is read."
        notes.append(Finding("kind_of_trace", message))

    channels = _sweeps_by_channel([sweep for sweep in sweeps if sweep.kind == longest])
    simultaneous = list(zip(*channels, strict=True))
    if all(map(_are_continuous, channels)):
        blocks = [_join_sweeps(simultaneous)]
        how = "join without a step, and are read as one stretch"
    else:
        blocks = [_join_sweeps([together]) for together in simultaneous]
        how = "are read as separate stretches"
    if len(simultaneous) > 1:
        doubt = "An EMG machine's export does not say whether its sweeps follow one another."
        notes.append(Finding("sweeps", f"{doubt} They {how}."))
    return Export(blocks, notes=tuple(notes))


def _read_sweeps(text: str) -> list[_Sweep]:
    """Return the file's sweeps. Any other key holds for them until it is given again."""
    facts: dict[str, str] = {}
    section = ""
    sweeps = []
    for line in _CONTINUATION.sub(",", text).split("\n"):
        key, _, value = line.partition("=")
        if match := _SWEEP_KEY.fullmatch(key.strip()):
            muscle = facts.get("masteranatomy", "")
            channel = facts.get("channelnumber") or section
            rate = _sweep_rate(facts)
            values = _sweep_samples(value, int(match["count"]))
            sweeps.append(_Sweep(match["kind"], muscle, channel, rate, match["unit"], values))
            continue
        if match := _CHANNEL_SECTION.fullmatch(key.strip()):
            section = match["number"]
        key = "".join(key.casefold().split())  # its spelling differs between versions
        if key.startswith("samplingfrequency"):  # an earlier subsampling ends with it
            facts |= dict.fromkeys(_RATE_KEYS, "")
        facts[key] = value.strip()
    return sweeps


def _sweep_rate(facts: dict[str, str]) -> float:
    """Return the rate of the samples, which is that after any subsampling."""
    rates = [number_in(facts.get(key, "")) * hertz for key, hertz in _RATE_KEYS.items()]
    stated = [round(rate, 6) for rate in rates if rate > 0]
    if not stated or not stated[0]:
        raise NeurofoldError("it has a sweep without a Sampling Frequency. Export it again.")
    return stated[0]


def _sweep_samples(line: str, count: int) -> np.ndarray:
    """Return the `count` samples of a line. With decimal commas, each may fill two cells."""
    pattern = _BETWEEN_SEMICOLONS if ";" in line else _BETWEEN_COMMAS
    cells = pattern.findall(line)
    if len(cells) == 2 * count and "." not in line:
        cells = [".".join(parts) for parts in zip(cells[::2], cells[1::2], strict=True)]
    if len(cells) != count:
        raise NeurofoldError(
            f"a sweep promises {count:,} samples, and holds {len(cells):,}. Export it again."
        )
    try:
        return np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    except ValueError:
        raise NeurofoldError(
            "a sweep holds something that is not a plain number. Export it again."
        ) from None


def _sweeps_by_channel(sweeps: list[_Sweep]) -> list[list[_Sweep]]:
    """Return each channel's sweeps, which must be equally many and of one muscle."""
    muscles = {sweep.muscle for sweep in sweeps}
    if len(muscles) > 1:
        raise NeurofoldError(
            f"it holds the tests of {len(muscles)} muscles. Export each test as a file of its own."
        )
    channels: dict[str, list[_Sweep]] = {}
    for sweep in sweeps:
        channels.setdefault(sweep.channel, []).append(sweep)
    if len(set(map(len, channels.values()))) > 1:
        raise NeurofoldError(
            "its channels have different numbers of sweeps. "
            "Export each channel as a file of its own."
        )
    return list(channels.values())


def _are_continuous(sweeps: list[_Sweep]) -> bool:
    """Return whether a channel's sweeps follow one another without a pause.

    Then the steps between sweeps are like those within, and no trigger has made the sweeps alike:
    the average of n unrelated sweeps keeps only about 1/n of their variance.
    """
    forms = {(len(sweep.values), sweep.rate, sweep.unit) for sweep in sweeps}
    if len(sweeps) < _FEWEST_TO_JOIN or len(forms) > 1 or len(sweeps[0].values) < 2:
        return False
    values = np.array([sweep.values for sweep in sweeps])
    step_between = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    step_within = np.abs(np.diff(values)).mean()
    is_triggered = values.mean(axis=0).var() > (0.05 + 3 / len(sweeps)) * values.var()
    return step_between <= 2 * step_within and not is_triggered


def _join_sweeps(simultaneous: list[tuple[_Sweep, ...]]) -> Block:
    """Return one block of successive sweeps of all channels, with an event where each starts."""
    traces, annotations = [], []
    for position, sweeps in enumerate(simultaneous):
        start = position * len(sweeps[0].values) / sweeps[0].rate
        annotations.append(Annotation(start, 0.0, "sweep"))
        for index, sweep in enumerate(sweeps):
            name = sweep.muscle or "EMG"
            if len(sweeps) > 1:
                name += f" {sweep.channel}"
            traces.append(Trace(index, name, sweep.values, sweep.unit, sweep.rate, start))
    return Block(traces, annotations)


# OpenSignals

OPENSIGNALS = re.compile(r'^# ?\{[^\n]*?"column"', re.M)  # `# {"device": {"column": [`
_JSON_COMMENT = re.compile(r"^# ?(\{.*)$", re.M)  # `# {"device": {}}`
_MODEL_SUFFIX = re.compile(r"BIT(REV)?$")  # the end of `EMGBITREV`
_SENSOR_NAMES = {"XYZ": "ACC", "LUX": "LIGHT SENSOR"}


def read_opensignals(text: str) -> Export:
    """Read the export of BITalino and biosignalsplux, which describe their columns in JSON.

        # {"device": {"column": ["nSeq", "I1", "A1", "A2"], "sensor": ["EMGBITREV", "XYZ"]}}
        0   0   512   498

    The sensors are those of the last columns, which are named `EMG A1` and `ACC A2` here.
    """
    names = []
    try:
        for device in json.loads(_JSON_COMMENT.findall(text)[0]).values():
            columns = device["column"]
            sensors = device.get("sensor", [])
            first_analog = len(columns) - len(sensors)
            names += columns[:first_analog]
            for name, sensor in zip(columns[first_analog:], sensors, strict=True):
                kind = _SENSOR_NAMES.get(sensor, _MODEL_SUFFIX.sub("", sensor))
                names.append(name if kind == "RAW" else f"{kind} {name}")
    except (ValueError, KeyError, TypeError, AttributeError):
        return read_plain_table(text)
    return read_plain_table(text, [str(name) for name in names])
