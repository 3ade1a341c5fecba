"""A network together with the input scaling that was fitted for it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from neurofold.config.components import Choice
from neurofold.training.building import build_network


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
        per_channel = (shape[0],) + (1,) * (len(shape) - 1)
        self.register_buffer("offset", torch.zeros(per_channel))
        self.register_buffer("scale", torch.ones(per_channel))

    def fit_scaling(self, batches: Iterable[NDArray[Any]]) -> None:
        """One offset and scale for each channel or feature, from the training part, a batch at a time."""
        if self.scaling == "none":
            return
        blocks = (
            np.moveaxis(batch, 1, 0).reshape(batch.shape[1], -1).astype(np.float64)
            for batch in batches
        )
        if self.scaling == "minmax":
            lows, highs = zip(
                *((block.min(axis=1), block.max(axis=1)) for block in blocks), strict=True
            )
            offset = np.min(lows, axis=0)
            scale = np.max(highs, axis=0) - offset
        elif self.scaling == "asinh":
            scale = np.median([np.median(np.abs(block), axis=1) for block in blocks], axis=0)
            offset = np.zeros_like(scale)
        else:
            sizes, means, variances = zip(
                *((b.shape[1], b.mean(axis=1), b.var(axis=1)) for b in blocks), strict=True
            )
            offset = np.average(means, axis=0, weights=sizes)
            scale = np.sqrt(
                np.average(np.add(variances, (means - offset) ** 2), axis=0, weights=sizes)
            )
        self.offset.copy_(torch.from_numpy(offset).view_as(self.offset))
        self.scale.copy_(torch.from_numpy(np.where(scale > 0, scale, 1)).view_as(self.scale))

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return self.network(_scaled(self.scaling, self.offset, self.scale, values))

    def scaler(self) -> Callable[[torch.Tensor], torch.Tensor]:
        """The fitted scaling alone, on the CPU, for a loader's workers."""
        return partial(_scaled, self.scaling, self.offset.cpu().clone(), self.scale.cpu().clone())

    def probabilities(self, values: torch.Tensor) -> torch.Tensor:
        return self.network.probabilities(self(values).float())


def _scaled(
    scaling: str, offset: torch.Tensor, scale: torch.Tensor, values: torch.Tensor
) -> torch.Tensor:
    scaled = (values.float() - offset) / scale
    # Linear for the background and logarithmic for spikes, whose sizes span orders of magnitude.
    return scaled.asinh() if scaling == "asinh" else scaled
