"""Estimators that have torch inside, such as skorch's: the numbers that they take, and their weights without pickle."""

import copy
import sys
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
}


# Saved models name these two classes, so they cannot move.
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


def input_type(estimator: Any) -> DTypeLike:
    """float64, unless a skorch network inside has weights of less."""
    nets = list(filter(is_skorch, objects_in(estimator))) if "skorch" in sys.modules else []
    if not nets:
        return np.float64
    net = max(nets, key=lambda net: net.initialized_)
    with random_state_kept():
        try:
            module = net.module_ if net.initialized_ else copy.deepcopy(net).initialize().module_
        except Exception:  # a search may be the one to give it its options
            return np.float32
    return (
        np.float64
        if any(weights.dtype.itemsize == 8 for weights in module.parameters())
        else np.float32
    )


def label_type(estimator: Any) -> DTypeLike:
    """skorch's network for two classes has a loss that takes no whole numbers."""
    binary = getattr(sys.modules.get("skorch"), "NeuralNetBinaryClassifier", None)
    is_binary = binary and any(isinstance(step, binary) for step in objects_in(estimator))
    return input_type(estimator) if is_binary else np.int64


def without_torch(estimator: Any) -> Any:
    """A copy that skops can store, or the estimator itself if it has no tensor."""
    inside = objects_in(estimator) if "torch" in sys.modules else []
    if not any(map(is_tensor, inside)):
        return estimator
    import torch
    from torch.nn.utils import parametrize

    replaced: dict[int, Any] = {}
    for value in inside:
        if is_tensor(value):
            replaced[id(value)] = _stored(value)
        elif isinstance(value, torch.optim.Optimizer | torch.optim.lr_scheduler.LRScheduler):
            replaced[id(value)] = None
        elif is_skorch(value):
            replaced[id(value)] = StoredSkorchNet(type(value))
    layers = [
        value
        for value in inside
        if isinstance(value, torch.nn.Module) and parametrize.is_parametrized(value)
    ]
    replaced |= {
        id(layer): object.__new__(parametrize.type_before_parametrizations(layer))
        for layer in layers
    }
    for layer in (
        layers
    ):  # its class has no name, so it is stored as a plain layer with the weights that it computes
        attributes = copy.deepcopy(vars(layer), replaced)
        for name in attributes["_modules"].pop("parametrizations"):
            attributes["_buffers"][name] = _stored(getattr(layer, name))
        attributes["_load_state_dict_pre_hooks"].clear()  # weight_norm's has no name to be found by
        vars(replaced[id(layer)]).update(attributes)
    for net in filter(is_skorch, inside):
        kept = {
            name: value for name, value in vars(net).items() if not name.startswith("callbacks__")
        }
        replaced[id(net)].attributes = copy.deepcopy(
            kept | _AFTER_TRAINING | {"device": "cpu"}, replaced
        )
    return copy.deepcopy(estimator, replaced)


def _stored(tensor: Any) -> StoredTensor:
    import torch

    numbers = tensor.detach().cpu()
    array = (numbers.float() if tensor.dtype == torch.bfloat16 else numbers).numpy()
    return StoredTensor(
        array, str(tensor.dtype).removeprefix("torch."), isinstance(tensor, torch.nn.Parameter)
    )


def with_torch(stored: Any) -> Any:
    """The estimator that `without_torch` was given, on the CPU."""
    inside = objects_in(stored)
    tensors = [value for value in inside if isinstance(value, StoredTensor)]
    if not tensors:
        return stored
    import torch

    nets = [value for value in inside if isinstance(value, StoredSkorchNet)]
    replaced: dict[int, Any] = {id(net): object.__new__(net.kind) for net in nets}
    for tensor in tensors:
        numbers = torch.tensor(tensor.values, dtype=getattr(torch, tensor.dtype))
        replaced[id(tensor)] = (
            torch.nn.Parameter(numbers, requires_grad=False) if tensor.is_parameter else numbers
        )
    for net in nets:
        vars(replaced[id(net)]).update(copy.deepcopy(net.attributes, replaced))
    return copy.deepcopy(stored, replaced)
