"""The two formats that end in .cnt, Neuroscan's and ANT Neuro's, through MNE."""

import itertools
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.libraries import require_library
from neurofold.io.formats.mne_objects import read_quietly, source_from_untyped
from neurofold.io.limits import read_start, require_whole
from neurofold.io.recordings import ChannelData, Entry, Source
from neurofold.notes import Finding

_HEADER_BYTES = 900
_CHANNEL_BYTES = 75
_GLIMPSE_BYTES = 1 << 22


def companions(path: Path) -> list[Path]:
    """Return ANT's list of segments, which only a recording that was stopped and restarted has."""
    segments = path.with_suffix(".seg")
    return [segments] if segments.exists() else []


def open_cnt(entry: Entry) -> Source:
    """Open either format. The first bytes tell whose it is."""
    start = read_start(entry.path, _GLIMPSE_BYTES)
    if not start.startswith((b"RIFF", b"RF64")):
        return _open_neuroscan(entry.path, start)
    require_library("antio")
    source = source_from_untyped(read_quietly("read_raw_ant", entry.path))
    return source.corrected(lambda loaded: _with_restarts(loaded, entry.path))


def _with_restarts(loaded: ChannelData, path: Path) -> ChannelData:
    """Add a break wherever an ANT recording was restarted."""
    length = loaded.data.shape[1]
    margin = loaded.rate / 10
    annotations = []
    stops = []
    for annotation in loaded.annotations:
        onset = round(annotation.onset * loaded.rate)
        if annotation.name != "impedance":
            annotations.append(annotation)
        elif margin < onset < length - margin:
            stops.append(onset)  # impedances are measured at each start and stop
    if segments := companions(path):
        stops = _listed_restarts(segments[0], length)
    elif stops:
        message = (
            f"it seems to have been restarted, and without {path.stem}.seg beside it "
            "windows may span a restart."
        )
        loaded = replace(loaded, losses=(Finding("restarted", message),))
    return replace(loaded, breaks=tuple(stops), annotations=tuple(annotations))


def _listed_restarts(segments: Path, length: int) -> list[int]:
    """Return where the later segments start. Under a title, each line ends in a length."""
    lines = segments.read_text("latin-1").splitlines()[1:]
    counts = [line.split()[-1] for line in lines if line.strip()]
    if not all(map(str.isdecimal, counts)) or sum(map(int, counts)) >= length:
        raise NeurofoldError(
            f"its list of segments, {segments.name}, does not fit it. Copy both again."
        )
    from_the_end = itertools.accumulate(int(count) for count in reversed(counts))
    return sorted(length - later for later in from_the_end)


def _open_neuroscan(path: Path, start: bytes) -> Source:
    """Open a Neuroscan file, whose header does not say how wide a sample is.

    Its count of samples shows that, but is often zero or wrong.
    """
    n_channels, n_times, end = struct.unpack_from("<H492xi18xi", start, 370)
    first = _HEADER_BYTES + _CHANNEL_BYTES * n_channels
    is_plausible = n_channels and first < end <= path.stat().st_size
    if not start.startswith(b"Version") and not is_plausible:
        raise NeurofoldError("it is neither a Neuroscan nor an ANT Neuro file. Export it as EDF.")
    require_whole(path, end)
    channel_bytes = (end - first) / n_channels
    if n_times > 0 and channel_bytes in (2 * n_times, 4 * n_times):
        width = round(channel_bytes / n_times)
    else:
        width = _width_by_values(start[first:end], n_channels)
    is_count_possible = 0 < n_times * width <= channel_bytes
    raw = read_quietly(
        "read_raw_cnt",
        path,
        data_format=f"int{8 * width}",
        recompute_n_samples=not is_count_possible,
    )
    return source_from_untyped(raw)


def _width_by_values(content: bytes, n_channels: int) -> int:
    """Return the bytes of a sample. Two of 16 bits, read as one of 32, jump by 65,536 a count."""
    n_frames = len(content) // (4 * n_channels)
    frames = np.frombuffer(content, "<i4", n_frames * n_channels).reshape(-1, n_channels)
    steps = np.abs(np.diff(frames.astype(np.int64), axis=0))
    steps = steps[steps > 0]
    jumps = np.mean(steps >= 1 << 15) if steps.size else np.nan
    if jumps < 0.02:
        return 4
    if jumps > 0.3:
        return 2
    raise NeurofoldError(
        "neither its header nor its values show whether its samples have 16 or 32 bits. "
        "Export it as EDF."
    )
