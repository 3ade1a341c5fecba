"""EDF, BDF, BrainVision, EEGLAB and FIF, through MNE."""

import re
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.recordings.channels import is_auxiliary, is_scalp_site, pick
from neurofold.recordings.formats.edf_header import read_edf_header
from neurofold.recordings.limits import check_mat_file, require_values, require_whole
from neurofold.recordings.types import Entry, Event, Recording
from neurofold.recordings.units import microvolts_in, stated_scale

_VOLTAGES = ("eeg", "emg", "ecog", "seeg", "dbs", "ecg", "eog", "bio")
_BREAK = re.compile(r"(bad |edge )?boundary|new segment", re.I)
_CUT_SHORT = re.compile(r"Invalid tag|Omitted \d+ annotation")
_MNE = threading.Lock()  # its log level, and Python's warning filters, are global


def companions(path: Path) -> list[Path]:
    """The other files that hold this recording."""
    if path.suffix.lower() == ".vhdr":
        header = _brainvision_header(path)
        return [path.with_name(header[key]) for key in ("DataFile", "MarkerFile") if header.get(key)]
    later_parts = [path.with_name(f"{path.stem}-{part}.fif") for part in range(1, 10)]
    return [other for other in (path.with_suffix(".fdt"), *later_parts) if other.exists()]


def read(entry: Entry, channels: Sequence[str] | None) -> Recording:
    import mne

    with _MNE, warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        recording = _read(mne, entry, channels)
    # Only these are passed on, and not in MNE's words, which may quote the patient's fields.
    if entry.path.suffix.lower() in (".fif", ".gz", ".vhdr") and any(_CUT_SHORT.search(str(w.message)) for w in caught):
        raise NeurofoldError("it is truncated: it ends before its own markers or blocks do. Copy it again.")
    return recording


def _read(mne: Any, entry: Entry, channels: Sequence[str] | None) -> Recording:
    path, suffix = entry.path, entry.path.suffix.lower()
    edf = read_edf_header(path) if suffix in (".edf", ".bdf") else None
    if suffix == ".vhdr":
        _check_brainvision(path)
    elif suffix == ".set":
        check_mat_file(path)
    options = {"encoding": "latin1", "exclude_after_unique": True} if edf else {}
    try:
        raw = mne.io.read_raw(path, **options)
    except FileNotFoundError as error:
        raise NeurofoldError(f"a file that belongs to it is missing ({error}). Keep its files together.") from error
    require_values(raw.n_times * len(raw.ch_names))
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    units = dict(zip(raw.ch_names, edf.units, strict=True)) if edf else {}
    signals = [name for name, kind in kinds.items() if kind in _VOLTAGES]
    if channels is None:
        signals = _likely_signals(signals, kinds, units, entry.options.get("auxiliary", []))
    names = [signals[at] for at in pick(signals, channels)]
    triggers = [name for name, kind in kinds.items() if kind == "stim"][:1]
    if edf:
        # Picked first and loaded whole: MNE would bring all to the fastest channel's rate, block by block.
        others = [name for name in kinds if name not in (*names, *triggers)]
        raw = mne.io.read_raw(path, exclude=others, preload=True, **options)
    data, rate = raw.get_data([raw.ch_names.index(name) for name in names]) * 1e6, float(raw.info["sfreq"])
    for row, name in zip(data, names, strict=True):
        if edf and units[name] not in ("uV", "µV", "\x83ÊV", "mV"):  # MNE has taken any other unit for volts
            row /= 1e6
            row *= microvolts_in(units[name]) or stated_scale(entry.options["unit"], float(row.std()))
    marks = [(round((one["onset"] - raw.first_time) * rate), str(one["description"])) for one in raw.annotations]
    if edf:
        marks = [(at, _as_utf8(name)) for at, name in marks]
    events = [Event(at, " ".join(name.split())) for at, name in marks if not _BREAK.match(name)]
    breaks = [at for at, name in marks if _BREAK.match(name)]
    notes = (
        [f"Channels that are not the signal were left out: {', '.join(rest)}."]
        if (rest := [name for name in kinds if name not in names and channels is None])
        else []
    )
    if edf and edf.gaps:
        events, breaks = [], [round(gap * rate) for gap in edf.gaps]
        notes.append("A discontinuous EDF+ file is read in stretches, and its annotations are not used.")
    for name in triggers:
        events += _trigger_events(raw.get_data([raw.ch_names.index(name)])[0], 0xFFFF if edf else -1)
    inside = tuple(sorted({at for at in breaks if 0 < at < data.shape[1]}))
    return Recording(data, rate, tuple(names), tuple(events), inside, tuple(notes))


def _likely_signals(names: list[str], kinds: dict[str, str], units: dict[str, str], auxiliary: list[str]) -> list[str]:
    names = [name for name in names if kinds[name] not in ("ecg", "eog") and name not in auxiliary]
    in_volts = [name for name in names if microvolts_in(units.get(name, "V")) and not is_auxiliary(name)]
    blank = [name for name in names if units.get(name) == "" and (is_scalp_site(name) or not in_volts)]
    if not in_volts and not blank:
        raise NeurofoldError("it has no EEG or EMG channel in a unit of voltage. Name channels in dataset.channels.")
    return [name for name in names if name in in_volts or name in blank]


def _trigger_events(values: np.ndarray, mask: int) -> list[Event]:
    """Wherever the code changes to one that is not zero. BioSemi keeps its own flags in the high bits."""
    codes = np.rint(values).astype(np.int64) & mask
    return [Event(int(at), str(codes[at])) for at in np.flatnonzero(np.diff(codes)) + 1 if codes[at]]


def _as_utf8(latin: str) -> str:
    """EDF+ asks for UTF-8, and many recorders write Latin-1."""
    try:
        return latin.encode("latin-1").decode()
    except UnicodeError:
        return latin


def _brainvision_header(path: Path) -> dict[str, str]:
    with path.open("rb") as stream:
        text = _as_utf8(stream.read(1 << 20).decode("latin-1"))
    return {key: re.split(r"[\\/]", value.strip())[-1] for key, value in re.findall(r"^(\w+)=(.*)$", text, re.M)}


def _check_brainvision(path: Path) -> None:
    header = _brainvision_header(path)
    data = path.with_name(header["DataFile"])
    if header.get("DataFormat") == "BINARY" and data.exists():
        frame = int(header["NumberOfChannels"]) * (2 if "16" in header["BinaryFormat"] else 4)
        require_whole(data, frame * max(int(header.get("DataPoints") or 1), -(-data.stat().st_size // frame)))
