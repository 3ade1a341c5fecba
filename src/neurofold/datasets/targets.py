"""The number that `dataset.target` names, and the time of the visit at which it was taken."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.findings import some_of
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.covariate_columns import CODED, RANK, plain_name, stored_name
from neurofold.io.spreadsheets.sheet import column_key
from neurofold.notes import Note

ONE_CLASS = "all"  # the label of everyone, if the table has none

_FEWEST_VALUES = 3
_FEWEST_UNUSUAL = 5  # people who do not have the commonest value


def column_of(name: str) -> str:
    """Return the column of the recordings that holds a column of the user's table."""
    return stored_name(column_key(name))


def cell_of(entry: Entry, name: str) -> str | float | None:
    """Return a recording's value in a column of the user's table, or its code if it is withheld."""
    covariates = entry.covariates
    return covariates.get(column_of(name), covariates.get(CODED + column_key(name)))


def with_targets(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """Set the recordings without a target aside, and refuse a target that cannot be predicted."""
    if not settings.target or not cohort.entries:
        return cohort
    target = _numeric_column("target", settings.target, cohort.entries)
    entries = tuple(entry for entry in cohort.entries if target in entry.covariates)
    lacking = tuple(entry for entry in cohort.entries if target not in entry.covariates)
    visit = _numeric_column("visit", settings.visit, entries) if settings.visit else None
    _require_variation(_values_by_visit(entries, target, visit, settings), settings.target)

    notes = cohort.notes
    if lacking:
        people = {entry.subject for entry in lacking} - {entry.subject for entry in entries}
        text = (
            f"{len(lacking)} recording(s) have no {settings.target}, and are left out. "
            f"{len(people)} people have none at all."
        )
        notes = (*notes, Note(text))
    return replace(cohort, entries=entries, without_target=lacking, notes=notes)


def _numeric_column(key: str, name: str, entries: Sequence[Entry]) -> str:
    """Return the column that `dataset.<key>` names. Refuse it unless all its cells are numbers."""
    column = column_of(name)
    coded = CODED + column_key(name)
    present = {each for entry in entries for each in entry.covariates}
    if column + RANK in present:
        raise NeurofoldError(
            f"dataset.{key} names {name}, which holds dates. They are never stored. Add a column "
            "of numbers in its place, such as the months since each person's first visit."
        )
    if not {column, coded} & present:
        known = sorted({plain_name(each) for each in present})
        raise NeurofoldError(
            f"dataset.{key} names {name}, but the cohort has no such column, or it is empty. It "
            f"has {some_of(known, 20) or 'no further column'}. Correct the name, or fill it in."
        )
    if strays := [entry.recording for entry in entries if isinstance(cell_of(entry, name), str)]:
        raise NeurofoldError(
            f"dataset.{key} names {name}, which is not read as a number for {some_of(strays)}. "
            "Write a plain number in each cell, under a header that names no person or id, or "
            "leave the cell empty. To tell categories apart, use dataset.label_column."
        )
    return column


def _values_by_visit(
    entries: Sequence[Entry], target: str, visit: str | None, settings: DatasetSettings
) -> dict[tuple[str, object], object]:
    """Return the one value of each person and visit. Refuse a visit with none, or with two."""
    values = defaultdict(set)
    for entry in entries:
        if {entry.subject, entry.recording} & set(settings.exclude):
            continue
        if visit and visit not in entry.covariates:
            raise NeurofoldError(
                f"{entry.recording} has a {settings.target} and no {settings.visit}. Fill in the "
                "time of each visit, with 0 for the first."
            )
        values[entry.subject, entry.covariates.get(visit or "")].add(entry.covariates[target])
    if differing := sorted({subject for (subject, _), own in values.items() if len(own) > 1}):
        cause = "between the recordings"
        remedy = "If they are of several visits, name the column of their times in dataset.visit."
        if visit:
            cause = "within a visit"
            remedy = f"Give all rows with one {settings.visit} the same value."
        raise NeurofoldError(
            f"dataset.target={settings.target} differs {cause} of {some_of(differing)}. {remedy}"
        )
    return {key: own.pop() for key, own in values.items()}


def _require_variation(values: dict[tuple[str, object], object], name: str) -> None:
    """Refuse a target with two values only, or in which only a few people differ from the rest."""
    counts = Counter(values.values())
    usual = max(counts, key=counts.__getitem__, default=None)
    unusual = {subject for (subject, _), value in values.items() if value != usual}
    if len(counts) < _FEWEST_VALUES or len(unusual) < _FEWEST_UNUSUAL:
        raise NeurofoldError(
            f"dataset.target={name} hardly varies: it has {len(counts)} value(s), and "
            f"{len(unusual)} people differ from the commonest. It takes {_FEWEST_VALUES} values "
            f"and {_FEWEST_UNUSUAL} such people. Add people, or tell its values apart as classes "
            "with dataset.label_column."
        )
