"""Spike2's .smr and Micromed's .trc, through Neo. Each segment between two pauses is a stretch."""

import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.io.channels import is_scalp_site, reference_named
from neurofold.io.formats.laboratory.inputs import Input, source_of_inputs
from neurofold.io.formats.libraries import require_library
from neurofold.io.limits import require_whole
from neurofold.io.samples import Block, Samples, end_to_end
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.types import Entry

_SPIKE2_MARKER = (
    5  # the kind of channel whose events are four codes, of which the first may be a key
)


def open_spike2(entry: Entry) -> Source:
    """Its waveform channels. Markers and events are annotations; sorted spikes are not read."""
    require_library("neo")
    reader = _spike2_reader(entry.path)
    header = reader.header["signal_channels"]
    for channel in header:  # Neo would fill a last block that is cut short with zeros
        blocks = reader._all_data_blocks[int(channel["id"])]
        require_whole(
            entry.path,
            int(blocks["pos"][-1]) + int(blocks["size"][-1]) * np.dtype(channel["dtype"]).itemsize,
        )

    def load(rows: list[int]) -> ChannelData:
        rate, stretches, annotations = float(header["sampling_rate"][rows[0]]), [], []
        seconds_before = 0.0
        for segment in range(reader.segment_count(0)):
            stretch, start = _spike2_segment(reader, segment, rows, rate)
            seconds = stretch.shape[1] / rate
            for onset, name, aliases in _spike2_events(reader, segment):
                if start - 1 / rate <= onset < start + seconds:
                    annotations.append(
                        Annotation(seconds_before + max(onset - start, 0), 0, name, aliases)
                    )
            stretches.append(stretch)
            seconds_before += seconds
        return _joined(stretches, rate, annotations)

    inputs = [
        Input(str(row["name"]), str(row["units"]), float(row["sampling_rate"])) for row in header
    ]
    return source_of_inputs(inputs, load, entry)


def _spike2_reader(path: Path) -> Any:
    """With a stream for each channel."""
    from neo.rawio import Spike2RawIO

    class Reader(Spike2RawIO):
        def __setattr__(self, name: str, value: Any) -> None:
            if (
                name == "_global_info"
            ):  # Neo computes periods in 16 bits, which overflow for a channel below 31 Hz
                value["us_per_time"], value["time_per_adc"] = (
                    int(value["us_per_time"]),
                    int(value["time_per_adc"]),
                )
            super().__setattr__(name, value)

    reader = Reader(str(path), ced_units=False, try_signal_grouping=False)
    reader.parse_header()
    return reader


def _spike2_segment(
    reader: Any, segment: int, streams: list[int], rate: float
) -> tuple[Samples, float]:
    """The time that all these channels cover, and the second at which it starts. They are sampled in turn."""
    starts = [float(reader.get_signal_t_start(0, segment, stream)) for stream in streams]
    skipped = {
        stream: int((max(starts) - start) * rate + 1e-6)
        for stream, start in zip(streams, starts, strict=True)
    }
    length = min(
        reader.get_signal_size(0, segment, stream) - skip for stream, skip in skipped.items()
    )

    def read(start: int, stop: int) -> Block:
        return np.vstack(
            [_chunk(reader, segment, start + skip, stop + skip, at) for at, skip in skipped.items()]
        )

    return Samples((len(streams), max(length, 0)), read), max(starts)


def _spike2_events(reader: Any, segment: int) -> Iterator[tuple[float, str, tuple[str, ...]]]:
    """The second, name and aliases of each. One without a text or a code has its channel's name."""
    for at, channel in enumerate(reader.header["event_channels"]):
        ticks, _, labels = reader.get_event_timestamps(0, segment, at)
        title, are_codes = (
            str(channel["name"]),
            reader._channel_infos[int(channel["id"])]["kind"] == _SPIKE2_MARKER,
        )
        for onset, label in zip(
            reader.rescale_event_timestamp(ticks, "float64", at), map(str, labels), strict=True
        ):
            if are_codes:
                code = int(label) & 0xFF
                label = (
                    chr(code)
                    if title.casefold() == "keyboard" and chr(code).isalnum()
                    else str(code)
                )
            yield float(onset), label or title, (title,)


def open_micromed(entry: Entry) -> Source:
    """Its triggers and notes are annotations."""
    require_library("neo")
    from neo.rawio import MicromedRawIO

    reader = MicromedRawIO(str(entry.path))
    reader.parse_header()
    header, rate = reader.header["signal_channels"], float(reader.get_signal_sampling_rate(0))

    def stretch(segment: int, rows: list[int]) -> Samples:
        shape = (len(rows), reader.get_signal_size(0, segment, 0))
        return Samples(shape, lambda start, stop: _chunk(reader, segment, start, stop, 0, rows))

    def load(rows: list[int]) -> ChannelData:
        segments, annotations = range(reader.segment_count(0)), []
        for segment, channel in itertools.product(segments, range(reader.event_channels_count())):
            # Neo counts the file's samples, pauses left out, from the start of the first segment.
            samples, _, labels = reader.get_event_timestamps(0, segment, channel)
            onsets = samples / rate - reader.segment_t_start(0, 0)
            annotations += [
                Annotation(float(at), 0, str(label))
                for at, label in zip(onsets, labels, strict=True)
            ]
        return _joined([stretch(segment, rows) for segment in segments], rate, annotations)

    # Neo gives the unit of a channel in volts as 1.
    inputs = [
        Input(str(row["name"]), "V" if row["units"] == "1" else str(row["units"]), rate)
        for row in header
    ]
    grounds = reader.raw_annotations["blocks"][0]["segments"][0]["signals"][0][
        "__array_annotations__"
    ]["ground"]
    of_sites = Counter(
        str(ground)
        for ground, name in zip(grounds, header["name"], strict=True)
        if is_scalp_site(name)
    )
    return source_of_inputs(
        inputs, load, entry, reference_named(next(iter(of_sites))) if len(of_sites) == 1 else ""
    )


def _chunk(
    reader: Any, segment: int, start: int, stop: int, stream: int, rows: list[int] | None = None
) -> Block:
    counts = reader.get_analogsignal_chunk(0, segment, start, stop, stream, rows)
    return reader.rescale_signal_raw_to_float(counts, "float64", stream, rows).T


def _joined(stretches: list[Samples], rate: float, annotations: list[Annotation]) -> ChannelData:
    breaks = tuple(itertools.accumulate(stretch.shape[1] for stretch in stretches[:-1]))
    return ChannelData(end_to_end(stretches), rate, breaks=breaks, annotations=tuple(annotations))
