"""Whether a cohort's labels are classes that can be compared."""

import re
import statistics
from collections import Counter
from collections.abc import Iterable

from neurofold.datasets.findings import some_of, summarise
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding, Note

_SCORE = re.compile(r"[<>≤≥]? ?(-?\d+(?:[.,]\d+)?) ?(?:%|/ ?\d+)?")
_FEWEST_SCORES, _MOST_CODES = 5, 10  # different numbers; classes may be coded as numbers too


def describe_scores(entries: Iterable[Entry]) -> str:
    """What to say of labels that are values of a score, such as ALSFRS-R, or nothing if they are classes."""
    people = _people_by_class(entries)
    scores = {
        label: float(found[1].replace(",", "."))
        for label in people
        if (found := _SCORE.fullmatch(label))
    }
    if len(scores) < _FEWEST_SCORES:
        return ""
    if len(scores) <= _MOST_CODES and statistics.median(people[label] for label in scores) > 2:
        return ""
    labels = sorted(scores, key=scores.__getitem__)
    example = f"{labels[0]}:low,{labels[1]}:low,...,{labels[-1]}:high"
    return (
        f"the labels look like a score, with {len(labels)} values from {labels[0]} to {labels[-1]}. neurofold tells "
        "classes apart, and offers no regression. Name a column of diagnoses in dataset.label_column, and the score "
        f"in dataset.severity; or group the values, as in 'dataset.rename={{{example}}}' dataset.control=high."
    )


def class_notes(entries: list[Entry]) -> list[Note]:
    """Warnings of classes that are too small to be meant."""
    if scores := describe_scores(entries):
        return [Note.warning(scores)]
    lone = sorted(label for label, count in _people_by_class(entries).items() if count == 1)
    if len(lone) > 1:
        return [
            Note.warning(
                f"the classes {some_of(lone)} have one person each, who cannot be both trained on and tested. "
                "Check their spelling, merge them with dataset.rename, or leave them out with dataset.classes."
            )
        ]
    return [
        Note.warning(
            f"the class {label} has one person, who cannot be both trained on and tested. "
            "Check its spelling, or leave it out with dataset.classes."
        )
        for label in lone
    ]


def _people_by_class(entries: Iterable[Entry]) -> Counter[str]:
    return Counter(label for label, _ in {(entry.label, entry.subject) for entry in entries})


def class_faults(
    cohort: Cohort,
    excluded: dict[str, Finding],
    control: str | None,
    *,
    needs_classes: bool,
    has_other_faults: bool,
) -> list[Finding]:
    """What the classes lack once `excluded` is left out. With `needs_classes`, two and a control are wanted."""
    labels = sorted(
        {entry.label for entry in cohort.entries if entry.recording not in excluded} - {""}
    )
    reasons = " ".join(str(reason) for reason in summarise(excluded.values())[:3])
    if len(labels) < 2 and has_other_faults and cohort.faults:
        return []  # the rows that could not be read may hold the rest
    if not labels:
        reasons = reasons or "Check the table and the dataset keys that select."
        return [Finding.fault("no_recording", f"No recording is left. {reasons}")]
    if not needs_classes:
        return []
    emptied = sorted({entry.label for entry in cohort.entries} - {*labels, ""})
    has_lost_control = cohort.has_control and cohort.classes[0] in emptied
    if emptied and (len(labels) == 1 or has_lost_control):
        message = f"Every recording of the class {', '.join(emptied)} is left out. {reasons}"
        return [Finding.fault("empty_class", message)]
    if len(labels) == 1:
        message = (
            f"All recordings in use are of a single class, {labels[0]}. Add the people to compare "
            "them with, or widen the dataset keys that select, such as dataset.classes."
        )
        return [Finding.fault("single_class", message)]
    if not (cohort.has_control and cohort.classes[0] in labels):
        named = f"dataset.control={control} is not among the classes in use. " if control else ""
        message = (
            f"{named}Which of {some_of(labels)} is the control class? "
            "Name it, as in dataset.control=NAME."
        )
        return [Finding.fault("no_control", message)]
    return []
