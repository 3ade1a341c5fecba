"""Each clinical statistic against an independent reference, and its error rate on known data."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import class_likelihood_ratios, precision_score
from sklearn.model_selection import cross_validate
from statsmodels.stats.meta_analysis import effectsize_smd
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import confint_proportions_2indep

from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.calibration import calibrate
from neurofold.evaluation.clinical.differences import adjusted_gap, differences_table, hedges_g
from neurofold.evaluation.clinical.participants import participants_table
from neurofold.evaluation.clinical.subgroups import rank_correlation
from neurofold.evaluation.clinical.thresholds import (
    CONTROL,
    PATIENT,
    OperatingPoint,
    Targets,
    calls_without_own,
    conformal_limits,
    people_needed,
)
from neurofold.models.estimators import cart

CLASSES = ["control", "als"]


def labels_at(limits, scores):
    return np.array(limits.labels(np.column_stack([1 - scores, scores]), CLASSES))


def people_with(labels, **measures):
    index = pd.MultiIndex.from_arrays(
        [[f"s{at}" for at in range(len(labels))], labels], names=["subject", "label"]
    )
    return pd.DataFrame(measures, index)


@pytest.mark.parametrize(
    ("people", "rate"), [(9, 0.9), (19, 0.9), (27, 0.9), (41, 0.9), (125, 0.95), (30, 0.8)]
)
def test_a_limit_holds_its_rate_on_average_and_for_three_cohorts_in_four(people, rate):
    error_rates = {rank: stats.beta(rank, people + 1 - rank) for rank in range(1, people // 4)}
    rank = max(
        (rank for rank, errors in error_rates.items() if errors.cdf(1 - rate) >= 0.75), default=1
    )
    assert error_rates[rank].mean() <= 1 - rate + 1e-9
    ordered = np.arange(1, people + 1) / 256
    scores, is_patient = np.tile(ordered, 2), np.repeat([True, False], people)
    limits = conformal_limits(scores, is_patient, Targets(rate, rate))
    assert (limits.lower, limits.upper) == (ordered[rank - 1], ordered[-rank])
    assert labels_at(limits, np.array([0, limits.lower, limits.upper, 1])).tolist() == [
        "control",
        *["uncertain"] * 2,
        "als",
    ]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    patients=st.lists(st.integers(0, 16), min_size=10, max_size=30),
    controls=st.lists(st.integers(0, 16), min_size=10, max_size=30),
    targets=st.sampled_from(
        [Targets(0.9), Targets(None, 0.9), Targets(0.9, 0.8), Targets(0.6, 0.5)]
    ),
)
def test_people_judged_by_the_others_never_exceed_the_asked_errors_even_with_ties(
    patients, controls, targets
):
    scores, is_patient = (
        np.array(patients + controls) / 16,
        np.arange(len(patients + controls)) < len(patients),
    )
    calls = calls_without_own(scores, is_patient, np.arange(len(scores)).astype(str), targets)
    assert (calls[is_patient] == CONTROL).mean() <= 1 - (targets.sensitivity or 0) + 1e-9
    assert (calls[~is_patient] == PATIENT).mean() <= 1 - (targets.specificity or 0) + 1e-9
    assert targets.allows_uncertain or set(calls) <= {CONTROL, PATIENT}


def test_a_person_has_no_say_in_the_threshold_that_judges_them():
    # With everyone, the lowest patient would be the threshold, and so be called rightly.
    scores, is_patient = np.linspace(0.1, 0.9, 12), np.ones(12, bool)
    calls = calls_without_own(scores, is_patient, np.arange(12).astype(str), Targets(0.9))
    assert calls.tolist() == [CONTROL] + [PATIENT] * 11


def test_classes_that_lie_far_apart_leave_nobody_uncertain():
    scores = np.concatenate([np.linspace(0, 0.2, 20), np.linspace(0.8, 1, 20)])
    limits = conformal_limits(scores, scores > 0.5, Targets(0.9, 0.9))
    assert labels_at(limits, np.array([0.2, 0.49, 0.51, 0.8])).tolist() == [
        "control",
        "control",
        "als",
        "als",
    ]


@pytest.mark.slow
def test_the_error_rates_hold_on_new_people_with_models_really_fitted():
    random, errors = np.random.default_rng(0), []

    def people(count):
        is_patient = np.arange(count) % 3 == 0
        return random.normal(size=(count, 8)) + 0.4 * is_patient[:, None], is_patient

    for _ in range(60):
        (features, is_patient), (new_features, is_new_patient) = people(60), people(600)
        folds = cross_validate(
            LogisticRegression(), features, is_patient, return_estimator=True, return_indices=True
        )
        scores = np.empty(60)
        for model, test in zip(folds["estimator"], folds["indices"]["test"], strict=True):
            scores[test] = model.predict_proba(features[test])[:, 1]
        new_scores = np.mean(
            [model.predict_proba(new_features)[:, 1] for model in folds["estimator"]], axis=0
        )
        calls = labels_at(conformal_limits(scores, is_patient, Targets(0.9, 0.9)), new_scores)
        errors.append(
            [(calls[is_new_patient] == "control").mean(), (calls[~is_new_patient] == "als").mean()]
        )
    assert (np.mean(errors, axis=0) < 0.1 + 2 * stats.sem(errors)).all()
    assert (np.mean(errors, axis=0) > 0.03).all()


@pytest.mark.parametrize("targets", [Targets(0.9), Targets(None, 0.9)])
def test_a_trees_limit_holds_for_three_cohorts_in_four_though_its_folds_are_averaged(targets):
    random, held = np.random.default_rng(0), []
    is_patient, is_new = np.arange(1200) % 2 == 1, np.arange(1200) >= 200
    fold = np.where(is_new, -1, np.arange(1200) % 5)
    for _ in range(30):
        features = random.normal(size=(1200, 6)) + 2.4 * is_patient[:, None]
        votes = []
        for number in range(5):
            train = ~is_new & (fold != number)
            tree = cart(0).fit(features[train], is_patient[train])
            votes.append(tree.predict_proba(features)[:, 1])
        out_of_fold = np.array(votes)[fold[~is_new], np.arange(200)]
        limits = conformal_limits(out_of_fold, is_patient[~is_new], targets)
        is_right = (labels_at(limits, np.mean(votes, axis=0)) == "als") == is_patient
        held.append(is_right[is_new & (is_patient == bool(targets.sensitivity))].mean() >= 0.9)
    assert np.mean(held) >= 0.75


@pytest.mark.parametrize(
    ("lowest", "limit"),
    [([1, 1], 0.5), ([0.8, 0.9], 0.5), ([0.2, 0.9], 0.2), ([0.8, 1 - 1e-7], 0.8)],
)
def test_only_a_limit_on_votes_that_asks_for_more_than_a_majority_is_moved(lowest, limit):
    scores = np.array(lowest + [1.0] * 10)
    assert conformal_limits(scores, scores > 0, Targets(0.9)).lower == pytest.approx(limit)


def test_too_few_people_are_told_how_many_are_needed():
    assert [people_needed(rate) for rate in (0.8, 0.9, 0.95, 0.99)] == [4, 9, 19, 99]
    with pytest.raises(
        NeurofoldError,
        match=r"at least 19 patients, and the run tested 6.*sensitivity=0\.85 or less",
    ):
        conformal_limits(np.zeros(30), np.arange(30) < 6, Targets(0.95, 0.9))


def test_a_site_is_judged_by_the_other_sites_alone():
    scores, is_patient = np.linspace(0, 1, 20), np.ones(20, bool)
    calls = calls_without_own(scores, is_patient, np.repeat(["a", "b"], 10), Targets(0.9))
    assert calls.tolist() == [CONTROL] * 10 + [PATIENT] * 10
    with pytest.raises(NeurofoldError, match="at least 9 patients, and without a there are 5"):
        calls_without_own(scores, is_patient, np.repeat(["a", "b"], [15, 5]), Targets(0.9))


@pytest.mark.parametrize("value", ["90", "1", "0", "nan", "high", "", True])
def test_a_rate_must_be_a_fraction(value):
    with pytest.raises(NeurofoldError, match=r"as in specificity=0\.9"):
        Targets.of(specificity=value)


def test_rates_likelihood_ratios_and_predictive_values():
    point = OperatingPoint(
        controls=np.array([33.0, 0, 7]), patients=np.array([5.0, 0, 25]), design_effect=1
    )
    found = point.estimates(Targets(prevalence=0.1))
    truth, called = np.repeat([0, 0, 1, 1], [33, 7, 5, 25]), np.repeat([0, 1, 0, 1], [33, 7, 5, 25])
    assert found["sensitivity"] == pytest.approx(
        (25 / 30, *stats.binomtest(25, 30).proportion_ci())
    )
    assert found["specificity"] == pytest.approx(
        (33 / 40, *stats.binomtest(33, 40).proportion_ci())
    )
    ratios = class_likelihood_ratios(truth, called)
    for name, ratio, hits in zip(("positive", "negative"), ratios, ((25, 7), (5, 33)), strict=True):
        interval = confint_proportions_2indep(
            hits[0], 30, hits[1], 40, method="log", compare="ratio"
        )
        assert found[f"{name}_likelihood_ratio"] == pytest.approx((ratio, *interval))
    weights = np.where(truth, 0.1 / 30, 0.9 / 40)
    for name, label in (("positive", 1), ("negative", 0)):
        value, low, high = found[f"{name}_predictive_value"]
        assert low < value < high
        assert value == pytest.approx(
            precision_score(truth, called, pos_label=label, sample_weight=weights)
        )


def test_a_test_without_errors_has_a_finite_lower_end():
    found = OperatingPoint(np.array([12.0, 0, 0]), np.array([0.0, 0, 12]), 1).estimates(
        Targets(prevalence=0.1)
    )
    value, low, high = found["positive_likelihood_ratio"]
    assert (value, high) == (math.inf, math.inf)
    assert 1 < low < 3
    assert found["negative_likelihood_ratio"][:2] == (0, 0)
    assert found["positive_predictive_value"].low < 0.3


def test_calibration_is_coxs_logistic_regression():
    random = np.random.default_rng(0)
    log_odds = random.uniform(-5, 5, 200)
    is_patient = random.random(200) < expit(0.5 * log_odds - 1)
    found = calibrate(expit(log_odds), is_patient)
    slope = sm.GLM(is_patient, sm.add_constant(log_odds), sm.families.Binomial()).fit()
    level = sm.GLM(is_patient, np.ones(200), sm.families.Binomial(), offset=log_odds).fit()
    assert found.slope == pytest.approx((slope.params[1], *slope.conf_int()[1]), rel=1e-4)
    assert found.intercept == pytest.approx((level.params[0], *level.conf_int()[0]), rel=1e-4)
    assert calibrate(np.tile(expit(log_odds), 3), np.tile(is_patient, 3), 3).slope == pytest.approx(
        found.slope
    )
    assert math.isnan(calibrate(expit(log_odds), log_odds > logit(0.5)).slope.value)


def test_effect_sizes():
    random = np.random.default_rng(0)
    first, second = random.normal(1, 2, 40), random.normal(0, 1, 55)
    effect, variance = effectsize_smd(
        first.mean(), first.std(ddof=1), 40, second.mean(), second.std(ddof=1), 55
    )
    assert hedges_g(first, second).value == pytest.approx(effect)
    assert hedges_g(first, second)[1:] == pytest.approx(
        stats.norm.interval(0.95, effect, variance**0.5), abs=2e-3
    )

    related = first + random.normal(0, 2, 40)
    correlation, _ = rank_correlation(first, related)
    on_ranks = stats.pearsonr(stats.rankdata(first), stats.rankdata(related))
    assert correlation.value == pytest.approx(on_ranks.statistic)
    widening = math.sqrt(1 + on_ranks.statistic**2 / 2)  # Bonett and Wright's, of Fisher's interval
    fishers = np.diff(np.arctanh(on_ranks.confidence_interval()))
    assert np.diff(np.arctanh(correlation[1:])) == pytest.approx(widening * fishers)


def test_participants_count_people_and_not_recordings():
    recordings = pd.DataFrame(
        {
            "subject": list("aaabcdefg"),
            "label": ["control"] * 5 + ["als"] * 4,
            "age": [20.0, 20, 20, 30, 40, 50, 60, 70, np.nan],
            "sex": list("fffmmfffm"),
            "site": [1.0, 1, 1, 2, 2, 1, 2, 2, 2],
        }
    ).assign(recording=range(9), acquisition_hum=1.0)
    table = (
        participants_table(recordings, CLASSES)
        .set_index(["characteristic", "category", "class"])
        .sort_index()
    )
    assert table.loc[("People", ""), "count"].to_dict() == {"als": 4, "control": 3}
    assert table.loc[("age", "", "control"), ["mean", "sd"]].tolist() == [30, 10]
    assert table.loc[("age", "", "als"), ["missing", "standardised_difference"]].tolist() == [1, 3]
    by_hand = (3 / 4 - 1 / 3) / math.sqrt((3 / 16 + 2 / 9) / 2)
    assert table.loc[("sex", "f", "als"), "standardised_difference"] == pytest.approx(by_hand)
    assert table.loc[("site", "2", "als"), "count"] == 3
    assert "acquisition_hum" not in table.index


def test_differences_are_mann_whitney_tests_under_holms_correction():
    random, labels = np.random.default_rng(0), np.repeat(["control", "als", "myopathy"], 15)
    rms, turns = random.lognormal(size=45) * np.where(labels == "als", 6, 1), random.normal(size=45)
    turns[[0, 20]] = np.nan
    people = people_with(labels, rms=rms, turns=turns)
    table = differences_table(people, ["control", "als", "myopathy"])
    expected = []
    for row in table.to_dict("records"):
        first, second = (
            people.loc[labels == row[side], row["measure"]].dropna()
            for side in ("class", "against")
        )
        expected.append(stats.mannwhitneyu(first, second).pvalue)
        assert [row["lower_quartile"], row["median"]] == pytest.approx(
            first.quantile([0.25, 0.5]).tolist()
        )
    assert table["holm_p"].tolist() == pytest.approx(multipletests(expected, method="holm")[1])
    found = (
        table.loc[table["differs"], ["measure", "class", "against", "is_higher"]]
        .to_numpy()
        .tolist()
    )
    assert found == [["rms", "als", "control", True], ["rms", "myopathy", "als", False]]


@pytest.mark.slow
def test_labels_that_mean_nothing_seldom_show_a_difference():
    random, cohorts = np.random.default_rng(0), 300
    names = [
        f"{band}_share{channel}"
        for band in ("theta", "alpha", "beta")
        for channel in ("", "@Cz", "@Pz", "@Oz")
    ]
    claims = 0
    for _ in range(cohorts):
        people = people_with(
            np.repeat(CLASSES, [12, 20]),
            **dict(zip(names, random.lognormal(size=(12, 32)), strict=True)),
        )
        claims += differences_table(people, CLASSES)["differs"].any()
    assert claims <= stats.binom.ppf(0.95, cohorts, 0.05)


def test_only_a_difference_that_a_confound_could_explain_is_marked():
    random, is_patient = np.random.default_rng(0), np.arange(80) >= 40
    age = random.normal(50 + 12 * is_patient, 8)
    people = people_with(
        np.where(is_patient, "als", "control"),
        rms=age + random.normal(0, 2, 80),
        turns=random.normal(3.0 * is_patient, 1),
    )
    confounds = {
        "age": pd.Series(age, people.index),
        "room": pd.Series(random.choice(["a", "b"], 80), people.index),
    }
    assert differences_table(people, CLASSES, confounds)["could_be_explained_by"].tolist() == [
        "age",
        "",
    ]
    for no_overlap in (np.where(is_patient, "x", "y"), random.random(80) + is_patient):
        table = differences_table(people, CLASSES, {"device": pd.Series(no_overlap, people.index)})
        assert table["could_be_explained_by"].tolist() == ["device", "device"]

    reference = sm.OLS(
        people["rms"].to_numpy(), np.column_stack([is_patient, sm.add_constant(age)])
    ).fit()
    found = adjusted_gap(people["rms"].to_numpy(), is_patient, sm.add_constant(age))
    assert found == pytest.approx((reference.params[0], reference.pvalues[0]))
