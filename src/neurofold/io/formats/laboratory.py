"""The native files of laboratory systems, each through the library that its field uses.

They are Biopac's .acq, C3D, Spike2's .smr, Micromed's .trc and XDF. Their inputs have any unit and
rate, and each may have held any sensor.
"""

import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_scalp_site, reference_named
from neurofold.io.formats import c3d_process
from neurofold.io.formats.libraries import logged_errors, require_library
from neurofold.io.formats.time_stamps import TimeStamps
from neurofold.io.limits import read_start, require_values, require_whole
from neurofold.io.recordings import Annotation, Channel, ChannelData, Entry, Source
from neurofold.io.samples import Samples, edges_of, end_to_end, first_block
from neurofold.io.selection import identify_channels
from neurofold.io.spreadsheets.text_and_numbers import as_utf8
from neurofold.io.units import microvolts_in, scale_of_channel
from neurofold.notes import Finding

_BIOPAC_BAND = re.compile(r" \([\d. ]+- ?[\d.]+ ?k?Hz\)$")  # as in `EMG (30 - 500 Hz)`
_BIOPAC_DAMAGE = Finding(
    "damaged_end",
    "what follows its samples is damaged, so markers and the joins of segments may be lost.",
)
_C3D_BLOCK_BYTES = 512
_C3D_KEY = 0x50
_C3D_INTEL = b"\x54"
_C3D_LEAST_SECONDS = 60  # that ezc3d is given
_C3D_BYTES_A_SECOND = 200_000
_SPIKE2_MARKER = 5  # the kind of channel whose events are four codes; the first may be a key
_XDF_KINDS = {
    "eeg": "eeg",
    "emg": "emg",
    "": "",
    "exg": "",
    "signal": "",
    "signals": "",
    "data": "",
}
_XDF_NO_UNIT = ("unknown", "na", "n/a", "none")
_XDF_RATE_TOLERANCE = 0.01  # a device's clock is never so far off
_XDF_DAMAGE = Finding("damaged_part", "a part of it is damaged or cut off, and is not used.")


def open_biopac(entry: Entry) -> Source:
    """Open an AcqKnowledge file. Appending starts a segment, and other markers are annotations."""
    require_library("bioread")
    from bioread.reader import Reader

    with logged_errors("bioread"):
        headers = Reader.read_headers(str(entry.path))
    if headers.datafile is None:
        raise NeurofoldError(
            "its header is damaged, or is not that of an AcqKnowledge file. Copy it again."
        )
    if not headers.is_compressed:
        require_whole(entry.path, headers.data_start_offset + headers.data_length)
    inputs = headers.datafile.channels
    short_names = [_BIOPAC_BAND.sub("", stated.name) for stated in inputs]
    channels = []
    for short, stated in zip(short_names, inputs, strict=True):
        name = short if short_names.count(short) == 1 else stated.name
        channels.append(Channel(name, unit=stated.units, rate=float(stated.samples_per_second)))

    def load(rows: list[int]) -> ChannelData:
        require_values(sum(inputs[row].point_count for row in rows))
        with logged_errors("bioread") as errors:
            content = Reader.read(str(entry.path), channel_indexes=rows).datafile
        signals = [content.channels[row].data for row in rows]
        length = min(map(len, signals))
        annotations = [
            Annotation(marker.sample_index / content.samples_per_second, 0, _biopac_name(marker))
            for marker in content.event_markers or ()
        ]
        return ChannelData(
            np.array([signal[:length] for signal in signals], dtype=np.float64),
            channels[rows[0]].rate,
            annotations=tuple(annotations),
            losses=(_BIOPAC_DAMAGE,) if errors or content.event_markers is None else (),
        )

    return _source_from_inputs(channels, load, entry)


