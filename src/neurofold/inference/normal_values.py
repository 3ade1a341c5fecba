"""Adapt to a clinic as an EMG laboratory does: judge each value against the clinic's controls."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats

_HALF_TRUSTED = 16  # with so many people, half of a difference in spread is believed


@dataclass(frozen=True)
class NormalValues:
    """The mean and SD of each feature among one clinic's controls. Each person counts equally.

    With x_i the profile of recording i, and w_i = 1 / (the number of its person's recordings):

        mean   = sum(w_i x_i) / sum(w_i)
        spread = sqrt(sum(w_i (x_i - mean)^2) / sum(w_i))
    """

    mean: Floats
    spread: Floats
    people: int

    @classmethod
    def of(cls, profiles: Floats, people: NDArray[np.str_]) -> Self:
        """Estimate them from `profiles`, of shape (recordings, features), and each one's person."""
        _, person, counts = np.unique(people, return_inverse=True, return_counts=True)
        weights = 1 / counts[person]
        mean = np.average(profiles, axis=0, weights=weights)
        variance = np.average((profiles - mean) ** 2, axis=0, weights=weights)
        return cls(mean, np.sqrt(variance), len(counts))


@dataclass(frozen=True)
class Adaptation:
    """Moves features so that the new clinic's controls fall where the training clinic's did.

        x' = trained.mean + (x - new.mean) * (trained.spread / new.spread) ^ (n / (n + 16))

    n is the smaller number of people. The SD of a few people is mostly noise, so the exponent
    shrinks the ratio towards 1. Where either spread is 0, the ratio is 1.
    """

    new: NormalValues
    trained: NormalValues

    def __call__(self, features: NDArray[Any]) -> Floats:
        """Return the adapted `features`, whose last axis is that of a profile."""
        new, trained = self.new, self.trained
        is_known = (new.spread > 0) & (trained.spread > 0)
        ratio = np.divide(trained.spread, new.spread, out=np.ones_like(new.spread), where=is_known)
        people = min(new.people, trained.people)
        shrunk_ratio = ratio ** (people / (people + _HALF_TRUSTED))
        return trained.mean + (features - new.mean) * shrunk_ratio
