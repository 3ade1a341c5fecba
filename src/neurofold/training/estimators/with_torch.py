"""Estimators with torch inside, such as skorch's: the numbers that they take, and their weights.

Skops cannot store tensors, so a saved estimator has stand-ins for them. Both ways, the parts are
swapped by `copy.deepcopy`, whose memo maps the id of each to its replacement.
"""

import copy
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from neurofold.components.introspection import is_skorch, is_tensor, objects_in
from neurofold.system.global_state import random_state_kept

# What a skorch network needs only while it trains.
_AFTER_TRAINING: dict[str, object] = {
    "callbacks": None,
    "callbacks_": [],
    "history_": None,
    "train_split": None,
    "virtual_params_": {},
    "device": "cpu",
}


# Saved models name these three classes, so they cannot move.
@dataclass(eq=False)
class StoredTensor:
    """Stands for a tensor in a saved estimator."""

    values: NDArray[Any]
    dtype: str
    is_parameter: bool


@dataclass(eq=False)
class StoredSkorchNet:
    """Stands for a skorch network, which would put a pickle into the file."""

    kind: type
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class RescaledRegressor:
    """A regressor that has learnt a standardised number, with what undoes that."""

    regressor: Any
    mean: float
    deviation: float

    def predict(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Return the numbers, in the target's unit."""
        return self.mean + self.deviation * np.asarray(self.regressor.predict(values), np.float64)


def skorch_nets_in(estimator: Any) -> list[Any]:
    """Return the skorch networks that an estimator is or holds."""
    parts = objects_in(estimator) if "skorch" in sys.modules else []
    return [part for part in parts if is_skorch(part)]


def labels_shaped_as_outputs(nets: list[Any]) -> AbstractContextManager[Any]:
    """Give the networks' losses their labels in the shape of the outputs, in the block.

    Outputs (batch,) and labels (batch, 1) would broadcast, and only the mean would be learnt.
    """
    from torch.nn.modules.module import register_module_forward_pre_hook

    losses = [net.criterion for net in nets]
    kinds = tuple(loss if isinstance(loss, type) else type(loss) for loss in losses)

    def reshape(module: Any, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
        if isinstance(module, kinds) and len(inputs) == 2 and is_tensor(inputs[0]):
            outputs, labels = inputs
            if outputs.numel() == labels.numel():
                return outputs, labels.reshape_as(outputs)
        return inputs

    return register_module_forward_pre_hook(reshape)  # type: ignore[arg-type]


def input_type(estimator: Any) -> DTypeLike:
    """Return the type of its examples: float64, unless a skorch network inside has less."""
    nets = skorch_nets_in(estimator)
    if not nets:
        return np.float64
    net = max(nets, key=lambda net: net.initialized_)
    with random_state_kept():
        try:
            module = net.module_ if net.initialized_ else copy.deepcopy(net).initialize().module_
        except Exception:  # a search may be the one to give it its options
            return np.float32
    is_double = any(weights.dtype.itemsize == 8 for weights in module.parameters())
    return np.float64 if is_double else np.float32


def label_type(estimator: Any) -> DTypeLike:
    """Return the type of its labels. The loss of skorch's binary network takes no integers."""
    binary = getattr(sys.modules.get("skorch"), "NeuralNetBinaryClassifier", None)
    is_binary = binary and any(isinstance(step, binary) for step in objects_in(estimator))
    return input_type(estimator) if is_binary else np.int64


def without_torch(estimator: Any) -> Any:
    """Return a copy that skops can store, or the estimator itself if it has no tensor."""
    parts = objects_in(estimator) if "torch" in sys.modules else []
    if not any(is_tensor(part) for part in parts):
        return estimator
    import torch
    from torch.nn.utils import parametrize

    memo: dict[int, Any] = {}
    nets, parametrized_layers = [], []
    for part in parts:
        if is_tensor(part):
            memo[id(part)] = _stored_tensor(part)
        elif isinstance(part, torch.optim.Optimizer | torch.optim.lr_scheduler.LRScheduler):
            memo[id(part)] = None
        elif is_skorch(part):
            memo[id(part)] = StoredSkorchNet(type(part))
            nets.append(part)
        elif isinstance(part, torch.nn.Module) and parametrize.is_parametrized(part):
            memo[id(part)] = object.__new__(parametrize.type_before_parametrizations(part))
            parametrized_layers.append(part)

    # Such a layer's class has no name, so it becomes a plain one with the weights that it computes.
    for layer in parametrized_layers:
        attributes = copy.deepcopy(vars(layer), memo)
        for name in attributes["_modules"].pop("parametrizations"):
            attributes["_buffers"][name] = _stored_tensor(getattr(layer, name))
        attributes["_load_state_dict_pre_hooks"].clear()  # weight_norm's has no name to be found by
        vars(memo[id(layer)]).update(attributes)
    for net in nets:
        kept = {key: value for key, value in vars(net).items() if not key.startswith("callbacks__")}
        memo[id(net)].attributes = copy.deepcopy(kept | _AFTER_TRAINING, memo)
    return copy.deepcopy(estimator, memo)


def with_torch(stored: Any) -> Any:
    """Return the estimator that `without_torch` was given, on the CPU."""
    parts = objects_in(stored)
    tensors = [part for part in parts if isinstance(part, StoredTensor)]
    if not tensors:
        return stored
    import torch

    nets = [part for part in parts if isinstance(part, StoredSkorchNet)]
    memo: dict[int, Any] = {id(net): object.__new__(net.kind) for net in nets}
    for tensor in tensors:
        restored = torch.tensor(tensor.values, dtype=getattr(torch, tensor.dtype))
        if tensor.is_parameter:
            restored = torch.nn.Parameter(restored, requires_grad=False)
        memo[id(tensor)] = restored
    for net in nets:
        vars(memo[id(net)]).update(copy.deepcopy(net.attributes, memo))
    return copy.deepcopy(stored, memo)


def _stored_tensor(tensor: Any) -> StoredTensor:
    import torch

    values = tensor.detach().cpu()
    if tensor.dtype == torch.bfloat16:  # which NumPy lacks
        values = values.float()
    dtype = str(tensor.dtype).removeprefix("torch.")
    return StoredTensor(values.numpy(), dtype, isinstance(tensor, torch.nn.Parameter))
