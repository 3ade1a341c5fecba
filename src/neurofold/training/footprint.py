"""The memory that fitting one model takes, so that what cannot fit is refused before any fold starts."""

import math
from typing import Any

import numpy as np

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.system.memory import memory_limit, require_memory
from neurofold.training.estimators import new_estimator
from neurofold.training.task import input_shape

_FITTED_BYTES = 16  # for each value: the float64 that an estimator is given, and one copy of that
# No network of ours keeps a thousand values for each value of its input, so a smaller batch is not measured.
_MOST_ACTIVATION_BYTES = 4000
_WEIGHT_COPIES = 4  # the weights, their gradients and Adam's two moments


def require_memory_to_train(store: Store, settings: Settings, folds: list[Fold]) -> None:
    """Raise if the largest fold cannot be trained in the memory that is left."""
    largest = max((fold.train for fold in folds), key=len)
    if settings.training.per_channel:
        channels = store.table["channel"].to_numpy()[largest]
        largest = largest[channels == channels[0]]
    check = _check_network if model_of(settings.model).is_network else _check_estimator
    check(store, settings, largest)


def _check_estimator(store: Store, settings: Settings, rows: np.ndarray) -> None:
    """An estimator is given all its training examples at once."""
    remedy = "Use fewer channels (signal.max_channels) or less of each recording (signal.span)"
    if getattr(new_estimator(store, settings), "ignores_repeats", False):
        rows = rows[~store.is_repeat(rows)]
    elif store.is_repeat(rows).any():
        remedy = "Use model=ensemble, which takes a pooled recording once, or fewer channels (signal.max_channels)"
    values = math.prod(store.shape)
    work = f"Fitting {model_of(settings.model)} on {len(rows):,} examples of {values:,} values"
    require_memory(_FITTED_BYTES * len(rows) * values, work, remedy)


def _check_network(store: Store, settings: Settings, rows: np.ndarray) -> None:
    """A network streams its examples, and holds what one batch leaves behind for the backward pass."""
    from neurofold.training.devices import uses_gpu
    from neurofold.training.trainer import new_network

    training, shape = settings.training, input_shape(store, settings)
    batch = training.batch_size if training.steps_per_epoch else min(training.batch_size, len(rows))
    share = math.ceil(batch / (settings.trainer.devices * settings.trainer.nodes))
    if (
        uses_gpu(settings.trainer)
        or _MOST_ACTIVATION_BYTES * share * math.prod(shape) < memory_limit().free
    ):
        return
    network = new_network(store, settings)
    # The difference leaves out what is kept once for the whole batch. Batch norm needs two examples.
    bytes_an_example = _kept_for_backward(network, (3, *shape)) - _kept_for_backward(
        network, (2, *shape)
    )
    weights = sum(tensor.nbytes for tensor in network.parameters())
    require_memory(
        share * bytes_an_example + _WEIGHT_COPIES * weights,
        f"Training {model_of(settings.model)} on batches of {share:,} examples",
        "Use smaller batches (training.batch_size) or smaller examples (signal.max_rate, signal.max_channels)",
    )


def _kept_for_backward(network: Any, shape: tuple[int, ...]) -> int:
    """The bytes of the tensors that autograd saves for a batch of this shape."""
    import torch

    kept = {}

    def note(tensor: torch.Tensor) -> None:
        if tensor.layout == torch.strided:
            kept[tensor.untyped_storage().data_ptr()] = (
                tensor.untyped_storage()
            )  # held, so no address is reused

    with (
        torch.enable_grad(),
        torch.autograd.graph.saved_tensors_hooks(note, lambda nothing: nothing),
    ):
        network.train()(torch.ones(shape))
    return sum(storage.nbytes() for storage in kept.values())
