"""Find a data set's recordings, or the recordings that a user wants scored."""

import dataclasses
import os
from collections import defaultdict
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.bids import read_bids
from neurofold.recordings.cohort_table import read_cohort_table
from neurofold.recordings.demo.cohorts import demo_folder, is_simulated
from neurofold.recordings.labels import class_name
from neurofold.recordings.public import PUBLIC, bnci_p300
from neurofold.recordings.reading import FORMATS, entry_for, format_of
from neurofold.recordings.spreadsheets.sheet import read_sheet
from neurofold.recordings.types import Cohort, Entry, Fault
from neurofold.settings.dataset import DatasetSettings
from neurofold.storage.files import file_digest

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_BESIDE_RECORDINGS = ("events", "channels", "electrodes", "scans", "sessions", "participants", "readme")


def find_cohort(settings: DatasetSettings, data_dir: Path | None, demo_dir: Path) -> Cohort:
    """With no `data_dir`, a public data set is its simulation, written below `demo_dir`."""
    if settings.name == "cohort":
        if not settings.table:
            raise NeurofoldError("dataset=cohort needs dataset.table=FILE, with the columns file, subject and label.")
        table = Path(settings.table).expanduser()
        cohort = read_cohort_table(data_dir / table if data_dir and not table.exists() else table, settings)
    elif settings.name == "bids":
        if data_dir is None:
            raise NeurofoldError("dataset=bids needs data_dir=, the folder that holds participants.tsv.")
        cohort = read_bids(data_dir, files_below(data_dir), settings)
    elif settings.name in PUBLIC:
        cohort = _public_cohort(settings, data_dir or demo_folder(settings.name, demo_dir))
    else:
        raise NeurofoldError(f"There is no dataset {settings.name!r}. Choose from {', '.join(PUBLIC)}, cohort, bids.")
    simulated = {is_simulated(folder) for folder in {entry.path.parent for entry in cohort.entries}}
    if len(simulated) > 1:
        raise NeurofoldError("The cohort mixes the demo's simulated files with others. Remove the simulated ones.")
    return _selected(dataclasses.replace(cohort, synthetic=True in simulated), settings)


def files_below(folder: Path) -> list[Path]:
    """At any depth and through links, without hidden files or a work folder's demo cohorts."""
    if not folder.is_dir():
        raise NeurofoldError(f"{folder} is not a folder. Give the folder that holds the recordings.")
    files, seen = [], set()
    for root, folders, names in os.walk(folder, followlinks=True, onerror=_unless_lost_and_found):
        here = Path(root)
        seen.add(here.resolve())
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__MACOSX"))
            and (here.name, name) != ("cache", "demo")
            and (here / name).resolve() not in seen
        )
        files += [here / name for name in sorted(names) if not name.startswith(".")]
    return files


def _unless_lost_and_found(error: OSError) -> None:
    """A folder that cannot be listed may hold patients, who must not go missing in silence."""
    if not str(error.filename).endswith("lost+found"):
        raise error


def _public_cohort(settings: DatasetSettings, folder: Path) -> Cohort:
    layout = PUBLIC[settings.name]
    copies = defaultdict(list)
    for entry in layout.find(files_below(folder)):
        copies[entry.recording].append(entry)
    if not copies:
        raise NeurofoldError(
            f"{folder} holds no files of dataset={settings.name}, which look like {layout.LAYOUT}. "
            f"Get them from {layout.SOURCE}; or choose another dataset=."
        )
    faults = [
        Fault(f"{' and '.join(str(entry.path) for entry in own)} are different files for one recording. Remove one.")
        for own in copies.values()
        if len(own) > 1 and len({(entry.label, *map(file_digest, entry.files)) for entry in own}) > 1
    ]
    entries, classes, notes = [copies[name][0] for name in sorted(copies)], layout.CLASSES, []
    if settings.labelling == "rest_task":
        entries, classes = bnci_p300.rest_and_task(entries), bnci_p300.STATES
        notes.append("The classes are the same patients at rest and in the task; this does not detect ALS.")
    elif settings.name == "bnci_p300" and not is_simulated(folder):
        notes.append(bnci_p300.CAVEAT)
    further = sorted({entry.label for entry in entries} - {*classes, ""})
    return Cohort(settings.name, (*classes, *further), tuple(entries), notes=tuple(notes), faults=tuple(faults))


