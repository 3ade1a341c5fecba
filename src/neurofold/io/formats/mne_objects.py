"""MNE's `Raw` and `Epochs`, and its own FIF files. Every reader that goes through MNE ends here."""

import re
import threading
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import (
    DATE,
    EQUIPMENT,
    FILTERS,
    MARKED_BAD,
    OPERATOR,
    SIGNAL_KINDS,
    Annotation,
    Channel,
    ChannelData,
    Entry,
    Event,
    Source,
)
from neurofold.io.samples import Samples, Signal, block_spans, first_block
from neurofold.io.selection import identify_channels
from neurofold.io.units import scale_of_channel
from neurofold.notes import Finding

_MNE = threading.RLock()  # its log level, and Python's warning filters, are global
_RUNNING_NUMBER = re.compile(r"(.*)-\d+")  # how MNE tells channels of one name apart
# MNE tells of a FIF file that is cut short only in the text of a RuntimeWarning.
_CUT_SHORT = re.compile(r"Invalid tag|Omitted \d+ annotation")
# What formats and anonymisers write in place of a date.
_NO_DATES = (
    "1899-12-30",
    *(f"{year:04}-01-01" for year in (1, 1900, 1904, 1970, 1980, 1985, 2000)),
)
_WHOLE_BAND = 0.499  # of the rate


@contextmanager
def quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Catch MNE's warnings. They are never shown, since they may quote the patient's fields."""
    import mne

    with _MNE, warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield caught


def read_quietly(reader: str, path: Path, **options: Any) -> Any:
    """Return what the function of that name in `mne.io` reads, without its warnings."""
    import mne

    with quiet_mne():
        return getattr(mne.io, reader)(path, **options)


def later_fif_parts(path: Path) -> list[Path]:
    """Return the later parts of a recording that was split at 2 GB."""
    names = [f"{path.stem}-{part}.fif" for part in range(1, 100)]
    if "_split-01_" in path.name:
        names += [path.name.replace("_split-01_", f"_split-{part:02}_") for part in range(2, 100)]
    return [part for part in map(path.with_name, names) if part.exists()]


def open_fif(entry: Entry) -> Source:
    """Open a FIF file, as continuous or as epochs by its content, not by its name."""
    import mne

    with quiet_mne() as caught:
        try:
            content = mne.io.read_raw_fif(entry.path)
        except ValueError:
            try:
                content = mne.read_epochs(entry.path, proj=False)
            except ValueError:
                content = None
    if any(_CUT_SHORT.search(str(warning.message)) for warning in caught):
        raise NeurofoldError(
            "it is truncated: it ends before its own markers or blocks do. Copy it again."
        )
    if content is None:
        raise NeurofoldError(
            "it holds neither continuous data nor epochs that can be read, or a later part of it "
            "is missing. List the first of the files that Raw.save or Epochs.save wrote, "
            "and keep them together."
        )
    return source_from_mne(content)


def source_from_mne(raw_or_epochs: Any) -> Source:
    """Return the object's channels, with the types and bad marks that it gives them."""
    import mne

    if not isinstance(raw_or_epochs, mne.io.BaseRaw | mne.BaseEpochs):
        raise NeurofoldError(
            f"it is a {type(raw_or_epochs).__name__}. Give an MNE Raw or Epochs object."
        )
    types = raw_or_epochs.get_channel_types()
    kinds = [kind if kind in SIGNAL_KINDS else f"of type {kind}" for kind in types]
    load = load_raw if isinstance(raw_or_epochs, mne.io.BaseRaw) else _load_epochs
    return Source(_channels(raw_or_epochs, kinds), lambda rows: load(raw_or_epochs, rows))


def source_from_untyped(raw: Any, *, trigger_bits: int = -1) -> Source:
    """Return the channels of a format that states no types.

    MNE guesses them from letters, by which Nihon Kohden's FZ, CZ and PZ would not be EEG.
    """
    kinds = ["a trigger" if kind == "stim" else "" for kind in raw.get_channel_types()]
    return Source(_channels(raw, kinds), lambda rows: load_raw(raw, rows, trigger_bits))


def with_units(
    source: Source,
    entry: Entry,
    units: Sequence[str],
    converted: Collection[str],
    given: str | None,
) -> Source:
    """Describe an untyped source's channels by the units that its file states.

    MNE takes any unit that is not among those that it has `converted` for volts, which is
    corrected. The `given` unit serves for a channel whose own is no voltage.
    """

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)
        if all(units[row] in converted for row in rows):
            return loaded
        spreads = np.nan_to_num(first_block(loaded.data)).std(axis=1) / 1e6
        factors = [
            1.0 if units[row] in converted else scale_of_channel(units[row], given, spread) / 1e6
            for row, spread in zip(rows, spreads, strict=True)
        ]
        return loaded.scaled(factors)

    channels = [
        replace(channel, unit=unit) for channel, unit in zip(source.channels, units, strict=True)
    ]
    return identify_channels(replace(source, channels=channels, load=load), entry)


