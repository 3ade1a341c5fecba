"""A network together with the input scaling that was fitted for it.

Predicting needs this and no Lightning.
"""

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
from neurofold.prep.store import Store
from neurofold.training.building import build_network
from neurofold.training.task import cropped_shape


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


class ScaledNetwork(nn.Module):
    """Takes examples as they are stored. The offset and the scale are saved with the weights."""

    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(
        self,
        model: Choice,
        shape: tuple[int, ...],
        classes: int,
        features: list[str],
        scaling: str,
        rate: float = 0.0,
    ) -> None:
        super().__init__()
        self.scaling = scaling
        self.network = build_network(model, shape, classes, features, rate)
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
        """Return the probabilities, of shape (examples, classes)."""
        return self.network.probabilities(self(values).float())

    def scaler(self) -> Scaler:
        """Return the fitted scaling alone, on the CPU, for a loader's workers."""
        return Scaler(self.scaling, self.offset.cpu().clone(), self.scale.cpu().clone())


def new_network(store: Store, settings: Settings, classes: int | None = None) -> ScaledNetwork:
    """Build an untrained network for the store's examples and, by default, its classes."""
    preparation = store.info.preparation
    failure = f"cannot take {representation_of(settings.representation)} as it is set"
    with failures_of(model_of(settings.model), failure):
        return ScaledNetwork(
            settings.model,
            cropped_shape(store, settings),
            classes or len(store.info.classes),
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