def _selected(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """The recordings of the classes, muscle and contraction level that were asked for."""
    entries = cohort.entries
    for key in ("muscle", "level"):
        if asked := getattr(settings, key):
            known = sorted({str(entry.covariates[key]) for entry in entries if key in entry.covariates})
            entries = tuple(e for e in entries if str(e.covariates.get(key)).casefold() == asked.casefold())
            if not entries:
                raise NeurofoldError(f"No recording has dataset.{key}={asked}. They have {', '.join(known)}.")
    classes = [class_name(name) for name in settings.classes or cohort.classes]
    if unknown := [name for name in classes if name not in cohort.classes]:
        raise NeurofoldError(f"dataset.classes has {', '.join(unknown)}; the cohort has {', '.join(cohort.classes)}.")
    kept = tuple(name for name in cohort.classes if name in classes)
    return dataclasses.replace(cohort, classes=kept, entries=tuple(e for e in entries if e.label in (*kept, "")))


def find_inputs(path: Path, settings: DatasetSettings) -> tuple[tuple[Entry, ...], list[str]]:
    """A recording, a folder of them or a table of them, and notes. Files of a public set keep their usual ids."""
    if not path.exists():
        raise NeurofoldError(f"{path} does not exist. Give a recording, a folder of them, or a table.")
    if _is_table(path, settings):
        cohort = read_cohort_table(path, settings, needs_labels=False)
        if cohort.faults:
            raise NeurofoldError("\n".join(fault.message for fault in cohort.faults))
        return cohort.entries, []
    files = files_below(path) if path.is_dir() else [entry_for(path, settings).path]
    # Names such as A01.mat are too common to mean BNCI to a run that was trained on anything else.
    layouts = [layout for name, layout in PUBLIC.items() if name != "bnci_p300" or name == settings.name]
    entries = [entry for layout in layouts for entry in layout.find(files)]
    taken = {file for entry in entries for file in entry.files}
    if settings.labelling == "rest_task":
        entries = bnci_p300.rest_and_task(entries)
    for file in files:
        is_beside = file.stem.lower().endswith(_BESIDE_RECORDINGS) or _is_table(file, settings)
        if file not in taken and (not path.is_dir() or (format_of(file) and not is_beside)):
            name = file.relative_to(path).as_posix() if path.is_dir() else file.name
            person = name.partition("/")[0] if name.startswith("sub-") and "/" in name else name
            entries.append(dataclasses.replace(entry_for(file, settings), recording=name, subject=person))
    if not entries:
        raise NeurofoldError(f"{path} holds no recordings. These formats are read: {' '.join(FORMATS)}.")
    names = [entry.recording for entry in entries]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise NeurofoldError(f"{path} holds two recordings called {twice}. Score their folders one at a time.")
    used = {file for entry in entries for file in entry.files}
    unread = [file.name for file in files if file not in used and not format_of(file) and file.suffix != ".json"]
    notes = [f"{len(unread)} file(s) in other formats were not read, such as {', '.join(unread[:3])}."] * bool(unread)
    return tuple(sorted(entries, key=lambda entry: entry.recording)), notes


def _is_table(path: Path, settings: DatasetSettings) -> bool:
    if path.suffix.lower() not in _TABLES:
        return False
    try:
        return bool(read_sheet(path, [[settings.file_column, "file"]], settings.encoding))
    except NeurofoldError:
        return path.suffix.lower() == ".xlsx"
