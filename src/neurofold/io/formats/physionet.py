"""WFDB records, through wfdb."""

import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.gaps import truncation
from neurofold.io.limits import require_values
from neurofold.io.samples import Block, Samples, Signal, blocks, in_memory, is_long
from neurofold.io.source import Channel, ChannelData, Source
from neurofold.io.spreadsheets.text import as_utf8
from neurofold.io.types import Entry
from neurofold.io.units import microvolts_in, scale_of_channel
from neurofold.notes import Finding, Severity

_BYTES_A_SAMPLE = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "212": 1.5,
    "24": 3,
    "32": 4,
    "310": 4 / 3,
    "311": 4 / 3,
}
_MISSING_CODES = {
    "80": -(2**7),
    "310": -(2**9),
    "311": -(2**9),
    "212": -(2**11),
    "24": -(2**23),
    "32": -(2**31),
}
_MISSING_CODES |= {"508": -(2**7), "524": -(2**23)} | dict.fromkeys(
    ("16", "61", "160", "516"), -(2**15)
)
_LOWEST = -(2**15)
_UNCALIBRATED = Finding(
    "uncalibrated",
    "a WFDB header gives no gain, so its signal is uncalibrated. "
    "The format's default of 200 counts a mV is used, and the amplitudes may be wrong.",
    severity=Severity.WARNING,
)


@dataclass(frozen=True)
class _Record:
    path: Path
    header: Any  # wfdb's
    files: list[Path]  # of each signal
    frames: int  # that the files hold


def header_lines(path: Path) -> list[str]:
    """The lines of a header that are not empty."""
    with path.open("rb") as stream:
        text = as_utf8(stream.read(1 << 20).decode("latin-1"))
    return [line.strip() for line in text.removeprefix("\ufeff").splitlines() if line.strip()]


def _field_lines(path: Path) -> list[list[str]]:
    """The record's line, then one for each signal: file, format, gain/unit and more."""
    return [line.split() for line in header_lines(path) if not line.startswith("#")]


def companions(path: Path) -> list[Path]:
    """The files of samples. A lone one that was renamed with its header is found by the header's stem."""
    names = dict.fromkeys(fields[0] for fields in _field_lines(path)[1:])
    files = [path.with_name(name) for name in names if re.fullmatch(r"[\w-]+\.\w+", name)]
    return (
        [path.with_suffix(files[0].suffix)] if len(files) == 1 and not files[0].exists() else files
    )


def open_wfdb(entry: Entry) -> Source:
    """A signal with several samples a frame keeps them all."""
    import wfdb

    if entry.path.suffix != ".hea" and not entry.path.with_suffix(".hea").exists():
        raise NeurofoldError(
            "wfdb reads only headers that end in .hea, in small letters. Rename it."
        )
    header = wfdb.rdheader(str(entry.path.absolute().with_suffix("")))
    if isinstance(header, wfdb.MultiRecord):
        raise NeurofoldError(
            "it is a multi-segment WFDB record. List its segments as recordings of their own."
        )
    if not header.n_sig:
        raise NeurofoldError("it holds only annotations. List the record that holds the signal.")
    on_disk = dict(zip(dict.fromkeys(header.file_name), companions(entry.path), strict=True))
    files = [on_disk[name] for name in header.file_name]
    present = _frames_present(header, files)
    losses = truncation(present / header.fs, (header.sig_len or 0) / header.fs)
    record = _Record(entry.path, header, files, min(present, header.sig_len or present))
    # wfdb drops every byte that is not ASCII, which turns µV into V, and it hides a gain of 0.
    calibrations = [
        [*fields, "", ""][2].partition("/")
        for fields in _field_lines(entry.path)[1 : header.n_sig + 1]
    ]
    units = [unit or "mV" for _, _, unit in calibrations]
    has_gain = [bool(float(gain.partition("(")[0] or 0)) for gain, _, _ in calibrations]

    def load(rows: list[int]) -> ChannelData:
        per_frame = max(header.samps_per_frame[at] for at in rows)
        scales = [scale_of_channel(units[at], entry.options.get("unit"), 0.0) for at in rows]
        data = _in_microvolts(record, rows, scales, per_frame)
        notes = () if all(has_gain[at] for at in rows) else (_UNCALIBRATED,)
        return ChannelData(data, float(header.fs * per_frame), notes=notes, losses=losses)

    channels = [
        Channel(name or f"ch{at + 1}", "" if microvolts_in(unit) else f"in {unit}")
        for at, (name, unit) in enumerate(zip(header.sig_name, units, strict=True))
    ]
    return Source(tuple(channels), load)


