"""What is learnt of a network before any training: whether it can work, its memory and its time."""

import math
import time

import numpy as np
import torch

from neurofold.components.failures import failures_of
from neurofold.config.components import model_of
from neurofold.config.settings import AugmentSettings, Settings
from neurofold.errors import NeurofoldError
from neurofold.models.network import PlainModule
from neurofold.notes import Note
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.system.memory import memory_limit, require_memory
from neurofold.training.callbacks import build_callbacks
from neurofold.training.classifiers import build_optimiser
from neurofold.training.datamodule import check_augmentation, examples_per_epoch
from neurofold.training.devices import uses_gpu
from neurofold.training.initialisation import check_initialisation
from neurofold.training.lightning_module import (
    check_own_module,
    own_hooks,
    require_unbounded_output,
)
from neurofold.training.scaled_network import ScaledNetwork, new_network
from neurofold.training.task import cropped_shape
from neurofold.training.trainer import quiet_lightning

# No network of ours keeps a thousand values for each value of its input, so a batch that would
# fit even then is not measured.
_MOST_ACTIVATION_BYTES = 4000
_WEIGHT_COPIES = 4  # the weights, their gradients and Adam's two moments
_TIMED_EXAMPLES = 8


def check_network(store: Store, settings: Settings) -> list[Note]:
    """Refuse a network that cannot be built, be trained as it asks, or score whole windows.

    Return notes on what its author might not expect.
    """
    component, training = model_of(settings.model), settings.training
    model = new_network(store, settings)
    shape = cropped_shape(store, settings)
    if not list(model.parameters()):
        raise NeurofoldError(
            f"{component} has no parameters to train. Make its layers attributes of the module."
        )
    notes = _frozen_layer_notes(model, str(component))
    notes += check_initialisation(model, store, settings)
    if settings.dataset.target and not component.is_built_in:
        with failures_of(component, "cannot be trained"):
            require_unbounded_output(model, str(component), shape)
    if own_hooks(model):
        with quiet_lightning(), failures_of(component, "cannot be trained"):
            notes += check_own_module(model, settings, shape)
    build_optimiser(model.parameters(), training)
    build_callbacks(training)
    if training.augment != AugmentSettings():
        check_augmentation(training.augment, store.shape, store.info.preparation.rate)
    if shape != store.shape:
        try:
            with torch.no_grad():
                model.eval()(torch.ones(1, *store.shape))
        except (RuntimeError, ValueError, IndexError) as error:
            raise NeurofoldError(
                f"{component} takes inputs of one size, so it cannot use training.crop."
            ) from error
    return notes


def require_memory_for_batches(store: Store, settings: Settings, examples: int) -> None:
    """Refuse batches that are too large for the memory that is left.

    A network streams its examples, and holds what one batch leaves behind for the backward pass.
    """
    training, trainer = settings.training, settings.trainer
    shape = cropped_shape(store, settings)
    batch = min(training.batch_size, examples_per_epoch(training, examples))
    share = math.ceil(batch / (trainer.devices * trainer.nodes))
    upper_bound = _MOST_ACTIVATION_BYTES * share * math.prod(shape)
    if uses_gpu(trainer) or upper_bound < memory_limit().free:
        return
    model = new_network(store, settings)
    # The difference leaves out what is kept once a batch. Batch norm needs two examples.
    per_example = _activation_bytes(model, (3, *shape)) - _activation_bytes(model, (2, *shape))
    weights = sum(tensor.nbytes for tensor in model.parameters())
    require_memory(
        share * per_example + _WEIGHT_COPIES * weights,
        f"Training {model_of(settings.model)} on batches of {share:,} examples",
        "Use smaller batches (training.batch_size) or smaller examples "
        "(signal.max_rate, signal.max_channels)",
    )


def longest_seconds(store: Store, settings: Settings, folds: list[Fold]) -> float:
    """Return the time of all folds on this CPU if none stops early, from two timed steps."""
    model, training = new_network(store, settings), settings.training
    rows = np.arange(min(_TIMED_EXAMPLES, len(store.table)))
    values = torch.from_numpy(store.read(rows))[..., : training.crop]
    labels = torch.zeros(len(values), dtype=torch.long)
    timings = []
    for _ in range(2):
        start = time.perf_counter()
        model.loss(model(values), labels).backward()
        timings.append((time.perf_counter() - start) / len(values))
    examples = 0.0
    for fold in folds:
        # Validation has no backward pass, which is two thirds of a step.
        examples += examples_per_epoch(training, len(fold.train)) + len(fold.val) / 3
    return min(timings) * examples * training.epochs


def _frozen_layer_notes(model: ScaledNetwork, name: str) -> list[Note]:
    if not isinstance(model.network, PlainModule) or not model.network.frozen:
        return []
    frozen = model.network.frozen
    return [
        Note(
            f"{name} has {len(frozen)} layer(s) in evaluation mode, such as {frozen[0]}. As in "
            "Lightning, they stay so: batch norm keeps its statistics and dropout is off. Call "
            ".train() on those that should not."
        )
    ]


def _activation_bytes(model: ScaledNetwork, shape: tuple[int, ...]) -> int:
    """Return the size of the tensors that autograd saves for a batch of this shape."""
    storages = {}  # held, so that no address is reused

    def pack(tensor: torch.Tensor) -> None:
        if tensor.layout == torch.strided:
            storage = tensor.untyped_storage()
            storages[storage.data_ptr()] = storage

    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(pack, lambda none: none):
        model.train()(torch.ones(shape))
    return sum(storage.nbytes() for storage in storages.values())
