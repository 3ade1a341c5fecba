"""The folds of a number to predict."""

import numpy as np
import pandas as pd
import pytest

from neurofold.config.settings import ProtocolSettings
from neurofold.splits.folds import make_folds, shared_subjects
from neurofold.splits.groups import GROUP
from neurofold.splits.targets import TARGET, VISIT


def cohort(people, random):
    """People have one to three visits, with one to three examples each."""
    person = np.repeat(np.arange(people), random.integers(1, 4, people))
    target = random.exponential(size=people)[person] + 0.1 * random.normal(size=len(person))
    visits = pd.DataFrame({"subject": person, TARGET: target, "label": "all"})
    visits["recording"] = visits[VISIT] = np.arange(len(person))
    return visits.loc[visits.index.repeat(random.integers(1, 4, len(person)))].reset_index()


@pytest.mark.parametrize("seed", range(12))
def test_people_and_groups_stay_apart_and_each_is_tested_once(seed):
    random = np.random.default_rng(seed)
    table = cohort(int(random.integers(14, 50)), random)
    if seed % 2:
        table[GROUP] = table["subject"] // 2
    protocol = ProtocolSettings(folds=[2, 5, None][seed % 3], undersample=seed % 4 == 0)
    folds = make_folds(table, protocol, seed, validate=True)
    assert shared_subjects(table, folds, must_be_none=False) == 0
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(table)))
    for fold, unvalidated in zip(
        folds, make_folds(table, protocol, seed, validate=False), strict=True
    ):
        assert sum(map(len, fold.roles.values())) == len(table)
        assert np.array_equal(fold.test, unvalidated.test)


@pytest.mark.parametrize("seed", range(3))
def test_each_fold_has_one_of_every_five_people_with_neighbouring_targets(seed):
    table = cohort(40, np.random.default_rng(seed))
    means = table.drop_duplicates("recording").groupby("subject")[TARGET].mean()
    ranges = (means.rank() - 1) // 5
    for fold in make_folds(table, ProtocolSettings(), seed, validate=False):
        assert sorted(ranges[table["subject"].iloc[fold.test].unique()]) == list(range(8))


@pytest.mark.parametrize(
    ("keys", "people"),
    [
        ({"val_fraction": 0.1}, [72, 8, 20]),
        ({"folds": 1, "test_fraction": 0.1}, [72, 18, 10]),
        ({"train_fraction": 0.25}, [16, 4, 20]),
    ],
)
def test_the_parts_have_the_sizes_that_were_asked_for(keys, people):
    table = cohort(100, np.random.default_rng(0))
    fold = make_folds(table, ProtocolSettings(**keys), 0, validate=True)[0]
    assert [table["subject"].iloc[rows].nunique() for rows in fold.roles.values()] == people
