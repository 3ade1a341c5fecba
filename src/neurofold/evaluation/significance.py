"""Is the difference between two methods more than luck?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from neurofold.evaluation.intervals import TAIL, Interval, person_weights
from neurofold.evaluation.metrics import Floats, ratio

ALPHA = 0.05
_GRID_STEPS = (
    360  # has many divisors, so that the usual ratios between class sizes fall on the grid
)


@dataclass(frozen=True)
class Difference:
    """The first method's balanced accuracy minus the second's."""

    value: float
    interval: Interval
    p: float
    people: int


def paired_difference(first: Floats, second: Floats, design_effect: float) -> Difference | None:
    """Compare two methods' confusion matrices for the same people, each people x true x predicted.

    Balanced accuracy is a weighted sum over people, so the difference is a sum of each person's gain:

        difference = sum over people of (mean over classes of weight * (first's hit rate - second's hit rate))

    If the methods are equally good, each gain is as likely to have the other sign. That is Fisher's sign-flip
    test; with one decision a person and equal classes it is McNemar's exact test. Its p is then corrected for
    the design effect. Returns None if the people are not of at least two classes.
    """
    is_present = (first.sum(axis=(0, 2)) > 0) & (second.sum(axis=(0, 2)) > 0)  # classes
    if is_present.sum() < 2:
        return None
    # Methods may cut a recording into different numbers of examples. A person weighs the same in both.
    weight = (_share_of_class(first) + _share_of_class(second))[
        :, is_present
    ] / 2  # people x classes
    lead = np.nan_to_num(_hit_rate(first) - _hit_rate(second))[:, is_present]  # people x classes
    gains = (weight * lead).mean(axis=1)  # people
    return Difference(
        value=float(gains.sum()),
        interval=_bootstrap_interval(lead, weight, design_effect),
        p=_corrected_p(sign_flip_p(gains), design_effect),
        people=len(gains),
    )


def sign_flip_p(gains: Floats) -> float:
    """The two-sided probability of a sum at least this far from zero, if each gain's sign were a coin toss.

    The gains are rounded to a fine grid. On it, the sum's distribution is built exactly, one person at a time.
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
    return min(1.0, float(probability[np.abs(signed_sums) >= abs(steps.sum())].sum()))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction for making all these tests, in the order given."""
    order = np.argsort(p_values, kind="stable")
    tests_left = np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.asarray(p_values)[order] * tests_left)
    return np.minimum(corrected, 1).tolist()


def _share_of_class(confusions: Floats) -> Floats:
    sizes = confusions.sum(axis=2)
    return ratio(sizes, sizes.sum(axis=0))


def _hit_rate(confusions: Floats) -> Floats:
    return ratio(np.diagonal(confusions, axis1=1, axis2=2), confusions.sum(axis=2))


def _corrected_p(p: float, design_effect: float) -> float:
    """Rao and Scott's first-order correction: the chi-square that gives this p is divided by the design effect."""
    z = ndtri(p / 2)
    return float(2 * ndtr(z / math.sqrt(design_effect)))


def _bootstrap_interval(lead: Floats, weight: Floats, design_effect: float) -> Interval:
    """As in `intervals`. Only the second method gets the imagined person right for the lower end, and only the
    first for the upper."""
    people, classes = weight.shape
    draws = person_weights(people, classes, design_effect)
    real = draws[:, :people]  # draws x people
    imagined = draws[:, people:] / (weight > 0).sum(
        axis=0
    )  # draws x classes, of a usual person's weight
    class_gain = real @ (weight * lead)  # draws x classes
    class_weight = real @ weight + imagined  # draws x classes
    worse = ((class_gain - imagined) / class_weight).mean(axis=1)
    better = ((class_gain + imagined) / class_weight).mean(axis=1)
    return Interval(float(np.quantile(worse, TAIL)), float(np.quantile(better, 1 - TAIL)))
