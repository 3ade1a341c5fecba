"""Split a table of examples into folds, say who is on which side, and permute its labels.

A protocol splits units: people, recordings or examples. If the table has groups, they take the
place of people. A unit's stratum is its class, or its classes if it has several, and each part gets
its share of every stratum. For a number to predict, ranges of that number take the classes' place.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from neurofold.config.settings import ProtocolSettings
from neurofold.errors import NeurofoldError
from neurofold.splits.groups import GROUP, independent_unit
from neurofold.splits.sites import site_parts
from neurofold.splits.targets import TARGET, strata_by_target

Rows = NDArray[np.int64]
Strata = NDArray[np.str_]  # of each unit

_UNIT_NAMES = {
    GROUP: "groups of dataset.group",
    "subject": "people",
    "recording": "recordings",
    "window": "examples",
}
_MORE_GROUPS = "Add people of other groups, or name a column with smaller groups."
_SUBSET_STREAM = 2**31 + 1  # keeps the choice of training people apart from other random numbers
_REFIT_NUMBER = 2**31 + 2  # no fold has it, so the refit has seeds of its own


@dataclass(frozen=True)
class Fold:
    """One split of a table, as positions of its rows."""

    repeat: int
    number: int
    train: Rows
    val: Rows
    test: Rows

    @property
    def name(self) -> str:
        """Tells it from the other folds of its run, those of other repeats included."""
        return f"fold-{self.repeat}-{self.number}"

    @property
    def keeps_models(self) -> bool:
        """Whether it is of the first repeat. Later ones add predictions, and no models."""
        return self.repeat == 0

    @property
    def roles(self) -> dict[str, Rows]:
        """The rows of each part, by its name."""
        return {"train": self.train, "val": self.val, "test": self.test}


class TooFewToSplitError(NeurofoldError):
    """The table has too few units for the protocol. A caller may give `reason` its own remedy."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(reason, remedy)
        self.reason = reason

    def __str__(self) -> str:
        return ". ".join(self.args)


def make_folds(
    table: pd.DataFrame, protocol: ProtocolSettings, seed: int, *, validate: bool
) -> list[Fold]:
    """Return the folds of every repeat of the protocol.

    The test parts depend on the protocol and the seed alone, so that methods can be paired. Without
    `validate`, for models that have no epochs to watch, the validation part is trained on too.
    """
    val_fraction = protocol.val_fraction if validate else 0
    if TARGET in table:
        table = table.assign(label=strata_by_target(table, protocol))
        protocol = replace(protocol, undersample=False)
    if protocol.unit == "subject":
        protocol = replace(protocol, unit=independent_unit(table))
    folds = []
    for repeat in range(protocol.repeats):
        random = np.random.default_rng([seed, repeat])
        rows = _undersample(table, random) if protocol.undersample else np.arange(len(table))
        used = table.iloc[rows]
        unit_of_row, strata = _units(used, protocol.unit)
        _require_enough_units(used, strata, protocol)
        for number, test in enumerate(_test_parts(used, strata, protocol, random)):
            rest = np.setdiff1d(np.arange(len(strata)), test)
            val = rest[_stratified_sample(_for_sampling(strata, table)[rest], val_fraction, random)]
            if val_fraction and not len(val):
                raise TooFewToSplitError(
                    f"{_count_units(strata, protocol)} are too few to set any aside for validation",
                    "Three of each class would work, and so would experiment=baseline.",
                )
            train = np.setdiff1d(rest, val)
            parts = [rows[np.isin(unit_of_row, units)] for units in (train, val, test)]
            folds.append(Fold(repeat, number, *parts))
            if protocol.unit == GROUP:
                _require_every_class(table, folds[-1], _count_units(strata, protocol))
    if protocol.train_fraction < 1:
        return [_with_fewer_people(fold, table, protocol.train_fraction, seed) for fold in folds]
    return folds


def refit_fold(table: pd.DataFrame, protocol: ProtocolSettings, seed: int) -> Fold:
    """Return a fold that trains on everybody, undersampled as the first repeat is."""
    random = np.random.default_rng([seed, 0])
    is_undersampled = protocol.undersample and TARGET not in table
    rows = _undersample(table, random) if is_undersampled else np.arange(len(table))
    return Fold(0, _REFIT_NUMBER, train=rows, val=rows[:0], test=rows[:0])


