"""The other EEG formats that MNE reads, corrected where it leaves units or types to the caller."""

import re
import struct
import tempfile
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.edf import header_column
from neurofold.io.formats.libraries import require_library
from neurofold.io.formats.mne_objects import (
    read_quietly,
    source_from_mne,
    source_from_untyped,
    with_units,
)
from neurofold.io.limits import read_start, truncation
from neurofold.io.recordings import ChannelData, Entry, Source
from neurofold.io.samples import Samples, part_of
from neurofold.io.units import microvolts_in

FOLDERS = (".mff", ".mefd", ".ds")  # each such folder is one recording
_BLACKROCK = (".ns1", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6")
_FILES = (".eeg", ".gdf", ".lay", ".data", ".raw", ".dat", ".cdt", ".nedf", ".nxe", ".sqd", ".con")
ENDINGS = _FILES + _BLACKROCK + FOLDERS
_NEEDS = {
    ".mff": "mffpy",
    ".mefd": "pymef",
    ".cdt": "curryreader",
    ".dat": "curryreader",
    ".nedf": "defusedxml",
}
_BESIDE = {
    ".eeg": (".21E", ".LOG", ".PNT", ".pnt"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dat": (".dap", ".rs3", ".cef"),
}
_EXIMIA_COUNT = 5000 / 65535  # in microvolts
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 0: ""}


def companions(path: Path) -> list[Path]:
    """Return the other files that hold this recording."""
    ending = path.suffix.lower()
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and file.stat().st_size)
    if ending == ".lay":
        return [_persyst_samples(path)]
    if ending == ".data":
        return [path.with_suffix(".head")]
    return [other for other in map(path.with_suffix, _BESIDE.get(ending, ())) if other.exists()]


def open_vendor_file(entry: Entry) -> Source:
    """Open a file by its ending and, where several vendors use that, by its first bytes."""
    path = entry.path
    ending = path.suffix.lower()
    start = b"" if path.is_dir() else read_start(path, 64)
    match ending:
        case ".eeg":
            return _open_nihon_kohden(path, start)
        case ".data":
            return _open_nicolet(path)
        case ".raw":
            return _open_egi(path)
        case ".gdf":
            return _open_gdf(entry)
        case ".lay":
            return _open_persyst(path)
        case ".nxe":
            return _open_eximia(path)
        case ".dat" if b"HeaderLen=" in start:
            return _open_bci2000(path)
        case ".dat" if not path.with_suffix(".dap").exists():
            raise NeurofoldError(
                f"a .dat file needs its header beside it: {path.stem}.hea (WFDB), .lay (Persyst), "
                ".vhdr (BrainVision) or .dap (Curry). If it is text, rename it to end in .txt."
            )
    if ending in _NEEDS:
        require_library(_NEEDS[ending])
    reader = "read_raw_nsx" if ending in _BLACKROCK else "read_raw"
    return source_from_mne(read_quietly(reader, path))


def _open_nihon_kohden(path: Path, start: bytes) -> Source:
    """Open a Nihon Kohden file, whose ending BrainVision's samples have too."""
    if not re.match(rb"(EEG|QI|DAE)-", start):
        raise NeurofoldError(
            "it is not a Nihon Kohden file. "
            f"If it is BrainVision's, put its header {path.stem}.vhdr beside it."
        )
    return source_from_untyped(read_quietly("read_raw_nihon", path))


def _open_nicolet(path: Path) -> Source:
    """Open a Nicolet file, which may hold fewer samples than its header promises."""
    raw = read_quietly("read_raw_nicolet", path, ch_type="eeg")
    sfreq = raw.info["sfreq"]
    present = path.stat().st_size // (2 * len(raw.ch_names))
    losses = truncation(present / sfreq, raw.n_times / sfreq)
    span = (0, min(present, raw.n_times))
    source = source_from_untyped(raw)
    return source.corrected(
        lambda loaded: replace(loaded, data=part_of(loaded.data, span), losses=losses)
    )


def _open_egi(path: Path) -> Source:
    """Open an EGI file. Its range is in microvolts, which MNE takes for volts."""
    version, bits, full_range = struct.unpack(">i22xhh", read_start(path, 30))
    if version in (3, 5, 7):
        raise NeurofoldError(
            "it is a segmented EGI file, which MNE does not read. Export it unsegmented."
        )
    raw = read_quietly("read_raw_egi", path)
    # Its annotations hold the same events as its trigger channel.
    source = source_from_untyped(raw, trigger_bits=0)
    return _in_microvolts(source, raw, full_range / 2.0**bits) if bits and full_range else source


def _open_eximia(path: Path) -> Source:
    """Open an Eximia file. A count is 0.076 µV, which MNE takes for volts."""
    raw = read_quietly("read_raw_eximia", path)
    return _in_microvolts(source_from_mne(raw), raw, _EXIMIA_COUNT)


