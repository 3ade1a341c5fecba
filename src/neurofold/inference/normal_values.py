"""Adapt to a clinic as an EMG laboratory does: judge each value against that clinic's own controls."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats

FEWEST_PEOPLE, ENOUGH_PEOPLE = 3, 10
_HALF_TRUSTED = 16  # with so many people, half of a difference in spread is believed


@dataclass(frozen=True)
class NormalValues:
    """The mean and SD of each feature among one clinic's controls, with every person counting equally."""

    mean: Floats
    spread: Floats
    people: int

    @classmethod
    def of(cls, profiles: Floats, people: NDArray[np.str_]) -> Self:
        _, person, recordings = np.unique(people, return_inverse=True, return_counts=True)
        weights = 1 / recordings[person]
        mean = np.average(profiles, axis=0, weights=weights)
        return cls(
            mean,
            np.sqrt(np.average((profiles - mean) ** 2, axis=0, weights=weights)),
            len(recordings),
        )


@dataclass(frozen=True)
class Adaptation:
    """Moves features so that the new clinic's controls fall where the training clinic's did."""

    new: NormalValues
    trained: NormalValues

    def __call__(self, features: NDArray[Any]) -> Floats:
        """The last axis of `features` is a profile's."""
        is_known = (self.new.spread > 0) & (self.trained.spread > 0)
        ratio = np.divide(
            self.trained.spread, self.new.spread, out=np.ones_like(self.new.spread), where=is_known
        )
        # The SD of a few people is mostly noise, so the ratio is drawn towards 1.
        people = min(self.new.people, self.trained.people)
        stretch = ratio ** (people / (people + _HALF_TRUSTED))
        return self.trained.mean + (features - self.new.mean) * stretch
