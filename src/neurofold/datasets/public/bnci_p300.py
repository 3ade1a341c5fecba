"""BNCI 008-2014 (ALS) and 009-2014 (controls): a P300 speller."""

import contextlib
import re
from dataclasses import replace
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
SOURCE = (
    "bnci-horizon-2020.eu, data sets 008-2014 and 009-2014, "
    "or run `neurofold download dataset=bnci_p300`"
)
CAVEAT = Note(
    "The two BNCI sets differ in filter, reference, number of targets, age and perhaps scale, "
    "so a classifier can tell them apart without seeing ALS. "
    "dataset.control_scale and signal.max_events can even out the scale and the targets."
)
STATES_CAVEAT = Note(
    "The classes are the same patients at rest and in the task; this does not detect ALS."
)
RATE = 256


def find(files: list[Path]) -> list[Entry]:
    """Return an entry for each person's file."""
    return [_entry(path) for path in files if re.fullmatch(r"A\d\dS?\.mat", path.name)]


def read(entry: Entry) -> RecordingData:
    """Read all sessions, or their spans of the entry's state, with an event at each flash."""
    state = entry.options.get("state")
    parts = []
    for session in _sessions(entry.path):
        data = np.asarray(session.X, dtype=float).T * entry.options.get("scale", 1.0)
        is_lit = np.asarray(session.y_stim) > 0
        channels = tuple(str(name).strip() for name in session.channels)
        if data.shape != (len(channels), len(is_lit)):
            raise NeurofoldError("its X does not fit its channels and y_stim. Download it again.")
        onsets = np.flatnonzero(np.diff(is_lit.astype(int), prepend=0) > 0)
        for start, end in _spans_of(state, is_lit):
            events = []
            for onset in onsets[(onsets >= start) & (onsets < end)]:
                name = "target" if session.y[onset] == 2 else "nontarget"
                events.append(Event(int(onset - start), name))
            parts.append(RecordingData(data[:, start:end], float(RATE), channels, tuple(events)))
    if not parts:
        raise NeurofoldError(f"it has no second of {state}. Use dataset.labelling=diagnosis.")
    if len({part.channels for part in parts}) > 1:
        raise NeurofoldError("its sessions differ in their channels. Download it again.")
    return join(parts)


def rest_and_task(entries: list[Entry]) -> list[Entry]:
    """Return each patient twice: between characters, and while they flash.

    That is how Tejaswini et al. label them.
    """
    patients = [entry for entry in entries if entry.label == "als"]
    by_state = []
    for entry in patients:
        for state in STATES:
            name = f"{entry.recording}-{state}"
            by_state.append(replace(entry, recording=name, label=state, options={"state": state}))
    return by_state


def scale_options(entry: Entry, scale: float) -> dict[str, float]:
    """Return the option that multiplies a control's samples by `scale`, and none for the others.

    The unit of 009-2014 is uncertain, and MOABB takes 0.1.
    """
    is_control = entry.reader == "bnci_p300" and entry.label == "control"
    return {"scale": scale} if is_control and scale != 1 else {}


def without_source(entry: Entry) -> Entry:
    """Return the entry of a simulated person, who comes from no study."""
    covariates = dict(entry.covariates)
    del covariates["source"]
    return replace(entry, covariates=covariates)


def _entry(path: Path) -> Entry:
    """Return a person's entry. Only the patients' files state an age and a sex."""
    name = path.stem
    is_patient = not name.endswith("S")
    covariates: dict[str, str | float] = {"source": "008-2014" if is_patient else "009-2014"}
    if is_patient:
        with contextlib.suppress(Exception):  # reading a bad file says why
            session = _sessions(path)[0]
            covariates |= {"age": float(session.age), "sex": str(session.gender)}
    return Entry(name, name, CLASSES[is_patient], path, (path,), "bnci_p300", covariates=covariates)


def _sessions(path: Path) -> Any:
    check_mat_file(path)
    return np.atleast_1d(loadmat(path, struct_as_record=False, squeeze_me=True)["data"])


def _spans_of(state: str | None, is_lit: np.ndarray) -> list[tuple[int, int]]:
    """Return the spans of a state that last a second or more, or without one the whole session."""
    if state is None:
        return [(0, len(is_lit))]
    # The task lasts from a flash until a second after it.
    is_task = maximum_filter1d(is_lit, RATE + 1, mode="constant", origin=RATE // 2)
    in_state = is_task if state == "task" else ~is_task
    spans = np.flatnonzero(np.diff(np.pad(in_state, 1))).reshape(-1, 2)
    return [(start, end) for start, end in spans.tolist() if end - start >= RATE]
