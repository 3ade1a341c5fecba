"""The other EEG formats that MNE reads, with corrections where it leaves units or types to the caller."""

import dataclasses
import re
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.libraries import require_library
from neurofold.io.formats.mne_objects import (
    in_stated_units,
    kinds_by_unit,
    load_raw,
    quiet_mne,
    source_from_mne,
    untyped,
)
from neurofold.io.gaps import truncation
from neurofold.io.samples import Samples, part_of, scaled
from neurofold.io.source import ChannelData, Source
from neurofold.io.types import Entry
from neurofold.io.units import microvolts_in

FOLDERS = (".mff", ".mefd", ".ds")  # each such folder is one recording
ENDINGS = (
    *(".eeg", ".gdf", ".lay", ".data", ".raw", ".dat", ".cdt", ".nedf", ".nxe", ".sqd", ".con"),
    *(f".ns{number}" for number in range(1, 7)),
    *FOLDERS,
)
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
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 0: ""}


def companions(path: Path) -> list[Path]:
    """The other files that hold this recording."""
    ending = path.suffix.lower()
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and file.stat().st_size)
    if ending == ".lay":
        return [_persyst_samples(path)]
    if ending == ".data":
        return [path.with_suffix(".head")]
    return [other for other in map(path.with_suffix, _BESIDE.get(ending, ())) if other.exists()]


def open_vendor_file(entry: Entry) -> Source:
    """By its ending and, where several vendors use that, by its first bytes."""
    import mne

    path, ending = entry.path, entry.path.suffix.lower()
    start = b"" if path.is_dir() else _start_of(path, 64)
    if ending == ".eeg" and not re.match(rb"(EEG|QI|DAE)-", start):
        raise NeurofoldError(
            f"it is not a Nihon Kohden file. If it is BrainVision's, put its header {path.stem}.vhdr beside it."
        )
    if ending == ".dat" and b"HeaderLen=" in start:
        return _bci2000(entry)
    if ending == ".dat" and not path.with_suffix(".dap").exists():
        raise NeurofoldError(
            f"a .dat file needs its header beside it: {path.stem}.hea (WFDB), .lay (Persyst), .vhdr (BrainVision) "
            "or .dap (Curry). If it is text, rename it to end in .txt."
        )
    if ending in _NEEDS:
        require_library(_NEEDS[ending])
    if ending in _CORRECTED:
        return _CORRECTED[ending](entry)
    with quiet_mne():
        if ending.startswith(".ns"):
            return source_from_mne(mne.io.read_raw_nsx(path))
        if ending == ".eeg":
            return untyped(mne.io.read_raw_nihon(path))
        return source_from_mne(mne.io.read_raw(path))


