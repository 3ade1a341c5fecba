"""What a fit is given, and what it reports. Both learners and their callers share these types."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings
from neurofold.prep.store import Store
from neurofold.splits.targets import TARGET

# What was logged in one epoch, by name, and the `time` at which it ended.
Epoch = dict[str, float]


@dataclass(frozen=True)
class Task:
    """One model to fit. `train` and `val` are rows of the store's table; no test row is here."""

    store: Store
    train: pd.DataFrame
    val: pd.DataFrame
    settings: Settings
    seed: int
    channel: str = ""  # the only channel of its examples, under `training.per_channel`
    followed: Sequence[Epoch] = ()  # of a refit: a fold's epochs, in place of validation

    def targets(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's number to predict, or else that of its class, with 0 for controls."""
        if TARGET in rows:
            return rows[TARGET].to_numpy(np.float32, copy=True)
        return pd.Index(self.store.info.classes).get_indexer(rows["label"]).astype(np.int64)

    def labels(self, rows: pd.DataFrame) -> np.ndarray:
        """Return the `targets` as a network learns them: a number is standardised."""
        if TARGET not in rows:
            return self.targets(rows)
        mean, deviation = self.target_moments()
        return ((rows[TARGET].to_numpy() - mean) / deviation).astype(np.float32)

    def target_moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the training examples' number."""
        return moments_of(self.train[TARGET].to_numpy())


# Is given a task, its epochs so far, and whether those are safely on disk.
Listener = Callable[[Task, list[Epoch], bool], None]


def ignore_epochs(task: Task, history: list[Epoch], is_saved: bool) -> None:
    """Listen to a fit that nobody follows."""


def moments_of(numbers: np.ndarray) -> tuple[float, float]:
    """Return the mean and the standard deviation, with 1 in place of that of equal numbers."""
    return float(numbers.mean()), float(numbers.std()) if np.ptp(numbers) else 1.0


def n_outputs(store: Store, settings: Settings) -> int:
    """Return the number of classes, or 1 if a number is predicted. Models tell which by this."""
    return 1 if settings.dataset.target else len(store.info.classes)


def name_of_outputs(count: int) -> str:
    """Return the word for what a model with so many outputs predicts."""
    return "numbers" if count == 1 else "probabilities"


def cropped_shape(store: Store, settings: Settings) -> tuple[int, ...]:
    """Return the shape of an example after `training.crop`, which a network is built for."""
    *leading, samples = store.shape
    return (*leading, min(samples, settings.training.crop or samples))
