import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn import metrics
from sklearn.utils.class_weight import compute_sample_weight

from neurofold.config.settings import Settings
from neurofold.evaluation.confounds.audit import audit_confounds
from neurofold.evaluation.intervals import bootstrap_metrics, exact_proportion
from neurofold.evaluation.metrics import Decisions, PersonSums, aggregate, decide
from neurofold.evaluation.scorecard import score, score_level
from neurofold.evaluation.significance import holm, paired_test, permutation_p, sign_flip_p

TWO, THREE = ["control", "als"], ["control", "ms", "spinal"]


def table(person, truth, scores, classes=TWO, **more):
    scores = (
        np.column_stack([1 - np.asarray(scores), scores])
        if np.ndim(scores) == 1
        else np.asarray(scores)
    )
    columns = {
        "subject": person,
        "recording": person,
        "label": np.array(classes)[truth],
        "fold": 0,
        "repeat": 0,
    }
    return pd.DataFrame(
        columns | dict(zip([f"p_{name}" for name in classes], scores.T, strict=True)) | more
    )


def in_percent(scores, *names):
    return [round(100 * scores[name], 2) for name in names]


def test_alsnets_counts_give_its_reported_figures():
    truth, called = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [350, 5, 10, 300], axis=1)
    scores = score(table(np.arange(665) // 5, truth, called), TWO, "mean").window.to_json()
    assert in_percent(scores, "accuracy", "sensitivity", "specificity", "balanced_accuracy") == [
        97.74,
        96.77,
        98.59,
        97.68,
    ]


@pytest.mark.parametrize(
    ("spinal_votes", "expected"), [(7, [76.92, 25, 100, 71.65]), (4, [69.23, 0, 100, 56.64])]
)
def test_the_channel_vote_gives_the_time_frequency_papers_figures(spinal_votes, expected):
    called = np.zeros((13, 8), int)
    called[0, :spinal_votes], called[1, 3] = 2, 1
    truth = np.repeat([2, 1, 1, 1, *[0] * 9], 8)
    rows = table(
        np.arange(13).repeat(8),
        truth,
        np.eye(3)[called.ravel()],
        THREE,
        channel=list("abcdefgh") * 13,
    )
    scores = score(rows, THREE, "channel_vote").subject.to_json()["patient_vs_control"]
    assert in_percent(scores, "accuracy", "sensitivity", "specificity", "f1_weighted") == expected


def test_channels_that_name_different_disorders_still_outvote_control():
    rows = table([0] * 7, [1] * 7, np.eye(3)[[0, 0, 0, 1, 1, 2, 2]], THREE, channel=list("abcdefg"))
    assert aggregate(rows, THREE, "subject", "channel_vote")["prediction"].tolist() == ["ms"]


def test_a_long_recording_does_not_outweigh_a_persons_others():
    rows = table([0] * 5, [1] * 5, [0.3, 0.3, 0.3, 0.3, 0.9], recording=list("aaaab"))
    assert aggregate(rows, TWO, "subject", "mean")["p_als"].tolist() == pytest.approx([0.6])


@pytest.mark.parametrize("classes", [TWO, THREE])
def test_metrics_match_scikit_learn(classes):
    random, person = np.random.default_rng(0), np.arange(300) // 10
    truth = person % len(classes)
    counts = (
        1 + random.integers(4, size=(300, len(classes))) + np.eye(len(classes))[truth]
    )  # with ties
    p = counts / counts.sum(axis=1, keepdims=True)
    rows, called, is_binary = table(person, truth, p, classes), p.argmax(axis=1), len(classes) == 2
    expected = {
        "accuracy": metrics.accuracy_score(truth, called),
        "balanced_accuracy": metrics.balanced_accuracy_score(truth, called),
        "sensitivity": metrics.recall_score(truth > 0, called > 0),
        "specificity": metrics.recall_score(truth == 0, called == 0),
        "f1": metrics.f1_score(truth, called, average="binary" if is_binary else "macro"),
        "f1_weighted": metrics.f1_score(truth, called, average="weighted"),
        "auroc": metrics.roc_auc_score(truth > 0, -p[:, 0]),
        "brier": metrics.brier_score_loss(truth, p, scale_by_half=True),
    }
    found = score(rows, classes, "mean").window.to_json()
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    weights = random.gamma(1, size=30)
    weighted = PersonSums.of(
        Decisions.of(aggregate(rows, classes, "window", "mean"), classes)
    ).metrics(weights)
    auroc = metrics.roc_auc_score(truth > 0, -p[:, 0], sample_weight=weights[person])
    assert weighted["auroc"] == pytest.approx(auroc)


def test_what_is_undefined_is_null():
    scores = score(table([0, 1], [0, 0], [0.1, 0.2]), TWO, "mean").subject.to_json()
    assert [scores[name] for name in ("sensitivity", "balanced_accuracy", "auroc", "f1")] == [
        None
    ] * 4
    assert scores["intervals"]["sensitivity"] is None
    json.dumps(scores, allow_nan=False)


@pytest.mark.parametrize("wrong", [0, 3])
def test_proportions_of_people_have_scipys_exact_interval(wrong):
    truth = np.arange(13) % 2
    scores = score(
        table(np.arange(13), truth, abs(truth - (np.arange(13) < wrong))), TWO, "mean"
    ).subject.to_json()
    assert scores["intervals"]["accuracy"] == pytest.approx(
        stats.binomtest(13 - wrong, 13).proportion_ci()
    )
    assert scores["intervals"]["balanced_accuracy"][0] < 0.85
    assert scores["majority"]["accuracy"] == pytest.approx(7 / 13)


def test_repeats_are_averaged_and_do_not_narrow_the_interval():
    truth = np.arange(12) % 2
    once = table(np.arange(12), truth, abs(truth - (np.arange(12) < 3)), fold=np.arange(12) // 4)
    one, ten = (
        score_level(
            pd.concat([once.assign(repeat=r) for r in range(n)]), TWO, "subject", "mean"
        ).to_json()
        for n in (1, 10)
    )
    assert (ten["n"], ten["accuracy"], ten["repeat_sd"]["accuracy"]) == (12, 0.75, 0)
    for name, interval in one["intervals"].items():
        assert ten["intervals"][name] == pytest.approx(interval)


def test_cross_validation_halves_the_people_and_one_test_part_does_not():
    truth = np.arange(40) % 2
    rows = table(np.arange(40), truth, abs(truth - (np.arange(40) < 8)))
    held_out, in_folds = (
        score_level(rows.assign(fold=f), TWO, "subject", "mean") for f in (0, np.arange(40) // 8)
    )
    assert (held_out.design_effect, in_folds.design_effect) == (1, 2)
    assert held_out.accuracy[1:] == pytest.approx(stats.binomtest(32, 40).proportion_ci())
    assert in_folds.accuracy[1:] == pytest.approx(
        (stats.beta.ppf(0.025, 16, 4.5), stats.beta.ppf(0.975, 16.5, 4))
    )
    widths = [np.ptp(scores.balanced_accuracy[1:]) for scores in (in_folds, held_out)]
    assert 1.25 < widths[0] / widths[1] < 2**0.5


@pytest.mark.parametrize("effect", [1.0, 2.0])
def test_the_bootstrap_of_a_proportion_is_the_exact_interval(effect):
    truth = np.arange(20) % 2
    decisions = decide(
        table(np.arange(20), truth, abs(truth - (np.arange(20) < 6))), TWO, "subject", "mean"
    )
    drawn = bootstrap_metrics(PersonSums.of(decisions), effect)
    assert drawn["accuracy"] == pytest.approx(exact_proportion(14, 20, effect), abs=0.015)


def test_probabilities_for_equal_classes_are_judged_with_equal_classes():
    """Scores of N(±1, 1) have the posterior expit(2x) for equal classes. One in ten is ill."""
    truth = (np.arange(20_000) % 10 == 0).astype(int)
    p = expit(2 * (np.random.default_rng(0).normal(size=len(truth)) + 2 * truth - 1))
    scores = score_level(table(np.arange(len(truth)) % 20, truth, p), TWO, "window", "mean")
    assert (
        max(abs(point.predicted - point.observed) for point in scores.balanced_calibration) < 0.04
    )
    assert max(point.predicted - point.observed for point in scores.calibration) > 0.3
    equal_classes = compute_sample_weight("balanced", truth)
    assert scores.balanced_brier.value == pytest.approx(
        metrics.brier_score_loss(truth, p, sample_weight=equal_classes)
    )


@pytest.mark.parametrize(
    ("people", "folds", "is_biased"),
    [(13, 13, True), (60, 60, True), (13, 3, True), (60, 5, False), (13, 1, False)],
)
def test_an_auroc_that_pooling_lowers_is_marked(people, folds, is_biased):
    person = np.arange(people)
    rows = table(person, person % 2, np.linspace(0, 1, people), fold=person % folds)
    assert score_level(rows, TWO, "subject", "mean").auroc_is_biased is is_biased


def simulated(random, people, windows, separation, traits=None):
    """A hold-out in which people differ more than their windows do."""
    truth = np.arange(people) % 2
    traits = random.normal(size=people) if traits is None else traits
    p = expit(
        (separation * (2 * truth - 1) + traits)[:, None]
        + 0.6 * random.normal(size=(people, windows))
    ).ravel()
    person, called = np.arange(people).repeat(windows), (p > 0.5).astype(int)
    return Decisions(
        pd.RangeIndex(people),
        person,
        0 * person,
        truth[person],
        called,
        np.column_stack([1 - p, p]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("windows", [1, 20])
@pytest.mark.parametrize(("people", "separation"), [(13, 0.5), (13, 1.5), (60, 1.0)])
def test_a_hold_outs_intervals_cover_the_truth(people, windows, separation):
    random = np.random.default_rng(people)
    large = simulated(random, 400_000, 1, separation)
    right = stats.norm.cdf(separation / np.hypot(1, 0.6))
    truth = dict.fromkeys(
        ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "f1"), right
    )
    truth |= {
        "auroc": stats.norm.cdf(2**0.5 * separation / np.hypot(1, 0.6)),
        "brier": np.mean((large.scores[:, 1] - large.truth) ** 2),
    }
    trials = [
        bootstrap_metrics(PersonSums.of(simulated(random, people, windows, separation)), 1)
        for _ in range(150)
    ]
    for name, value in truth.items():
        assert np.mean([found[name].low <= value <= found[name].high for found in trials]) >= 0.9, (
            name
        )
    assert (
        np.mean([np.diff(found["balanced_accuracy"][1:]) for found in trials]) < 1.9 / people**0.5
    )


@pytest.mark.parametrize("windows", [1, 20])
@pytest.mark.parametrize("people", [13, 60])
def test_a_hold_outs_paired_test_keeps_its_false_alarm_rate(people, windows):
    random, found = np.random.default_rng(people), []
    for _ in range(300):
        shared = random.normal(size=people)
        two = [
            simulated(random, people, windows, 0.8, shared + 0.5 * random.normal(size=people))
            for _ in range(2)
        ]
        found.append(paired_test(*(one.confusions() for one in two), 1))
    assert np.mean([one.p < 0.05 for one in found]) <= 0.07
    assert np.mean([one.difference.low <= 0 <= one.difference.high for one in found]) >= 0.9


def test_the_paired_test_is_mcnemars_and_finds_a_real_difference():
    truth = np.arange(60) % 2

    def confusions(wrong):
        return np.einsum(
            "pt,pc->ptc", np.eye(2)[truth], np.eye(2)[truth ^ np.isin(np.arange(60), wrong)]
        )

    held_out, in_folds = (
        paired_test(confusions([0, 1]), confusions(range(1, 32)), effect) for effect in (1, 2)
    )
    value, low, high = held_out.difference
    mcnemar = stats.binomtest(1, 31).pvalue
    assert (value, held_out.p) == pytest.approx((29 / 60, mcnemar))
    assert in_folds.p == pytest.approx(stats.chi2.sf(stats.chi2.isf(mcnemar, 1) / 2, 1))
    assert 0 < in_folds.difference.low < low < value < high
    assert paired_test(confusions([3]), confusions([3]), 2).p == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_sign_flip_p_is_scipys(seed):
    gains = np.random.default_rng(seed).normal(0.5, size=10)
    expected = stats.permutation_test([gains], np.sum, permutation_type="samples").pvalue
    assert sign_flip_p(gains) == pytest.approx(expected, abs=0.005)


def test_holm_and_the_permutation_p():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert permutation_p(0.8, [0.5, 0.8, 0.4]) == 0.5


def test_confounds_are_scored_on_people_that_they_have_not_seen():
    person = np.arange(40).repeat(4)
    is_patient = person % 2
    covariates = {
        "age": 30 + 30 * is_patient + person / 4,
        "level": np.where((is_patient == 0) & (np.arange(160) % 4 < 2), "moderate", "low"),
        "badge": [
            f"b{one}" for one in person
        ],  # predicts the label perfectly, for people already seen
        "height": np.random.default_rng(1).normal(170, 9, 40)[person],
        "sampling_rate": 256.0,
    }
    recordings = pd.DataFrame({"subject": person, "label": np.array(TWO)[is_patient], **covariates})
    people = np.arange(40)
    called = people % 2 ^ (people < 4)
    model = decide(table(people, people % 2, called), TWO, "subject", "mean")
    audited = audit_confounds(recordings, TWO, Settings())
    found = {one.name: one.beside_model(model, TWO) for one in audited}
    assert found["age"].model_score == pytest.approx(0.9)
    assert {name: (one.is_associated, one.rivals_model) for name, one in found.items()} == {
        "age": (True, True),
        "contraction level": (True, False),
        "badge": (False, False),
        "height": (False, False),
    }
    assert [found[name].score for name in ("age", "contraction level", "badge")] == pytest.approx(
        [1, 0.75, 0.5]
    )
    assert not found["age"].may_be_chance
    assert not found["contraction level"].may_be_chance


def test_uneven_noise_is_shown_and_gets_no_warning():
    people = pd.DataFrame({"subject": range(14), "label": TWO * 7})
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(14, 60))).add_prefix("x")
    found = audit_confounds(people.join(noise), TWO, Settings())
    assert not any(one.is_associated for one in found)
    assert sum(one.may_be_chance for one in found) > 5
