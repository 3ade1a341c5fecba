"""How far a recording lies from those that a model was trained on, and when a batch is shifted."""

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
    """A nearest-neighbour novelty score of a recording's profile x.

    With s the SD of each feature in training, and t_1, t_2, t_3 the nearest training profiles:

        d(x)     = mean over k of ||(x - t_k) / s||
        limit    = 1.1 * (the 0.95 quantile of d over the training recordings)
        score(x) = d(x) / limit

    For the limit, a training recording's neighbours are those of other people, as a new person's
    at the same clinic would be. A recording that scores above 1 is unfamiliar.
    """

    scale: Floats  # s
    training: Floats  # recordings x features, divided by s
    limit: float
    training_distances: Floats  # as multiples of the limit

    @classmethod
    def of(cls, profiles: Floats, people: NDArray[np.str_]) -> Self | None:
        """Fit to `profiles`, of shape (recordings, features), and the person of each.

        Return None if the people are too few, or too alike, to set a limit.
        """
        if len(set(people)) <= _NEIGHBOURS:
            return None
        spread = profiles.std(axis=0)
        varies = spread > 1e-6 * np.abs(profiles).max(axis=0)
        scale = np.where(varies, spread, np.inf)  # a constant adds nothing to a distance
        training = profiles / scale
        pairwise = cdist(training, training)
        pairwise[people[:, None] == people] = np.inf
        distances = _mean_of_nearest(pairwise)
        limit = _MARGIN * float(np.quantile(distances, _USUAL))
        return cls(scale, training, limit, distances / limit) if limit > 0 else None

    def distance(self, profile: Floats) -> float:
        """Return the score of one profile: its distance, as a multiple of the limit."""
        pairwise = cdist([profile / self.scale], self.training)
        return float(_mean_of_nearest(pairwise)[0] / self.limit)


def is_shifted(subjects: Sequence[str], is_unfamiliar: Sequence[bool]) -> bool:
    """Return whether a batch of recordings is unfamiliar as a whole.

    Each of the n people counts by the share of their recordings that are unfamiliar, and k is the
    rounded sum. The batch is shifted if k >= n / 3 and P(Binomial(n, 0.1) >= k) < 0.01.
    """
    shares = pd.Series(is_unfamiliar, subjects, dtype=float).groupby(level=0).mean()
    unfamiliar = round(shares.sum())
    p_value = bdtrc(unfamiliar - 1, len(shares), _BY_CHANCE)
    return bool(unfamiliar >= _LEAST_SHIFTED * len(shares) and p_value < _SHIFT_P)


def _mean_of_nearest(pairwise: Floats) -> Floats:
    """Return the mean of the smallest distances in each row."""
    return np.sort(pairwise, axis=1)[:, :_NEIGHBOURS].mean(axis=1)
