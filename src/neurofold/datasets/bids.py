"""A BIDS folder, labelled by a column of participants.tsv."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.drafts import DraftRow, NoTableError
from neurofold.datasets.findings import fault_of, some_of
from neurofold.datasets.labels import labelled_cohort
from neurofold.datasets.sidecars import DATATYPES, bids_entry, datatype_of, entities_of
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import covariates_of
from neurofold.io.spreadsheets.sheet import Sheet, class_name, column_key, read_sheet
from neurofold.notes import Finding, Note

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_ID = "participant_id"


def read_bids(data_dir: Path, files: list[Path], settings: DatasetSettings) -> Cohort:
    """The recordings of the chosen task and sessions, among the `files` below `data_dir`."""
    root = _find_root(data_dir, files)
    table, label = root / "participants.tsv", column_key(settings.label_column)
    paths, notes = _find_recordings(root, files)
    paths = _of_the_recording(_of_the_task(paths, settings.task), settings.recording)
    sheet = read_sheet(table, [[_ID]], settings.encoding) if table.exists() else Sheet([], [], ())
    if label not in sheet.columns:
        raise _no_labels(table, label, sheet.columns, paths)
    rows = [row for _, row in sheet.rows]
    ids = ["sub-" + row[_ID].removeprefix("sub-") for row in rows]
    labels = {person: class_name(row[label]) for person, row in zip(ids, rows, strict=True)}
    further = [name for name in sheet.columns if name not in (_ID, label)]
    covariates, covariate_notes = covariates_of(rows, further, len(rows))
    paths, session_notes = _of_the_sessions(paths, settings.session, labels)
    twice = sorted({person for person in ids if ids.count(person) > 1})
    faults = [
        Finding.fault("two_rows", f"{person} is in two rows. Delete one.", place=str(table))
        for person in twice
    ]
    entries: list[Entry] = []
    for path in paths:
        person = _person_of(path)
        try:
            if labels.get(person, "") in ("", "n/a"):
                raise NeurofoldError(
                    f"{table} gives no {label} for {person} ({path.name}). Add it."
                )
            entry = bids_entry(path, root, settings)
        except NeurofoldError as error:
            faults.append(fault_of(error, path.stem))
            continue
        known = covariates[ids.index(person)]
        entries.append(
            dataclasses.replace(
                entry, recording=path.stem, subject=person, label=labels[person], covariates=known
            )
        )
    if absent := sorted(set(ids) - {entry.subject for entry in entries}):
        notes.append(Note(f"No recording is used for {some_of(absent)}."))
    notes += _describe_pooling([entry.path for entry in entries], settings)
    return labelled_cohort(
        entries, settings, (*sheet.notes, *covariate_notes, *notes, *session_notes), faults
    )


def task_of(path: Path) -> str:
    """The task in a BIDS file's name, or nothing."""
    return path.name.partition("_task-")[2].partition("_")[0]


def _session_of(path: Path) -> str:
    return entities_of(path).get("ses", "")


def _person_of(path: Path) -> str:
    return next(folder.name for folder in path.parents if folder.name.startswith("sub-"))


def _find_root(data_dir: Path, files: list[Path]) -> Path:
    """The outermost folder with a participants.tsv or, since BIDS does not require one, a description."""
    for name in ("participants.tsv", "dataset_description.json"):
        folders = [path.parent for path in files if path.name == name]
        roots = [folder for folder in folders if not set(folder.parents) & set(folders)]
        if len(roots) > 1:
            raise NeurofoldError(
                f"{data_dir} holds several BIDS folders ({', '.join(map(str, roots))}). Point data_dir at one."
            )
        if roots:
            return roots[0]
    if any(data_dir.glob("sub-*")):
        return data_dir
    raise NeurofoldError(
        f"{data_dir} holds no BIDS folder with a participants.tsv. Point data_dir at one."
    )


def _find_recordings(root: Path, files: list[Path]) -> tuple[list[Path], list[Note]]:
    """Those in the people's folders, which leaves out derivatives, and a note on files that are named otherwise."""
    paths, misnamed = [], []
    for path in files:
        person = (
            path.relative_to(root).parts[0]
            if path.parent.is_relative_to(root) and path.parent != root
            else ""
        )
        if not person.startswith("sub-") or path.suffix.lower() not in _SUFFIXES:
            continue
        if datatype_of(path) not in DATATYPES:
            # An export that was never renamed may bear the patient's name.
            misnamed.append(
                path.name if path.name.startswith(f"{person}_task-") else f"a file of {person}"
            )
        elif (
            entities_of(path).get("split", "1").lstrip("0") == "1"
        ):  # the first part leads to the others
            paths.append(path)
    notes = (
        [Note(f"Files whose names do not end in _eeg or _emg are not used: {some_of(misnamed)}.")]
        if misnamed
        else []
    )
    if not paths:
        raise NeurofoldError(
            f"{root} holds no recordings named like sub-01/eeg/sub-01_task-rest_eeg.edf. "
            "Rename them, or list them in a table and use dataset=cohort."
        )
    return paths, notes


def _of_the_task(paths: list[Path], task: str | None) -> list[Path]:
    chosen = [path for path in paths if task in (None, task_of(path))]
    if not chosen:
        tasks = ", ".join(sorted(set(map(task_of, paths))))
        raise NeurofoldError(f"No recording has dataset.task={task}. Choose from {tasks}.")
    return chosen


