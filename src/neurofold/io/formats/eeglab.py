"""EEGLAB's continuous and epoched files, through MNE."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import COMMON, reference_named
from neurofold.io.formats.matlab.integrity import check_mat_file
from neurofold.io.formats.mne_objects import quiet_mne, read_quietly, source_from_mne
from neurofold.io.limits import require_whole, truncation
from neurofold.io.recordings import ChannelData, Entry, Event, Source
from neurofold.io.samples import part_of
from neurofold.io.spreadsheets.covariate_columns import category_name

_SAMPLE_BYTES = 4


def companions(path: Path) -> list[Path]:
    """Return the file of samples, if they have one of their own."""
    samples = path.with_suffix(".fdt")
    return [samples] if samples.exists() else []


def open_eeglab(entry: Entry) -> Source:
    """Open a data set. Each epoch of an epoched one is a segment."""
    check_mat_file(entry.path)
    fields = _read_fields(entry.path)
    n_trials = int(fields.get("trials", 1))
    length = int(fields["pnts"])
    sfreq = float(fields["srate"])
    frame_bytes = int(fields["nbchan"]) * _SAMPLE_BYTES
    promised = present = n_trials * length
    if named := fields.get("data"):
        samples = _samples_file(entry.path, named)
        if n_trials > 1:
            require_whole(samples, frame_bytes * promised)
        present = min(promised, samples.stat().st_size // frame_bytes)
    losses = truncation(present / sfreq, promised / sfreq)
    reader = "read_epochs_eeglab" if n_trials > 1 else "read_raw_eeglab"
    source = source_from_mne(read_quietly(reader, entry.path))

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)
        events = _time_locking_events(fields, n_trials, length) or loaded.events
        return replace(
            loaded, data=part_of(loaded.data, (0, present)), events=events, losses=losses
        )

    stated = fields.get("ref")
    reference = reference_named(stated) if isinstance(stated, str) else ""
    if reference == COMMON:
        reference = ""  # EEGLAB writes it until the data are re-referenced, whatever was recorded
    channels = [
        replace(channel, kind="") if channel.kind == "eeg" else channel
        for channel in source.channels
    ]
    return Source(channels, load, reference)


def _read_fields(path: Path) -> dict[str, Any]:
    """Return the data set's fields, without its samples."""
    from pymatreader import read_mat

    with quiet_mne():
        fields = read_mat(path)
    fields = fields.get("EEG", fields)
    fields = fields.get("EEG", fields)
    if "srate" not in fields:
        raise NeurofoldError(
            "it holds no single EEGLAB data set. Save each data set in a file of its own."
        )
    if not isinstance(fields.get("data"), str):
        fields.pop("data", None)
    return fields


def _samples_file(path: Path, named: str) -> Path:
    """Return the file that the data set names, or failing that the one with its own stem."""
    for choice in (path.with_name(PureWindowsPath(named).name), path.with_suffix(".fdt")):
        if choice.exists():
            return choice
    # The name inside the file is not given: it is often the patient's.
    raise NeurofoldError(
        f"its samples are missing. Put them beside it as {path.with_suffix('.fdt').name}."
    )


def _time_locking_events(fields: dict[str, Any], n_trials: int, length: int) -> tuple[Event, ...]:
    """Return the events at each epoch's time zero. MNE would join all that an epoch holds."""
    table = fields.get("event")
    if n_trials < 2 or not isinstance(table, dict) or not {"latency", "type"} <= set(table):
        return ()
    zero = round(-float(fields.get("xmin", 0)) * float(fields["srate"]))
    kinds = np.ravel(np.array(table["type"], object))
    events = []
    for latency, kind in zip(np.ravel(table["latency"]), kinds, strict=True):
        # Latencies count from 1, and may be one sample off.
        trial, offset = divmod(round(latency) - zero, length)
        if zero >= 0 and offset <= 2 and 0 <= trial < n_trials:
            events.append(Event(trial * length + zero, category_name(kind), (str(kind),)))
    return tuple(events)