def open_c3d(entry: Entry) -> Source:
    """Open the analog channels of a C3D file, as Vicon and Qualisys write it."""
    require_library("ezc3d")
    _require_all_frames(entry.path)
    content = _read_c3d(entry.path)
    samples = content["samples"]
    sfreq = float(content["rate"])
    names = _c3d_texts(content["names"], len(samples))
    units = _c3d_texts(content["units"], len(samples))
    channels = []
    for row, values in enumerate(samples):
        kind = "of a force plate" if row + 1 in content["force_plates"] else ""
        flaw = "" if values.any() else "all zero"
        channels.append(Channel(names[row], kind, flaw=flaw, unit=units[row], rate=sfreq))

    def load(rows: list[int]) -> ChannelData:
        return ChannelData(samples[rows], sfreq, annotations=_c3d_events(content, sfreq))

    return _source_from_inputs(channels, load, entry)


def open_spike2(entry: Entry) -> Source:
    """Open the waveforms of a Spike2 file. Markers are annotations; sorted spikes are not read."""
    require_library("neo")
    reader = _spike2_reader(entry.path)
    channels = []
    for stated in reader.header["signal_channels"]:
        # Neo would fill a last block that is cut short with zeros.
        last = reader._all_data_blocks[int(stated["id"])][-1]
        sample_bytes = np.dtype(stated["dtype"]).itemsize
        require_whole(entry.path, int(last["pos"]) + int(last["size"]) * sample_bytes)
        sfreq = float(stated["sampling_rate"])
        channels.append(Channel(str(stated["name"]), unit=str(stated["units"]), rate=sfreq))

    def load(rows: list[int]) -> ChannelData:
        sfreq = channels[rows[0]].rate
        segments = []
        annotations = []
        seconds_before = 0.0
        for index in range(reader.segment_count(0)):
            segment, start = _spike2_segment(reader, index, rows, sfreq)
            seconds = segment.shape[1] / sfreq
            for event in _spike2_events(reader, index):
                if start - 1 / sfreq <= event.onset < start + seconds:
                    onset = seconds_before + max(event.onset - start, 0)
                    annotations.append(replace(event, onset=onset))
            segments.append(segment)
            seconds_before += seconds
        return _joined(segments, sfreq, annotations)

    return _source_from_inputs(channels, load, entry)


def open_micromed(entry: Entry) -> Source:
    """Open a Micromed file. Its triggers and notes are annotations."""
    require_library("neo")
    from neo.rawio import MicromedRawIO

    reader = MicromedRawIO(str(entry.path))
    reader.parse_header()
    sfreq = float(reader.get_signal_sampling_rate(0))
    signal = reader.raw_annotations["blocks"][0]["segments"][0]["signals"][0]
    grounds = signal["__array_annotations__"]["ground"]
    channels = []
    references = set()
    for stated, ground in zip(reader.header["signal_channels"], grounds, strict=True):
        unit = "V" if stated["units"] == "1" else str(stated["units"])  # Neo gives volts as 1
        channels.append(Channel(str(stated["name"]), unit=unit, rate=sfreq))
        if is_scalp_site(stated["name"]):
            references.add(str(ground))

    def segment_of(index: int, rows: list[int]) -> Samples:
        shape = (len(rows), reader.get_signal_size(0, index, 0))
        return Samples(shape, lambda start, stop: _neo_chunk(reader, index, start, stop, 0, rows))

    def load(rows: list[int]) -> ChannelData:
        segments = []
        annotations = []
        for index in range(reader.segment_count(0)):
            segments.append(segment_of(index, rows))
            for channel in range(reader.event_channels_count()):
                # Neo counts samples, pauses left out, from the start of the first segment.
                samples, _, labels = reader.get_event_timestamps(0, index, channel)
                onsets = samples / sfreq - reader.segment_t_start(0, 0)
                for onset, label in zip(onsets, labels, strict=True):
                    annotations.append(Annotation(float(onset), 0, str(label)))
        return _joined(segments, sfreq, annotations)

    reference = reference_named(references.pop()) if len(references) == 1 else ""
    return _source_from_inputs(channels, load, entry, reference)


