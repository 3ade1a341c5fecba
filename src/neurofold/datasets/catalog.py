"""Find a data set's recordings, or the recordings that a user wants scored."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.bids import read_bids, without_other_recordings
from neurofold.datasets.cohort_table import read_cohort_table
from neurofold.datasets.demo.cohorts import demo_folder, is_simulated
from neurofold.datasets.drafts import no_table_in
from neurofold.datasets.entries import entry_for
from neurofold.datasets.folders import files_below, is_table, recordings_among
from neurofold.datasets.public import PUBLIC, bnci_p300
from neurofold.datasets.renaming import channel_options, new_names, renamed, with_renamed_channels
from neurofold.datasets.sidecars import described_entry
from neurofold.errors import NeurofoldError
from neurofold.io.reading import FORMATS, format_of
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Finding, Note
from neurofold.storage.files import file_digest
from neurofold.system.streams import readable


def find_cohort(settings: DatasetSettings, data_dir: Path | None, demo_dir: Path) -> Cohort:
    """With no `data_dir`, a public data set is its simulation, written below `demo_dir`."""
    channel_options(settings)  # a mistake in the key is no fault of each row
    if settings.name == "cohort":
        cohort = read_cohort_table(_table_of(settings, data_dir), settings)
    elif settings.name == "bids":
        if data_dir is None:
            raise NeurofoldError(
                "dataset=bids needs data_dir=, the folder that holds participants.tsv."
            )
        cohort = read_bids(data_dir, files_below(data_dir), settings)
    elif settings.name in PUBLIC:
        cohort = _public_cohort(settings, data_dir or demo_folder(settings.name, demo_dir))
    else:
        raise NeurofoldError(
            f"There is no dataset {settings.name!r}. Choose from {', '.join(PUBLIC)}, cohort, bids."
        )
    simulated = {is_simulated(folder) for folder in {entry.path.parent for entry in cohort.entries}}
    if len(simulated) > 1:
        raise NeurofoldError(
            "The cohort mixes the demo's simulated files with others. Remove the simulated ones."
        )
    return _selected(
        renamed(dataclasses.replace(cohort, synthetic=True in simulated), settings), settings
    )


def _table_of(settings: DatasetSettings, data_dir: Path | None) -> Path:
    table = Path(settings.table).expanduser() if settings.table else data_dir
    if settings.table and table and data_dir and not table.exists():
        table = data_dir / table
    if table and table.is_dir() and (error := _unlisted(table, settings)):
        raise error
    if not table or not settings.table:
        raise NeurofoldError(
            "dataset=cohort needs dataset.table=FILE, with the columns file, subject and label."
        )
    return table


def _unlisted(folder: Path, settings: DatasetSettings) -> NeurofoldError | None:
    """What to say of a folder that holds the user's recordings, if it does."""
    files = files_below(folder)
    if any(file.name == "participants.tsv" for file in files if file.parent == folder):
        return NeurofoldError(
            f"{folder} is a BIDS folder. Read it with dataset=bids data_dir={folder}."
        )
    if tables := [file for file in files if file.parent == folder and is_table(file, settings)]:
        return NeurofoldError(
            f"{folder} is a folder with a table. If that lists the recordings, use "
            f"dataset=cohort dataset.table={tables[0]}; if not, move it away to get a draft."
        )
    recordings, _ = recordings_among(files, settings)
    return no_table_in(folder, recordings) if recordings else None


def _public_cohort(settings: DatasetSettings, folder: Path) -> Cohort:
    layout = PUBLIC[settings.name]
    files, copies = files_below(folder), defaultdict(list)
    for entry in layout.find(files):
        copies[entry.recording].append(entry)
    if not copies:
        # A folder of several public sets is not the user's own cohort.
        others = [name for name, other in PUBLIC.items() if other.find(files)]
        if not others and (error := _unlisted(folder, settings)):
            raise error
        choices = " or ".join(f"dataset={name}" for name in others) or "another dataset="
        raise NeurofoldError(
            f"{folder} holds no files of dataset={settings.name}, which look like {layout.LAYOUT}. "
            f"Get them from {layout.SOURCE}; or choose {choices}."
        )
    faults = [
        Finding.fault(
            "two_files",
            f"{' and '.join(str(entry.path) for entry in same)} are different files for one recording. Remove one.",
        )
        for same in copies.values()
        if len(same) > 1
        and len({(entry.label, *map(file_digest, entry.files)) for entry in same}) > 1
    ]
    entries, classes, notes = [copies[name][0] for name in sorted(copies)], layout.CLASSES, []
    entries = with_renamed_channels(
        bnci_p300.with_control_scale(entries, settings.control_scale), settings
    )
    if settings.labelling == "rest_task":
        entries, classes = bnci_p300.rest_and_task(entries), bnci_p300.STATES
        notes.append(
            Note(
                "The classes are the same patients at rest and in the task; this does not detect ALS."
            )
        )
    elif settings.name == "bnci_p300" and not is_simulated(folder):
        notes.append(bnci_p300.CAVEAT)
    if settings.name == "bnci_p300" and is_simulated(folder):
        entries = [_without_source(entry) for entry in entries]
    further = sorted({entry.label for entry in entries} - {*classes, ""})
    return Cohort(
        settings.name,
        (*classes, *further),
        tuple(entries),
        notes=tuple(notes),
        faults=tuple(faults),
    )


