"""A BIDS folder: its recordings, their labels from participants.tsv, and their sidecars.

Sidecars are found by the specification's inheritance principle. MNE-BIDS cannot serve here. It
gives a recording the sidecar of another run or acquisition when its own name has no such entity,
and it does not merge JSON files.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for, repeated
from neurofold.datasets.findings import fault_of, some_of
from neurofold.datasets.folders import DraftRow, NoTableError, files_below
from neurofold.datasets.labels import describe_emptied, labelled_cohort
from neurofold.datasets.stated_facts import sidecar_facts
from neurofold.datasets.targets import ONE_CLASS
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import covariates_of
from neurofold.io.spreadsheets.sheet import Sheet, class_name, column_key, read_sheet
from neurofold.io.spreadsheets.text_and_numbers import decode
from neurofold.io.units import microvolts_in
from neurofold.notes import Finding, Note

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_DATATYPES = ("eeg", "emg")
_DEVICE_ENTITIES = ("recording", "acq", "datatype")  # these tell apart recordings of one task
_UNKNOWN = ("", "n/a")
_ID = "participant_id"


def read_bids(data_dir: Path | None, settings: DatasetSettings) -> Cohort:
    """Return the recordings of the chosen task, device and sessions below `data_dir`."""
    if data_dir is None:
        raise NeurofoldError(
            "dataset=bids needs data_dir=, the folder that holds participants.tsv."
        )
    files = files_below(data_dir)
    root = _find_root(data_dir, files)
    paths, misnamed = _find_recordings(root, files)
    paths = _select_task(paths, settings.task)
    paths = _select_device(paths, settings.recording)

    table = root / "participants.tsv"
    column = column_key(settings.label_column)
    sheet = read_sheet(table, [[_ID]], settings.encoding) if table.exists() else Sheet([], [], ())
    needs_labels = not settings.target or column != DatasetSettings.label_column
    if column not in sheet.columns and (needs_labels or not sheet.rows):
        raise _no_labels_error(table, column, sheet.columns, paths)
    rows = [row for _, row in sheet.rows]
    people = ["sub-" + row[_ID].removeprefix("sub-") for row in rows]
    cells = [class_name(row.get(column, ONE_CLASS)) for row in rows]
    labels = dict(zip(people, cells, strict=True))
    further = [name for name in sheet.columns if name not in (_ID, column)]
    covariates, covariate_notes = covariates_of(rows, further, len(rows))
    paths, session_notes = _select_sessions(paths, settings.session, labels)

    faults = []
    for person in sorted(repeated(people)):
        message = f"{person} is in two rows. Delete one."
        faults.append(Finding.fault("two_rows", message, place=str(table)))
    entries = []
    for path in paths:
        person = _person_of(path)
        label = labels.get(person, "")
        if label in _UNKNOWN:
            message = f"{table} gives no {column} for {person} ({path.name}). Add it."
            faults.append(Finding.fault("unlabelled", message, path.stem))
            continue
        try:
            entry = _bids_entry(path, root, settings)
        except NeurofoldError as error:
            faults.append(fault_of(error, path.stem))
            continue
        facts = covariates[people.index(person)] | entry.covariates
        entries.append(
            replace(entry, recording=path.stem, subject=person, label=label, covariates=facts)
        )

    notes = [*sheet.notes, *covariate_notes, *describe_emptied(entries, covariates)]
    if misnamed:
        message = f"Files whose names do not end in _eeg or _emg are not used: {some_of(misnamed)}."
        notes.append(Note(message))
    if absent := set(people) - {entry.subject for entry in entries}:
        notes.append(Note(f"No recording is used for {some_of(sorted(absent))}."))
    notes += _describe_pooling([entry.path for entry in entries], settings)
    return labelled_cohort(entries, settings, notes + session_notes, faults)


def described_entry(path: Path, settings: DatasetSettings) -> Entry:
    """Return an unlabelled entry for any file, with its sidecars if it lies in a BIDS folder."""
    subject = _entities_of(path).get("sub")
    if subject and _datatype_of(path) in _DATATYPES:
        for folder in path.absolute().parents[:3]:
            if folder.name == f"sub-{subject}":
                return _bids_entry(path, folder.parent, settings)
    return entry_for(path, settings)


def without_other_recordings(
    entries: Sequence[Entry], asked: object
) -> tuple[tuple[Entry, ...], list[Note]]:
    """Leave out the inputs whose names say that they are not the `dataset.recording` of a run."""
    if asked is None:
        return tuple(entries), []
    default = "datatype" if asked in _DATATYPES else "recording"
    entity = _entity_naming([entry.path for entry in entries], asked) or default
    kept, others = [], []
    for entry in entries:
        if entity not in _device_of(entry.path) or _is_device(entry.path, entity, asked):
            kept.append(entry)
        else:
            others.append(entry.path.name)
    if not others:
        return tuple(kept), []
    cause = (
        f"The run has dataset.recording={asked}, and these files are of another recording: "
        f"{some_of(others, 3)}."
    )
    if not kept:
        raise NeurofoldError(f"{cause} Give those of {asked}.")
    return tuple(kept), [Note(f"{cause} They are not scored.")]


def task_of(path: Path) -> str:
    """Return the task in a BIDS file's name, or an empty string."""
    return path.name.partition("_task-")[2].partition("_")[0]