def shared_subjects(table: pd.DataFrame, folds: list[Fold], *, must_be_none: bool) -> int:
    """Return how many people have more than one role in some fold, or are in a group that has."""
    unit_of_row, _ = pd.factorize(table[independent_unit(table)])
    shared: set[int] = set()
    for fold in folds:
        train, val, test = (set(np.unique(unit_of_row[rows])) for rows in fold.roles.values())
        shared |= (train & val) | (train & test) | (val & test)
    people = table.loc[np.isin(unit_of_row, list(shared)), "subject"].nunique()
    if people and must_be_none:
        raise AssertionError(
            f"{people} people are on two sides of a split that must keep them apart"
        )
    return people


def splits_table(table: pd.DataFrame, folds: list[Fold]) -> pd.DataFrame:
    """Return a row for each recording in each role that it has in a fold."""
    recordings = table.groupby(["subject", "recording"])
    recording_of_row = recordings.ngroup().to_numpy()
    names = list(recordings.groups)
    records = []
    for fold in folds:
        for role, rows in fold.roles.items():
            indices, counts = np.unique(recording_of_row[rows], return_counts=True)
            for index, count in zip(indices, counts, strict=True):
                records.append((fold.number, role, *names[index], fold.repeat, count))
    columns = ["fold", "role", "subject", "recording", "repeat", "examples"]
    return pd.DataFrame(records, columns=columns)


