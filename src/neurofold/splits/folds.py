"""Split a table of examples into folds. It sees names and labels, never signals."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedKFold

from neurofold.config.settings import ProtocolSettings
from neurofold.errors import NeurofoldError
from neurofold.splits.sites import site_parts

Rows = NDArray[np.int64]
_UNIT_NAMES = {"subject": "people", "recording": "recordings", "window": "examples"}
_QUEUE_STREAM = 2**31 + 1  # keeps the choice of training people apart from all other random numbers


@dataclass(frozen=True)
class Fold:
    """Row positions in the table."""

    repeat: int
    number: int
    train: Rows
    val: Rows
    test: Rows


def make_folds(
    table: pd.DataFrame, protocol: ProtocolSettings, seed: int, *, validate: bool
) -> list[Fold]:
    """The test parts depend on the protocol and the seed alone, so that methods can be paired.

    Without `validate`, for models that have no epochs to watch, the validation part is trained on too.
    """
    folds = []
    for repeat in range(protocol.repeats):
        random = np.random.default_rng([seed, repeat])
        rows = _undersampled(table, random) if protocol.undersample else np.arange(len(table))
        unit_of_row, strata = _units(table.iloc[rows], protocol.unit)
        _require_enough(strata, protocol)
        by_site = protocol.name == "site"
        for number, test in enumerate(
            site_parts(table) if by_site else _test_parts(strata, protocol, random)
        ):
            rest = np.setdiff1d(np.arange(len(strata)), test)
            val = rest[_share(strata[rest], protocol.val_fraction if validate else 0, random)]
            if validate and protocol.val_fraction and not len(val):
                raise NeurofoldError(
                    f"{_census(strata, protocol)} are too few to set any aside for validation. "
                    "Three of each class would work, and so would experiment=baseline."
                )
            parts = (np.setdiff1d(rest, val), val, test)
            folds.append(
                Fold(repeat, number, *(rows[np.isin(unit_of_row, part)] for part in parts))
            )
    if protocol.train_fraction < 1:
        return [_with_fewer_people(fold, table, protocol.train_fraction, seed) for fold in folds]
    return folds


def _with_fewer_people(fold: Fold, table: pd.DataFrame, fraction: float, seed: int) -> Fold:
    """The same test part, and a share of each class's training and validation people.

    People stand in one random queue whatever the share, so a smaller share is a subset of a larger one.
    """
    person_of_row, strata = _units(table, "subject")
    queue = np.random.default_rng([seed, fold.repeat, _QUEUE_STREAM, fold.number]).permutation(
        len(strata)
    )

    def front_of_queue(rows: Rows, at_least: int) -> Rows:
        waiting = queue[np.isin(queue, person_of_row[rows])]
        is_kept = np.zeros(len(strata), bool)
        for name in np.unique(strata):
            members = waiting[strata[waiting] == name]
            is_kept[members[: max(at_least, math.floor(fraction * len(members) + 0.5))]] = True
        return rows[is_kept[person_of_row[rows]]]

    return replace(
        fold, train=front_of_queue(fold.train, at_least=2), val=front_of_queue(fold.val, at_least=1)
    )


def _undersampled(table: pd.DataFrame, random: np.random.Generator) -> Rows:
    by_class = [rows for _, rows in sorted(table.groupby("label").indices.items())]
    smallest = min(map(len, by_class))
    return np.sort(np.concatenate([random.permutation(rows)[:smallest] for rows in by_class]))


def _units(table: pd.DataFrame, unit: str) -> tuple[Rows, NDArray[np.str_]]:
    """Each row's unit, numbered in sorted order, and each unit's class (classes, for rest against task)."""
    if unit == "window":
        return np.arange(len(table)), table["label"].to_numpy(str)
    strata = table.groupby(unit)["label"].agg(lambda labels: " and ".join(sorted(set(labels))))
    return strata.index.get_indexer(table[unit]), strata.to_numpy(str)


def _census(strata: NDArray[np.str_], protocol: ProtocolSettings) -> str:
    counts = ", ".join(
        f"{count} {name}"
        for name, count in zip(*np.unique(strata, return_counts=True), strict=True)
    )
    return f"{len(strata)} {_UNIT_NAMES[protocol.unit]} ({counts})"


def _require_enough(strata: NDArray[np.str_], protocol: ProtocolSettings) -> None:
    counts = np.unique(strata, return_counts=True)[1]
    if (counts >= 2).sum() < min(2, len(counts)):
        raise NeurofoldError(
            f"{_census(strata, protocol)} are too few to both train and test: "
            "it takes at least two in each of two classes. Add people to the cohort."
        )
    if protocol.folds and protocol.folds > counts.max():
        raise NeurofoldError(
            f"{_census(strata, protocol)} are too few for {protocol.folds} folds. "
            f"protocol.folds={counts.max()} or protocol=loso would work."
        )


def _test_parts(
    strata: NDArray[np.str_], protocol: ProtocolSettings, random: np.random.Generator
) -> list[Rows]:
    if protocol.folds is None:
        return list(np.arange(len(strata))[:, None])
    if protocol.folds == 1:
        return [_share(strata, protocol.test_fraction, random)]
    splitter = StratifiedKFold(
        protocol.folds, shuffle=True, random_state=int(random.integers(2**32))
    )
    with warnings.catch_warnings():
        # Predictions are pooled before scoring, so a fold may lack a small class.
        warnings.filterwarnings("ignore", "The least populated class")
        return [test for _, test in splitter.split(strata, strata)]


def _share(strata: NDArray[np.str_], fraction: float, random: np.random.Generator) -> Rows:
    """A stratified sample that, unlike scikit-learn's, copes with tiny classes: it takes one of each
    class that can spare one, and never a class's last member."""
    if not fraction:
        return np.empty(0, np.int64)
    names, counts = np.unique(strata, return_counts=True)
    taken = np.floor(counts * fraction + 1e-9).astype(int)
    missing = math.ceil(len(strata) * fraction - 1e-9) - taken.sum()
    taken[np.argsort(taken - counts * fraction, kind="stable")[:missing]] += 1
    taken = np.minimum(np.maximum(taken, 1), counts - 1)
    chosen = [
        random.permutation(np.flatnonzero(strata == n))[:k]
        for n, k in zip(names, taken, strict=True)
    ]
    return np.sort(np.concatenate(chosen))
