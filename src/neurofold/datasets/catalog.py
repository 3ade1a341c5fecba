"""Find a data set's recordings, or the recordings that a user wants scored.

Nothing here reads a signal: `find_cohort` and `find_inputs` only list entries.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.bids import described_entry, read_bids, without_other_recordings
from neurofold.datasets.cohort_table import read_cohort_table
from neurofold.datasets.demo import demo_folder, is_simulated
from neurofold.datasets.entries import channel_options, entry_for, repeated
from neurofold.datasets.folders import files_below, is_table, recordings_among, refuse_unlisted
from neurofold.datasets.labels import describe_emptied, rename_labels, selected_classes
from neurofold.datasets.public import PUBLIC, bnci_p300
from neurofold.datasets.targets import with_targets
from neurofold.errors import NeurofoldError
from neurofold.io.reading import FORMATS, format_of
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding, Note
from neurofold.storage.files import file_digest
from neurofold.system.streams import readable

Inputs = tuple[tuple[Entry, ...], list[Note]]


def find_cohort(settings: DatasetSettings, data_dir: Path | None, demo_dir: Path) -> Cohort:
    """Return the recordings that the `dataset` keys choose, with their labels.

    With no `data_dir`, a public data set is its simulation, written below `demo_dir`.
    """
    channel_options(settings)  # a mistake in the key is no fault of each row
    if settings.name == "cohort":
        cohort = read_cohort_table(_find_table(settings, data_dir), settings)
    elif settings.name == "bids":
        cohort = read_bids(data_dir, settings)
    elif settings.name in PUBLIC:
        cohort = _public_cohort(settings, data_dir or demo_folder(settings.name, demo_dir))
    else:
        raise NeurofoldError(
            f"There is no dataset {settings.name!r}. Choose from {', '.join(PUBLIC)}, cohort, bids."
        )
    folders = {entry.path.parent for entry in cohort.entries}
    simulated = {is_simulated(folder) for folder in folders}
    if len(simulated) > 1:
        raise NeurofoldError(
            "The cohort mixes the demo's simulated files with others. Remove the simulated ones."
        )
    cohort = replace(cohort, synthetic=any(simulated))
    return with_targets(_select(rename_labels(cohort, settings), settings), settings)


def find_inputs(path: Path, settings: DatasetSettings) -> Inputs:
    """Return the entries of a recording, a folder of them or a table of them, and notes.

    Files of a public set keep their usual ids.
    """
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
    entries, files = _split_off_public(files, settings)
    strays: list[Path] = []
    if is_folder:
        files, strays = recordings_among(files, settings)
    for file in files:
        name = readable(file.relative_to(path).as_posix() if is_folder else file.name)
        person = name.partition("/")[0] if name.startswith("sub-") else name
        entries.append(replace(described_entry(file, settings), recording=name, subject=person))
    if not entries:
        raise NeurofoldError(
            f"{path} holds no recordings. These formats are read: {' '.join(FORMATS)}."
        )
    if twice := repeated(entry.recording for entry in entries):
        raise NeurofoldError(
            f"{path} holds two recordings called {twice[0]}. Score their folders one at a time."
        )

    entries.sort(key=lambda entry: entry.recording)
    chosen, notes = without_other_recordings(entries, settings.recording)
    if strays:
        message = (
            f"{len(strays)} file(s) in other formats or without a signal were not read, "
            f"such as {', '.join(file.name for file in strays[:3])}."
        )
        notes.insert(0, Note(message))
    return chosen, notes


def find_all_inputs(paths: Sequence[Path], settings: DatasetSettings) -> Inputs:
    """Return `find_inputs` of all paths, with each recording once.

    Where two recordings have one name, their folders' names tell them apart.
    """
    distinct = {}
    notes = []
    for path in dict.fromkeys(paths):
        path_entries, path_notes = find_inputs(path, settings)
        notes += path_notes
        for entry in path_entries:
            distinct[entry.path.resolve(), entry.recording] = entry
    ambiguous = set(repeated(name for _, name in distinct))
    entries = []
    for entry in distinct.values():
        if entry.recording in ambiguous:
            name = f"{entry.path.absolute().parent.name}/{entry.recording}"
            subject = name if entry.subject == entry.recording else entry.subject
            entry = replace(entry, recording=name, subject=subject)
        entries.append(entry)
    if twice := repeated(entry.recording for entry in entries):
        raise NeurofoldError(
            f"Two of the recordings are called {twice[0]}. Score their folders one at a time."
        )
    return tuple(entries), notes


def _find_table(settings: DatasetSettings, data_dir: Path | None) -> Path:
    """Return the path of `dataset.table`, which may be given from `data_dir`."""
    if not settings.table:
        if data_dir and data_dir.is_dir():
            refuse_unlisted(data_dir, settings)
        raise NeurofoldError(
            "dataset=cohort needs dataset.table=FILE, with the columns file, subject and label."
        )
    table = Path(settings.table).expanduser()
    if data_dir and not table.exists():
        table = data_dir / table
    if table.is_dir():
        refuse_unlisted(table, settings)
    return table


def _public_cohort(settings: DatasetSettings, folder: Path) -> Cohort:
    """Return the recordings of a public data set, wherever they lie below `folder`."""
    copies = defaultdict(list)
    for entry in _find_public(settings, folder):
        copies[entry.recording].append(entry)
    faults = []
    for same in copies.values():
        if len(same) > 1 and len({_content_of(entry) for entry in same}) > 1:
            paths = " and ".join(str(entry.path) for entry in same)
            message = f"{paths} are different files for one recording. Remove one."
            faults.append(Finding.fault("two_files", message))
    entries = _with_options([copies[name][0] for name in sorted(copies)], settings)

    classes = PUBLIC[settings.name].CLASSES
    notes: tuple[Note, ...] = ()
    if settings.name == "bnci_p300":
        if is_simulated(folder):
            entries = [bnci_p300.without_source(entry) for entry in entries]
        else:
            notes = (bnci_p300.CAVEAT,)
    if settings.labelling == "rest_task":
        classes = bnci_p300.STATES
        notes = (bnci_p300.STATES_CAVEAT,)
    further = sorted({entry.label for entry in entries} - {*classes, ""})
    return Cohort(
        settings.name, (*classes, *further), tuple(entries), notes=notes, faults=tuple(faults)
    )


def _find_public(settings: DatasetSettings, folder: Path) -> list[Entry]:
    """Return the public set's entries. If there are none, say what the folder holds instead."""
    layout = PUBLIC[settings.name]
    files = files_below(folder)
    if entries := layout.find(files):
        return entries
    others = []
    for name, other in PUBLIC.items():
        if other.find(files):
            others.append(f"dataset={name}")
    if not others:  # a folder of several public sets is not the user's own cohort
        refuse_unlisted(folder, settings)
    raise NeurofoldError(
        f"{folder} holds no files of dataset={settings.name}, which look like {layout.LAYOUT}. "
        f"Get them from {layout.SOURCE}; or choose {' or '.join(others) or 'another dataset='}."
    )