def _frames_present(header: Any, files: list[Path]) -> int:
    counts = []
    for file in set(files):
        signals = [at for at, other in enumerate(files) if other == file]
        frame = sum(
            _BYTES_A_SAMPLE.get(header.fmt[at], 0) * header.samps_per_frame[at] for at in signals
        )
        size = file.stat().st_size - (header.byte_offset[signals[0]] or 0)
        counts.append(
            int(size / frame) if frame else header.sig_len or 0
        )  # compressed formats have no fixed size
    return min(counts)


def _read_counts(record: _Record, rows: list[int], start: int, stop: int) -> list[np.ndarray]:
    """The counts of each signal in those frames."""
    import wfdb

    def read(header: Path) -> list[np.ndarray]:
        name = str(header.absolute().with_suffix(""))
        return wfdb.rdrecord(
            name, start, stop, rows, physical=False, smooth_frames=False
        ).e_d_signal

    if _is_readable_in_place(record):
        return read(record.path)
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"record {record.header.n_sig} {record.header.fs} {record.frames}"]
        lines += [" ".join(fields) for fields in _field_lines(record.path)[1:]]
        Path(folder, "record.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
        for name, file in set(zip(record.header.file_name, record.files, strict=True)):
            shutil.copyfile(file, Path(folder, name))
        return read(Path(folder, "record.hea"))


def _is_readable_in_place(record: _Record) -> bool:
    """wfdb needs a header that states the length and names the files as they are called."""
    return (
        bool(record.header.sig_len)
        and [file.name for file in record.files] == record.header.file_name
    )


def _in_microvolts(record: _Record, rows: list[int], scales: list[float], per_frame: int) -> Signal:
    header = record.header

    def read_counts(start: int, stop: int) -> Block:
        first = start // per_frame
        counts = np.array(_read_counts(record, rows, first, -(-stop // per_frame)), dtype=float)
        return counts[:, start - first * per_frame : stop - first * per_frame]

    def convert(counts: np.ndarray, at: int, is_saturated: bool) -> np.ndarray:
        values = (counts - header.baseline[at]) / header.adc_gain[at] * scales[rows.index(at)]
        return (
            values
            if is_saturated
            else np.where(counts == _MISSING_CODES.get(header.fmt[at]), np.nan, values)
        )

    if len({header.samps_per_frame[at] for at in rows}) > 1:
        require_values(record.frames * per_frame * len(rows))
        signals = []
        for at, row in zip(rows, _read_counts(record, rows, 0, record.frames), strict=True):
            values = convert(row.astype(float), at, _saturates(row[None])[0])
            signals.append(
                resample_poly(values, per_frame, header.samps_per_frame[at], padtype="line")
            )
        return np.array(signals)
    counts: Signal = Samples((len(rows), record.frames * per_frame), read_counts)
    # Format 8 stores differences, and can only be read from its start.
    if not is_long(counts) or not _is_readable_in_place(record) or "8" in header.fmt:
        counts = in_memory(counts)
    saturated = _saturates(counts)

    def read(start: int, stop: int) -> Block:
        return np.array(
            [
                convert(*signal)
                for signal in zip(counts[:, start:stop], rows, saturated, strict=True)
            ]
        )

    return Samples((len(rows), counts.shape[1]), read)


def _saturates(counts: Signal) -> list[bool]:
    """WFDB's code for a missing sample is also what a 16-bit amplifier writes when it saturates."""
    peaks = np.max(
        [np.abs(np.where(block == _LOWEST, 0, block)).max(axis=1) for block in blocks(counts)],
        axis=0,
    )
    return [-0.9 * _LOWEST < peak < -_LOWEST for peak in peaks]