def inherited(path: Path, root: Path, ending: str) -> list[Path]:
    """Return the sidecars that apply to a recording, from the most general to the most specific.

    One applies if it is in the recording's folder or one above, and has no entity that the
    recording lacks.
    """
    entities = _entities_of(path).items()
    own_folder = path.absolute().parent.relative_to(root.absolute())
    sidecars = []
    for folder in [*reversed(own_folder.parents), own_folder]:
        applicable = []
        for file in (root / folder).glob(f"*{ending}"):
            if file.name.rpartition("_")[2] == ending and _entities_of(file).items() <= entities:
                applicable.append(file)
        sidecars += sorted(applicable, key=lambda file: (len(_entities_of(file)), file.name))
    return sidecars


# What a file's name says


def _entities_of(path: Path) -> dict[str, str]:
    """Return the keys and values in a name: `sub-01_task-rest_eeg.edf` has a sub and a task."""
    pairs = [part.partition("-") for part in path.stem.split("_")[:-1]]
    return {key: value for key, _, value in pairs}


def _datatype_of(path: Path) -> str:
    return path.stem.rpartition("_")[2]


def _session_of(path: Path) -> str:
    return _entities_of(path).get("ses", "")


def _person_of(path: Path) -> str:
    return next(folder.name for folder in path.parents if folder.name.startswith("sub-"))


def _device_of(path: Path) -> dict[str, str]:
    """Return those of _DEVICE_ENTITIES that a recording's name has, if it is a BIDS name."""
    entities = _entities_of(path) | {"datatype": _datatype_of(path)}
    if "sub" not in entities or entities["datatype"] not in _DATATYPES:
        return {}
    return {key: entities[key] for key in _DEVICE_ENTITIES if key in entities}


def _is_device(path: Path, entity: str, asked: object) -> bool:
    """Return whether a name has the label that `dataset.recording` gives, in this entity."""
    label = _device_of(path).get(entity)
    if label is None:
        return False
    # The command line turns 01 into 1.
    return label == str(asked) or (label.isdigit() and int(label) == asked)


def _entity_naming(paths: list[Path], asked: object) -> str | None:
    """Return the first entity in which some of `paths` have the label `asked`."""
    for entity in _DEVICE_ENTITIES:
        if any(_is_device(path, entity, asked) for path in paths):
            return entity
    return None


def _distinct(part_of: Callable[[Path], str], paths: list[Path]) -> list[str]:
    """Return the sorted values that one part of the name takes."""
    return sorted({part_of(path) for path in paths})


# Which recordings are used


def _find_root(data_dir: Path, files: list[Path]) -> Path:
    """Return the outermost folder with a participants.tsv, or else with a description.

    BIDS does not require the former.
    """
    for name in ("participants.tsv", "dataset_description.json"):
        folders = [path.parent for path in files if path.name == name]
        roots = [folder for folder in folders if set(folder.parents).isdisjoint(folders)]
        if len(roots) > 1:
            listed = ", ".join(str(root) for root in roots)
            raise NeurofoldError(
                f"{data_dir} holds several BIDS folders ({listed}). Point data_dir at one."
            )
        if roots:
            return roots[0]
    if any(data_dir.glob("sub-*")):
        return data_dir
    raise NeurofoldError(
        f"{data_dir} holds no BIDS folder with a participants.tsv. Point data_dir at one."
    )