def _without_source(entry: Entry) -> Entry:
    """Simulated people come from no study."""
    covariates = {name: value for name, value in entry.covariates.items() if name != "source"}
    return dataclasses.replace(entry, covariates=covariates)


def _selected(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """The recordings of the classes, muscle and contraction level that were asked for."""
    entries = cohort.entries
    for key in ("muscle", "level"):
        if asked := getattr(settings, key):
            known = sorted(
                {str(entry.covariates[key]) for entry in entries if key in entry.covariates}
            )
            entries = tuple(
                entry
                for entry in entries
                if str(entry.covariates.get(key)).casefold() == asked.casefold()
            )
            if not entries:
                raise NeurofoldError(
                    f"No recording has dataset.{key}={asked}. They have {', '.join(known)}."
                )
    classes = (
        [class_name(name) for name in settings.classes] if settings.classes else cohort.classes
    )
    classes = [
        name if name in cohort.classes else new_names(settings).get(name, name) for name in classes
    ]
    if unknown := [name for name in classes if name not in cohort.classes]:
        raise NeurofoldError(
            f"dataset.classes has {', '.join(unknown)}; the cohort has {', '.join(cohort.classes)}."
        )
    kept = tuple(name for name in cohort.classes if name in classes)
    entries = tuple(entry for entry in entries if entry.label in (*kept, ""))
    selected = {entry.recording for entry in entries}
    unselected = tuple(entry for entry in cohort.entries if entry.recording not in selected)
    return dataclasses.replace(cohort, classes=kept, entries=entries, unselected=unselected)


def find_all_inputs(
    paths: Sequence[Path], settings: DatasetSettings
) -> tuple[tuple[Entry, ...], list[Note]]:
    """`find_inputs` of each path. Where two recordings have one name, their folders' names tell them apart."""
    found = [find_inputs(path, settings) for path in dict.fromkeys(paths)]
    entries = list(
        {
            (entry.path.resolve(), entry.recording): entry for some, _ in found for entry in some
        }.values()
    )
    counts = Counter(entry.recording for entry in entries)
    for at, entry in enumerate(entries):
        if counts[entry.recording] > 1:
            name = f"{entry.path.absolute().parent.name}/{entry.recording}"
            subject = name if entry.subject == entry.recording else entry.subject
            entries[at] = dataclasses.replace(entry, recording=name, subject=subject)
    if twice := [
        name for name, count in Counter(entry.recording for entry in entries).items() if count > 1
    ]:
        raise NeurofoldError(
            f"Two of the recordings are called {twice[0]}. Score their folders one at a time."
        )
    return tuple(entries), [note for _, notes in found for note in notes]


def find_inputs(path: Path, settings: DatasetSettings) -> tuple[tuple[Entry, ...], list[Note]]:
    """A recording, a folder of them or a table of them, and notes. Files of a public set keep their usual ids."""
    if not path.exists():
        raise NeurofoldError(
            f"{path} does not exist. Give a recording, a folder of them, or a table."
        )
    if is_table(path, settings):
        cohort = read_cohort_table(path, settings, needs_labels=False)
        if cohort.faults:
            raise NeurofoldError("\n".join(str(fault) for fault in cohort.faults))
        return without_other_recordings(cohort.entries, settings.recording)
    is_folder = path.is_dir() and not format_of(path)
    files = files_below(path) if is_folder else [entry_for(path, settings).path]
    # Names such as A01.mat are too common to mean BNCI to a run that was trained on anything else.
    layouts = [
        layout for name, layout in PUBLIC.items() if name != "bnci_p300" or name == settings.name
    ]
    entries = [entry for layout in layouts for entry in layout.find(files)]
    taken = {file for entry in entries for file in entry.files}
    entries = with_renamed_channels(
        bnci_p300.with_control_scale(entries, settings.control_scale), settings
    )
    if settings.labelling == "rest_task":
        entries = bnci_p300.rest_and_task(entries)
    rest = [file for file in files if file not in taken]
    recordings, strays = recordings_among(rest, settings) if is_folder else (rest, [])
    for file in recordings:
        name = readable(file.relative_to(path).as_posix() if is_folder else file.name)
        person = name.partition("/")[0] if name.startswith("sub-") and "/" in name else name
        entries.append(
            dataclasses.replace(described_entry(file, settings), recording=name, subject=person)
        )
    if not entries:
        raise NeurofoldError(
            f"{path} holds no recordings. These formats are read: {' '.join(FORMATS)}."
        )
    names = [entry.recording for entry in entries]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise NeurofoldError(
            f"{path} holds two recordings called {twice[0]}. Score their folders one at a time."
        )
    examples = ", ".join(file.name for file in strays[:3])
    notes = [
        Note(
            f"{len(strays)} file(s) in other formats or without a signal were not read, such as {examples}."
        )
    ]
    chosen, skipped = without_other_recordings(
        sorted(entries, key=lambda entry: entry.recording), settings.recording
    )
    return chosen, [*(notes if strays else []), *skipped]
