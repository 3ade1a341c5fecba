"""`dataset.group`: people who belong together are split, shuffled and counted as one."""

import numpy as np
import pandas as pd
import pytest

from neurofold.config.settings import DatasetSettings, ProtocolSettings, Settings
from neurofold.errors import NeurofoldError
from neurofold.splits.folds import make_folds, permute_labels, shared_subjects
from neurofold.splits.groups import GROUP, groups_of
from neurofold.splits.sites import with_design

BY_PERSON = ProtocolSettings()
BY_SITE = ProtocolSettings(name="site", folds=None)
MIXED = np.repeat(np.arange(16), [1, 2, 3, 4] * 4)


def cohort(families, labels=None, **columns):
    names = [f"p{number:02}" for number in range(len(families))]
    labels = labels or [("control", "als")[number % 2] for number in range(len(families))]
    people = {"recording": names, "subject": names, "label": labels, "family": list(families)}
    return pd.DataFrame(people | columns)


def grouped(table, protocol=BY_PERSON):
    dataset = DatasetSettings(group="Family")
    return with_design(table, table, Settings(dataset=dataset, protocol=protocol))


@pytest.mark.parametrize("column", ["family", "coded:family"])
def test_a_blank_is_alone_and_a_person_with_two_values_joins_them(column):
    values = [1000001.0, None, 1000001.0, 1000002.0, 1000003.0, None, 1000002.0, None, 1000003.0]
    table = pd.DataFrame({"subject": list("aabcdeefg"), column: values})
    table.loc[9] = ["c", 1000003.0]
    table.loc[10] = ["h", None]
    assert groups_of(table, "family").tolist() == [0, 0, 1, 1, 1, 2, 1, 3]


@pytest.mark.parametrize(
    "options", [{}, {"folds": None}, {"folds": 1}, {"train_fraction": 0.5}, {"repeats": 2}]
)
def test_no_family_is_parted_by_any_split(options):
    table = grouped(cohort(MIXED))
    folds = make_folds(table, ProtocolSettings(**options), 0, validate=True)
    for fold in folds:
        for rows in fold.roles.values():
            assert len(rows)
            assert np.flatnonzero(np.isin(MIXED, MIXED[rows])).tolist() == rows.tolist()
    assert shared_subjects(table, folds, must_be_none=True) == 0
    if options == {"folds": None}:
        assert [set(MIXED[fold.test]) for fold in folds] == [{family} for family in range(16)]


def test_the_folds_test_everyone_once_have_even_classes_and_follow_the_seed():
    table = grouped(cohort(MIXED))
    first, second = (make_folds(table, BY_PERSON, seed, validate=False) for seed in (0, 1))
    assert sorted(np.concatenate([fold.test for fold in first])) == list(range(40))
    for fold in first:
        assert 1 / 3 <= (table["label"].iloc[fold.test] == "als").mean() <= 2 / 3
    assert [fold.test.tolist() for fold in first] != [fold.test.tolist() for fold in second]


def test_a_protocol_that_parts_families_is_leaky_though_it_parts_no_person():
    table = grouped(cohort(np.arange(20) // 2))
    folds = make_folds(table, ProtocolSettings(unit="recording", folds=None), 0, validate=False)
    assert shared_subjects(table, folds, must_be_none=False) == 20


def test_a_column_called_group_groups_nobody_without_the_key():
    table = cohort(MIXED, group=MIXED)
    table = with_design(table, table, Settings())
    assert len(make_folds(table, ProtocolSettings(folds=None), 0, validate=False)) == 40


def test_a_site_is_left_out_with_its_whole_families():
    table = grouped(cohort(MIXED, site=np.where(MIXED % 3, "a", "b")), BY_SITE)
    folds = make_folds(table, BY_SITE, 0, validate=True)
    for site, fold in zip("ab", folds, strict=True):
        assert fold.test.tolist() == np.flatnonzero(table["site"] == site).tolist()


@pytest.mark.parametrize(
    ("table", "protocol", "cause"),
    [
        (cohort("aabb").drop(columns="family"), BY_PERSON, "names Family, but .* no such column"),
        (cohort([None] * 4), BY_PERSON, "empty for these people"),
        (cohort("abababab"), BY_PERSON, "2 groups of dataset.group .* smaller groups"),
        (cohort("aabbcc"), BY_PERSON, "too few for 5 folds. protocol.folds=3"),
        (cohort("aabc"), ProtocolSettings(folds=1), "too few to test some"),
        (cohort("aabbca", site=list("xxyyyy")), BY_SITE, "p00 at x and p05 at y in one group"),
    ],
)
def test_groups_that_cannot_be_kept_whole_are_refused(table, protocol, cause):
    with pytest.raises(NeurofoldError, match=cause):
        make_folds(grouped(table, protocol), protocol, 0, validate=False)


@pytest.mark.parametrize("has_mixed_families", [False, True])
def test_a_shuffle_keeps_relatives_as_alike_as_they_were(has_mixed_families):
    random = np.random.default_rng(0)
    is_patient = random.random(40) < 0.5 if has_mixed_families else MIXED % 2
    table = grouped(cohort(MIXED, list(np.where(is_patient, "als", "control"))))

    def families(table):
        labels = table.groupby(GROUP)["label"]
        return sorted(
            labels.agg(lambda own: " ".join(sorted(own if has_mixed_families else {*own})))
        )

    shuffles = [permute_labels(table, random) for _ in range(12)]
    assert all(families(shuffled) == families(table) for shuffled in shuffles)
    assert (pd.concat(shuffles).groupby("subject")["label"].nunique() == 2).mean() > 0.9


def test_relatives_with_two_labels_each_swap_them_together():
    people = cohort(np.arange(20) // 2)
    table = grouped(pd.concat([people.assign(label=label) for label in ("rest", "task")]))
    at_rest = permute_labels(table, np.random.default_rng(0))[:20]
    assert at_rest["label"].nunique() == 2
    assert (at_rest.groupby("family")["label"].nunique() == 1).all()
