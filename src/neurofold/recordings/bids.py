"""A BIDS folder, labelled by a column of participants.tsv."""

import dataclasses
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.labels import class_name, labelled_cohort
from neurofold.recordings.reading import entry_for
from neurofold.recordings.spreadsheets.covariates import covariates_of
from neurofold.recordings.spreadsheets.sheet import column_key, read_sheet
from neurofold.recordings.types import Cohort, Entry, Fault
from neurofold.settings.dataset import DatasetSettings

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_ID = "participant_id"


def read_bids(data_dir: Path, files: list[Path], settings: DatasetSettings) -> Cohort:
    tables = [path for path in files if path.name == "participants.tsv"]
    roots = [path.parent for path in tables if not any(other.parent in path.parent.parents for other in tables)]
    if len(roots) != 1:
        found = f"several ({', '.join(map(str, roots))})" if roots else "no"
        raise NeurofoldError(f"{data_dir} holds {found} BIDS folders with a participants.tsv. Point data_dir at one.")
    root, label = roots[0], column_key(settings.label_column)
    table = root / "participants.tsv"
    sheet = read_sheet(table, [[_ID]], settings.encoding)
    if label not in sheet.columns:
        raise NeurofoldError(
            f"{table} has no column {label}; it has {', '.join(sheet.columns)}. "
            "Name the one with the diagnosis in dataset.label_column."
        )
    rows = [row for _, row in sheet.rows]
    covariates, notes = covariates_of(rows, [name for name in sheet.columns if name not in (_ID, label)], len(rows))
    ids = ["sub-" + row[_ID].removeprefix("sub-") for row in rows]
    faults = [Fault(f"{table}: {one} is in two rows. Delete one.") for one in sorted(set(ids)) if ids.count(one) > 1]
    entries, misnamed = [], []
    for path in files:
        person = path.relative_to(root).parts[0] if path.is_relative_to(root) else ""
        if not person.startswith("sub-") or path.suffix.lower() not in _SUFFIXES:
            continue
        if not path.stem.endswith(("_eeg", "_emg")):
            # An export that was never renamed may bear the patient's name.
            misnamed.append(path.name if path.name.startswith(f"{person}_task-") else f"a file of {person}")
            continue
        if settings.task not in (None, task_of(path)):
            continue
        diagnosis = class_name(rows[ids.index(person)][label]) if person in ids else ""
        if diagnosis in ("", "n/a"):
            faults.append(Fault(f"{table} gives no {label} for {person} ({path.name}). Add it.", (path.stem,)))
            continue
        own = {"label": diagnosis, "covariates": covariates[ids.index(person)]}
        entries.append(dataclasses.replace(_entry(path, settings), recording=path.stem, subject=person, **own))  # type: ignore[arg-type]
    if absent := sorted(set(ids) - {entry.subject for entry in entries}):
        notes += (f"No recording is used for {', '.join(absent)}.",)
    if misnamed:
        notes += (f"Files whose names do not end in _eeg or _emg are not used: {', '.join(misnamed)}.",)
    if len(tasks := sorted({task_of(entry.path) for entry in entries})) > 1:
        notes += (f"Warning: the tasks {', '.join(tasks)} are pooled. Choose one with dataset.task.",)
    if bad := sorted({name for entry in entries for name in entry.options.get("bad", ())}):
        notes += (
            f"Warning: channels.tsv marks {', '.join(bad)} as bad in some recordings. "
            "Such channels are used unless dataset.channels leaves them out.",
        )
    return labelled_cohort(entries, settings, (*sheet.notes, *notes), faults)


def task_of(path: Path) -> str:
    return path.name.partition("_task-")[2].partition("_")[0]


def _entry(path: Path, settings: DatasetSettings) -> Entry:
    stem = path.stem.rpartition("_")[0]
    events, channels = path.with_name(f"{stem}_events.tsv"), path.with_name(f"{stem}_channels.tsv")
    entry = entry_for(path, settings, events if events.exists() else None)
    if not channels.exists():
        return entry
    rows = [row for _, row in read_sheet(channels, [["name"], ["type"]], settings.encoding).rows]
    auxiliary = [row["name"] for row in rows if row["type"].casefold() != path.stem.rpartition("_")[2]]
    bad = [row["name"] for row in rows if row.get("status", "").casefold() == "bad" and row["name"] not in auxiliary]
    return dataclasses.replace(entry, options=entry.options | {"auxiliary": auxiliary, "bad": bad})
