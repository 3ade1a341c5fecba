import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurofold.config.settings import ProtocolSettings
from neurofold.errors import NeurofoldError
from neurofold.splits.folds import Fold, make_folds, permute_labels, shared_subjects, splits_table


def cohort(*sizes, recordings=2, windows=3):
    rows = [
        (f"{label}{person}", f"{label}{person}_{recording}", label)
        for label, size in zip("abc", sizes, strict=False)
        for person in range(size)
        for recording in range(recordings)
        for _ in range(windows)
    ]
    return pd.DataFrame(rows, columns=["subject", "recording", "label"])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    sizes=st.lists(st.integers(5, 12), min_size=2, max_size=3),
    unit=st.sampled_from(["subject", "recording", "window"]),
    count=st.sampled_from([2, 3, 5, None]),
    seed=st.integers(0, 1000),
)
def test_folds_partition_the_units_and_test_each_example_once(sizes, unit, count, seed):
    table = cohort(*sizes).assign(window=lambda t: range(len(t)))
    folds = make_folds(table, ProtocolSettings(unit=unit, folds=count), seed, validate=True)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(table)))
    for fold in folds:
        parts = [set(table[unit].iloc[rows]) for rows in (fold.train, fold.val, fold.test)]
        assert all(parts)
        assert sum(map(len, parts)) == table[unit].nunique() == len(set().union(*parts))
        assert table["label"].iloc[fold.train].nunique() == len(sizes)


def people_by_fold(table, seed, validate=True):
    return [
        set(table["subject"].iloc[f.test])
        for f in make_folds(table, ProtocolSettings(), seed, validate=validate)
    ]


def test_folds_depend_on_the_seed_and_not_on_row_order_or_the_model():
    table = cohort(7, 6)
    folds = people_by_fold(table, 0)
    assert folds == people_by_fold(table.sample(frac=1, random_state=1), 0)
    assert folds == people_by_fold(cohort(7, 6, windows=1), 0, validate=False)
    assert folds != people_by_fold(table, 1)


def test_the_alsnet_split_has_the_papers_sizes():
    table = cohort(151, 151, recordings=1, windows=11)
    (fold,) = make_folds(table, ProtocolSettings(unit="window", folds=1), 0, validate=True)
    assert (len(fold.train), len(fold.val), len(fold.test)) == (2125, 532, 665)


def test_undersampling_leaves_192_of_each_class():
    table = cohort(8, 10, recordings=1, windows=24)
    folds = make_folds(table, ProtocolSettings(unit="window", undersample=True), 0, validate=True)
    assert table["label"].iloc[np.concatenate([f.test for f in folds])].value_counts().tolist() == [
        192,
        192,
    ]


def test_repeats_are_different_splits():
    folds = make_folds(cohort(10, 10), ProtocolSettings(repeats=2), 0, validate=False)
    assert [(f.repeat, f.number) for f in folds] == [(r, n) for r in range(2) for n in range(5)]
    assert set(folds[0].test) != set(folds[5].test)


@pytest.mark.parametrize(
    ("sizes", "count", "message"),
    [
        ((3, 3), 5, "protocol.folds=3 or protocol=loso"),
        ((1, 6), 5, "at least two"),
        ((2, 2), 2, "Three of each"),
    ],
)
def test_too_few_people_are_told_what_would_work(sizes, count, message):
    with pytest.raises(NeurofoldError, match=message):
        make_folds(cohort(*sizes), ProtocolSettings(folds=count), 0, validate=True)


def test_the_suggested_folds_do_work():
    assert len(make_folds(cohort(3, 3), ProtocolSettings(folds=3), 0, validate=True)) == 3


def test_the_leak_check_counts_people_and_stops_a_split_that_must_have_none():
    table = cohort(2, 2)
    leaky = Fold(0, 0, train=np.arange(0, 7), val=np.arange(7, 12), test=np.arange(12, 24))
    assert shared_subjects(table, [leaky], must_be_none=False) == 1
    with pytest.raises(AssertionError):
        shared_subjects(table, [leaky], must_be_none=True)
    rows = splits_table(table, [leaky]).query("recording == 'a1_0'")
    assert rows[["role", "examples"]].to_numpy().tolist() == [["train", 1], ["val", 2]]


def test_shuffled_labels_stay_whole_for_each_person():
    table = cohort(9, 5)
    shuffled = permute_labels(table, np.random.default_rng(0))
    assert (shuffled.groupby("subject")["label"].nunique() == 1).all()
    assert shuffled["label"].value_counts().equals(table["label"].value_counts())
    assert not shuffled["label"].equals(table["label"])


def test_a_person_with_two_labels_stays_on_one_side_and_keeps_both_when_shuffled():
    table = cohort(8).assign(label=lambda t: t["recording"].str[-1])
    assert (
        shared_subjects(
            table, make_folds(table, ProtocolSettings(), 0, validate=True), must_be_none=False
        )
        == 0
    )
    shuffled = permute_labels(table, np.random.default_rng(0))
    assert (shuffled.groupby("subject")["label"].nunique() == 2).all()
    assert not shuffled["label"].equals(table["label"])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    sizes=st.lists(st.integers(8, 30), min_size=2, max_size=3),
    unit=st.sampled_from(["subject", "window"]),
    validate=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_training_fraction_keeps_the_test_people_and_nests_whole_people_of_each_class(
    sizes, unit, validate, seed
):
    table = cohort(*sizes)
    by_fraction = {
        fraction: make_folds(
            table,
            ProtocolSettings(unit=unit, folds=3, train_fraction=fraction),
            seed,
            validate=validate,
        )
        for fraction in (0.01, 0.5, 0.8, 1.0)
    }
    for least, half, most, whole in zip(*by_fraction.values(), strict=True):
        for smaller, larger in ((least, half), (half, most), (most, whole)):
            assert np.array_equal(smaller.test, whole.test)
            assert set(smaller.train) <= set(larger.train)
            assert set(smaller.val) <= set(larger.val)
        kept, offered = table.iloc[half.train], table.iloc[whole.train]
        assert kept.equals(offered[offered["subject"].isin(kept["subject"])])
        people = [
            rows.groupby("label")["subject"].nunique()
            for rows in (table.iloc[least.train], kept, offered)
        ]
        assert (people[0] == 2).all()
        assert (abs(people[1] - people[2] / 2) <= 0.5).all()
        assert bool(len(least.val)) == validate