def _find_recordings(root: Path, files: list[Path]) -> tuple[list[Path], list[str]]:
    """Return the recordings in the people's folders, and what to call the misnamed files there.

    That leaves out the derivatives.
    """
    paths, misnamed = [], []
    for path in files:
        if root not in path.parent.parents or path.suffix.lower() not in _SUFFIXES:
            continue
        person = path.relative_to(root).parts[0]
        if not person.startswith("sub-"):
            continue
        if _datatype_of(path) not in _DATATYPES:
            # An export that was never renamed may bear the patient's name.
            is_anonymous = path.name.startswith(f"{person}_task-")
            misnamed.append(path.name if is_anonymous else f"a file of {person}")
        elif _entities_of(path).get("split", "1").lstrip("0") == "1":  # it leads to the other parts
            paths.append(path)
    if not paths:
        raise NeurofoldError(
            f"{root} holds no recordings named like sub-01/eeg/sub-01_task-rest_eeg.edf. "
            "Rename them, or list them in a table and use dataset=cohort."
        )
    return paths, misnamed


def _select_task(paths: list[Path], task: str | None) -> list[Path]:
    """Return the recordings of `dataset.task`, or all if it is not set."""
    chosen = [path for path in paths if task in (None, task_of(path))]
    if not chosen:
        tasks = ", ".join(_distinct(task_of, paths))
        raise NeurofoldError(f"No recording has dataset.task={task}. Choose from {tasks}.")
    return chosen


def _select_device(paths: list[Path], asked: object) -> list[Path]:
    """Return the recordings of `dataset.recording`, or all if it is not set."""
    if asked is None:
        return paths
    if entity := _entity_naming(paths, asked):
        return [path for path in paths if _is_device(path, entity, asked)]
    labels: set[str] = set()
    for path in paths:
        labels.update(_device_of(path).values())
    raise NeurofoldError(
        f"No recording has dataset.recording={asked}. Choose from {', '.join(sorted(labels))}."
    )


def _select_sessions(
    paths: list[Path], asked: object, labels: dict[str, str]
) -> tuple[list[Path], list[Note]]:
    """Return the recordings of `dataset.session`, or all if it is not set, and notes.

    A class that has one session only, and none that was asked for, keeps it: controls take no
    medication. `labels` gives each person's class.
    """
    if asked is None:
        return paths, []
    names = asked if isinstance(asked, list | tuple) else [asked]
    sessions = _distinct(_session_of, paths)
    present = {_session_key(session) for session in sessions if session}
    if unknown := [str(name) for name in names if _session_key(name) not in present]:
        remedy = "The folder has no sessions; remove the key."
        if present:
            remedy = f"Choose from {', '.join(sessions)}."
        raise NeurofoldError(f"No recording has dataset.session={', '.join(unknown)}. {remedy}")

    wanted = {_session_key(name) for name in names}
    chosen = [path for path in paths if _session_key(_session_of(path)) in wanted]
    represented = {labels.get(_person_of(path)) for path in chosen}
    notes = []
    for label in sorted(set(labels.values()) - represented):
        of_class = [path for path in paths if labels.get(_person_of(path)) == label]
        sessions = _distinct(_session_of, of_class)
        if len(sessions) == 1:
            chosen += of_class
            only = sessions[0] or "without a name"
            notes.append(Note(f"The class {label} has only the session {only}, which is used."))
    return chosen, notes


def _session_key(session: object) -> str:
    return str(session).removeprefix("ses-").lstrip("0")  # the command line turns 01 into 1