def _in_microvolts(source: Source, raw: Any, microvolts_a_count: float) -> Source:
    """Return the source corrected, for as long as MNE takes a count's microvolts for volts."""
    first = raw.info["chs"][raw.get_channel_types().index("eeg")]
    if not np.isclose(first["cal"] * first["range"], microvolts_a_count, rtol=0.01, atol=0):
        return source
    return source.corrected(lambda loaded: loaded.scaled(1e-6))


def _open_gdf(entry: Entry) -> Source:
    """Open a GDF file. Version 1 spells its units as EDF does, and version 2 has codes."""
    raw = read_quietly("read_raw_gdf", entry.path, preload=True)
    n_channels = len(raw.ch_names)
    header = read_start(entry.path, 256 * (n_channels + 1))
    if float(header[4:8]) < 1.9:
        cells = header_column(header[256:], n_channels, 96, 8)
        units = ["uV" if cell.startswith("uV") else cell for cell in cells]
        converted = ["uV"]
    else:
        codes = struct.unpack_from(f"<{n_channels}H", header, 256 + 102 * n_channels)
        units = [_GDF_UNITS.get(code, "another unit") for code in codes]
        converted = ["uV", "mV"]
    return with_units(source_from_untyped(raw), entry, units, converted, entry.options["unit"])


def _persyst_samples(path: Path) -> Path:
    """Return the file with the layout's own stem, or failing that the one that the layout names."""
    choices = [path.with_suffix(".dat"), path.with_suffix(".DAT")]
    if match := re.search(rb"^File=(.+)$", read_start(path, 1 << 16), re.M | re.I):
        name = PureWindowsPath(match[1].decode("latin-1").strip()).name
        if name:
            choices.append(path.with_name(name))
    return next((choice for choice in choices if choice.exists()), choices[0])


def _open_persyst(path: Path) -> Source:
    """Open a stand-in for the layout: MNE fails on one that was renamed or lacks a birth date."""
    samples = _persyst_samples(path)
    layout = path.read_text(encoding="latin-1")
    layout = re.sub(r"^\[Patient\].*?(?=^\[|\Z)", "", layout, flags=re.M | re.S | re.I)
    layout = re.sub(r"^File=.*$", "File=samples.dat", layout, flags=re.M | re.I)
    layout += (
        "\n[Patient]\nSex=\nHand=\nBirthDate=01/01/00\nTestDate=01/01/2000\nTestTime=00:00:00\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        stand_in = Path(folder, "layout.lay")
        stand_in.write_text(layout, encoding="ascii", errors="replace")
        with Path(folder, "samples.dat").open("wb") as empty:
            empty.truncate(samples.stat().st_size)  # MNE only asks its size
        raw = read_quietly("read_raw_persyst", stand_in)
        raw.filenames = [samples.absolute()]
    return source_from_untyped(raw)


def _open_bci2000(path: Path) -> Source:
    """Open a BCI2000 file with its header's gains, offsets and names, which MNE passes over."""
    raw = read_quietly("read_raw_bci2k", path, preload=True)
    header = read_start(path, 1 << 20).decode("latin-1")
    n_channels = raw.get_channel_types().count("eeg")

    def listed(key: str) -> list[str]:
        match = re.search(rf" {key}= *{n_channels} (.*)", header)
        return match[1].split()[:n_channels] if match else []

    gains = [
        microvolts_in(gain.replace("muV", "uV")) or float(gain) for gain in listed("SourceChGain")
    ]
    if len(gains) != n_channels:
        raise NeurofoldError(
            "its header gives no SourceChGain for each channel, so its unit is unknown. "
            "Export it as EDF."
        )
    offsets = np.array(listed("SourceChOffset") or ["0"] * n_channels, dtype=float)
    source = source_from_untyped(raw)
    channels = list(source.channels)
    for row, name in enumerate(listed("ChannelNames")):
        channels[row] = replace(channels[row], name=name)
    if not _gives_counts(raw, path, header, n_channels):
        return Source(channels, source.load)

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)

        def read_counts(start: int, stop: int) -> np.ndarray:
            return loaded.data[:, start:stop] / 1e6 - offsets[rows, None]  # MNE took them for volts

        counts = replace(loaded, data=Samples(loaded.data.shape, read_counts))
        return counts.scaled([gains[row] for row in rows])

    return Source(channels, load)


def _gives_counts(raw: Any, path: Path, header: str, n_channels: int) -> bool:
    """Return whether MNE still gives a BCI2000 file's counts as they are stored."""
    facts = dict(re.findall(r"(\w+)= *(\w+)", header.partition("\n")[0].casefold()))
    count = np.dtype(facts.get("dataformat", "int16")).newbyteorder("<")
    frame = np.dtype([("counts", count, (n_channels,)), ("states", f"V{facts['statevectorlen']}")])
    stored = np.fromfile(path, frame, min(raw.n_times, 1000), offset=int(facts["headerlen"]))
    return np.allclose(raw.get_data(range(n_channels), 0, len(stored)), stored["counts"].T, atol=0)
