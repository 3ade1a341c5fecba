"""A network together with the scaling that was fitted for it: a classifier, or a regressor.

Predicting needs this and no Lightning.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from neurofold.components.failures import failures_of
from neurofold.config.components import Choice, model_of, representation_of
from neurofold.config.settings import Settings
from neurofold.models.network import Network
from neurofold.prep.store import Store
from neurofold.training.building import build_network
from neurofold.training.task import cropped_shape, n_outputs


@dataclass(frozen=True)
class Scaler:
    """An offset and a scale for each channel or feature."""

    scaling: str
    offset: torch.Tensor
    scale: torch.Tensor

    def __call__(self, values: torch.Tensor) -> torch.Tensor:
        """Return the scaled examples."""
        scaled = (values.float() - self.offset) / self.scale
        # Linear for the background and logarithmic for spikes, which span orders of magnitude.
        return scaled.asinh() if self.scaling == "asinh" else scaled


class ScaledNetwork(nn.Module, ABC):
    """Takes examples as they are stored. The offset and the scale are saved with the weights."""

    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(self, network: Network, shape: tuple[int, ...], scaling: str) -> None:
        super().__init__()
        self.scaling = scaling
        self.network = network
        self.register_buffer("offset", torch.zeros(_per_channel(shape)))
        self.register_buffer("scale", torch.ones(_per_channel(shape)))

    def fit_scaling(self, batches: Iterable[NDArray[Any]]) -> None:
        """Fit the offset and the scale to the training batches, as `fit_scaler` does."""
        scaler = fit_scaler(self.scaling, self.offset.shape, batches)
        self.offset.copy_(scaler.offset)
        self.scale.copy_(scaler.scale)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        """Return the network's raw outputs."""
        return self.network(Scaler(self.scaling, self.offset, self.scale)(values))

    def probabilities(self, values: torch.Tensor) -> torch.Tensor:
        """Return the probabilities, of shape (examples, classes), or numbers (examples, 1)."""
        return self.predictions(self(values).float())

    @abstractmethod
    def predictions(self, outputs: torch.Tensor) -> torch.Tensor:
        """Return what the raw outputs predict."""

    @abstractmethod
    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Return the mean loss of a batch's raw outputs, given its `Task.labels`."""

    def scaler(self) -> Scaler:
        """Return the fitted scaling alone, on the CPU, for a loader's workers."""
        return Scaler(self.scaling, self.offset.cpu().clone(), self.scale.cpu().clone())


class ScaledClassifier(ScaledNetwork):
    """Tells classes apart, with the loss that its network brings."""

    def predictions(self, outputs: torch.Tensor) -> torch.Tensor:
        """Return the probabilities (batch, classes)."""
        return self.network.probabilities(outputs)

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Return the network's loss, given each example's class number."""
        return self.network.loss(outputs, labels)


class ScaledRegressor(ScaledNetwork):
    """Learns a standardised number. The mean and deviation that undo that are saved with it."""

    target_moments: torch.Tensor

    def __init__(self, network: Network, shape: tuple[int, ...], scaling: str) -> None:
        super().__init__(network, shape, scaling)
        self.register_buffer("target_moments", torch.tensor([0.0, 1.0]))

    def set_target_moments(self, mean: float, deviation: float) -> None:
        """Note what the labels were standardised with."""
        self.target_moments.copy_(torch.tensor([mean, deviation]))

    def predictions(self, outputs: torch.Tensor) -> torch.Tensor:
        """Return the numbers (batch, 1), in the target's unit."""
        mean, deviation = self.target_moments
        return mean + deviation * self.network.numbers(outputs)

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Return the mean squared error. Each member of a vote has the same label."""
        return (outputs.flatten(1) - labels.reshape(-1, 1)).square().mean()

    def mean_absolute_error(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Return the mean absolute error, in the target's unit."""
        errors = self.network.numbers(outputs) - labels.reshape(-1, 1)
        return self.target_moments[1] * errors.abs().mean()


def scaled_network(
    model: Choice,
    shape: tuple[int, ...],
    classes: int,
    features: list[str],
    scaling: str,
    rate: float = 0.0,
) -> ScaledNetwork:
    """Build a classifier, or a regressor if `classes` is 1. Its scaling is yet to be fitted."""
    network = build_network(model, shape, classes, features, rate)
    kind = ScaledRegressor if classes == 1 else ScaledClassifier
    return kind(network, shape, scaling)


def new_network(store: Store, settings: Settings, classes: int | None = None) -> ScaledNetwork:
    """Build an untrained network for the store's examples and, by default, the job's outputs."""
    preparation = store.info.preparation
    failure = f"cannot take {representation_of(settings.representation)} as it is set"
    with failures_of(model_of(settings.model), failure):
        return scaled_network(
            settings.model,
            cropped_shape(store, settings),
            classes or n_outputs(store, settings),
            list(preparation.features),
            settings.training.scaling,
            preparation.rate,
        )


def fit_scaler(scaling: str, shape: Sequence[int], batches: Iterable[NDArray[Any]]) -> Scaler:
    """Fit the scaling of examples of this shape, a training batch at a time.

    It gives (x - offset) / scale, where the offset and the scale of a channel or feature are:

    - "standard": the mean, and the standard deviation;
    - "minmax": the minimum, and the range;
    - "asinh": zero, and the median over batches of the median of |x|; asinh is then applied.
    """
    blocks = (_by_channel(batch) for batch in batches)
    if scaling == "none":
        offset, scale = np.zeros(shape[0]), np.ones(shape[0])
    elif scaling == "minmax":
        extremes = np.hstack([np.c_[block.min(axis=1), block.max(axis=1)] for block in blocks])
        offset = extremes.min(axis=1)
        scale = extremes.max(axis=1) - offset
    elif scaling == "asinh":
        scale = np.median([np.median(np.abs(block), axis=1) for block in blocks], axis=0)
        offset = np.zeros_like(scale)
    else:
        offset, scale = _mean_and_deviation(blocks)
    both = torch.from_numpy(np.stack([offset, np.where(scale > 0, scale, 1)]))
    return Scaler(scaling, *both.float().reshape(2, *_per_channel(shape)))


def _per_channel(shape: Sequence[int]) -> tuple[int, ...]:
    """Return the shape of one number for each channel, which broadcasts over an example."""
    return (shape[0],) + (1,) * (len(shape) - 1)


def _by_channel(batch: NDArray[Any]) -> NDArray[np.float64]:
    """Return all values of a batch, with a row for each channel or feature."""
    return np.moveaxis(batch, 1, 0).reshape(batch.shape[1], -1).astype(np.float64)


def _mean_and_deviation(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Pool the blocks' moments: the variance is that within them, plus that between them."""
    sizes, means, variances = [], [], []
    for block in blocks:
        sizes.append(block.shape[1])
        means.append(block.mean(axis=1))
        variances.append(block.var(axis=1))
    mean = np.average(means, axis=0, weights=sizes)
    variance = np.average(np.add(variances, (means - mean) ** 2), axis=0, weights=sizes)
    return mean, np.sqrt(variance)