def _describe_pooling(paths: list[Path], settings: DatasetSettings) -> Iterator[Note]:
    """Yield a warning for each of task, session and device in which the recordings differ."""
    tasks = _distinct(task_of, paths)
    if len(tasks) > 1:
        yield Note.warning(
            f"the tasks {', '.join(tasks)} are pooled. Choose one with dataset.task."
        )
    sessions = [session for session in _distinct(_session_of, paths) if session]
    if len(sessions) > 1 and settings.session is None:
        yield Note.warning(
            f"the sessions {', '.join(sessions)} are pooled. "
            "Choose among them with dataset.session."
        )
    remedy = "Choose one with dataset.recording."
    if settings.recording is not None:
        remedy = "To choose further, list the files in a table and use dataset=cohort."
    for entity in _DEVICE_ENTITIES:
        labels = sorted({_device_of(path).get(entity, "") for path in paths})
        if len(labels) > 1:
            pooled = ", ".join(label or f"those without {entity}-" for label in labels)
            yield Note.warning(f"the recordings {pooled} are pooled. {remedy}")


def _no_labels_error(
    table: Path, column: str, columns: list[str], paths: list[Path]
) -> NoTableError:
    """Return the error for a folder without labels, with its draft.

    Ids such as sub-pd03 and sub-hc01 suggest the classes.
    """
    rows = []
    for path in paths:
        person = _person_of(path)
        rows.append(DraftRow(path, person, label=re.sub(r"^sub-|\d.*", "", person)))
    guesses = "The labels are guessed from the ids."
    prefixes = {row.label for row in rows}
    if "" in prefixes or not 2 <= len(prefixes) <= 4:
        rows = [replace(row, label="") for row in rows]
        guesses = "Fill in the labels."
    if columns:
        cause = (
            f"{table} has no column {column}; it has {', '.join(columns)}. Name the one with the "
            f"diagnosis in dataset.label_column. If none has it, add a column {column}"
        )
    else:
        cause = f"{table} is missing. Add it, with the columns {_ID} and {column}"
    cause += ", or list the recordings in a table and use dataset=cohort."
    return NoTableError(cause, rows, guesses)


# What the sidecars say


def _bids_entry(path: Path, root: Path, settings: DatasetSettings) -> Entry:
    """Return an unlabelled entry with what its sidecars say. A bad channels.tsv is an error."""
    datatype = _datatype_of(path)
    event_tables = inherited(path, root, "events.tsv")
    entry = entry_for(path, settings, event_tables[-1] if event_tables else None)
    options = dict(entry.options)
    if channel_tables := inherited(path, root, "channels.tsv"):
        sheet = read_sheet(channel_tables[-1], [["name"]], settings.encoding, may_be_empty=True)
        options |= _channel_options(sheet, datatype)
        entry = replace(entry, listed_channels=tuple(row["name"] for _, row in sheet.rows))
    description = {}
    for sidecar in inherited(path, root, f"{datatype}.json"):
        content = _read_json(sidecar, settings.encoding)
        if isinstance(content, dict):
            description.update(content)
        else:  # what is taken from it is not worth a recording
            options["unread_sidecar"] = sidecar.name
    reference = description.get(f"{datatype.upper()}Reference")
    if isinstance(reference, str) and reference.casefold() not in _UNKNOWN:
        options["reference"] = reference
    if datatype == "emg":
        options["is_emg"] = True
    # Outside dataset=bids, events keep the names that the recording itself gives them.
    if event_tables and settings.name != "bids":
        options["events_are_extra"] = True
    return replace(entry, options=options, covariates=sidecar_facts(description))


def _channel_options(table: Sheet, datatype: str) -> dict[str, Any]:
    """Return the options that a channels.tsv gives: auxiliary and bad channels, and the unit.

    A type of `n/a` says nothing, so the recording's own names and units decide.
    """
    options: dict[str, Any] = {"auxiliary": [], "bad": []}
    units = set()
    for _, row in table.rows:
        if row.get("type", "").casefold() not in (datatype, *_UNKNOWN):
            options["auxiliary"].append(row["name"])
            continue
        if row.get("status", "").casefold() == "bad":
            options["bad"].append(row["name"])
        if microvolts_in(row.get("units", "")):
            units.add(row["units"])
    if len(units) == 1:
        options["sidecar_unit"] = units.pop()
    return options


def _read_json(path: Path, encoding: str | None) -> object:
    """Return a file's content, or None if it cannot be read."""
    try:
        return json.loads(decode(path.read_bytes(), encoding)[0])
    except (OSError, ValueError, NeurofoldError):
        return None