def load_raw(raw: Any, rows: list[int], trigger_bits: int = -1) -> ChannelData:
    """Load these channels. The `trigger_bits` of the first stimulus channel give events."""
    types = raw.get_channel_types()
    events = []
    if trigger_bits and "stim" in types:
        events = _trigger_events(_samples(raw, [types.index("stim")], 1.0), trigger_bits)
    annotations = annotations_of(raw.annotations, raw.first_time)
    sfreq = float(raw.info["sfreq"])
    data = _samples(raw, rows, 1e6)
    header = _header_facts(raw.info)
    return ChannelData(data, sfreq, tuple(events), annotations=annotations, header=header)


def day_of(moment: datetime | None) -> str:
    """Return the number of a date's day, or nothing for a placeholder."""
    if moment is None or moment.date().isoformat() in _NO_DATES:
        return ""
    return str(moment.toordinal())


def _header_facts(info: Any) -> dict[str, str]:
    """Return what MNE knows of how a signal was recorded. The whole band is no filter."""
    filters = []
    if info["highpass"]:
        filters.append(f"HP:{info['highpass']:g}Hz")
    if info["lowpass"] and info["lowpass"] < _WHOLE_BAND * info["sfreq"]:
        filters.append(f"LP:{info['lowpass']:g}Hz")
    device = info["device_info"] or {}
    return {
        DATE: day_of(info["meas_date"]),
        FILTERS: " ".join(filters),
        EQUIPMENT: " ".join(device[key] for key in ("type", "model") if device.get(key)),
        OPERATOR: info["experimenter"] or "",
    }


def annotations_of(annotations: Any, first_time: float = 0.0) -> tuple[Annotation, ...]:
    """Return MNE's annotations, timed from the first sample."""
    onsets = (annotations.onset - first_time).tolist()
    durations = np.nan_to_num(annotations.duration).tolist()
    rows = zip(onsets, durations, annotations.description, annotations.ch_names, strict=True)
    return tuple(
        Annotation(onset, duration, str(name), channels=tuple(channels))
        for onset, duration, name, channels in rows
    )


def _channels(raw_or_epochs: Any, kinds: list[str]) -> list[Channel]:
    """Return the channels under the file's names, with MNE's running numbers as aliases."""
    labels = raw_or_epochs.ch_names
    channels = []
    for label, kind in zip(labels, kinds, strict=True):
        flaw = MARKED_BAD if label in raw_or_epochs.info["bads"] else ""
        numbered = _RUNNING_NUMBER.fullmatch(label)
        if numbered and f"{numbered[1]}-0" in labels and f"{numbered[1]}-1" in labels:
            channels.append(Channel(numbered[1], kind, label, flaw))
        else:
            channels.append(Channel(label, kind, flaw=flaw))
    return channels


def _samples(raw: Any, rows: list[int], factor: float) -> Samples:
    def read(start: int, stop: int) -> np.ndarray:
        with quiet_mne():
            return raw.get_data(rows, start, stop) * factor

    return Samples((len(rows), raw.n_times), read)


def _trigger_events(trigger: Signal, bits: int) -> list[Event]:
    """Return an event wherever the code changes to one that is not zero."""
    events = []
    for start, stop in block_spans(trigger):
        first = max(start - 1, 0)
        codes = np.rint(np.nan_to_num(trigger[0, first:stop])).astype(np.int64) & bits
        for index in np.flatnonzero(np.diff(codes)) + 1:
            if codes[index]:
                events.append(Event(first + int(index), str(codes[index])))
    return events


def _load_epochs(epochs: Any, rows: list[int]) -> ChannelData:
    """Load each epoch as a segment, with its event at time zero."""
    with quiet_mne():
        if not epochs.preload:
            epochs = epochs.copy()  # loading drops rejected epochs, in place
        values = epochs.get_data(rows) * 1e6
    n_epochs, _, length = values.shape
    if not n_epochs:
        raise NeurofoldError("all its epochs were dropped. Save it with some left.")
    sfreq = float(epochs.info["sfreq"])
    zero = round(-epochs.tmin * sfreq)
    names = {code: name for name, code in epochs.event_id.items()}
    events = []
    if 0 <= zero < length:
        for index, code in enumerate(epochs.events[:, 2]):
            name = names.get(code, str(code))
            events.append(Event(index * length + zero, name, tuple(name.split("/"))))
    breaks = tuple(range(length, n_epochs * length, length))
    note = Finding(
        "epochs",
        f"Epochs of {length / sfreq:.3g} s are read as stretches; no filter or window spans two.",
    )
    data = np.hstack(list(values))
    header = _header_facts(epochs.info)
    return ChannelData(data, sfreq, tuple(events), breaks, notes=(note,), header=header)
