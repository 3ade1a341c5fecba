"""95 % intervals with the person as the unit, and `Estimate`, which holds a value with one.

The design effect
-----------------
In cross-validation, A helps to train the model that tests B, and B helps to train the model that
tests A. If the two happen to look alike, both are called rightly or both wrongly. So errors are
correlated between folds, and a score varies more than a count of independent people would (Bates,
Hastie and Tibshirani, "Cross-validation: what does it estimate and how well does it do it?", 2023).

The design effect d is the factor by which the variance grows, so a person counts as 1 / d. Split
a person's error into the parts that are due to each training person. Each such part appears in at
most two errors, A's and B's, so these parts can at most double the variance. Nadeau and Bengio's
correction ("Inference for the generalization error", 2003) has the same limit: it is
1 + k / (k - 1) for k folds. Models that fit noise come close to that bound, and a cohort cannot
show how close, so d is the bound. benchmarks/error_rates.py measures the outcome.

The bootstrap
-------------
A plain bootstrap over a dozen people is too narrow, and gives 100-100 when all are right. This
one is Rubin's Bayesian bootstrap, with one pseudo-observation that is spread over the K classes.
Each of DRAWS draws computes the metric with these weights:

    g_i ~ Gamma(1 / d)       for person i
    h_k ~ Gamma(1 / (K d))   for the pseudo-observation's part in class k

The lower limit is the TAIL quantile of the draws when the pseudo-observation is always wrong, and
the upper limit is the 1 - TAIL quantile when it is always right. Sensitivity and specificity are
drawn with the smaller design effect of `within_class`, 1 + (d - 1) / 2, in place of d.

With one decision a person, accuracy, sensitivity and specificity take `exact_proportion` instead.
For accuracy, that is the interval which the draws approach, since the K parts add up to one whole
pseudo-observation. For the other two it is wider, since their classes hold only a part of it.

Groups
------
Under `dataset.group`, i is a group: its people share one weight, whatever their labels, and the
pseudo-observation has as many decisions in a class as a group has. This is a cluster bootstrap.
The exact interval assumes independent people, so it is widened to hold the bootstrap's.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from neurofold.evaluation.metrics import (
    Decisions,
    Floats,
    PersonSums,
    confusion_metrics,
    confusions_of,
    patients_together,
    ratio,
)

DRAWS = 4000
TAIL = 0.025  # the probability beyond each limit
Z = float(ndtri(1 - TAIL))
INDEPENDENT = 1.0  # design effects
CROSS_VALIDATED = 2.0
_ONE_CLASS_METRICS = ("sensitivity", "specificity")
_ERROR_METRICS = ("brier", "balanced_brier")  # lower is better


class Estimate(NamedTuple):
    """A value with its 95 % interval. What is undefined is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def around(self, value: float) -> "Estimate":
        """Return a fraction with this interval, widened to hold it and cut to [0, 1]."""
        if math.isnan(value):
            return Estimate()
        return Estimate(value, max(0.0, min(self.low, value)), min(1.0, max(self.high, value)))


def design_effect(predictions: pd.DataFrame) -> float:
    """Return d for this table. With one test part, as in a hold-out, no test person trains."""
    has_one_test_part = predictions["fold"].nunique() == predictions["repeat"].nunique() == 1
    return INDEPENDENT if has_one_test_part else CROSS_VALIDATED


def within_class(effect: float) -> float:
    """Return the design effect of sensitivity or specificity, 1 + (d - 1) / 2.

    Only the half of the pairs of people that lie within one class count twice there.
    """
    return 1 + (effect - 1) / 2


def estimate_metrics(decisions: Decisions, effect: float) -> dict[str, Estimate]:
    """Return each metric, over all repeats together, with its interval under this design effect.

    Proportions of people have the exact interval, and all else has the bootstrap's.
    """
    by_group = decisions.by_group()
    sums = PersonSums.of(by_group)
    estimates = bootstrap_metrics(sums, effect)
    if not decisions.is_one_a_person:
        return estimates
    times_tested = len(decisions.person) / len(decisions.people)
    confusion = sums.confusions.sum(axis=0) / times_tested
    controls, patients = patients_together(confusion)
    exact = {
        "accuracy": exact_proportion(confusion.trace(), confusion.sum(), effect),
        "sensitivity": exact_proportion(patients[1], patients.sum(), within_class(effect)),
        "specificity": exact_proportion(controls[0], controls.sum(), within_class(effect)),
    }
    if not by_group.is_one_a_person:
        for name, (value, low, high) in exact.items():
            drawn = estimates[name]
            exact[name] = Estimate(value, min(low, drawn.low), max(high, drawn.high))
    return estimates | exact


def bootstrap_metrics(sums: PersonSums, effect: float) -> dict[str, Estimate]:
    """Return each metric with its interval from the bootstrap that the module describes."""
    worse = _draw_metrics(sums, effect, is_right=False)
    better = _draw_metrics(sums, effect, is_right=True)
    estimates = {}
    for name, value in sums.metrics(np.ones(len(sums.wins))).items():
        lower, upper = (better, worse) if name in _ERROR_METRICS else (worse, better)
        estimates[name] = from_draws(float(value), lower[name], upper[name])
    return estimates