def _start_of(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _shortened(raw: Any, samples: int) -> Callable[[ChannelData], ChannelData]:
    """For a file that holds only so many of the samples that its header promises."""
    losses = truncation(samples / raw.info["sfreq"], raw.n_times / raw.info["sfreq"])
    span = (0, min(samples, raw.n_times))
    return lambda loaded: dataclasses.replace(
        loaded, data=part_of(loaded.data, span), losses=losses
    )


def _nicolet(entry: Entry) -> Source:
    import mne

    with quiet_mne():
        raw = mne.io.read_raw_nicolet(entry.path, "eeg")
    return untyped(raw, _shortened(raw, entry.path.stat().st_size // (2 * len(raw.ch_names))))


def _egi(entry: Entry) -> Source:
    import mne

    version, bits, full_range = struct.unpack(">i22xhh", _start_of(entry.path, 30))
    if version in (3, 5, 7):
        raise NeurofoldError(
            "it is a segmented EGI file, which MNE does not read. Export it unsegmented."
        )
    with quiet_mne():
        raw = mne.io.read_raw_egi(entry.path)
    factor = (
        1e-6 if bits and full_range else 1.0
    )  # the range is in microvolts, and MNE takes it for volts

    def load(rows: list[int]) -> ChannelData:
        loaded = load_raw(raw, rows, trigger_bits=0)  # its annotations hold the same events
        return dataclasses.replace(loaded, data=scaled(loaded.data, [factor] * len(rows)))

    return Source(kinds_by_unit(raw, ["uV"] * len(raw.ch_names)), load)


def _eximia(entry: Entry) -> Source:
    """A count is 0.076 µV, which MNE takes for volts."""
    import mne

    with quiet_mne():
        source = source_from_mne(mne.io.read_raw_eximia(entry.path))

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)
        return dataclasses.replace(loaded, data=scaled(loaded.data, [1e-6] * len(rows)))

    return Source(source.channels, load)


def _gdf(entry: Entry) -> Source:
    import mne

    with quiet_mne():
        raw = mne.io.read_raw_gdf(entry.path, preload=True)
    count = len(raw.ch_names)
    header = _start_of(entry.path, 256 * (count + 1))
    if float(header[4:8]) < 1.9:
        cells = [
            header[256 + 96 * count + 8 * at :][:8].decode("latin-1").strip(" \0")
            for at in range(count)
        ]
        units, converted = ["uV" if cell.startswith("uV") else cell for cell in cells], ["uV"]
    else:
        codes = struct.unpack_from(f"<{count}H", header, 256 + 102 * count)
        units, converted = [_GDF_UNITS.get(code, "another unit") for code in codes], ["uV", "mV"]

    def load(rows: list[int]) -> ChannelData:
        return in_stated_units(
            load_raw(raw, rows), [units[at] for at in rows], converted, entry.options["unit"]
        )

    return Source(kinds_by_unit(raw, units), load)


def _persyst_samples(path: Path) -> Path:
    """The file with the layout's own stem, or failing that the one that the layout names."""
    named = re.search(rb"^File=(.+)$", _start_of(path, 1 << 16), re.M | re.I)
    choices = [path.with_suffix(".dat"), path.with_suffix(".DAT")]
    if named and (name := PureWindowsPath(named[1].decode("latin-1").strip()).name):
        choices.append(path.with_name(name))
    return next((choice for choice in choices if choice.exists()), choices[0])


def _persyst(entry: Entry) -> Source:
    """MNE is given a stand-in for the layout: it fails on one that was renamed, or that lacks a birth date."""
    import mne

    samples = _persyst_samples(entry.path)
    layout = entry.path.read_text(encoding="latin-1")
    layout = re.sub(r"^\[Patient\].*?(?=^\[|\Z)", "", layout, flags=re.M | re.S | re.I)
    layout = re.sub(r"^File=.*$", "File=samples.dat", layout, flags=re.M | re.I)
    layout += (
        "\n[Patient]\nSex=\nHand=\nBirthDate=01/01/00\nTestDate=01/01/2000\nTestTime=00:00:00\n"
    )
    with tempfile.TemporaryDirectory() as folder, quiet_mne():
        Path(folder, "layout.lay").write_text(layout, encoding="ascii", errors="replace")
        with Path(folder, "samples.dat").open("wb") as stand_in:
            stand_in.truncate(samples.stat().st_size)  # MNE only asks its size
        raw = mne.io.read_raw_persyst(Path(folder, "layout.lay"))
        raw.filenames = [samples.absolute()]
    return untyped(raw)


def _bci2000(entry: Entry) -> Source:
    """MNE gives the counts as volts, under numbers. The header has their gains, offsets and names."""
    import mne

    with quiet_mne():
        raw = mne.io.read_raw_bci2k(entry.path, preload=True)
    header, count = (
        _start_of(entry.path, 1 << 20).decode("latin-1"),
        raw.get_channel_types().count("eeg"),
    )

    def listed(key: str) -> list[str]:
        found = re.search(rf" {key}= *{count} (.*)", header)
        return found[1].split()[:count] if found else []

    gains = [
        microvolts_in(gain.replace("muV", "uV")) or float(gain) for gain in listed("SourceChGain")
    ]
    if len(gains) != count:
        raise NeurofoldError(
            "its header gives no SourceChGain for each channel, so its unit is unknown. Export it as EDF."
        )
    offsets = np.array(listed("SourceChOffset") or ["0"] * count, dtype=float)
    channels = list(kinds_by_unit(raw, ["uV"] * len(raw.ch_names)))
    for at, name in enumerate(listed("ChannelNames")):
        channels[at] = dataclasses.replace(channels[at], name=name)

    def load(rows: list[int]) -> ChannelData:
        loaded = load_raw(raw, rows)
        counts = Samples(
            loaded.data.shape,
            lambda start, stop: loaded.data[:, start:stop] / 1e6 - offsets[rows, None],
        )
        return dataclasses.replace(loaded, data=scaled(counts, [gains[at] for at in rows]))

    return Source(tuple(channels), load)


_CORRECTED: dict[str, Callable[[Entry], Source]] = {
    ".data": _nicolet,
    ".raw": _egi,
    ".gdf": _gdf,
    ".lay": _persyst,
    ".nxe": _eximia,
}
