"""Which examples make up each training batch. It depends on the seed and the epoch alone, so that a
resumed fold sees what an uninterrupted one would."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.settings import TrainingSettings


@dataclass(frozen=True)
class Batch:
    """Which examples of a part to serve, and the random numbers that vary them."""

    positions: NDArray[np.int64]
    crop_at: NDArray[np.float64] | None = (
        None  # where each crop starts, as a fraction of the room there is
    )
    seed: tuple[int, ...] = ()  # of its augmentation; a batch for validation has none


def example_weights(table: pd.DataFrame, balance: str) -> NDArray[np.float64]:
    """Weights under which classes, and for "person" also the people in a class, count equally."""
    if balance == "none":
        return np.ones(len(table))
    if balance == "class":
        return 1 / table.groupby("label")["label"].transform("size").to_numpy(float)
    their_examples = table.groupby(["label", "subject"])["label"].transform("size").to_numpy(float)
    return 1 / (
        their_examples * table.groupby("label")["subject"].transform("nunique").to_numpy(float)
    )


@dataclass(frozen=True)
class TrainingBatches:
    """One rank's share of each batch of the current epoch."""

    weights: NDArray[np.float64]
    training: TrainingSettings
    seed: int
    epoch: Callable[[], int]
    rank: int = 0
    ranks: int = 1

    @property
    def _size(self) -> int:
        steps = self.training.steps_per_epoch
        return max(2 * self.ranks, steps * self.training.batch_size if steps else len(self.weights))

    def __len__(self) -> int:
        # Batch norm needs two examples on every rank, unless the user asks for batches of one.
        fewest = min(2, self.training.batch_size) * self.ranks
        return min(math.ceil(self._size / self.training.batch_size), self._size // fewest)

    def __iter__(self) -> Iterator[Batch]:
        random = np.random.default_rng([self.seed, self.epoch()])
        # Systematic sampling: each example is drawn as often as its weight says, give or take one,
        # which with equal weights is a plain shuffle.
        order = random.permutation(len(self.weights))
        edges = np.cumsum(self.weights[order])
        points = (np.arange(self._size) + random.uniform(0.01, 0.99)) / self._size * edges[-1]
        drawn = random.permutation(order[np.searchsorted(edges, points)])
        crop_at = random.random(self._size)
        for step, batch in enumerate(np.array_split(np.arange(self._size), len(self)), 1):
            share = batch[self.rank :: self.ranks]
            yield Batch(drawn[share], crop_at[share], (self.seed, self.epoch(), step, self.rank))


def ordered_batches(count: int, size: int) -> list[Batch]:
    """Every example once, and whole."""
    chunks = np.array_split(np.arange(count), math.ceil(count / size)) if count else []
    return [Batch(chunk) for chunk in chunks]
