"""95 % intervals with the person as the unit.

A plain bootstrap over a dozen people is too narrow, and gives 100-100 when all are right. This one weights
people at random (Rubin's Bayesian bootstrap) and adds one imagined person, spread over the classes: always wrong
for the lower end, always right for the upper. For a single proportion that is the exact binomial interval.

Everyone, the imagined person too, counts as 1 / design effect of a person: see `dependence`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from neurofold.evaluation.dependence import within_class
from neurofold.evaluation.metrics import Floats, confusion_metrics, patients_together
from neurofold.evaluation.tallies import Decisions, Tallies, with_imagined_person

DRAWS = 4000
TAIL = 0.025  # the probability beyond each end
_ONE_CLASS_METRICS = ("sensitivity", "specificity")
_ERROR_METRICS = ("brier", "balanced_brier")  # lower is better


class Interval(NamedTuple):
    low: float
    high: float


def intervals_of(decisions: Decisions, design_effect: float) -> dict[str, Interval]:
    """Each metric's interval: exact for proportions of people, and from the bootstrap otherwise."""
    tallies = Tallies.of(decisions)
    intervals = bootstrap_intervals(tallies, design_effect)
    if decisions.is_one_a_person:
        decisions_a_person = len(decisions.person) / len(decisions.people)
        intervals |= _exact_intervals(
            tallies.confusions.sum(axis=0) / decisions_a_person, design_effect
        )
    return intervals


@lru_cache(maxsize=4)
def person_weights(people: int, classes: int, design_effect: float) -> Floats:
    """Random weights, draws x (people, then the imagined person's part in each class). Read-only."""
    counts = np.concatenate([np.ones(people), np.full(classes, 1 / classes)])
    weights = np.random.default_rng(0).gamma(counts / design_effect, size=(DRAWS, len(counts)))
    weights.setflags(write=False)
    return weights


def bootstrap_intervals(tallies: Tallies, design_effect: float) -> dict[str, Interval]:
    """Each metric's interval from the Bayesian bootstrap. Its ends are NaN where the metric is undefined."""
    worse = _draws(tallies.with_imagined(right=False), design_effect)
    better = _draws(tallies.with_imagined(right=True), design_effect)
    intervals = {}
    for name in worse:
        lower, upper = (better, worse) if name in _ERROR_METRICS else (worse, better)
        intervals[name] = Interval(
            float(np.quantile(lower[name], TAIL)), float(np.quantile(upper[name], 1 - TAIL))
        )
    return intervals


def balanced_accuracy_limit(
    confusions: Floats, design_effect: float, share_below: float, imagined: Floats | None = None
) -> float:
    """An end of the interval, from confusion matrices, people x true x predicted. See `with_imagined_person`."""
    people, classes, _ = confusions.shape
    weights = person_weights(people, classes, design_effect)
    drawn = np.tensordot(
        weights, with_imagined_person(confusions, right=share_below > 0.5, sizes=imagined), 1
    )
    return float(np.quantile(confusion_metrics(drawn)["balanced_accuracy"], share_below))


def exact_interval(right: float, total: float, design_effect: float) -> Interval:
    """Clopper and Pearson's interval, on effective counts. A mean over repeats may make `right` fractional."""
    hits, misses, imagined = (
        right / design_effect,
        (total - right) / design_effect,
        1 / design_effect,
    )
    low = betaincinv(hits, misses + imagined, TAIL) if hits > 0 else 0.0
    high = betaincinv(hits + imagined, misses, 1 - TAIL) if misses > 0 else 1.0
    return Interval(float(low), float(high))


def _draws(with_imagined: Tallies, design_effect: float) -> dict[str, Floats]:
    rows, classes, _ = with_imagined.confusions.shape
    draws = with_imagined.metrics(person_weights(rows - classes, classes, design_effect))
    class_weights = person_weights(rows - classes, classes, within_class(design_effect))
    class_draws = confusion_metrics(np.tensordot(class_weights, with_imagined.confusions, 1))
    return draws | {name: class_draws[name] for name in _ONE_CLASS_METRICS}


def _exact_intervals(confusion: Floats, design_effect: float) -> dict[str, Interval]:
    controls, patients = patients_together(confusion)
    return {
        "accuracy": exact_interval(confusion.trace(), confusion.sum(), design_effect),
        "sensitivity": exact_interval(patients[1], patients.sum(), within_class(design_effect)),
        "specificity": exact_interval(controls[0], controls.sum(), within_class(design_effect)),
    }
