"""The 1-D CNN of Latifoğlu et al. (2021)."""

import math

import torch
from torch import nn

from neurofold.models.network import LONGER_WINDOWS, Inputs, Network, require_positive_options

_KERNELS = (36, 18, 9)
_MOST_POOLED = 128  # keeps the dense layer small on series far longer than an ERP


class ErpCnn(Network):
    """Three convolutions of `filters` each, pooling, and a dense layer of 500 units."""

    def __init__(self, inputs: Inputs, *, filters: int = 16) -> None:
        super().__init__()
        require_positive_options(filters=filters)
        lost = sum(kernel - 1 for kernel in _KERNELS)
        inputs.require_at_least(lost + 2, LONGER_WINDOWS)
        width, samples = inputs.shape
        layers: list[nn.Module] = []
        for kernel in _KERNELS:
            layers += [nn.Conv1d(width, filters, kernel), nn.ReLU()]
            width = filters
        pool = max(2, math.ceil((samples - lost) / _MOST_POOLED))
        self.layers = nn.Sequential(
            *layers,
            nn.MaxPool1d(pool),
            nn.Flatten(),
            nn.Linear(filters * ((samples - lost) // pool), 500),
            nn.Dropout(0.5),
            nn.Linear(500, inputs.classes),
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.layers(x)
