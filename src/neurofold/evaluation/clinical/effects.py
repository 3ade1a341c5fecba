"""How far apart two groups of people are, and how closely two quantities follow each other."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from neurofold.evaluation.intervals import TAIL
from neurofold.evaluation.metrics import Floats

Z = float(ndtri(1 - TAIL))


class Estimated(NamedTuple):
    """A value with its 95 % interval. What is undefined is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def standardised_difference(first: Floats, second: Floats, *, is_share: bool = False) -> float:
    """The difference of the means over the root of the mean variance (Austin, 2009). A share's values are 0 or 1."""
    if min(len(first), len(second)) < (1 if is_share else 2):
        return math.nan
    lost_degrees = 0 if is_share else 1
    spread = math.sqrt((first.var(ddof=lost_degrees) + second.var(ddof=lost_degrees)) / 2)
    gap = float(first.mean() - second.mean())
    if spread > 1e-12 * abs(first.mean()):
        return gap / spread
    return 0.0 if math.isclose(first.mean(), second.mean()) else math.copysign(math.inf, gap)


def hedges_g(first: Floats, second: Floats) -> Estimated:
    """The difference of the means in pooled standard deviations, less its bias in small groups."""
    people = len(first) + len(second)
    squares = len(first) * first.var() + len(second) * second.var()
    if min(len(first), len(second)) < 2 or not squares:
        return Estimated()
    value = float(
        (first.mean() - second.mean())
        / math.sqrt(squares / (people - 2))
        * (1 - 3 / (4 * people - 9))
    )
    error = math.sqrt(people / (len(first) * len(second)) + value**2 / (2 * people))
    return Estimated(value, value - Z * error, value + Z * error)


def rank_correlation(first: Floats, second: Floats) -> tuple[Estimated, float]:
    """Spearman's correlation with Bonett and Wright's interval (2000), and its p. It takes four people or more."""
    from scipy.stats import spearmanr

    if not (np.ptp(first) and np.ptp(second)):
        return Estimated(), math.nan
    rho, p = map(float, spearmanr(first, second))
    centre = math.atanh(min(max(rho, -1 + 1e-12), 1 - 1e-12))
    reach = Z * math.sqrt((1 + rho**2 / 2) / (len(first) - 3))
    return Estimated(rho, math.tanh(centre - reach), math.tanh(centre + reach)), p
