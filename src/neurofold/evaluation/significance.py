"""Significance tests: of two methods on the same people, and of a score against permuted labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from neurofold.evaluation.intervals import Estimate, bootstrap_weights, from_draws
from neurofold.evaluation.metrics import Floats, ratio

ALPHA = 0.05
_GRID_STEPS = 360  # has many divisors, so the usual ratios between class sizes fall on the grid


@dataclass(frozen=True)
class PairedTest:
    """Two methods compared on the same people."""

    difference: Estimate  # the first's balanced accuracy minus the second's
    p: float
    people: int


@dataclass(frozen=True)
class PermutationTest:
    """Balanced accuracy with the real labels and with each permutation of them over people.

    All are means over the same seeds.
    """

    observed: float
    shuffled: list[float]
    seed: int  # equal for results whose permutations are the same

    @property
    def p(self) -> float:
        return permutation_p(self.observed, self.shuffled)

    @property
    def lowest_p(self) -> float:
        """The p of a score that no permutation reaches."""
        return 1 / (1 + len(self.shuffled))

    @property
    def mean(self) -> float:
        return float(np.mean(self.shuffled))


def permutation_p(observed: float, shuffled: Sequence[float]) -> float:
    """Return p = (1 + b) / (1 + m), where b of the m permutations reach the observed score.

    The real labelling counts as one of the labellings, so p is never 0.
    """
    reached = sum(value >= observed - 1e-12 for value in shuffled)
    return (1 + reached) / (1 + len(shuffled))


def paired_test(first: Floats, second: Floats, design_effect: float) -> PairedTest | None:
    """Compare two methods' confusion matrices for the same people, each people x true x predicted.

    Let w_ik be person i's share of the decisions in class k, and l_ik the first method's hit rate
    on them minus the second's. The difference in balanced accuracy is a sum of people's gains:

        difference = Σ_i gain_i,   gain_i = mean_k(w_ik l_ik)

    If the methods are equally good, each gain is as likely to have the other sign. That is
    Fisher's sign-flip test; with one decision a person and equal classes, it is McNemar's exact
    test. Rao and Scott's first-order correction then allows for the design effect d:

        p = 2 Φ(Φ⁻¹(p_flip / 2) / √d)

    People who belong together are given as one, so that their signs flip together.
    Returns None if the people are not of at least two classes.
    """
    first_share, first_rate = _shares_and_hit_rates(first)
    second_share, second_rate = _shares_and_hit_rates(second)
    # Methods may cut a recording into different numbers of examples. A person weighs alike in both.
    weight = (first_share + second_share) / 2
    is_present = np.isfinite(weight).any(axis=0)  # classes
    if is_present.sum() < 2:
        return None
    weight = weight[:, is_present]
    lead = np.nan_to_num(first_rate - second_rate)[:, is_present]
    gains = (weight * lead).mean(axis=1)
    z = ndtri(sign_flip_p(gains) / 2)
    p = float(2 * ndtr(z / math.sqrt(design_effect)))
    worse, better = _draw_differences(weight, lead, design_effect)
    return PairedTest(from_draws(float(gains.sum()), worse, better), p, len(gains))


def sign_flip_p(gains: Floats) -> float:
    """Return P(|Σ_i s_i gain_i| >= |Σ_i gain_i|), where each sign s_i is a coin toss.

    The gains are rounded to a fine grid. On it, the sum's distribution is built exactly, one person
    at a time.
    """
    largest = np.abs(gains).max()
    if largest < 1e-12:
        return 1.0
    steps = np.rint(gains / largest * _GRID_STEPS).astype(int)
    sizes = np.abs(steps[steps != 0])
    probability = np.ones(1)  # at index k: that the gains which come out positive add up to k
    for size in sizes:
        probability = (np.pad(probability, (0, size)) + np.pad(probability, (size, 0))) / 2
    signed_sums = 2 * np.arange(len(probability)) - sizes.sum()
    is_as_extreme = np.abs(signed_sums) >= abs(steps.sum())
    return min(1.0, float(probability[is_as_extreme].sum()))


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values under Holm's correction, in the order given.

    The j-th smallest of m becomes min(1, max_{i <= j} (m - i + 1) p_(i)).
    """
    order = np.argsort(p_values, kind="stable")
    tests_left = np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.asarray(p_values)[order] * tests_left)
    return np.minimum(corrected, 1).tolist()


def _shares_and_hit_rates(confusions: Floats) -> tuple[Floats, Floats]:
    """Return people x classes twice: each share of the class's decisions, and each hit rate."""
    sizes = confusions.sum(axis=2)
    right = np.diagonal(confusions, axis1=1, axis2=2)
    return ratio(sizes, sizes.sum(axis=0)), ratio(right, sizes)


def _draw_differences(weight: Floats, lead: Floats, design_effect: float) -> tuple[Floats, Floats]:
    """Return the draws of the difference for its lower limit, and those for its upper limit.

    This is the bootstrap of `intervals`. Only the second method gets the pseudo-observation right
    for the lower limit, and only the first for the upper. With n_k people in class k, a draw is

        mean_k((Σ_i g_i w_ik l_ik ∓ h_k / n_k) / (Σ_i g_i w_ik + h_k / n_k))
    """
    people, classes = weight.shape
    draws = bootstrap_weights(people, classes, design_effect)
    real = draws[:, :people]
    pseudo = draws[:, people:] / (weight > 0).sum(axis=0)
    class_gain = real @ (weight * lead)  # draws x classes
    class_weight = real @ weight + pseudo
    worse = (class_gain - pseudo) / class_weight
    better = (class_gain + pseudo) / class_weight
    return worse.mean(axis=1), better.mean(axis=1)
