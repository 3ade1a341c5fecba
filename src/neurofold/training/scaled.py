"""A network together with the input scaling that was fitted for it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from neurofold.models.registry import build_network
from neurofold.settings.experiment import options_of


class ScaledNetwork(nn.Module):
    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(
        self,
        model: dict[str, Any],
        shape: tuple[int, ...],
        classes: int,
        features: list[str],
        crop: int | None,
    ) -> None:
        super().__init__()
        self.crop = crop if crop and len(shape) == 2 and crop < shape[-1] else None
        seen = (shape[0], self.crop) if self.crop else shape
        self.network = build_network(model["name"], seen, classes, options_of(model), features)
        per_channel = (shape[0],) + (1,) * (len(shape) - 1)
        self.register_buffer("offset", torch.zeros(per_channel))
        self.register_buffer("scale", torch.ones(per_channel))

    def fit_scaling(self, batches: Iterable[NDArray[Any]], scaling: str) -> None:
        """One offset and scale for each channel or feature, from the training part, a batch at a time."""
        if scaling == "none":
            return
        sizes, means, variances, lows, highs = [], [], [], [], []
        for batch in batches:
            values = np.moveaxis(batch, 1, 0).reshape(batch.shape[1], -1).astype(np.float64)
            sizes.append(values.shape[1])
            means.append(values.mean(axis=1))
            variances.append(values.var(axis=1))
            lows.append(values.min(axis=1))
            highs.append(values.max(axis=1))
        if scaling == "minmax":
            offset = np.min(lows, axis=0)
            scale = np.max(highs, axis=0) - offset
        else:
            offset = np.average(means, axis=0, weights=sizes)
            scale = np.sqrt(np.average(np.add(variances, (means - offset) ** 2), axis=0, weights=sizes))
        self.offset.copy_(torch.from_numpy(offset).view_as(self.offset))
        self.scale.copy_(torch.from_numpy(np.where(scale > 0, scale, 1)).view_as(self.scale))

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return self.network((values.float() - self.offset) / self.scale)

    def probabilities(self, values: torch.Tensor) -> torch.Tensor:
        """A network that learnt from crops scores a whole window as the mean over crops that cover it,
        because a maximum over a longer stretch is larger than any it has seen."""
        if not self.crop:
            return self.network.probabilities(self(values).float())
        samples = values.shape[-1]
        starts = np.linspace(0, samples - self.crop, math.ceil(samples / self.crop)).astype(int)
        crops = [self(values[..., at : at + self.crop]).float() for at in starts]
        return torch.stack([self.network.probabilities(outputs) for outputs in crops]).mean(dim=0)
