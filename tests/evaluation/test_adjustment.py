"""The adjusted score against its formulas, worked out with statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from neurofold.evaluation.adjustment import adjust
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.confounds.univariate import Encoding, People
from neurofold.evaluation.metrics import Decisions


@pytest.mark.parametrize("sizes", [(50, 30), (50, 30, 40)])
def test_the_weights_the_score_and_the_effective_people_follow_their_formulas(sizes):
    random = np.random.default_rng(0)
    classes = ["control", "als", "myopathy"][: len(sizes)]
    y = np.repeat(np.arange(len(sizes)), sizes)
    age = random.normal(55 + 5 * y, 10)
    n = random.integers(1, 4, len(y))
    c = random.binomial(n, np.where(age > 58, 0.9, 0.5))

    subjects = pd.Index([f"p{i:03}" for i in range(len(y))])
    person = np.repeat(np.arange(len(y)), n)
    repeat = np.concatenate([np.arange(times) for times in n])
    truth = y[person]
    called = np.where(repeat < c[person], truth, (truth + 1) % len(classes))
    decisions = Decisions(subjects, person, repeat, truth, called, np.eye(len(classes))[called])
    people = People(pd.DataFrame({"subject": subjects, "label": np.array(classes)[y]}), classes)
    encodings = [Encoding(age[:, None])]
    values = pd.Series(age, people.index)
    confound = Confound("age", values, "", people.association(encodings), encodings, "age")
    score = adjust(decisions, classes, [confound], {"age"}, 2.0).score

    e = sm.MNLogit(y, sm.add_constant(age)).fit(disp=False).predict()
    w = (1 / e[np.arange(len(y)), y]) / (1 / e).sum(axis=1)
    members = [y == k for k in range(len(classes))]
    hit_rates = [w[k] @ c[k] / (w[k] @ n[k]) for k in members]
    effective = [w[k].sum() ** 2 / (w[k] @ w[k]) for k in members]

    # The tolerances leave room for the slight penalty, which statsmodels does not have.
    assert score.confusions.sum(axis=(1, 2)) / n == pytest.approx(w, abs=1e-3)
    assert score.estimate.value == pytest.approx(np.mean(hit_rates), abs=1e-4)
    assert score.effective_people == pytest.approx(sum(effective), rel=1e-3)


def test_a_site_with_both_classes_is_not_blamed_for_what_only_the_confounds_together_do():
    truth = np.tile([0, 1], 28)
    site = np.repeat([0.0, 1.0], 28)
    age = 40 + 10 * truth + 10 * site  # within a site, it tells the class
    subjects = pd.Index([f"p{i:03}" for i in range(56)])
    decisions = Decisions(subjects, np.arange(56), 0 * truth, truth, truth, np.eye(2)[truth])
    classes = ["control", "als"]
    people = People(pd.DataFrame({"subject": subjects, "label": np.array(classes)[truth]}), classes)
    confounds = []
    for name, values in {"site": site, "age": age}.items():
        encodings = [Encoding(values[:, None])]
        by_person = pd.Series(values, people.index)
        association = people.association(encodings)
        confounds.append(Confound(name, by_person, "", association, encodings, name))
    adjustment = adjust(decisions, classes, confounds, {"site", "age"}, 2.0)
    assert (adjustment.score, adjustment.without_overlap) == (None, [])
