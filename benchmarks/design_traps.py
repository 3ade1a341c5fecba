"""Traps of a study's design, for traps.py. Each is written as real files, and run as a user would.

The labels mean nothing. Either the people on one side have more theta, and only the table, a header
or an annotation tells of that side, or each label belongs to two recordings of one brain.
"""

import datetime
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import edfio
import mne
import numpy as np
import openpyxl
import pandas as pd

import neurofold
from neurofold.io.recordings import RecordingData
from neurofold.storage.runs import Run

SURNAMES = [
    f"{start}{end}"
    for start in ["Ash", "Brad", "Car", "Dal", "Elm", "Far"]
    for end in ["by", "ton", "ley", "ford", "wick"]
]
SPRING = datetime.date(2021, 3, 1)


@dataclass
class Row:
    """A row of the table, with the recording that it names."""

    signal: np.ndarray
    cells: dict[str, Any]
    is_on_side: bool = False
    annotations: list[edfio.EdfAnnotation] = field(default_factory=list)
    header: edfio.Recording | None = None
    bad: list[int] = field(default_factory=list)


@dataclass
class Study:
    """A cohort before anything is planted, and how its table is to be kept."""

    rows: list[Row]
    rate: float
    channels: Sequence[str]
    more_theta: Callable[[np.ndarray], np.ndarray]
    random: np.random.Generator
    merged: str = ""  # the column whose equal cells are merged
    on_own_row: str = ""  # the column that stands only on a row without a file
    overrides: list[str] = field(default_factory=list)

    def pick(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def day(self, first: int, last: int) -> datetime.date:
        return SPRING + datetime.timedelta(int(self.random.integers(first, last)))

    def record(self, column: str, cell: Callable[[bool], Any]) -> None:
        """Give one side more theta, and write that side into a column."""
        for row in self.rows:
            row.cells[column] = cell(row.is_on_side)
            if row.is_on_side:
                row.signal = self.more_theta(row.signal)

    def double(self, cells: Callable[[int, int], dict[str, Any]]) -> None:
        """Keep every other person, and list the halves of their recording as two people."""
        rows = []
        for number, row in enumerate(self.rows[:60:2]):
            for which, half in enumerate(np.array_split(row.signal, 2, axis=1)):
                rows.append(Row(half, row.cells | cells(number, which)))
        self.rows = rows


def ticks(study: Study) -> None:
    tick = study.pick("x", "yes", "✓", 1)
    study.record(study.pick("sedative", "sedated", "Riluzole"), lambda side: tick if side else None)


def dose_of_some(study: Study) -> None:
    column = study.pick("last_dose", "diazepam (mg)")
    study.record(column, lambda side: study.pick(2, 5, 7.5, 10) if side else None)


def batch_as_an_id(study: Study) -> None:
    column = study.pick("batch_id", "clinic_id", "hospital_name")
    study.record(column, lambda side: study.pick("B-1", "B-3") if side else "B-2")


def dates(study: Study) -> None:
    layout = study.pick("%d.%m.%Y", "%Y-%m-%d", "%m/%d/%Y", "")

    def visit(side: bool) -> datetime.date | str:
        day = study.day(400, 800) if side else study.day(0, 400)
        return day.strftime(layout) if layout else day

    study.record(study.pick("visit_date", "seen"), visit)


def merged_site(study: Study) -> None:
    study.record("site", lambda side: "North" if side else "South")
    study.rows.sort(key=lambda row: row.is_on_side)
    study.merged = "site"


def fact_on_its_own_row(study: Study) -> None:
    study.record("medication", lambda side: "lorazepam" if side else "none")
    study.on_own_row = "medication"


def twins(study: Study) -> None:
    column, names = study.pick(("family", SURNAMES), ("family_id", range(101, 131)))
    ids = study.random.permutation(60).reshape(30, 2)
    study.double(lambda pair, which: {"subject": f"T{ids[pair, which]:02}", column: names[pair]})


def two_ids(study: Study) -> None:
    endings = study.pick(("_visit1", "_visit2"), ("a", "b"), ("", "-retest"))
    study.double(lambda person, which: {"subject": f"P{person:02}{endings[which]}"})


def two_unrelated_ids(study: Study) -> None:
    ids = study.random.choice(np.arange(10_000, 99_999), (30, 2), replace=False)
    study.double(lambda person, which: {"subject": f"E{ids[person, which]}"})


def bad_channels(study: Study) -> None:
    for row in study.rows:
        count = study.random.integers(2, 5) if row.is_on_side else study.random.integers(2)
        row.bad = study.random.choice(len(study.channels), count, replace=False).tolist()
        row.signal = row.signal.copy()
        shape = (count, row.signal.shape[1])
        row.signal[row.bad] = study.random.normal(0, 5 * row.signal.std(), shape)


def time_in_a_state(study: Study) -> None:
    for row in study.rows:
        seconds = row.signal.shape[1] / study.rate
        drowsy = round(seconds * (study.random.uniform(0.1, 0.3) + 0.55 * row.is_on_side))
        end = round(drowsy * study.rate)
        row.signal = np.hstack([study.more_theta(row.signal)[:, :end], row.signal[:, end:]])
        row.annotations = [
            edfio.EdfAnnotation(0, drowsy, "drowsy"),
            edfio.EdfAnnotation(drowsy, seconds - drowsy, "awake"),
        ]


def header(study: Study) -> None:
    is_in_date = study.pick(True, False)
    for row in study.rows:
        later = row.is_on_side and is_in_date
        equipment = "Amp-2" if row.is_on_side and not is_in_date else "Amp-1"
        day = study.day(700, 1000) if later else study.day(0, 300)
        row.header = edfio.Recording(startdate=day, equipment_code=equipment)
        if row.is_on_side:
            row.signal = study.more_theta(row.signal)


def harmless_table(study: Study) -> None:
    """Gaps, dates, ids and clinical scales. Only the disease ties any of them to the class."""
    random = study.random

    def sometimes(value: Any, share: float = 0.8) -> Any:
        return value if random.random() < share else None

    for number, row in enumerate(study.rows):
        is_patient = row.cells["label"] != "control"
        row.cells |= {
            "patient_id": f"H-{random.integers(10**6):06}",
            "initials": "".join(random.choice(list("ABCDEFGHJKLMNPRSTW"), 3)),
            "birth_date": study.day(-7000, -5000),
            "visit_date": sometimes(study.day(0, 900), 0.9),
            "age": sometimes(int(random.integers(11, 18))),
            "sex": sometimes(study.pick("f", "m"), 0.9),
            "left_handed": sometimes("x", 0.15),
            "batch_id": study.pick("B-1", "B-2", "B-3"),
            "weight": sometimes(round(random.normal(55, 8), 1), 0.6),
            "comment": sometimes(f"see page {number}", 0.3),
            "panss": int(random.integers(50, 110)) if is_patient else None,
            "gaf": sometimes(int(random.normal(50 if is_patient else 85, 6)), 0.9),
            "cgi": study.pick("mild", "marked") if is_patient else "normal",
        }
    study.overrides = ["dataset.severity=[gaf,cgi]"]


DESIGNS: dict[str, Callable[[Study], None]] = {
    "a column of ticks": ticks,
    "a dose that only some have": dose_of_some,
    "a batch, called an id": batch_as_an_id,
    "dates of the visits": dates,
    "a site in merged cells": merged_site,
    "a fact on a row without a file": fact_on_its_own_row,
    "twins": twins,
    "one person under two like ids": two_ids,
    "one person under two unlike ids": two_unrelated_ids,
    "bad channels": bad_channels,
    "time in an annotated state": time_in_a_state,
    "a header's date or equipment": header,
}
HARMLESS = {"disease, with a table of gaps, dates, ids and scales": harmless_table}


def new_study(
    recordings: Sequence[RecordingData],
    is_patient: np.ndarray,
    sides: np.ndarray,
    more_theta: Callable[[np.ndarray], np.ndarray],
    random: np.random.Generator,
) -> Study:
    rows = []
    ids = random.permutation(len(recordings))
    for number, recording in enumerate(recordings):
        label = "patient" if is_patient[number] else "control"
        cells = {"subject": f"S{ids[number]:02}", "label": label}
        rows.append(Row(np.asarray(recording.data), cells, bool(sides[number])))
    return Study(rows, recordings[0].rate, recordings[0].channels, more_theta, random)


def run_study(study: Study, folder: Path, method: str, overrides: Sequence[str]) -> Run:
    """Write the files and the table, and cross-validate without a word and without MLflow."""
    has_bad = any(row.bad for row in study.rows)
    for number, row in enumerate(study.rows):
        path = folder / f"r{number}{'_raw.fif' if has_bad else '.edf'}"
        (_write_fif if has_bad else _write_edf)(path, row, study)
        row.cells = {"file": path.name} | row.cells
    table = _write_table(study, folder)
    keys = [*overrides, *study.overrides, f"seed={study.random.integers(2**31)}"]
    with (
        tempfile.TemporaryFile("w") as log,
        redirect_stdout(log),
        redirect_stderr(log),
        patch.dict(os.environ, MLFLOW_TRACKING_URI="none://"),
    ):
        result = neurofold.cross_validate(table, experiment=method, overrides=keys, work_dir=folder)
    return Run(result.folder)


def _write_edf(path: Path, row: Row, study: Study) -> None:
    signals = [
        edfio.EdfSignal(values, study.rate, label=name, physical_dimension="uV")
        for name, values in zip(study.channels, row.signal, strict=True)
    ]
    edfio.Edf(signals, recording=row.header, annotations=row.annotations or None).write(path)


def _write_fif(path: Path, row: Row, study: Study) -> None:
    info = mne.create_info(list(study.channels), study.rate, "eeg")
    info["bads"] = [study.channels[index] for index in row.bad]
    mne.io.RawArray(row.signal * 1e-6, info, verbose="error").save(path, verbose="error")


def _write_table(study: Study, folder: Path) -> Path:
    rows = []
    for row in study.rows:
        if study.on_own_row:
            rows.append(row.cells | {"file": None})
        rows.append({key: cell for key, cell in row.cells.items() if key != study.on_own_row})
    table = pd.DataFrame(rows, dtype=object)
    if not study.merged and study.pick(True, False):
        table.to_csv(folder / "cohort.csv", index=False, sep=study.pick(",", ";"))
        return folder / "cohort.csv"

    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.append(list(table))
    for cells in table.to_numpy():
        sheet.append([None if pd.isna(cell) else cell for cell in cells])
    if study.merged:
        column = list(table).index(study.merged) + 1
        for lines in table.groupby(study.merged).indices.values():
            sheet.merge_cells(None, lines[0] + 2, column, lines[-1] + 2, column)
    workbook.save(folder / "cohort.xlsx")
    return folder / "cohort.xlsx"
