"""Who is on which side of a split."""

import numpy as np
import pandas as pd

from neurofold.splits.folds import Fold

ROLES = ("train", "val", "test")


def shared_subjects(table: pd.DataFrame, folds: list[Fold], *, must_be_none: bool) -> int:
    """How many people have more than one role in some fold."""
    person = pd.factorize(table["subject"])[0]
    shared: set[int] = set()
    for fold in folds:
        train, val, test = (set(np.unique(person[getattr(fold, role)])) for role in ROLES)
        shared |= (train & val) | (train & test) | (val & test)
    if shared and must_be_none:
        raise AssertionError(
            f"{len(shared)} people are on two sides of a split that must keep them apart"
        )
    return len(shared)


def splits_table(table: pd.DataFrame, folds: list[Fold]) -> pd.DataFrame:
    """One row for each recording in each role that it has in a fold."""
    owners = table.groupby(["subject", "recording"])
    owner_of_row, names = owners.ngroup().to_numpy(), list(owners.groups)
    rows = [
        (fold.number, role, *names[owner], fold.repeat, count)
        for fold in folds
        for role in ROLES
        for owner, count in zip(
            *np.unique(owner_of_row[getattr(fold, role)], return_counts=True), strict=True
        )
    ]
    return pd.DataFrame(
        rows, columns=["fold", "role", "subject", "recording", "repeat", "examples"]
    )


def shuffle_labels(table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Deal the labels out again over people. A person who has several labels has those shuffled instead.

    Where the table has sites, each keeps its share of every class.
    """
    pairs = table.drop_duplicates(["subject", "label"]).sort_values(["subject", "label"])
    if not pairs["subject"].is_unique:
        blocks = pairs["subject"].to_numpy(str)
    else:
        blocks = pairs["site"].to_numpy(str) if "site" in pairs else np.zeros(len(pairs))
    dealt = pairs["label"].to_numpy(copy=True)
    for block in np.unique(blocks):
        dealt[blocks == block] = random.permutation(dealt[blocks == block])
    known, asked = (pd.MultiIndex.from_frame(rows[["subject", "label"]]) for rows in (pairs, table))
    return table.assign(label=dealt[known.get_indexer(asked)])
