"""What a model is allowed to learn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.experiment import Settings
from neurofold.prep.store import Store


@dataclass(frozen=True)
class Task:
    """One model to fit. `train` and `val` are parts of the store's table, indexed by their rows in it;
    nothing of the test part is here."""

    store: Store
    train: pd.DataFrame
    val: pd.DataFrame
    settings: Settings
    seed: int

    def targets(self, part: pd.DataFrame) -> np.ndarray:
        return pd.Index(self.store.info.classes).get_indexer(part["label"]).astype(np.int64)


def input_shape(store: Store, settings: Settings) -> tuple[int, ...]:
    """The shape of the examples that a model is built for: for a network, after `training.crop`."""
    crop = settings.training.crop if model_of(settings.model).is_network else None
    return (*store.shape[:-1], min(store.shape[-1], crop or store.shape[-1]))
