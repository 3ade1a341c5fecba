"""95 % intervals with the person as the unit.

A plain bootstrap over a dozen people is too narrow, and gives 100-100 when all are right. This one weights
people at random (the Bayesian bootstrap) and adds one imagined person, spread over the classes: always wrong
for the lower end, always right for the upper. For a single proportion that is the exact binomial interval.
"""

import numpy as np
from scipy.special import betaincinv

from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.tallies import Tallies

DRAWS = 4000
ENDS = (0.025, 0.975)


def person_weights(people: int, classes: int, seed: int) -> Floats:
    """Draws x (people, then the imagined person's part in each class)."""
    shapes = np.concatenate([np.ones(people), np.full(classes, 1 / classes)])
    return np.random.default_rng(seed).gamma(shapes, size=(DRAWS, len(shapes)))


def bootstrap_intervals(tallies: Tallies, seed: int) -> dict[str, tuple[float, float]]:
    weights = person_weights(len(tallies.confusions), len(tallies.wins), seed)
    worse, better = (tallies.with_imagined(right=right).metrics(weights) for right in (False, True))
    worse["brier"], better["brier"] = better["brier"], worse["brier"]  # an error: lower is better
    return {
        name: (float(np.quantile(worse[name], ENDS[0])), float(np.quantile(better[name], ENDS[1]))) for name in worse
    }


def exact_interval(right: float, total: float) -> tuple[float, float]:
    """Clopper and Pearson's. A mean over repeats may make `right` fractional."""
    low = betaincinv(right, total - right + 1, ENDS[0]) if right > 0 else 0.0
    high = betaincinv(right + 1, total - right, ENDS[1]) if right < total else 1.0
    return float(low), float(high)
