"""A folder of recordings without a table: draft one, for the user to check."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.io.reading import format_of
from neurofold.storage.files import atomic

_MOST_CLASSES = 6
_FORMULA_STARTS = "=+-@'"
_BARE_FORMATS = ("delimited", "wav", "npy", "mat")


@dataclass(frozen=True)
class DraftRow:
    file: Path
    subject: str
    label: str


class NoTableError(NeurofoldError):
    """Recordings were found, and nothing says whose they are or of which class. `inspect` writes the draft."""

    def __init__(self, cause: str, rows: list[DraftRow], guesses: str) -> None:
        super().__init__(
            f"{cause} `neurofold inspect` with the same arguments writes a draft table."
        )
        self.cause, self.rows, self.guesses = cause, rows, guesses

    def __reduce__(self) -> tuple[type, tuple[str, list[DraftRow], str]]:
        return type(self), (
            self.cause,
            self.rows,
            self.guesses,
        )  # it may be raised in another process


def no_table_in(folder: Path, recordings: list[Path]) -> NoTableError:
    """The error for `recordings` below `folder`, with classes guessed from folders and people from names."""
    top = folder
    while (
        len(names := {path.relative_to(top).parts[0] for path in recordings}) == 1
        and (top / min(names)).is_dir()
    ):
        top /= min(names)
    routes = [path.relative_to(top).parts for path in recordings]
    are_ids = len({re.sub(r"\d+", "", name) for name in names}) < len(names) and len(names) > 2
    has_classes = min(map(len, routes)) > 1 and len(names) <= _MOST_CLASSES and not are_ids
    guessed = [
        (steps[0], _person_in(steps[1:])) if has_classes else ("", _person_in(steps))
        for steps in routes
    ]
    # `als/01.txt` and `control/01.txt` are two people.
    classes_of = Counter(person for _, person in set(guessed))
    rows = [
        DraftRow(path, f"{label}-{person}" if classes_of[person] > 1 else person, label)
        for path, (label, person) in zip(recordings, guessed, strict=True)
    ]
    people = len({row.subject for row in rows})
    who = (
        "each file is taken for a different person"
        if people == len(rows)
        else f"they are taken for {people} people"
    )
    guesses = (
        f"The subjects are only guessed from the names: {who}. Give all of a person's recordings the same subject, "
        "or the scores will be too high. "
        + ("The labels are the folders' names." if has_classes else "Fill in the labels.")
    )
    layout = f"in a folder for each class ({', '.join(sorted(names))})" if has_classes else "in all"
    cause = (
        f"{folder} holds {len(rows)} recordings {layout}. They need dataset=cohort and dataset.table=FILE, "
        "a table that says whose each is."
    )
    return NoTableError(cause, rows, guesses)


def _person_in(parts: tuple[str, ...]) -> str:
    """The person's folder, or the name up to its first number: `P01_trial2.txt` is P01's."""
    if len(parts) > 1:
        return parts[0]
    stem = parts[0].partition(".")[0]
    numbered = re.match(r"\D*\d+", stem)
    return numbered[0] if numbered else stem


def write_draft(error: NoTableError, path: Path) -> str:
    """Write the draft beside any that the user has edited, and return what to tell the user."""
    needs_more = any(format_of(row.file) in _BARE_FORMATS for row in error.rows)
    further = ["rate", "unit"] if needs_more else []
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["file", "subject", "label", *further])
    for row in error.rows:
        cells = [str(row.file.absolute()), row.subject, row.label]
        writer.writerow([*(cell.lstrip(_FORMULA_STARTS) for cell in cells), *("" for _ in further)])
    content = text.getvalue().encode("utf-8-sig", errors="surrogateescape")
    target, number = path, 1
    while target.exists() and target.read_bytes() != content:
        number += 1
        target = path.with_stem(f"{path.stem}_{number}")
    with atomic(target) as scratch:
        scratch.write_bytes(content)
    more = " Fill in rate (Hz) and unit, unless the files state them." if needs_more else ""
    return (
        f"{error.cause}\nA draft table is in {target}. Check it. {error.guesses}{more}\n"
        f"Then run: neurofold inspect dataset=cohort dataset.table={target}"
    )
