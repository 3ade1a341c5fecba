"""From the labels and ids that people typed to classes and people."""

import re
from collections import defaultdict
from collections.abc import Sequence

from neurofold.config.settings import DatasetSettings
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Finding, Note

_CONTROL = re.compile(
    r"(healthy|normal)?[ _-]?(controls?|contr[oô]les?|kontrollen?)|healthy|normal|norm|hc|nc|cn|con|ctl|ctrl"
    r"|unimpaired|gesund|sain|sano|t[eé]moins?"
)


def is_control_name(label: str) -> bool:
    return bool(_CONTROL.fullmatch(label))


def labelled_cohort(
    entries: Sequence[Entry],
    settings: DatasetSettings,
    notes: Sequence[Note],
    faults: Sequence[Finding],
) -> Cohort:
    """A cohort of the user's own, with the control class first and the people checked."""
    labels = sorted({entry.label for entry in entries if entry.label})
    asked = [class_name(name) for name in settings.classes] if settings.classes else labels
    if settings.control:
        controls = [label for label in labels if label == class_name(settings.control)]
    else:
        controls = [label for label in labels if is_control_name(label) and label in asked]
    has_control = len(controls) == 1
    classes = sorted(labels, key=lambda label: label not in controls)
    people_faults, people_notes = _check_people(entries)
    return Cohort(
        settings.name,
        tuple(classes),
        tuple(sorted(entries, key=lambda entry: entry.recording)),
        notes=(*notes, *people_notes),
        faults=(*faults, *people_faults),
        has_control=has_control,
    )


def _check_people(entries: Sequence[Entry]) -> tuple[list[Finding], list[Note]]:
    by_person, lookalikes = defaultdict(list), defaultdict(set)
    for entry in entries:
        by_person[entry.subject.casefold()].append(entry)
        lookalikes[re.sub(r"(?<!\d)0+(?=\d)|[ _-]", "", entry.subject.casefold())].add(
            entry.subject.casefold()
        )
    faults = []
    for theirs in by_person.values():
        spellings = sorted({entry.subject for entry in theirs})
        labels = sorted({entry.label for entry in theirs} - {""})
        if len(spellings) > 1:
            faults.append(
                Finding.fault(
                    "subject_case",
                    f"The subjects {' and '.join(spellings)} differ only in letter case. "
                    "Spell one person one way, or give two people different ids.",
                )
            )
        if len(labels) > 1:
            message = f"Subject {theirs[0].subject} has two labels, {' and '.join(labels)}. Give each person one."
            names = [entry.recording for entry in theirs]
            faults.append(Finding.fault("two_labels", message, *names))
    notes = [
        Note.warning(
            f"the subjects {' and '.join(sorted(by_person[key][0].subject for key in alike))} are taken "
            "as different people. If they are one, spell the id one way.",
            kind="similar_ids",
        )
        for alike in lookalikes.values()
        if len(alike) > 1
    ]
    return faults, notes
