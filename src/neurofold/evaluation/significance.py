"""Is a difference between two methods, or between a score and chance, more than luck?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.evaluation.intervals import ENDS, person_weights
from neurofold.evaluation.metrics import Floats, ratio

ALPHA = 0.05
_EXACT_UP_TO = 14
_FLIPS = 1 << _EXACT_UP_TO


@dataclass(frozen=True)
class Difference:
    value: float
    interval: tuple[float, float]
    p: float
    people: int


def paired_difference(one: Floats, other: Floats) -> Difference | None:
    """The difference in balanced accuracy, from two methods' confusion matrices for the same people.

    The test swaps the methods at random for each person; with one decision a person and equal classes it is
    McNemar's exact test. None if the people are not of at least two classes.
    """
    sizes = np.stack([one.sum(axis=2), other.sum(axis=2)])
    right = np.stack([np.diagonal(own, axis1=1, axis2=2) for own in (one, other)])
    present = (sizes.sum(axis=1) > 0).all(axis=0)
    if present.sum() < 2:
        return None
    sizes, right = sizes[..., present], right[..., present]
    # Methods may cut a recording into different numbers of examples. A person weighs the same in both.
    weight = (sizes / sizes.sum(axis=1, keepdims=True)).mean(axis=0)
    gain = weight * np.nan_to_num(np.subtract(*ratio(right, sizes)))
    people, classes = weight.shape
    draws = person_weights(people, classes, seed=0)
    real, imagined = draws[:, :people], draws[:, people:] / (weight > 0).sum(axis=0)
    low, high = (
        float(np.quantile(((real @ gain + sign * imagined) / (real @ weight + imagined)).mean(axis=1), end))
        for sign, end in zip((-1, 1), ENDS, strict=True)
    )
    shares = gain.mean(axis=1)
    return Difference(float(shares.sum()), (low, high), _sign_flip_p(shares[shares != 0]), people)


def _sign_flip_p(shares: Floats) -> float:
    if len(shares) <= _EXACT_UP_TO:
        flips = np.arange(1 << len(shares))[:, None] >> np.arange(len(shares)) & 1
    else:
        flips = np.random.default_rng(0).integers(2, size=(_FLIPS, len(shares)), dtype=np.int8)
        flips[0] = 0  # what was observed counts too
    return float(np.mean(np.abs((1 - 2 * flips) @ shares) >= abs(shares.sum()) - 1e-12))


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1).tolist()


def permutation_p(observed: float, shuffled: Sequence[float]) -> float:
    return (1 + sum(value >= observed - 1e-12 for value in shuffled)) / (1 + len(shuffled))
