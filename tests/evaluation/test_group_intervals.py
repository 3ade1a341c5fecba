"""Copies of a person add no evidence, once `dataset.group` says that they belong together."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from neurofold.config.settings import DatasetSettings, Settings
from neurofold.evaluation.adjustment import adjust
from neurofold.evaluation.conclusion import against_chance
from neurofold.evaluation.result import MethodResult
from neurofold.storage.runs import LEFT_OUT, Run, probability_columns
from neurofold.storage.tables import write_table

CLASSES = ["control", "als"]


@pytest.fixture
def result_of(tmp_path):
    def make(copies, group, wrong=6, lost=()):
        """Twenty families of equal people, of which the first are called wrongly."""
        family = np.repeat(np.arange(20), copies)
        score = np.where((family % 2 == 1) ^ (family < wrong), 0.8, 0.2)
        names = [f"p{number:03}" for number in range(len(family))]
        labels = np.array(CLASSES)[family % 2]
        people = pd.DataFrame({"subject": names, "recording": names, "label": labels})
        scores = dict(zip(probability_columns(CLASSES), (1 - score, score), strict=True))
        is_lost = people.index.isin(lost)
        recordings = people.assign(family=family)
        run = Run(tmp_path)
        if lost:
            write_table(tmp_path / LEFT_OUT, recordings[is_lost].assign(exclusion="faulty"))
        vars(run).update(
            info=SimpleNamespace(classes=CLASSES, aggregation="mean", excluded={}),
            settings=Settings(dataset=DatasetSettings(group=group)),
            predictions=people.assign(fold=family % 5, repeat=0, **scores)[~is_lost],
            recordings=recordings[~is_lost],
        )
        return MethodResult([run])

    return make


def test_copies_in_a_group_have_the_intervals_of_one_person(result_of):
    single, grouped = result_of(1, None), result_of(5, "family")
    assert (grouped.scores.subject.n, grouped.group_size) == (100, 5)
    for name in ("balanced_accuracy", "auroc", "brier", "f1"):
        expected = single.scores.subject.estimates[name]
        assert grouped.scores.subject.estimates[name] == pytest.approx(expected)
    assert grouped.scores.subject.accuracy == pytest.approx(
        single.scores.subject.accuracy, abs=0.02
    )
    adjusted = [
        adjust(result.decisions("subject"), CLASSES, [], [], 2.0).score.estimate
        for result in (single, grouped)
    ]
    assert adjusted[1] == pytest.approx(adjusted[0])


def test_copies_in_a_group_pass_no_test_that_one_person_fails(result_of):
    ungrouped, grouped = result_of(5, None), result_of(5, "family")
    assert against_chance(ungrouped, [ungrouped]).is_above
    assert not against_chance(grouped, [grouped]).is_above
    single = result_of(1, None, wrong=2).lead_over(result_of(1, None))
    lead = result_of(5, "family", wrong=2).lead_over(grouped)
    assert [lead.p, *lead.difference] == pytest.approx([single.p, *single.difference])
    assert lead.people == 100


def test_a_person_without_a_label_counts_as_wrong_in_their_own_group(result_of):
    confusions = result_of(2, "family", wrong=0, lost=[2, 4]).confusions_of_everyone()
    assert confusions.sum(axis=(1, 2)).tolist() == [2] * 20
    assert confusions.trace(axis1=1, axis2=2).tolist() == [2, 1, 1] + [2] * 17
