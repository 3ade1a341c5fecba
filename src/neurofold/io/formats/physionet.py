"""WFDB records, through wfdb."""

import math
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.limits import read_start, require_values, truncation
from neurofold.io.recordings import Channel, ChannelData, Entry, Source
from neurofold.io.samples import Samples, Signal, blocks, in_memory, is_long
from neurofold.io.selection import identify_channels
from neurofold.io.spreadsheets.text_and_numbers import as_utf8
from neurofold.io.units import scale_of_channel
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
# A missing sample is coded as the lowest number of so many bits.
_BITS = {
    "80": 8,
    "508": 8,
    "310": 10,
    "311": 10,
    "212": 12,
    "16": 16,
    "61": 16,
    "160": 16,
    "516": 16,
    "24": 24,
    "524": 24,
    "32": 32,
}
_LOWEST = -(2**15)
_UNCALIBRATED = Finding(
    "uncalibrated",
    "a WFDB header gives no gain, so its signal is uncalibrated. "
    "The format's default of 200 counts a mV is used, and the amplitudes may be wrong.",
    severity=Severity.WARNING,
)


@dataclass(frozen=True)
class _Record:
    """A header with its files of samples."""

    path: Path
    header: Any  # wfdb's
    files: list[Path]  # of each signal
    n_frames: int  # that the files hold

    @property
    def is_readable_in_place(self) -> bool:
        """Whether the header states the length and the files' true names, as wfdb needs."""
        names = [file.name for file in self.files]
        return bool(self.header.sig_len) and names == self.header.file_name


def header_lines(path: Path) -> list[str]:
    """Return the lines of a header that are not empty."""
    text = as_utf8(read_start(path, 1 << 20).decode("latin-1"))
    lines = [line.strip() for line in text.removeprefix("\ufeff").splitlines()]
    return [line for line in lines if line]


def companions(path: Path) -> list[Path]:
    """Return the files of samples. A lone one that was renamed is found by the header's stem."""
    names = dict.fromkeys(fields[0] for fields in _signal_lines(path))
    files = []
    for name in names:
        if re.fullmatch(r"[\w-]+\.\w+", name):
            files.append(path.with_name(name))
    if len(files) == 1 and not files[0].exists():
        return [path.with_suffix(files[0].suffix)]
    return files


def open_wfdb(entry: Entry) -> Source:
    """Open a record. A signal with several samples a frame keeps them all."""
    header = _read_header(entry.path)
    on_disk = dict(zip(dict.fromkeys(header.file_name), companions(entry.path), strict=True))
    files = [on_disk[name] for name in header.file_name]
    present = _frames_present(header, files)
    losses = truncation(present / header.fs, (header.sig_len or 0) / header.fs)
    record = _Record(entry.path, header, files, min(present, header.sig_len or present))
    # wfdb drops every byte that is not ASCII, which turns µV into V, and it hides a gain of 0.
    channels: list[Channel] = []
    gains = []
    for name, fields in zip(
        header.sig_name, _signal_lines(entry.path)[: header.n_sig], strict=True
    ):
        calibration = fields[2] if len(fields) > 2 else ""
        gain, _, unit = calibration.partition("/")
        gains.append(float(gain.partition("(")[0] or 0))
        channels.append(Channel(name or f"ch{len(channels) + 1}", unit=unit or "mV"))

    def load(rows: list[int]) -> ChannelData:
        per_frame = max(header.samps_per_frame[row] for row in rows)
        given = entry.options.get("unit")
        scales = {row: scale_of_channel(channels[row].unit, given, 0.0) for row in rows}
        data = _in_microvolts(record, rows, scales, per_frame)
        notes = () if all(gains[row] for row in rows) else (_UNCALIBRATED,)
        return ChannelData(data, float(header.fs * per_frame), notes=notes, losses=losses)

    return identify_channels(Source(channels, load), entry)


def _read_header(path: Path) -> Any:
    """Return wfdb's reading of the header. Raise unless it is of one segment with signals."""
    import wfdb

    if path.suffix != ".hea" and not path.with_suffix(".hea").exists():
        raise NeurofoldError(
            "wfdb reads only headers that end in .hea, in small letters. Rename it."
        )
    header = wfdb.rdheader(str(path.absolute().with_suffix("")))
    if isinstance(header, wfdb.MultiRecord):
        raise NeurofoldError(
            "it is a multi-segment WFDB record. List its segments as recordings of their own."
        )
    if not header.n_sig:
        raise NeurofoldError("it holds only annotations. List the record that holds the signal.")
    return header


