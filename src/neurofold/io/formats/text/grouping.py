"""Columns that sort a table's rows into people, channels or trials."""

import re

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import kind_by_values, many_people
from neurofold.io.channels import words_of
from neurofold.io.formats.exports.traces import TEXT
from neurofold.io.formats.text.rows import Body, Column, Label

_NUMBERED = r"(id|no|nr|num|number|code|name|index)?"
_PERSON = re.compile(
    rf"(subject|subj|patient|participant|person|proband|user){_NUMBERED}|pid|subid"
)
_CHANNEL = re.compile(
    rf"(channel|chan|ch|electrode|muscle|sensor|lead)({_NUMBERED}|label|position)"
)
_TRIAL = re.compile(rf"(trial|block|sweep|epoch|segment|session|run|recording){_NUMBERED}")
_SHORTEST_RUN = 64  # rows; the id of a packet changes sooner


def require_one_recording(body: Body, labels: list[Label]) -> None:
    """Raise if the rows are those of several people, or of several channels one after the other."""
    for column, label in zip(body.columns, labels, strict=True):
        name = "".join(words_of(label.name))
        if not (name == "id" or _PERSON.fullmatch(name) or _CHANNEL.fullmatch(name)):
            continue
        count = len(set(column.cells) - {""})
        if count < 2:
            continue
        if _CHANNEL.fullmatch(name):
            is_sorted = column.holds == TEXT or (
                name in ("channel", "electrode") and kind_by_values(column.values)
            )
            if is_sorted and len(labels) > 1 and not re.search(r"\d", label.name):
                raise NeurofoldError(
                    f"its rows belong to {count} channels, as its column {label.name} shows. "
                    "Save it with a column for each channel, as with pandas' pivot."
                )
        elif count == body.length and (name != "id" or column.holds == TEXT):
            raise NeurofoldError(
                f"it is a table of features, with a row for each person (its column {label.name}); "
                "neurofold needs the signals. List their files in a table with the columns file, subject and label."
            )
        elif name != "id" or column.holds == TEXT or _has_long_runs(column):
            raise NeurofoldError(many_people(label.name, count))


def trial_starts(body: Body, labels: list[Label]) -> list[int]:
    """The rows at which a column of trials or blocks changes."""
    starts: set[int] = set()
    for column, label in zip(body.columns, labels, strict=True):
        if _TRIAL.fullmatch("".join(words_of(label.name))) and _has_long_runs(column):
            starts.update(_changes(column))
    return sorted(starts)


def _changes(column: Column) -> list[int]:
    return [
        row for row in range(1, len(column.cells)) if column.cells[row] != column.cells[row - 1]
    ]


def _has_long_runs(column: Column) -> bool:
    return len(column.cells) >= _SHORTEST_RUN * (len(_changes(column)) + 1)