def _content_of(entry: Entry) -> tuple[str, ...]:
    """Return what two copies of a recording have in common."""
    return entry.label, *(file_digest(file) for file in entry.files)


def _split_off_public(
    files: list[Path], settings: DatasetSettings
) -> tuple[list[Entry], list[Path]]:
    """Return the entries of any public data set among the files, and the other files."""
    entries = []
    for name, layout in PUBLIC.items():
        # Names such as A01.mat are too common to mean BNCI to a run that was trained on other data.
        if name != "bnci_p300" or name == settings.name:
            entries += layout.find(files)
    taken = set()
    for entry in entries:
        taken.update(entry.files)
    return _with_options(entries, settings), [file for file in files if file not in taken]


def _with_options(entries: list[Entry], settings: DatasetSettings) -> list[Entry]:
    """Return a public set's entries, to be read and labelled as the settings say."""
    adjusted = []
    for entry in entries:
        options = bnci_p300.scale_options(entry, settings.control_scale) or entry.options
        adjusted.append(replace(entry, options=options | channel_options(settings)))
    if settings.labelling == "rest_task":
        return bnci_p300.rest_and_task(adjusted)
    return adjusted


def _select(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """Keep the recordings of the muscle, contraction level and classes that were asked for."""
    entries = _having(cohort.entries, "muscle", settings.muscle)
    entries = _having(entries, "level", settings.level)
    classes = selected_classes(cohort, settings)
    entries = tuple(entry for entry in entries if entry.label in (*classes, ""))
    selected = {entry.recording for entry in entries}
    unselected = tuple(entry for entry in cohort.entries if entry.recording not in selected)
    notes = (*cohort.notes, *describe_emptied(entries, [each.covariates for each in unselected]))
    return replace(cohort, classes=classes, entries=entries, unselected=unselected, notes=notes)


def _having(entries: tuple[Entry, ...], key: str, asked: str | None) -> tuple[Entry, ...]:
    """Return the entries whose covariate `key` has the value that was asked for, if one was."""
    if not asked:
        return entries
    chosen = []
    for entry in entries:
        if str(entry.covariates.get(key)).casefold() == asked.casefold():
            chosen.append(entry)
    if not chosen:
        known = set()
        for entry in entries:
            if key in entry.covariates:
                known.add(str(entry.covariates[key]))
        raise NeurofoldError(
            f"No recording has dataset.{key}={asked}. They have {', '.join(sorted(known))}."
        )
    return tuple(chosen)
