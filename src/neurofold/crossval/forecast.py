"""How long training will take here, from a few timed steps."""

import time

import numpy as np
import torch

from neurofold.config.settings import Settings
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.training.trainer import new_network

_PROBE_EXAMPLES = 8


def longest_seconds(store: Store, settings: Settings, folds: list[Fold]) -> float:
    """The time of all folds on this CPU if none stops early."""
    model, training = new_network(store, settings), settings.training
    values = torch.from_numpy(store.read(np.arange(min(_PROBE_EXAMPLES, len(store.table)))))[
        ..., : training.crop
    ]
    labels = torch.zeros(len(values), dtype=torch.long)
    timings = []
    for _ in range(2):
        start = time.perf_counter()
        model.network.loss(model(values), labels).backward()
        timings.append((time.perf_counter() - start) / len(values))
    fixed = (training.steps_per_epoch or 0) * training.batch_size
    # Validation has no backward pass, which is two thirds of a step.
    examples = sum((fixed or len(fold.train)) + len(fold.val) / 3 for fold in folds)
    return min(timings) * examples * training.epochs
