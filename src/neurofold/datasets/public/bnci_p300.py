"""BNCI 008-2014 (ALS) and 009-2014 (controls): a P300 speller."""

import contextlib
import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import maximum_filter1d

from neurofold.errors import NeurofoldError
from neurofold.io.formats.matlab.integrity import check_mat_file
from neurofold.io.recordings import Entry, Event, RecordingData
from neurofold.io.segments import join
from neurofold.notes import Note

CLASSES = ("control", "als")
STATES = ("rest", "task")
LAYOUT = "A01.mat to A08.mat, and A01S.mat to A10S.mat"
SOURCE = "bnci-horizon-2020.eu, data sets 008-2014 and 009-2014, or run `neurofold download dataset=bnci_p300`"
CAVEAT = Note(
    "The two BNCI sets differ in filter, reference, number of targets, age and perhaps scale, "
    "so a classifier can tell them apart without seeing ALS. "
    "dataset.control_scale and signal.max_events can even out the scale and the targets."
)
RATE = 256


def find(files: list[Path]) -> list[Entry]:
    return [_entry(path) for path in files if re.fullmatch(r"A\d\dS?\.mat", path.name)]


def _entry(path: Path) -> Entry:
    is_patient = not path.stem.endswith("S")
    covariates: dict[str, str | float] = {"source": "008-2014" if is_patient else "009-2014"}
    with contextlib.suppress(
        Exception
    ):  # only patients' files have these, and reading a bad file says why
        if is_patient:
            session = _sessions(path)[0]
            covariates |= {"age": float(session.age), "sex": str(session.gender)}
    return Entry(
        path.stem, path.stem, CLASSES[is_patient], path, (path,), "bnci_p300", covariates=covariates
    )


def rest_and_task(entries: list[Entry]) -> list[Entry]:
    """Each patient twice, as Tejaswini et al. label them: between characters, and while they flash."""
    return [
        dataclasses.replace(
            entry, recording=f"{entry.recording}-{state}", label=state, options={"state": state}
        )
        for entry in entries
        if entry.label == "als"
        for state in STATES
    ]


def with_control_scale(entries: list[Entry], scale: float) -> list[Entry]:
    """Have the controls' samples multiplied by `scale`. The unit of 009-2014 is uncertain, and MOABB takes 0.1."""
    if scale == 1:
        return entries
    return [
        dataclasses.replace(entry, options={"scale": scale})
        if (entry.reader, entry.label) == ("bnci_p300", "control")
        else entry
        for entry in entries
    ]


def _sessions(path: Path) -> Any:
    check_mat_file(path)
    return np.atleast_1d(loadmat(path, struct_as_record=False, squeeze_me=True)["data"])


def read(entry: Entry) -> RecordingData:
    parts = []
    for session in _sessions(entry.path):
        data = np.asarray(session.X, dtype=float).T * entry.options.get("scale", 1.0)
        is_lit = np.asarray(session.y_stim) > 0
        channels = tuple(str(name).strip() for name in session.channels)
        if data.shape != (len(channels), len(is_lit)):
            raise NeurofoldError("its X does not fit its channels and y_stim. Download it again.")
        onsets = np.flatnonzero(np.diff(is_lit.astype(int), prepend=0) > 0)
        for start, end in _stretches(is_lit, entry.options.get("state")):
            inside = onsets[(onsets >= start) & (onsets < end)]
            events = tuple(
                Event(int(at - start), "target" if session.y[at] == 2 else "nontarget")
                for at in inside
            )
            parts.append(RecordingData(data[:, start:end], float(RATE), channels, events))
    if not parts:
        raise NeurofoldError(
            f"it has no second of {entry.options['state']}. Use dataset.labelling=diagnosis."
        )
    if len({part.channels for part in parts}) > 1:
        raise NeurofoldError("its sessions differ in their channels. Download it again.")
    return join(parts)


def _stretches(is_lit: np.ndarray, state: str | None) -> list[tuple[int, int]]:
    if state is None:
        return [(0, len(is_lit))]
    # The task lasts from a flash until a second after it.
    is_task = maximum_filter1d(is_lit, RATE + 1, mode="constant", origin=RATE // 2)
    edges = np.flatnonzero(np.diff(np.pad(is_task == (state == "task"), 1)))
    return [(start, end) for start, end in edges.reshape(-1, 2).tolist() if end - start >= RATE]