def open_xdf(entry: Entry) -> Source:
    """Open the streams of Lab Streaming Layer in an XDF file.

    Those of a regular rate give the channels, and the others annotations. A gap is a break.
    """
    require_library("pyxdf")
    import pyxdf

    if read_start(entry.path, 4) != b"XDF:":
        raise NeurofoldError("it does not begin as an XDF file does. Copy it again.")
    with logged_errors("pyxdf") as errors:
        streams, _ = pyxdf.load_xdf(entry.path, dejitter_timestamps=False)
    damage = (_XDF_DAMAGE,) if errors else ()
    channels = []
    places = []  # each channel's stream and column
    marker_streams = []
    for stream in streams:
        if not len(stream["time_stamps"]):
            continue
        if _nominal_rate(stream) > 0 and not _holds_text(stream):
            for column, channel in enumerate(_xdf_channels(stream)):
                channels.append(channel)
                places.append((stream, column))
        else:
            marker_streams.append(stream)

    def load(rows: list[int]) -> ChannelData:
        stream = places[rows[0]][0]
        columns = [places[row][1] for row in rows]
        samples = stream["time_series"][:, columns].T.astype(np.float64, order="C")
        stamps = TimeStamps(stream["time_stamps"], _nominal_rate(stream))
        sfreq, doubts = _xdf_rate(stream, stamps.measured_rate(), entry.options["rate"])
        breaks = stamps.breaks
        if breaks:
            message = f"its time stamps jump {len(breaks)} time(s); no window spans a jump."
            doubts += (Finding("clock_jumps", message),)
        annotations: list[Annotation] = []
        for markers in marker_streams:
            annotations += _xdf_annotations(markers, stamps, sfreq)
        return ChannelData(
            samples, sfreq, breaks=breaks, annotations=tuple(annotations), losses=damage + doubts
        )

    return _source_from_inputs(channels, load, entry)


def _source_from_inputs(
    inputs: list[Channel],
    load: Callable[[list[int]], ChannelData],
    entry: Entry,
    reference: str = "",
) -> Source:
    """Return a source in microvolts. `load` gives inputs of one clock, each in its own unit."""
    if not inputs:
        raise NeurofoldError("it holds no sampled signal. Export it with its EMG or EEG channels.")
    names = [channel.name.strip() or f"ch{row + 1}" for row, channel in enumerate(inputs)]
    channels = []
    for row, name in enumerate(names):
        # Channels of one name are numbered as MNE does it.
        alias = f"{name}-{names[:row].count(name)}" if names.count(name) > 1 else ""
        channels.append(replace(inputs[row], name=name, alias=alias, unit=inputs[row].unit.strip()))

    def load_microvolts(rows: list[int]) -> ChannelData:
        _require_one_clock([inputs[row] for row in rows])
        loaded = load(rows)
        if loaded.data.shape[1] < 2:
            return loaded
        units = [channels[row].unit for row in rows]
        typical = 0.0
        if not all(map(microvolts_in, units)):
            typical = float(np.median(np.nan_to_num(first_block(loaded.data)).std(axis=1)))
        return loaded.scaled(
            [scale_of_channel(unit, entry.options["unit"], typical) for unit in units]
        )

    return identify_channels(
        Source(channels, load_microvolts, reference, has_any_input=True), entry
    )


def _require_one_clock(channels: list[Channel]) -> None:
    """Raise unless the channels were sampled together."""
    groups = defaultdict(list)
    for channel in channels:
        groups[f"{channel.clock} at {channel.rate:.10g} Hz".strip()].append(channel.name)
    if len(groups) > 1:
        listed = "; ".join(f"{', '.join(names)} {clock}" for clock, names in groups.items())
        raise NeurofoldError(
            f"its channels were not sampled together: {listed}. List one group in dataset.channels."
        )


def _biopac_name(marker: Any) -> str:
    """Return the name of a marker's annotation. The markers of older files have no type."""
    is_old_join = not marker.type_code and re.fullmatch(r"Segment \d+", marker.text)
    if marker.type_code == "apnd" or is_old_join:
        return "boundary"
    return marker.text or marker.type


# C3D


def _require_all_frames(path: Path) -> None:
    """Raise if the file is cut short, since ezc3d would read on past its end."""
    with path.open("rb") as stream:
        header = stream.read(_C3D_BLOCK_BYTES)
        if len(header) < _C3D_BLOCK_BYTES or header[1] != _C3D_KEY or not header[0]:
            raise NeurofoldError("its header is not that of a C3D file. Copy or export it again.")
        stream.seek((header[0] - 1) * _C3D_BLOCK_BYTES + 3)
        is_intel = stream.read(1) == _C3D_INTEL
    points, analogs, first, last, _, scale, block = struct.unpack_from("<5HfH", header, 2)
    # The floats of other processors are not told from integers, so the least is asked.
    width = 4 if is_intel and scale < 0 else 2
    frame_bytes = (4 * points + analogs) * width
    require_whole(path, (block - 1) * _C3D_BLOCK_BYTES + (last - first + 1) * frame_bytes)


