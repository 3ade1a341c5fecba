"""The layouts in which laboratory systems and toolboxes save a recording as a MATLAB struct.

These are LabChart, AcqKnowledge, Spike2, Noraxon, EEGLAB and FieldTrip. Each has a reader, which
shows its fields, and which returns None for a struct in another layout. The file as a whole counts
as a struct too, so the fields may be its variables.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER
from neurofold.io.channels import COMMON, is_time, reference_named
from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Block, Export, Trace, blocks_by_time
from neurofold.io.formats.matlab.variables import (
    Struct,
    channel_trace,
    channels_by_samples,
    is_numeric,
    items_of,
    number_of,
    numbers_of,
    structs_in,
    text_of,
    texts_of,
    traces_of_rows,
)
from neurofold.io.recordings import SIGNAL_KINDS, Annotation
from neurofold.io.units import seconds_in
from neurofold.notes import Finding

Reading = tuple[Export, set[str]] | None  # a recording, and the fields that its layout accounts for


def read_struct(struct: Struct) -> Reading:
    """Read a struct in the first layout that it fits, if it fits any."""
    for read in (
        _read_labchart,
        _read_labchart_blocks,
        _read_acqknowledge,
        _read_spike2,
        _read_noraxon_cells,
        _read_noraxon_record,
        _read_eeglab,
        _read_fieldtrip,
    ):
        if reading := read(struct):
            return reading
    return None


def _has_fields(struct: Struct, *fields: str) -> bool:
    return set(fields) <= set(struct)


def _inner_struct(struct: Struct, field: str) -> Struct:
    """Return a field if it is a struct, or else an empty one."""
    return struct[field] if isinstance(struct.get(field), dict) else {}


# LabChart

_LABCHART_FIELDS = {
    "data",
    "datastart",
    "dataend",
    "titles",
    "samplerate",
    "tickrate",
    "unittext",
    "unittextmap",
    "blocktimes",
    "firstsampleoffset",
    "rangemin",
    "rangemax",
    "com",
    "comtext",
    "scaleunits",
    "scaleoffset",
}
_FIELD_OF_A_BLOCK = re.compile(r"(?P<field>\w+)_block(?P<number>\d{1,9})")  # `data_block1`


def _read_labchart(struct: Struct) -> Reading:
    """Read LabChart's export with all channels and blocks end to end in one vector.

        data                    the vector
        titles, unittext        the channels' names, and the units that occur
        datastart, dataend      where in `data` each lies, from 1; or -1 if it was off
        samplerate
        unittextmap             the number of its unit in `unittext`
        scaleunits, scaleoffset if `data` holds 16-bit integers: (data + offset) * scale

    The fields from `datastart` on are tables, with a row for each channel and a column for each
    block.
    """
    if not _has_fields(struct, "data", "datastart", "dataend", "samplerate"):
        return None
    count = len(np.atleast_1d(struct["datastart"]))
    names = texts_of(struct.get("titles")) or [f"Channel {index + 1}" for index in range(count)]
    data = np.ravel(struct["data"])
    units = ["", *texts_of(struct.get("unittext"))]  # numbered from 1
    size = np.size(struct["datastart"])

    def table(field: str, default: float = 0) -> np.ndarray:
        """Return a field as channels x blocks."""
        numbers = numbers_of(struct.get(field, default))
        if len(numbers) not in (1, size) or size % len(names):
            raise NeurofoldError(
                f"its {field} does not fit its {len(names)} titles. Export it again."
            )
        return np.broadcast_to(numbers, size).reshape(len(names), -1)

    starts = table("datastart")
    ends = table("dataend")
    rates = table("samplerate")
    unit_numbers = table("unittextmap")
    scales = table("scaleunits", 1)
    offsets = table("scaleoffset")
    if data.dtype.kind in "iu" and "scaleunits" not in struct:  # integers that are in no unit
        unit_numbers = np.zeros_like(starts)
    if ends.max() > len(data) or np.any((starts > 0) & (ends < starts - 1)):
        raise NeurofoldError("its datastart and dataend do not fit its data. Export it again.")

    was_on = (starts > 0) & (rates > 0)
    blocks = []
    for block in range(starts.shape[1]):
        traces = []
        for index in np.flatnonzero(was_on[:, block]).tolist():
            cell = index, block
            values = data[int(starts[cell]) - 1 : int(ends[cell])]
            values = (values + offsets[cell]) * scales[cell]
            unit = units[int(unit_numbers[cell])] if 0 < unit_numbers[cell] < len(units) else ""
            trace = channel_trace("data", index, names[index], values, unit, rates[cell])
            if not unit and unit_numbers.max() > 0:
                trace = replace(trace, kind="not in volts")
            traces.append(trace)
        comments = _labchart_comments(struct, block, rates[:, block].max())
        if traces:
            blocks.append(Block(traces, comments))
    return Export(blocks, has_any_input=True), _LABCHART_FIELDS


def _labchart_comments(struct: Struct, block: int, fastest_rate: float) -> list[Annotation]:
    """Return the comments of the block with this index.

    Each row of `com` has the channel, the block, the tick, the type, and the number of the text.
    """
    texts = texts_of(struct.get("comtext"))
    tick_rates = numbers_of(struct.get("tickrate"))
    tick_rate = tick_rates[block] if block < len(tick_rates) else fastest_rate
    comments = []
    for _, block_number, tick, _, number in numbers_of(struct.get("com")).reshape(-1, 5):
        if block_number == block + 1 and tick_rate > 0:
            text = texts[int(number) - 1] if 0 < number <= len(texts) else "comment"
            comments.append(Annotation(tick / tick_rate, 0.0, text))
    return comments


def _read_labchart_blocks(struct: Struct) -> Reading:
    """Read LabChart's simple export, which has these fields for block 1, block 2 and so on.

        data_block1                     channels x samples
        titles_block1, units_block1
        ticktimes_block1                each sample's time, in seconds
        comtick_block1, comtext_block1  each comment's sample, from 1, and its text

    A block that lacks its data, its titles or its times is not read.
    """
    by_number: dict[int, Struct] = defaultdict(dict)
    for name, value in struct.items():
        if match := _FIELD_OF_A_BLOCK.fullmatch(name):
            by_number[int(match["number"])][match["field"]] = value
    blocks = []
    known: set[str] = set()
    for number, fields in sorted(by_number.items()):
        if not _has_fields(fields, "data", "titles", "ticktimes"):
            continue
        variable = f"data_block{number}"
        names = texts_of(fields["titles"])
        rows = channels_by_samples(fields["data"], len(names), variable)
        traces = traces_of_rows(variable, rows, names, texts_of(fields.get("units")))
        times = numbers_of(fields["ticktimes"])
        clock = Trace(-1, f"ticktimes_block{number}", times, "s", kind=COUNTER, is_clock=True)
        ticks = numbers_of(fields.get("comtick"))
        comments = []
        for tick, text in zip(ticks, texts_of(fields.get("comtext")), strict=False):
            if tick > 0:
                comments.append((int(tick) - 1, text))
        blocks.append(Block(traces, comments=comments, clocks=[clock]))
        known.update(f"{field}_block{number}" for field in fields)
    return (Export(blocks, has_any_input=True), known) if blocks else None


# AcqKnowledge


def _read_acqknowledge(struct: Struct) -> Reading:
    """Read the matrix `data`, with its `labels`, its `units` and its interval, `isi`."""
    fields = {"data", "labels", "units", "isi", "isi_units"}
    if not _has_fields(struct, *fields):
        return None
    names = texts_of(struct["labels"])
    seconds = seconds_in(text_of(struct["isi_units"])) or 0
    rate = rate_of_interval(number_of(struct["isi"]) * seconds)
    rows = channels_by_samples(struct["data"], len(names), "its data")
    traces = traces_of_rows("data", rows, names, texts_of(struct["units"]), rate)
    return Export([Block(traces)], has_any_input=True), fields


# Spike2

_CHANNEL_NUMBER = re.compile(r"Ch(\d{1,9})$")  # the end of `trial_Ch10`


def _read_spike2(struct: Struct) -> Reading:
    """Read Spike2's export, which has a struct for each channel.

        trial_Ch2       title, units, values, interval, start       a waveform
        trial_Ch31      title, times, and perhaps codes or text     events

    A channel with both values and codes holds spikes or measurements, and is neither.
    """
    traces, annotations = [], []
    known: set[str] = set()
    for name in sorted(struct, key=_by_channel_number):
        channel = _inner_struct(struct, name)
        if _has_fields(channel, "title", "values", "interval") and "codes" not in channel:
            traces += _spike2_segments(channel, len(known), name)
            known.add(name)
        elif _has_fields(channel, "title", "times"):
            if "values" not in channel:
                annotations += _spike2_events(channel)
            known.add(name)
    if not traces:
        return None
    return Export(blocks_by_time(traces, annotations), has_any_input=True), known


def _by_channel_number(name: str) -> tuple[int, str]:
    match = _CHANNEL_NUMBER.search(name)
    return int(match[1]) if match else 0, name


def _spike2_segments(channel: Struct, index: int, name: str) -> list[Trace]:
    """Return a trace for each segment of a waveform. Its `times` show where sampling paused."""
    stored = channel["values"]
    values = numbers_of(stored)
    if not len(values) or np.ndim(stored) > 1:
        return []
    if is_numeric(stored) and np.asarray(stored).dtype == np.int16:  # the converter's integers
        values *= number_of(channel.get("scale"), 1.0)
        values += number_of(channel.get("offset"), 0.0)

    interval = number_of(channel["interval"])
    times = numbers_of(channel.get("times"))
    if len(times) == len(values):
        pauses = np.flatnonzero(np.diff(times) > 1.5 * interval) + 1
        segments = np.split(values, pauses)
        starts = [times[0], *times[pauses]]
    else:
        segments = [values]
        starts = [number_of(channel.get("start"), 0.0)]

    title = text_of(channel["title"]) or name
    unit = text_of(channel.get("units"))
    whole = channel_trace(f"{name}.values", index, title, values, unit, rate_of_interval(interval))
    return [
        replace(whole, values=segment, start=start)
        for segment, start in zip(segments, starts, strict=True)
    ]


def _spike2_events(channel: Struct) -> list[Annotation]:
    """Return events called by their text, the key that was pressed, their code or their channel."""
    title = text_of(channel["title"])
    times = numbers_of(channel["times"])
    texts = texts_of(channel.get("text"))
    codes = numbers_of(channel.get("codes"))  # four for each event, of which the first counts
    annotations = []
    for index, time in enumerate(times.tolist()):
        name = title
        if len(texts) == len(times):
            name = texts[index] or title
        elif len(codes) == 4 * len(times):
            code = codes[4 * index]
            name = chr(int(code)) if title == "Keyboard" and 32 < code < 127 else f"{code:g}"
        annotations.append(Annotation(time, 0.0, name, (title,)))
    return annotations


# Noraxon

_INTEGER = re.compile(r"\d+")  # the `10` of `signal_10`
_MARKERS_ARE_NOT_READ = Finding(
    "unread_markers", "its markers and activities are not read; give them in an events file."
)


def _read_noraxon_cells(struct: Struct) -> Reading:
    """Read Noraxon's export with a cell for each channel.

        channelNames    {'Time', 'TIB.ANT. RT, uV'}
        Data            {[0 0.0005 ...], [13 -64 ...]}
        samplingRate    2000

    `Data` may also be a matrix.
    """
    if not _has_fields(struct, "Data", "channelNames", "samplingRate"):
        return None
    labels = texts_of(struct["channelNames"])
    if isinstance(struct["Data"], list):
        rows = [numbers_of(cell) for cell in struct["Data"]]
    else:
        rows = list(channels_by_samples(struct["Data"], len(labels), "its Data"))
    if len(rows) != len(labels):
        raise NeurofoldError(
            f"it names {len(labels)} channels, and its Data has {len(rows)}. Export it again."
        )
    traces = []
    for trace in traces_of_rows("Data", rows, labels, rate=number_of(struct["samplingRate"])):
        name, unit = trace.name.rsplit(",", 1) if "," in trace.name else (trace.name, "")
        traces.append(replace(trace, name=name, unit=unit.strip(), is_clock=is_time(name)))
    has_markers = np.size(struct.get("Markers", ())) or np.size(struct.get("Activities", ()))
    losses = (_MARKERS_ARE_NOT_READ,) if has_markers else ()
    return Export([Block(traces)], losses=losses), {"Data", "Markers", "Activities"}


def _read_noraxon_record(struct: Struct) -> Reading:
    """Read Noraxon's record, which has a struct for each signal and each marker, at any depth.

        movements.sources.signals.signal_2      name, units, frequency, begin_time, data
        movements.markers.marker_1              name, time

    Its `info`, which describes the patient, is not read.
    """
    items = dict(structs_in(_inner_struct(struct, "movements"), "movements."))
    traces: list[Trace] = []
    annotations = []
    for path in sorted(items, key=_with_padded_numbers):
        item = items[path]
        name = text_of(item.get("name"))
        onset = number_of(item.get("time"))
        if _has_fields(item, "name", "frequency", "data") and np.ndim(item["data"]) == 1:
            values = numbers_of(item["data"])
            unit = text_of(item.get("units"))
            rate = number_of(item["frequency"])
            trace = channel_trace(f"{path}data", len(traces), name, values, unit, rate)
            traces.append(replace(trace, start=number_of(item.get("begin_time"), 0.0)))
        elif "marker" in path and np.isfinite(onset):
            annotations.append(Annotation(onset, 0.0, name or "marker"))
    return (Export(blocks_by_time(traces, annotations)), set(struct)) if traces else None


def _with_padded_numbers(path: str) -> str:
    """Return a key by which `signal_2` sorts before `signal_10`."""
    return _INTEGER.sub(lambda match: match[0].zfill(9), path)


# EEGLAB


def _read_eeglab(struct: Struct) -> Reading:
    """Read EEGLAB's struct, where it was saved as .mat rather than as .set.

        data            channels x samples, or channels x samples x epochs; in microvolts
        srate, nbchan   the rate, and the number of channels
        chanlocs        each channel's labels and type
        event           each event's type, latency and duration
        xmin            when an epoch starts, in seconds from its event

    Each epoch is a block.
    """
    has_channels = "chanlocs" in struct or "nbchan" in struct
    if not has_channels or not _has_fields(struct, "data", "srate"):
        return None
    chanlocs = _inner_struct(struct, "chanlocs")
    labels = texts_of(chanlocs.get("labels"))
    rate = number_of(struct["srate"])
    data = _eeglab_samples(struct["data"], int(number_of(struct.get("nbchan"), len(labels))))
    count, length, epochs = data.shape
    if not any(labels):
        names = [""] * count
    elif len(labels) == count:
        names = [label or f"ch{number}" for number, label in enumerate(labels, 1)]
    else:
        raise NeurofoldError(
            f"its chanlocs name {len(labels)} channels, and its data has {count}. "
            "Correct it in EEGLAB."
        )
    types = [text_of(item).casefold() for item in items_of(chanlocs.get("type"), count)]
    annotations = _eeglab_events(struct, rate, length, epochs)

    blocks = []
    for epoch in range(epochs):
        traces = traces_of_rows("data", data[:, :, epoch], names, rate=rate)
        for index, channel_type in enumerate(types):
            if channel_type not in SIGNAL_KINDS:
                traces[index] = replace(traces[index], kind=f"of type {channel_type}")
        blocks.append(Block(traces, annotations[epoch]))
    reference = reference_named(text_of(struct.get("ref")))
    if reference == COMMON:  # EEGLAB writes that until re-referencing, whatever the amplifier did
        reference = ""
    return Export(blocks, unit="uV", is_array=True, reference=reference), set(struct)


def _eeglab_samples(stored: object, count: int) -> np.ndarray:
    """Return the data as channels x samples x epochs. A `count` of 0 channels means unknown."""
    if isinstance(stored, str):
        raise NeurofoldError(
            "it is an EEGLAB data set whose samples are in another file. List its .set file."
        )
    data = np.asarray(stored if is_numeric(stored) else [])
    if not data.size:
        raise NeurofoldError(
            "it holds no single EEGLAB data set. Save each data set in a file of its own."
        )
    count = count or min(np.atleast_2d(data).shape)
    if count == 1 and data.ndim < 3:
        data = data[None]
    elif data.ndim == 2 and len(data) != count:
        data = data.T
    if len(data) != count or data.ndim not in (2, 3):
        raise NeurofoldError(
            f"it names {count} channels, and its data has the shape {data.shape}. "
            "Correct it in EEGLAB."
        )
    return np.atleast_3d(data)


def _eeglab_events(
    struct: Struct, rate: float, length: int, epochs: int
) -> dict[int, list[Annotation]]:
    """Return the events by epoch. Of several epochs, each keeps only the event at its time zero.

    Latencies count samples from 1, through all epochs, and may be one sample off.
    """
    events = _inner_struct(struct, "event")
    samples = numbers_of(events.get("latency")) - 1
    types = items_of(events.get("type"), len(samples))
    durations = items_of(events.get("duration"), len(samples))
    time_zero = -number_of(struct.get("xmin"), 0.0) * rate  # in samples from an epoch's start
    annotations = defaultdict(list)
    for sample, event_type, duration in zip(samples, types, durations, strict=True):
        if not np.isfinite(sample):
            continue
        name = text_of(event_type) or f"{number_of(event_type):g}"
        if epochs == 1:
            if name == "boundary":  # it lies between two samples
                sample = np.ceil(sample)
            seconds = np.nan_to_num(number_of(duration)) / rate
            annotations[0].append(Annotation(sample / rate, seconds, name))
        elif time_zero >= 0 and abs(sample % length - time_zero) <= 1.01:
            annotations[int(sample // length)].append(Annotation(time_zero / rate, 0.0, name))
    return annotations


# FieldTrip


def _read_fieldtrip(struct: Struct) -> Reading:
    """Read FieldTrip's struct of trials, which does not state a unit.

        trial       a cell with channels x samples for each trial, or trials x channels x samples
        label       the channels' names
        fsample     the rate

    Each trial is a block.
    """
    names = texts_of(struct.get("label"))
    if "trial" not in struct or not names:
        return None
    trials = struct["trial"]
    if not isinstance(trials, list) and np.ndim(trials) != 3:
        trials = [trials]
    rate = number_of(struct.get("fsample"), 0.0) or None
    blocks = []
    for trial in trials:
        rows = channels_by_samples(trial, len(names), "a trial")
        blocks.append(Block(traces_of_rows("trial", rows, names, rate=rate)))
    return Export(blocks, is_array=True), set(struct)