def _signal_lines(path: Path) -> list[list[str]]:
    """Return the fields of each signal's line: file, format, gain/unit and more."""
    lines = [line for line in header_lines(path) if not line.startswith("#")]
    return [line.split() for line in lines[1:]]  # the first describes the whole record


def _frames_present(header: Any, files: list[Path]) -> int:
    """Return how many frames all the files hold."""
    counts = []
    for file in set(files):
        rows = [row for row, other in enumerate(files) if other == file]
        frame_bytes = 0.0
        for row in rows:
            frame_bytes += _BYTES_A_SAMPLE.get(header.fmt[row], 0) * header.samps_per_frame[row]
        size = file.stat().st_size - (header.byte_offset[rows[0]] or 0)
        # Compressed formats have no fixed size.
        counts.append(int(size / frame_bytes) if frame_bytes else header.sig_len or 0)
    return min(counts)


def _read_counts(record: _Record, rows: list[int], start: int, stop: int) -> list[np.ndarray]:
    """Return the counts of each signal in those frames, from a mended copy if need be."""
    import wfdb

    def read(header: Path) -> list[np.ndarray]:
        name = str(header.absolute().with_suffix(""))
        content = wfdb.rdrecord(name, start, stop, rows, physical=False, smooth_frames=False)
        return content.e_d_signal

    if record.is_readable_in_place:
        return read(record.path)
    lines = [f"record {record.header.n_sig} {record.header.fs} {record.n_frames}"]
    lines += [" ".join(fields) for fields in _signal_lines(record.path)]
    with tempfile.TemporaryDirectory() as folder:
        mended = Path(folder, "record.hea")
        mended.write_text("\n".join(lines) + "\n", encoding="utf-8")
        for name, file in set(zip(record.header.file_name, record.files, strict=True)):
            shutil.copyfile(file, Path(folder, name))
        return read(mended)


def _in_microvolts(
    record: _Record, rows: list[int], scales: dict[int, float], per_frame: int
) -> Signal:
    """Return the signals at `per_frame` samples a frame, with NaN for those that are missing."""
    header = record.header
    length = record.n_frames * per_frame

    def calibrate(counts: np.ndarray, row: int, is_saturated: bool) -> np.ndarray:
        values = (counts - header.baseline[row]) / header.adc_gain[row] * scales[row]
        bits = _BITS.get(header.fmt[row])
        if bits and not is_saturated:
            values[counts == -(2 ** (bits - 1))] = np.nan
        return values

    if len({header.samps_per_frame[row] for row in rows}) > 1:
        require_values(length * len(rows))
        signals = []
        for row, own in zip(rows, _read_counts(record, rows, 0, record.n_frames), strict=True):
            values = calibrate(own.astype(float), row, _saturates(own[None])[0])
            own_per_frame = header.samps_per_frame[row]
            signals.append(resample_poly(values, per_frame, own_per_frame, padtype="line"))
        return np.array(signals)

    def read_counts(start: int, stop: int) -> np.ndarray:
        first_frame, skipped = divmod(start, per_frame)
        frames = _read_counts(record, rows, first_frame, math.ceil(stop / per_frame))
        return np.array(frames, dtype=float)[:, skipped : skipped + stop - start]

    counts: Signal = Samples((len(rows), length), read_counts)
    # Format 8 stores differences, and can only be read from its start.
    if not is_long(counts) or not record.is_readable_in_place or "8" in header.fmt:
        counts = in_memory(counts)
    saturated = _saturates(counts)

    def read(start: int, stop: int) -> np.ndarray:
        signals = zip(counts[:, start:stop], rows, saturated, strict=True)
        return np.array([calibrate(*signal) for signal in signals])

    return Samples(counts.shape, read)


def _saturates(counts: Signal) -> list[bool]:
    """Return whether each signal comes near the limit of 16 bits.

    WFDB's code for a missing sample is also what such an amplifier writes when it saturates.
    """
    peaks = [np.abs(np.where(block == _LOWEST, 0, block)).max(axis=1) for block in blocks(counts)]
    return [-0.9 * _LOWEST < peak < -_LOWEST for peak in np.max(peaks, axis=0)]
