"""EEGLAB's continuous and epoched files, through MNE."""

import dataclasses
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import COMMON, reference_named
from neurofold.io.formats.matlab.integrity import check_mat_file
from neurofold.io.formats.mne_objects import quiet_mne, source_from_mne
from neurofold.io.gaps import truncation
from neurofold.io.limits import require_whole
from neurofold.io.samples import part_of
from neurofold.io.source import ChannelData, Source
from neurofold.io.spreadsheets.covariates import category_name
from neurofold.io.types import Entry, Event

_SAMPLE_BYTES = 4


def companions(path: Path) -> list[Path]:
    """The samples, if they are in a file of their own."""
    return [samples for samples in [path.with_suffix(".fdt")] if samples.exists()]


def open_eeglab(entry: Entry) -> Source:
    """Each epoch of an epoched file is a stretch."""
    import mne

    check_mat_file(entry.path)
    fields = _read_fields(entry.path)
    trials, length, rate = int(fields.get("trials", 1)), int(fields["pnts"]), float(fields["srate"])
    frame, present = int(fields["nbchan"]) * _SAMPLE_BYTES, trials * length
    if samples := _samples_file(entry.path, fields.get("data")):
        if trials > 1:
            require_whole(samples, frame * present)
        present = min(present, samples.stat().st_size // frame)
    losses = truncation(present / rate, trials * length / rate)
    with quiet_mne():
        source = source_from_mne(
            (mne.read_epochs_eeglab if trials > 1 else mne.io.read_raw_eeglab)(entry.path)
        )

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)
        events = _time_locking_events(fields, trials, length) if trials > 1 else ()
        data = part_of(loaded.data, (0, present))
        return dataclasses.replace(loaded, data=data, events=events or loaded.events, losses=losses)

    # EEGLAB writes `common` until the data are re-referenced, whatever the amplifier did.
    reference = reference_named(fields["ref"]) if isinstance(fields.get("ref"), str) else ""
    channels = [
        dataclasses.replace(row, kind="") if row.kind == "eeg" else row for row in source.channels
    ]
    return Source(tuple(channels), load, "" if reference == COMMON else reference)


def _read_fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    with quiet_mne():
        fields = read_mat(path)
    fields = fields.get("EEG", fields)
    fields = fields.get("EEG", fields)
    if "srate" not in fields:
        raise NeurofoldError(
            "it holds no single EEGLAB data set. Save each data set in a file of its own."
        )
    return {
        name: value for name, value in fields.items() if name != "data" or isinstance(value, str)
    }


def _samples_file(path: Path, named: str | None) -> Path | None:
    if not named:
        return None
    for choice in (path.with_name(PureWindowsPath(named).name), path.with_suffix(".fdt")):
        if choice.exists():
            return choice
    # The name inside the file is not given: it is often the patient's.
    raise NeurofoldError(
        f"its samples are missing. Put them beside it as {path.with_suffix('.fdt').name}."
    )


def _time_locking_events(fields: dict[str, Any], trials: int, length: int) -> tuple[Event, ...]:
    """The events at each epoch's time zero. MNE would join them with all others that the epoch holds."""
    table = fields.get("event")
    if not isinstance(table, dict) or not {"latency", "type"} <= set(table):
        return ()
    zero = round(-float(fields.get("xmin", 0)) * float(fields["srate"]))
    events = []
    for latency, kind in zip(
        np.ravel(table["latency"]), np.ravel(np.array(table["type"], object)), strict=True
    ):
        trial, offset = divmod(
            round(latency) - zero, length
        )  # latencies count from 1, and may be one sample off
        if offset <= 2 and 0 <= trial < trials:
            events.append(Event(trial * length + zero, category_name(kind), (str(kind),)))
    return tuple(events) if zero >= 0 else ()
