"""How far a recording lies from those that a model was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import bdtrc

from neurofold.dsp.batches import Floats

_NEIGHBOURS = 3
_USUAL = 0.95  # the share of training recordings that count as usual
_MARGIN = 1.1  # a quantile of a dozen people is uncertain
_BY_CHANCE = 0.1  # at most this share of new people from the training clinic are unfamiliar
_SHIFT_P = 0.01
_LEAST_SHIFTED = 1 / 3


@dataclass(frozen=True)
class NoveltyDetector:
    """The distance is the mean over the nearest training recordings, with each number of the profile in units of
    its SD in training. The limit comes from how far each training recording lies from those of other people,
    which is how a new person at the same clinic would lie."""

    scale: Floats
    training: Floats  # recordings x numbers, scaled
    limit: float
    training_distances: Floats  # as multiples of the limit

    @classmethod
    def of(cls, profiles: Floats, people: NDArray[np.str_]) -> Self | None:
        """None if the people are too few, or too alike, to set a limit."""
        if len(set(people)) <= _NEIGHBOURS:
            return None
        spread = profiles.std(axis=0)
        scale = np.where(
            spread > 1e-6 * np.abs(profiles).max(axis=0), spread, np.inf
        )  # a constant says nothing
        training = profiles / scale
        distances = _to_nearest(
            np.where(people[:, None] == people, np.inf, cdist(training, training))
        )
        limit = _MARGIN * float(np.quantile(distances, _USUAL))
        return cls(scale, training, limit, distances / limit) if limit > 0 else None

    def distance(self, profile: Floats) -> float:
        """As a multiple of the limit: above 1, the recording is unfamiliar."""
        return float(_to_nearest(cdist([profile / self.scale], self.training))[0] / self.limit)


def is_shifted(subjects: Sequence[str], is_unfamiliar: Sequence[bool]) -> bool:
    """Whether a batch of recordings is unfamiliar as a whole. Each person counts once."""
    shares = pd.Series(is_unfamiliar, subjects, dtype=float).groupby(level=0).mean()
    people, unfamiliar = len(shares), round(shares.sum())
    return bool(
        unfamiliar >= _LEAST_SHIFTED * people
        and bdtrc(unfamiliar - 1, people, _BY_CHANCE) < _SHIFT_P
    )


def _to_nearest(distances: Floats) -> Floats:
    return np.sort(distances, axis=1)[:, :_NEIGHBOURS].mean(axis=1)
