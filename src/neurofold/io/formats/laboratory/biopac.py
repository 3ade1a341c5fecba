"""Biopac's AcqKnowledge files, through bioread."""

import re
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.laboratory.inputs import Input, source_of_inputs
from neurofold.io.formats.libraries import logged_errors, require_library
from neurofold.io.limits import require_values, require_whole
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.types import Entry
from neurofold.notes import Finding

_BAND = re.compile(r" \([\d. ]+- ?[\d.]+ ?k?Hz\)$")  # a preset's filter, as in `EMG (30 - 500 Hz)`


def open_biopac(entry: Entry) -> Source:
    """Each appended segment is a stretch, and the other markers are annotations."""
    require_library("bioread")
    from bioread.reader import Reader

    path = str(entry.path)
    with logged_errors("bioread"):
        headers = Reader.read_headers(path)
    if headers.datafile is None:
        raise NeurofoldError(
            "its header is damaged, or is not that of an AcqKnowledge file. Copy it again."
        )
    channels = headers.datafile.channels
    if not headers.is_compressed:
        require_whole(entry.path, headers.data_start_offset + headers.data_length)

    def load(rows: list[int]) -> ChannelData:
        require_values(sum(channels[at].point_count for at in rows))
        with logged_errors("bioread") as errors:
            content = Reader.read(path, channel_indexes=rows).datafile
        signals = [content.channels[at].data for at in rows]
        length = min(map(len, signals))
        annotations = [
            _annotation(marker, content.samples_per_second)
            for marker in content.event_markers or ()
        ]
        loss = Finding(
            "damaged_end",
            "what follows its samples is damaged, "
            "so markers and the joins of segments may be lost.",
        )
        return ChannelData(
            np.array([signal[:length] for signal in signals], dtype=np.float64),
            float(channels[rows[0]].samples_per_second),
            annotations=tuple(annotations),
            losses=(loss,) if errors or content.event_markers is None else (),
        )

    names = [_BAND.sub("", channel.name) for channel in channels]
    inputs = [
        Input(
            name if names.count(name) == 1 else channel.name,
            channel.units,
            float(channel.samples_per_second),
        )
        for name, channel in zip(names, channels, strict=True)
    ]
    return source_of_inputs(inputs, load, entry)


def _annotation(marker: Any, base_rate: float) -> Annotation:
    """The markers of older files have no type."""
    is_join = marker.type_code == "apnd" or (
        not marker.type_code and re.fullmatch(r"Segment \d+", marker.text)
    )
    return Annotation(
        marker.sample_index / base_rate, 0, "boundary" if is_join else marker.text or marker.type
    )
