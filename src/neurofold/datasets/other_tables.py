"""Tell what a file is that was given as the table of recordings, and lists none."""

import re
from pathlib import Path

from neurofold.datasets.findings import some_of
from neurofold.io.channel_values import many_people
from neurofold.io.channels import words_of
from neurofold.io.reading import format_of
from neurofold.io.spreadsheets.sheet import Sheet
from neurofold.io.spreadsheets.text_and_numbers import to_number

TOO_LARGE = (
    "it is far too large for a table of recordings. If it holds the samples of several people, split it into a file "
    "for each person, and list the files in a table with the columns file, subject and label."
)
_PERSON = re.compile(
    r"(sub|subj|subject|participant|patient|person|user)?[ _.]?(id|no|nr|number|code)?"
)
_FEATURE_WORDS = re.compile(
    r"delta|theta|alpha|beta|gamma|pow|power|psd|coh|coherence|mean|median|std|var|variance|rms|mav|zc|entropy"
    r"|skew\w*|kurt\w*|hjorth|amplitude|latency|feat|features?"
)
_FEWEST_SAMPLES = 100  # rows a person
_ROWS_SEEN = 200


def describe_other_table(path: Path, sheet: Sheet, subject_column: str) -> str:
    """What to say of samples or features, or nothing if it may be a table of recordings that lacks a column."""
    rows = [row for _, row in sheet.rows]
    cells = {name: [row[name] for row in rows[:_ROWS_SEEN] if row[name]] for name in sheet.columns}
    if not rows or any(format_of(Path(cell)) for column in cells.values() for cell in column[:3]):
        return ""
    numbers = {name: values for name, column in cells.items() if (values := _as_numbers(column))}
    person = next(
        (
            name
            for name in (subject_column, *filter(_PERSON.fullmatch, sheet.columns))
            if name in cells
        ),
        None,
    )
    people = len({row[person] for row in rows}) if person else 1
    features = [name for name in numbers if any(map(_FEATURE_WORDS.fullmatch, words_of(name)))]
    if len(features) < 2 and len(rows) >= _FEWEST_SAMPLES * people and set(numbers) - {person}:
        if person and people > 1:
            return many_people(_as_typed(path, person), people)
        return (
            "it holds rows of numbers, and lists no recordings. If they are one person's samples, list this file in a "
            "table with the columns file, subject and label. If they are features, neurofold cannot use them."
        )
    measured = [name for name, values in numbers.items() if any(value % 1 for value in values)]
    if len(features) < 2 and len(measured) < 4:
        return ""
    return (
        f"it is a table of features ({some_of(features or measured, 4)}), and lists no recordings. neurofold needs "
        "the signals, from which it computes features itself, and cannot use such a table. If you have the "
        "recordings, name each one's file in a column called file."
    )


def _as_numbers(cells: list[str]) -> list[float]:
    """Empty unless nearly all of the cells are numbers."""
    numbers = [
        number for cell in cells if (number := to_number(cell.replace(",", "."), ".")) is not None
    ]
    return numbers if len(numbers) >= 0.9 * len(cells) else []


def _as_typed(path: Path, column: str) -> str:
    """A sheet's columns are in lower case, and the user will need the header's own."""
    with path.open(encoding="latin-1") as file:
        found = re.search(rf"\b{re.escape(column)}\b", file.read(1 << 16), re.I)
    return found[0] if found and path.suffix.lower() != ".xlsx" else column