def _read_c3d(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays that c3d_process.py reads, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "analogs.npz")
        source = path.absolute()
        if not str(source).isascii():  # on Windows, ezc3d cannot open such a path
            source = Path(shutil.copyfile(path, Path(folder, "copy.c3d")).name)
        try:
            subprocess.run(
                [sys.executable, "-P", c3d_process.__file__, source, target],
                cwd=folder,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=_C3D_LEAST_SECONDS + path.stat().st_size / _C3D_BYTES_A_SECOND,
                capture_output=True,
                check=True,
            )
        except subprocess.SubprocessError:
            raise NeurofoldError(
                "ezc3d cannot read it, so it is probably damaged. Copy or export it again."
            ) from None
        with np.load(target, allow_pickle=False) as arrays:
            return dict(arrays)


def _c3d_texts(texts: np.ndarray, n_blanks: int = 0) -> list[str]:
    """Return the texts decoded, and then blanks for those that the file may lack."""
    raw = [str(text).encode(errors="surrogateescape") for text in texts]
    return [as_utf8(text.decode("latin-1")) for text in raw] + [""] * n_blanks


def _c3d_events(content: dict[str, np.ndarray], sfreq: float) -> tuple[Annotation, ...]:
    """Return events such as `Left Foot Strike`, which also answers to `Foot Strike`."""
    minutes, seconds = content["event_times"].reshape(2, -1)
    onsets = 60 * minutes + seconds - float(content["first_sample"]) / sfreq
    labels = _c3d_texts(content["event_labels"])
    contexts = _c3d_texts(content["event_contexts"], len(labels))
    return tuple(
        Annotation(float(onset), 0, f"{context} {label}".strip(), (label,))
        for onset, label, context in zip(onsets, labels, contexts, strict=False)
    )


# Spike2 and Micromed, through Neo


def _spike2_reader(path: Path) -> Any:
    """Return Neo's reader, with a stream for each channel."""
    from neo.rawio import Spike2RawIO

    class Reader(Spike2RawIO):
        """Neo computes periods in 16 bits, which overflow for a channel below 31 Hz."""

        def __setattr__(self, name: str, value: Any) -> None:
            if name == "_global_info":
                for key in ("us_per_time", "time_per_adc"):
                    value[key] = int(value[key])
            super().__setattr__(name, value)

    reader = Reader(str(path), ced_units=False, try_signal_grouping=False)
    reader.parse_header()
    return reader


def _spike2_segment(
    reader: Any, segment: int, streams: list[int], sfreq: float
) -> tuple[Samples, float]:
    """Return the samples of the time that all these channels cover, and the second of its start.

    The channels are sampled in turn, so they start at different times.
    """
    starts = {stream: float(reader.get_signal_t_start(0, segment, stream)) for stream in streams}
    latest = max(starts.values())
    skipped = {stream: int((latest - starts[stream]) * sfreq + 1e-6) for stream in streams}
    length = min(reader.get_signal_size(0, segment, stream) - skipped[stream] for stream in streams)

    def read(start: int, stop: int) -> np.ndarray:
        chunks = [
            _neo_chunk(reader, segment, start + skip, stop + skip, stream)
            for stream, skip in skipped.items()
        ]
        return np.vstack(chunks)

    return Samples((len(streams), max(length, 0)), read), latest


def _spike2_events(reader: Any, segment: int) -> Iterator[Annotation]:
    """Yield the events, by the file's clock. One without a text or code has its channel's name."""
    for index, channel in enumerate(reader.header["event_channels"]):
        ticks, _, labels = reader.get_event_timestamps(0, segment, index)
        onsets = reader.rescale_event_timestamp(ticks, "float64", index)
        title = str(channel["name"])
        are_codes = reader._channel_infos[int(channel["id"])]["kind"] == _SPIKE2_MARKER
        for onset, label in zip(onsets, labels, strict=True):
            name = str(label)
            if are_codes:
                code = int(name) & 0xFF
                is_key = title.casefold() == "keyboard" and chr(code).isalnum()
                name = chr(code) if is_key else str(code)
            yield Annotation(float(onset), 0, name or title, (title,))


