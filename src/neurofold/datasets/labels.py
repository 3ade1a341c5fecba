"""From the labels and ids that people typed to classes and people.

Here the control class is found, labels are renamed and selected, and the classes are checked for
whether they can be compared.
"""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.findings import some_of, summarise
from neurofold.errors import NeurofoldError, as_typed
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import EMPTY_NOTE, plain_name
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Finding, Note

_CONTROL = re.compile(
    r"(healthy|normal)?[ _-]?(controls?|contr[oô]les?|kontrollen?)|healthy|normal|norm"
    r"|hc|nc|cn|con|ctl|ctrl|unimpaired|gesund|sain|sano|t[eé]moins?"
)
_ID_PADDING = re.compile(r"(?<!\d)0+(?=\d)|[ _-]")  # leading zeros and separators
_SCORE = re.compile(r"[<>≤≥]? ?(-?\d+(?:[.,]\d+)?) ?(?:%|/ ?\d+)?")
_FEWEST_SCORES = 5  # different numbers
_MOST_CODES = 10  # classes may be coded as numbers too


def is_control_name(label: str) -> bool:
    """Return whether a label is one of the usual names for healthy people."""
    return bool(_CONTROL.fullmatch(label))


def labelled_cohort(
    entries: list[Entry], settings: DatasetSettings, notes: list[Note], faults: list[Finding]
) -> Cohort:
    """Return a cohort of the user's own, with the control class first and the people checked."""
    labels = _labels_of(entries)
    controls = _controls_among(labels, settings)
    if settings.classes and not settings.control:
        asked = [class_name(name) for name in settings.classes]
        controls = [label for label in controls if label in asked]
    return Cohort(
        settings.name,
        _controls_first(labels, controls),
        tuple(sorted(entries, key=lambda entry: entry.recording)),
        notes=(*notes, *_describe_similar_ids(entries)),
        faults=(*faults, *_subject_faults(entries)),
        has_control=len(controls) == 1,
    )


