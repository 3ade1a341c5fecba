"""What a model is allowed to learn from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.components.isolation import PrivateState, forget_cached_results
from neurofold.components.reach import Reach
from neurofold.config.components import model_of, targets_in
from neurofold.config.settings import Settings, TrainingSettings
from neurofold.prep.store import Store
from neurofold.system.global_state import seeded


@dataclass(frozen=True)
class Task:
    """One model to fit. `train` and `val` are rows of the store's table, with its index; no test row is here."""

    store: Store
    train: pd.DataFrame
    val: pd.DataFrame
    settings: Settings
    seed: int

    def targets(self, rows: pd.DataFrame) -> np.ndarray:
        """The number of each row's class."""
        return pd.Index(self.store.info.classes).get_indexer(rows["label"]).astype(np.int64)


def code_to_fit(settings: Settings) -> list[str]:
    """The targets that fitting runs, apart from a built-in model and the default optimiser."""
    model, training = model_of(settings.model), settings.training
    optimiser = {} if training.optimiser == TrainingSettings().optimiser else training.optimiser
    return [
        *model.foreign_code,
        *(targets_in([optimiser, training.callbacks]) if model.is_network else []),
    ]


@contextmanager
def isolated(settings: Settings, seed: int = 0) -> Iterator[PrivateState]:
    """Build and fit one model in this block. It has its own copy of the user's objects, and its own random numbers."""
    forget_cached_results()
    state = PrivateState(Reach.of(code_to_fit(settings)))
    if model_of(settings.model).is_network:
        import torch  # noqa: F401  # so that it is seeded
    with state.in_use(), seeded(seed):
        yield state


def input_shape(store: Store, settings: Settings) -> tuple[int, ...]:
    """The shape of the examples that a model is built for: for a network, after `training.crop`."""
    crop = settings.training.crop if model_of(settings.model).is_network else None
    return (*store.shape[:-1], min(store.shape[-1], crop or store.shape[-1]))