def _neo_chunk(
    reader: Any, segment: int, start: int, stop: int, stream: int, rows: list[int] | None = None
) -> np.ndarray:
    """Return channels x samples of one stream, in the channels' own units."""
    counts = reader.get_analogsignal_chunk(0, segment, start, stop, stream, rows)
    return reader.rescale_signal_raw_to_float(counts, "float64", stream, rows).T


def _joined(segments: list[Samples], sfreq: float, annotations: list[Annotation]) -> ChannelData:
    """Return the segments end to end, with a break at each pause."""
    breaks = tuple(edges_of(segments)[1:-1])
    return ChannelData(end_to_end(segments), sfreq, breaks=breaks, annotations=tuple(annotations))


# XDF


def _xml_child(element: Any, key: str) -> Any:
    """Return an element's first child of that name. pyxdf gives None for an empty one."""
    children = (element or {}).get(key)
    return children[0] if children else None


def _xml_text(element: Any, key: str) -> str:
    child = _xml_child(element, key)
    return child.strip() if isinstance(child, str) else ""


def _nominal_rate(stream: Any) -> float:
    return float(_xml_text(stream["info"], "nominal_srate"))


def _holds_text(stream: Any) -> bool:
    return _xml_text(stream["info"], "channel_format") == "string"


def _xdf_channels(stream: Any) -> Iterator[Channel]:
    """Yield a stream's channels, which have the stream's type unless they state their own."""
    info = stream["info"]
    n_channels = stream["time_series"].shape[1]
    listing = _xml_child(_xml_child(info, "desc"), "channels") or {}
    elements = listing.get("channel") or []
    if len(elements) != n_channels:  # then nothing says which description is whose
        elements = [{}] * n_channels
    stream_type = _xml_text(info, "type")
    for number, element in enumerate(elements, 1):
        stated_type = _xml_text(element, "type") or stream_type
        unit = _xml_text(element, "unit")
        yield Channel(
            _xml_text(element, "label") or f"ch{number}",
            _XDF_KINDS.get(stated_type.casefold(), f"of type {stated_type}"),
            unit="" if unit.casefold() in _XDF_NO_UNIT else unit,
            rate=_nominal_rate(stream),
            clock=f"in stream {info['stream_id']} ({stream_type or 'of no type'})",
        )


def _xdf_rate(
    stream: Any, measured: float, given: float | None
) -> tuple[float, tuple[Finding, ...]]:
    """Return the stated rate, or the given one if the times contradict it, with a note then.

    Either samples were lost or the stated rate is wrong, and only the user can tell.
    """
    nominal = _nominal_rate(stream)
    if not measured or abs(measured / nominal - 1) < _XDF_RATE_TOLERANCE:
        return nominal, ()
    both = f"it states {nominal:g} Hz, and its samples came at {measured:.4g} Hz"
    if given:
        return given, (Finding("stream_rate", f"{both}; the given {given:g} Hz is used."),)
    remedy = "If no samples were lost, give the true rate in dataset.rate."
    return nominal, (Finding("stream_rate", f"{both}; {nominal:g} Hz is used. {remedy}"),)


def _xdf_annotations(markers: Any, stamps: TimeStamps, sfreq: float) -> Iterator[Annotation]:
    """Yield each marker at its nearest sample, unless none were being recorded.

    Numbers count only if their stream's type says that they are markers.
    """
    is_text = _holds_text(markers)
    stream_type = _xml_text(markers["info"], "type").casefold()
    if not is_text and not stream_type.startswith(("marker", "event", "trigger")):
        return
    for time, (value, *_) in zip(markers["time_stamps"], markers["time_series"], strict=True):
        sample = stamps.sample_at(time)
        name = value if is_text else f"{value:g}"
        if name and sample is not None:
            yield Annotation(sample / sfreq, 0, name)