def permute_labels(table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Return the table with its labels permuted over people, within each site if it has sites.

    If anyone has several labels, each person's own are permuted instead. For a table with groups,
    see `_permute_over_groups`.
    """
    keys = ["subject", "label"]
    pairs = table.drop_duplicates(keys).sort_values(keys)
    if not pairs["subject"].is_unique:
        blocks = pairs[independent_unit(pairs)].to_numpy(str)
    elif "site" in pairs:
        blocks = pairs["site"].to_numpy(str)
    else:
        blocks = np.zeros(len(pairs))
    permuted = pairs["label"].to_numpy(copy=True)
    for block in np.unique(blocks):
        rows = blocks == block
        if GROUP in pairs:
            permuted[rows] = _permute_over_groups(pairs[rows], random)
        else:
            permuted[rows] = random.permutation(permuted[rows])
    pair_of_row = pairs.set_index(keys).index.get_indexer(table.set_index(keys).index)
    return table.assign(label=permuted[pair_of_row])


def _permute_over_groups(pairs: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """Return new labels for a row of each person and label, as alike within groups as the old.

    - If anyone has several labels, the rows are one group, whose people all swap theirs alike.
    - If each group has one label, these labels are permuted over the groups.
    - Otherwise, groups of one size exchange their labels, which are then permuted within each.
    """
    labels = pairs["label"].to_numpy(copy=True)
    if not pairs["subject"].is_unique:
        order = random.permutation(np.unique(labels))
        for rows in pairs.groupby("subject").indices.values():
            labels[rows] = order[np.isin(order, labels[rows])]
        return labels
    groups = pairs.groupby(GROUP)
    if groups["label"].nunique().max() == 1:
        return random.permutation(groups["label"].first().to_numpy())[groups.ngroup()]
    members = list(groups.indices.values())
    for size in sorted({len(rows) for rows in members}):
        rows = np.array([rows for rows in members if len(rows) == size])  # groups x people
        labels[rows] = labels[random.permuted(random.permutation(rows), axis=1)]
    return labels


def _undersample(table: pd.DataFrame, random: np.random.Generator) -> Rows:
    """Return as many random rows of each class as the smallest class has."""
    by_class = [rows for _, rows in sorted(table.groupby("label").indices.items())]
    smallest = min(len(rows) for rows in by_class)
    return np.sort(np.concatenate([random.permutation(rows)[:smallest] for rows in by_class]))


def _units(table: pd.DataFrame, unit: str) -> tuple[Rows, Strata]:
    """Return each row's unit, numbered in sorted order, and each unit's stratum."""
    if unit == "window":
        return np.arange(len(table)), table["label"].to_numpy(str)
    strata = table.groupby(unit)["label"].agg(lambda labels: " and ".join(sorted(set(labels))))
    return strata.index.get_indexer(table[unit]), strata.to_numpy(str)


def _for_sampling(strata: Strata, table: pd.DataFrame) -> Strata:
    """Return the strata, or one for a target, whose ranges are too small to each give a share."""
    return np.full_like(strata, "") if TARGET in table else strata


def _require_enough_units(table: pd.DataFrame, strata: Strata, protocol: ProtocolSettings) -> None:
    """Refuse units that cannot fill both a training and a test part, or all the folds."""
    _, counts = np.unique(strata, return_counts=True)
    if protocol.unit == GROUP:  # a group counts for each class that it has
        counts = table.groupby("label")[GROUP].nunique().to_numpy()
    if (counts >= 2).sum() < min(2, len(counts)):
        raise TooFewToSplitError(
            f"{_count_units(strata, protocol)} are too few to both train and test: "
            "it takes at least two in each of two classes",
            _MORE_GROUPS if protocol.unit == GROUP else "Add people to the cohort.",
        )
    if protocol.folds and protocol.folds > counts.max():
        raise TooFewToSplitError(
            f"{_count_units(strata, protocol)} are too few for {protocol.folds} folds",
            f"protocol.folds={counts.max()} or protocol=loso would work.",
        )


def _require_every_class(table: pd.DataFrame, fold: Fold, counted: str) -> None:
    """Refuse a fold of groups that tests nobody, or that has a class in its test part only."""
    labels = table["label"]
    if not len(fold.test) or labels.iloc[fold.train].nunique() < labels.nunique():
        raise TooFewToSplitError(
            f"{counted} are too few to test some, and train on every class", _MORE_GROUPS
        )


def _count_units(strata: Strata, protocol: ProtocolSettings) -> str:
    """Return words such as "5 people (2 als, 3 control)"."""
    names, counts = np.unique(strata, return_counts=True)
    by_stratum = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
    return f"{len(strata)} {_UNIT_NAMES[protocol.unit]} ({by_stratum})"


def _test_parts(
    table: pd.DataFrame, strata: Strata, protocol: ProtocolSettings, random: np.random.Generator
) -> list[Rows]:
    """Return the units that each fold tests: a site, a single unit, a hold-out, or one of k."""
    if protocol.name == "site":
        return site_parts(table)
    if protocol.folds is None:
        return list(np.arange(len(strata))[:, None])
    if protocol.folds == 1:
        return [_stratified_sample(strata, protocol.test_fraction, random)]
    seed = int(random.integers(2**32))
    with warnings.catch_warnings():
        # Predictions are pooled before scoring, so a fold may lack a small class.
        warnings.filterwarnings("ignore", "The least populated class")
        if protocol.unit == GROUP:
            return _group_parts(table, protocol.folds, seed)
        splitter = StratifiedKFold(protocol.folds, shuffle=True, random_state=seed)
        return [test for _, test in splitter.split(strata, strata)]


def _group_parts(table: pd.DataFrame, folds: int, seed: int) -> list[Rows]:
    """Return each fold's groups, dealt so that the folds have like numbers of each class's people.

    The groups are shuffled here, as the splitter's own shuffle loses the classes in some versions.
    """
    people = table.drop_duplicates(["subject", "label"])
    group, numbers = pd.factorize(people[GROUP], sort=True)
    shuffled = np.random.default_rng(seed).permutation(len(numbers))[group]
    splits = StratifiedGroupKFold(folds).split(group, people["label"].to_numpy(str), shuffled)
    return [np.unique(group[test]) for _, test in splits]


def _stratified_sample(strata: Strata, fraction: float, random: np.random.Generator) -> Rows:
    """Return a fraction of the units, shared out over the strata by the largest remainders.

    Unlike scikit-learn's, it copes with tiny strata: it takes one of each that can spare one, and
    never a stratum's last member.
    """
    if not fraction:
        return np.empty(0, np.int64)
    names, counts = np.unique(strata, return_counts=True)
    quotas = counts * fraction
    sizes = np.floor(quotas + 1e-9).astype(int)
    missing = math.ceil(len(strata) * fraction - 1e-9) - sizes.sum()
    sizes[np.argsort(sizes - quotas, kind="stable")[:missing]] += 1
    sizes = np.minimum(np.maximum(sizes, 1), counts - 1)
    chosen = []
    for name, size in zip(names, sizes, strict=True):
        chosen.append(random.permutation(np.flatnonzero(strata == name))[:size])
    return np.sort(np.concatenate(chosen))


def _with_fewer_people(fold: Fold, table: pd.DataFrame, fraction: float, seed: int) -> Fold:
    """Return the fold with a fraction of each class's training and validation people.

    People, or whole groups, are taken in one random order, so a smaller fraction is a subset of a
    larger one.
    """
    person_of_row, strata = _units(table, independent_unit(table))
    strata = _for_sampling(strata, table)
    random = np.random.default_rng([seed, fold.repeat, _SUBSET_STREAM, fold.number])
    order = random.permutation(len(strata))

    def subset(rows: Rows, at_least: int) -> Rows:
        people = order[np.isin(order, person_of_row[rows])]
        is_kept = np.zeros(len(strata), bool)
        for name in np.unique(strata):
            members = people[strata[people] == name]
            count = max(at_least, math.floor(fraction * len(members) + 0.5))
            is_kept[members[:count]] = True
        return rows[is_kept[person_of_row[rows]]]

    return replace(fold, train=subset(fold.train, at_least=2), val=subset(fold.val, at_least=1))
