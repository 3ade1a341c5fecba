"""The two formats that end in .cnt, Neuroscan's and ANT Neuro's, through MNE."""

import dataclasses
import itertools
import struct
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.libraries import require_library
from neurofold.io.formats.mne_objects import quiet_mne, untyped
from neurofold.io.limits import require_whole
from neurofold.io.source import ChannelData, Source
from neurofold.io.types import Entry
from neurofold.notes import Finding

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_GLIMPSE_BYTES = 1 << 22


def companions(path: Path) -> list[Path]:
    """ANT's list of segments, which only a recording that was stopped and restarted has."""
    return [segments for segments in [path.with_suffix(".seg")] if segments.exists()]


def open_cnt(entry: Entry) -> Source:
    """The first bytes tell whose format it is."""
    with entry.path.open("rb") as stream:
        start = stream.read(_GLIMPSE_BYTES)
    return (
        _ant(entry.path) if start.startswith((b"RIFF", b"RF64")) else _neuroscan(entry.path, start)
    )


def _ant(path: Path) -> Source:
    import mne

    require_library("antio")
    with quiet_mne():
        raw = mne.io.read_raw_ant(path)

    def with_restarts(loaded: ChannelData) -> ChannelData:
        events = tuple(found for found in loaded.annotations if found.name != "impedance")
        if companions(path):
            return dataclasses.replace(
                loaded, breaks=tuple(_restarts(path, raw.n_times)), annotations=events
            )
        # Impedances are measured at each start and stop.
        onsets = [
            round(found.onset * loaded.rate)
            for found in loaded.annotations
            if found.name == "impedance"
        ]
        stops = tuple(at for at in onsets if loaded.rate / 10 < at < raw.n_times - loaded.rate / 10)
        loss = Finding(
            "restarted",
            f"it seems to have been restarted, and without {path.stem}.seg beside it "
            "windows may span a restart.",
        )
        return dataclasses.replace(
            loaded, breaks=stops, annotations=events, losses=(loss,) if stops else ()
        )

    return untyped(raw, with_restarts)


def _restarts(path: Path, length: int) -> list[int]:
    """Under a title, each segment but the first has a line that ends in its number of samples."""
    segments = path.with_suffix(".seg")
    counts = [
        line.split()[-1] for line in segments.read_text("latin-1").splitlines()[1:] if line.strip()
    ]
    if not all(map(str.isdecimal, counts)) or sum(map(int, counts)) >= length:
        raise NeurofoldError(
            f"its list of segments, {segments.name}, does not fit it. Copy both again."
        )
    return sorted(length - later for later in itertools.accumulate(map(int, reversed(counts))))


def _neuroscan(path: Path, start: bytes) -> Source:
    """The header does not say how wide a sample is. Its count of samples shows that, but is often zero or wrong."""
    import mne

    (channels,), (samples,), (end,) = (
        struct.unpack_from(kind, start, at) for kind, at in (("<H", 370), ("<i", 864), ("<i", 886))
    )
    first = _HEADER_BYTES + _CHANNEL_BYTES * channels
    if not start.startswith(b"Version") and not (channels and first < end <= path.stat().st_size):
        raise NeurofoldError("it is neither a Neuroscan nor an ANT Neuro file. Export it as EDF.")
    require_whole(path, end)
    channel_bytes = (end - first) / channels
    if samples > 0 and channel_bytes in (2 * samples, 4 * samples):
        width = round(channel_bytes / samples)
    else:
        width = _width_by_values(start[first:end], channels)
    is_count_possible = 0 < samples * width <= channel_bytes
    with quiet_mne():
        raw = mne.io.read_raw_cnt(
            path, data_format=f"int{8 * width}", recompute_n_samples=not is_count_possible
        )
    return untyped(raw)


def _width_by_values(content: bytes, channels: int) -> int:
    """Bytes a sample. Two 16-bit samples that are read as one of 32 bits jump by 65,536 with each count of one."""
    frames = np.frombuffer(content, "<i4", len(content) // (4 * channels) * channels).reshape(
        -1, channels
    )
    steps = np.abs(np.diff(frames.astype(np.int64), axis=0))
    steps = steps[steps > 0]
    jumps = np.mean(steps >= 1 << 15) if steps.size else np.nan
    if jumps < 0.02:
        return 4
    if jumps > 0.3:
        return 2
    raise NeurofoldError(
        "neither its header nor its values show whether its samples have 16 or 32 bits. Export it as EDF."
    )