def balanced_accuracy_limit(
    confusions: Floats, effect: float, quantile: float, pseudo_sizes: Floats | None = None
) -> float:
    """Return one quantile of the bootstrap of balanced accuracy, as a limit of an interval.

    `confusions` is people x true x predicted. With n_ik the sum of person i's row k, c_ik its
    diagonal entry, and s_k the `pseudo_sizes` (see `_with_pseudo_observation`), a draw is

        mean_k((Σ_i g_i c_ik + r h_k s_k) / (Σ_i g_i n_ik + h_k s_k))

    where r is 0 for a lower limit, and 1 for an upper one.
    """
    people, classes, _ = confusions.shape
    extended = _with_pseudo_observation(confusions, pseudo_sizes, is_right=quantile > 0.5)
    drawn = np.tensordot(bootstrap_weights(people, classes, effect), extended, 1)
    return float(np.quantile(confusion_metrics(drawn)["balanced_accuracy"], quantile))


def exact_proportion(count: float, total: float, effect: float) -> Estimate:
    """Return x / n with Clopper and Pearson's interval, on counts divided by the design effect.

        low  = the TAIL quantile of Beta(x / d, (n - x + 1) / d), and 0 if x = 0
        high = the 1 - TAIL quantile of Beta((x + 1) / d, (n - x) / d), and 1 if x = n

    A mean over repeats may make x fractional.
    """
    if not total:
        return Estimate()
    hits = count / effect
    misses = (total - count) / effect
    low = betaincinv(hits, misses + 1 / effect, TAIL) if hits > 0 else 0.0
    high = betaincinv(hits + 1 / effect, misses, 1 - TAIL) if misses > 0 else 1.0
    return Estimate(float(count / total), float(low), float(high))


def from_standard_error(value: float, error: float) -> Estimate:
    """Return a value with Wald's interval, value ± Z * error."""
    return Estimate(value, value - Z * error, value + Z * error)


def from_draws(value: float, lower: Floats, upper: Floats) -> Estimate:
    """Return a value with the TAIL quantile of `lower` and the 1 - TAIL quantile of `upper`."""
    return Estimate(value, float(np.quantile(lower, TAIL)), float(np.quantile(upper, 1 - TAIL)))


@lru_cache(maxsize=4)
def bootstrap_weights(people: int, classes: int, effect: float) -> Floats:
    """Return DRAWS x (people + classes): every g_i, and then every h_k. It is read-only."""
    counts = np.concatenate([np.ones(people), np.full(classes, 1 / classes)])
    weights = np.random.default_rng(0).gamma(counts / effect, size=(DRAWS, len(counts)))
    weights.setflags(write=False)
    return weights


def _draw_metrics(sums: PersonSums, effect: float, *, is_right: bool) -> dict[str, Floats]:
    """Return each metric's draws, with a pseudo-observation that is as sure as can be.

    Its part in class k has s_k decisions, and joins the people of `PersonSums` as one more. With
    r = 1 if it is right and 0 if it is wrong:

        squared error of part k = (1 - r) s_k, since a sure and wrong decision has an error of 1
        wins_ij                 = r * (i's decisions as a patient) * (j's decisions as a control)

    The second holds wherever i or j is such a part: it wins all of its pairs, or none.
    """
    people, classes = sums.squared_errors.shape
    r = 1.0 if is_right else 0.0
    confusions = _with_pseudo_observation(sums.confusions, is_right=is_right)
    sizes = confusions.sum(axis=2)
    squared_errors = np.concatenate([sums.squared_errors, (1 - r) * sizes[people:]])
    wins = r * np.outer(sizes[:, 1:].sum(axis=1), sizes[:, 0])
    wins[:people, :people] = sums.wins
    extended = PersonSums(confusions, squared_errors, wins)
    draws = extended.metrics(bootstrap_weights(people, classes, effect))

    class_weights = bootstrap_weights(people, classes, within_class(effect))
    class_draws = confusion_metrics(np.tensordot(class_weights, confusions, 1))
    return draws | {name: class_draws[name] for name in _ONE_CLASS_METRICS}


def _with_pseudo_observation(
    confusions: Floats, sizes: Floats | None = None, *, is_right: bool
) -> Floats:
    """Append a confusion matrix for each class k, with s_k decisions that are all right or wrong.

    Unless `sizes` gives s_k, it is the mean number of decisions of the people in class k.
    """
    if sizes is None:
        counts = confusions.sum(axis=2)
        sizes = np.nan_to_num(ratio(counts.sum(axis=0), (counts > 0).sum(axis=0)))
    truth = np.arange(len(sizes))
    parts = confusions_of(truth, len(sizes), sizes, is_right=is_right)
    return np.concatenate([confusions, parts])