def rename_labels(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """Apply `dataset.rename`, which may give several labels the same name.

    The control class stays first, whichever of its two names says that it is the control.
    """
    names = _new_names(settings)
    if not names:
        return cohort
    if unknown := [name for name in names if name not in cohort.classes]:
        raise NeurofoldError(
            f"dataset.rename has {', '.join(unknown)}, and the cohort's labels are "
            f"{', '.join(cohort.classes)}. Write each pair as old:new."
        )
    classes = list(dict.fromkeys(names.get(name, name) for name in cohort.classes))
    controls = classes[:1] if cohort.has_control else _controls_among(classes, settings)
    entries = [replace(each, label=names.get(each.label, each.label)) for each in cohort.entries]
    pairs = ", ".join(f"{old} as {new}" for old, new in names.items())
    return replace(
        cohort,
        classes=_controls_first(classes, controls),
        entries=tuple(entries),
        has_control=len(controls) == 1,
        notes=(*cohort.notes, Note(f"Labels were renamed: {pairs}.")),
    )


def selected_classes(cohort: Cohort, settings: DatasetSettings) -> tuple[str, ...]:
    """Return the classes that `dataset.classes` asks for, by their old or their new names."""
    if not settings.classes:
        return cohort.classes
    asked = []
    for typed in settings.classes:
        name = class_name(typed)
        asked.append(name if name in cohort.classes else _new_names(settings).get(name, name))
    if unknown := [name for name in asked if name not in cohort.classes]:
        raise NeurofoldError(
            f"dataset.classes has {', '.join(unknown)}; the cohort has {', '.join(cohort.classes)}."
        )
    return tuple(name for name in cohort.classes if name in asked)


def class_faults(
    cohort: Cohort,
    excluded: dict[str, Finding],
    control: str | None,
    needs_classes: bool,
    has_other_faults: bool,
) -> list[Finding]:
    """Return what the classes lack once `excluded` is left out.

    With `needs_classes`, there must be two, and one of them the control.
    """
    labels = _labels_of([entry for entry in cohort.entries if entry.recording not in excluded])
    reasons = " ".join(str(reason) for reason in summarise(excluded.values())[:3])
    if len(labels) < 2 and has_other_faults and cohort.faults:
        return []  # the rows that could not be read may hold the rest
    if not labels:
        reasons = reasons or "Check the table and the dataset keys that select."
        return [Finding.fault("no_recording", f"No recording is left. {reasons}")]
    if not needs_classes:
        return []

    emptied = [label for label in _labels_of(cohort.entries) if label not in labels]
    control_class = cohort.classes[0] if cohort.has_control else None
    if emptied and (len(labels) == 1 or control_class in emptied):
        message = f"Every recording of the class {', '.join(emptied)} is left out. {reasons}"
        return [Finding.fault("empty_class", message)]
    if len(labels) == 1:
        message = (
            f"All recordings in use are of a single class, {labels[0]}. Add the people to compare "
            "them with, or widen the dataset keys that select, such as dataset.classes."
        )
        return [Finding.fault("single_class", message)]
    if control_class not in labels:
        named = f"dataset.control={control} is not among the classes in use. " if control else ""
        message = (
            f"{named}Which of {some_of(labels)} is the control class? "
            "Name it, as in dataset.control=NAME."
        )
        return [Finding.fault("no_control", message)]
    return []


def class_notes(entries: list[Entry]) -> Iterator[Note]:
    """Yield a warning if classes are too small to be meant."""
    lone = sorted(label for label, count in _count_people(entries).items() if count == 1)
    if scores := describe_scores(entries):
        yield Note.warning(scores)
    elif len(lone) == 1:
        yield Note.warning(
            f"the class {lone[0]} has one person, who cannot be both trained on and tested. "
            "Check its spelling, or leave it out with dataset.classes."
        )
    elif lone:
        yield Note.warning(
            f"the classes {some_of(lone)} have one person each, who cannot be both trained on and "
            "tested. Check their spelling, merge them with dataset.rename, or leave them out with "
            "dataset.classes."
        )


def describe_emptied(used: Sequence[Entry], others: Iterable[Mapping[str, object]]) -> list[Note]:
    """Return a note on the columns that only the `others` have: the facts of people not in use."""
    known = {name for entry in used for name in entry.covariates}
    emptied = {plain_name(name) for facts in others for name in facts if name not in known}
    return [Note(EMPTY_NOTE.format(", ".join(sorted(emptied))))] if emptied else []


def describe_scores(entries: Sequence[Entry]) -> str:
    """Return what to say of labels that are values of a score such as ALSFRS-R, or else ""."""
    n_people = _count_people(entries)
    scores = {}
    for label in n_people:
        if match := _SCORE.fullmatch(label):
            scores[label] = float(match[1].replace(",", "."))
    if len(scores) < _FEWEST_SCORES:
        return ""
    if len(scores) <= _MOST_CODES and statistics.median(n_people[label] for label in scores) > 2:
        return ""
    lowest, second, *_, highest = sorted(scores, key=lambda label: scores[label])
    return (
        f"the labels look like a score, with {len(scores)} values from {lowest} to {highest}. "
        "To predict it, call its column something other than the label's, and name that in "
        "dataset.target. Or name a column of diagnoses in dataset.label_column, and the score in "
        "dataset.severity; or group the values, as in "
        f"'dataset.rename={{{lowest}:low,{second}:low,...,{highest}:high}}' dataset.control=high."
    )


def _labels_of(entries: Sequence[Entry]) -> list[str]:
    return sorted({entry.label for entry in entries} - {""})


def _count_people(entries: Sequence[Entry]) -> Counter[str]:
    """Return the number of people with each label."""
    people = {(entry.label, entry.subject) for entry in entries}
    return Counter(label for label, _ in people)


def _controls_among(labels: list[str], settings: DatasetSettings) -> list[str]:
    """Return the label that `dataset.control` names, or else those that sound like controls."""
    if settings.control:
        return [label for label in labels if label == class_name(settings.control)]
    return [label for label in labels if is_control_name(label)]


def _controls_first(labels: list[str], controls: list[str]) -> tuple[str, ...]:
    return tuple(sorted(labels, key=lambda label: label not in controls))


def _new_names(settings: DatasetSettings) -> dict[str, str]:
    """Return `dataset.rename`, checked, and spelt as classes are."""
    rename = settings.rename or {}
    if not isinstance(rename, dict):
        raise NeurofoldError(
            f"dataset.rename={rename} is not understood. Write 'dataset.rename={{old:new}}'."
        )
    names = {}
    for old, new in rename.items():
        if type(new) not in (str, int, float) or not class_name(str(new)):
            raise NeurofoldError(
                f"dataset.rename gives {old} no name. Write it as "
                f"{as_typed('dataset.rename', '{' + str(old) + ':NAME}')}."
            )
        names[class_name(str(old))] = class_name(str(new))
    return names


def _subject_faults(entries: list[Entry]) -> Iterator[Finding]:
    """Yield a fault for each person who is spelt in two ways, or has two labels."""
    by_person = defaultdict(list)
    for entry in entries:
        by_person[entry.subject.casefold()].append(entry)
    for theirs in by_person.values():
        spellings = sorted({entry.subject for entry in theirs})
        if len(spellings) > 1:
            message = (
                f"The subjects {' and '.join(spellings)} differ only in letter case. "
                "Spell one person one way, or give two people different ids."
            )
            yield Finding.fault("subject_case", message)
        labels = _labels_of(theirs)
        if len(labels) > 1:
            message = (
                f"Subject {theirs[0].subject} has two labels, {' and '.join(labels)}. "
                "Give each person one."
            )
            names = [entry.recording for entry in theirs]
            yield Finding.fault("two_labels", message, *names)


def _describe_similar_ids(entries: list[Entry]) -> Iterator[Note]:
    """Yield a warning for ids that differ only in their padding, such as P1 and P_01."""
    similar: dict[str, dict[str, str]] = defaultdict(dict)
    for entry in entries:
        person = entry.subject.casefold()
        similar[_ID_PADDING.sub("", person)].setdefault(person, entry.subject)
    for spellings in similar.values():
        if len(spellings) > 1:
            message = (
                f"the subjects {' and '.join(sorted(spellings.values()))} are taken as different "
                "people. If they are one, spell the id one way."
            )
            yield Note.warning(message, kind="similar_ids")