def _devices_of(path: Path) -> dict[str, str]:
    """What in a BIDS name tells apart the recordings of one task: `recording-`, `acq-`, and EEG from EMG."""
    entities = entities_of(path)
    if "sub" not in entities or datatype_of(path) not in DATATYPES:
        return {}
    return {key: entities[key] for key in ("recording", "acq") if key in entities} | {
        "datatype": datatype_of(path)
    }


def _is_label(label: str, asked: object) -> bool:
    return label == str(asked) or (
        label.isdigit() and int(label) == asked
    )  # the command line turns 01 into 1


def _entity_naming(paths: Sequence[Path], asked: object) -> str | None:
    """The entity in which some of `paths` have the label that `dataset.recording` gives."""
    naming = {
        key for path in paths for key, label in _devices_of(path).items() if _is_label(label, asked)
    }
    return next((key for key in ("recording", "acq", "datatype") if key in naming), None)


def _of_the_recording(paths: list[Path], asked: object) -> list[Path]:
    if asked is None:
        return paths
    if not (entity := _entity_naming(paths, asked)):
        labels = sorted({label for path in paths for label in _devices_of(path).values()})
        raise NeurofoldError(
            f"No recording has dataset.recording={asked}. Choose from {', '.join(labels)}."
        )
    return [path for path in paths if _is_label(_devices_of(path).get(entity, ""), asked)]


def without_other_recordings(
    entries: Sequence[Entry], asked: object
) -> tuple[tuple[Entry, ...], list[Note]]:
    """For a run with `dataset.recording`, the inputs whose names do not say that they are another, and a note."""
    if asked is None:
        return tuple(entries), []
    entity = _entity_naming([entry.path for entry in entries], asked)
    entity = entity or ("datatype" if asked in DATATYPES else "recording")
    kept: list[Entry] = []
    others: list[Entry] = []
    for entry in entries:
        label = _devices_of(entry.path).get(entity)
        (kept if label is None or _is_label(label, asked) else others).append(entry)
    if not others:
        return tuple(kept), []
    names = some_of([entry.path.name for entry in others], 3)
    said = (
        f"The run has dataset.recording={asked}, and these files are of another recording: {names}."
    )
    if not kept:
        raise NeurofoldError(f"{said} Give those of {asked}.")
    return tuple(kept), [Note(f"{said} They are not scored.")]


def _of_the_sessions(
    paths: list[Path], asked: object, labels: dict[str, str]
) -> tuple[list[Path], list[Note]]:
    """A class that has one session only, and none that was asked for, keeps it: controls take no medication."""
    if asked is None:
        return paths, []

    def key(session: object) -> str:
        return str(session).removeprefix("ses-").lstrip("0")  # the command line turns 01 into 1

    names = asked if isinstance(asked, list | tuple) else [asked]
    present = sorted(set(map(_session_of, paths)))
    if unknown := [str(name) for name in names if key(name) not in map(key, filter(None, present))]:
        choices = (
            f"Choose from {', '.join(present)}."
            if any(present)
            else "The folder has no sessions; remove the key."
        )
        raise NeurofoldError(f"No recording has dataset.session={', '.join(unknown)}. {choices}")
    chosen, notes = [path for path in paths if key(_session_of(path)) in map(key, names)], []
    for label in sorted(set(labels.values()) - {labels.get(_person_of(path)) for path in chosen}):
        of_class = [path for path in paths if labels.get(_person_of(path)) == label]
        if len(sessions := set(map(_session_of, of_class))) == 1:
            chosen += of_class
            notes.append(
                Note(
                    f"The class {label} has only the session {sessions.pop() or 'without a name'}, which is used."
                )
            )
    return chosen, notes


def _describe_pooling(paths: list[Path], settings: DatasetSettings) -> list[Note]:
    notes = []
    if len(tasks := sorted(set(map(task_of, paths)))) > 1:
        notes.append(
            Note.warning(f"the tasks {', '.join(tasks)} are pooled. Choose one with dataset.task.")
        )
    if (
        len(sessions := sorted(set(map(_session_of, paths)) - {""})) > 1
        and settings.session is None
    ):
        notes.append(
            Note.warning(
                f"the sessions {', '.join(sessions)} are pooled. Choose among them with dataset.session."
            )
        )
    for entity in ("recording", "acq", "datatype"):
        if len(labels := sorted({_devices_of(path).get(entity, "") for path in paths})) > 1:
            pooled = ", ".join(label or f"those without {entity}-" for label in labels)
            remedy = "Choose one with dataset.recording."
            if settings.recording is not None:
                remedy = "To choose further, list the files in a table and use dataset=cohort."
            notes.append(Note.warning(f"the recordings {pooled} are pooled. {remedy}"))
    return notes


def _no_labels(table: Path, label: str, columns: list[str], paths: list[Path]) -> NoTableError:
    """Ids such as sub-pd03 and sub-hc01 suggest the classes of a draft."""
    prefixes = {path: re.sub(r"^sub-|\d.*", "", _person_of(path)) for path in paths}
    suggests_classes = 2 <= len(set(prefixes.values())) <= 4 and all(prefixes.values())
    rows = [
        DraftRow(path, _person_of(path), prefixes[path] if suggests_classes else "")
        for path in paths
    ]
    if columns:
        cause = (
            f"{table} has no column {label}; it has {', '.join(columns)}. Name the one with the diagnosis in "
            f"dataset.label_column. If none has it, add a column {label}"
        )
    else:
        cause = f"{table} is missing. Add it, with the columns {_ID} and {label}"
    guess = "The labels are guessed from the ids." if suggests_classes else "Fill in the labels."
    return NoTableError(
        f"{cause}, or list the recordings in a table and use dataset=cohort.", rows, guess
    )
