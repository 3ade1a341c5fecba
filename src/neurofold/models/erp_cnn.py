"""The 1-D CNN of Latifoğlu, Orhanbulucu and İleri (2021), doi:10.3906/elk-2105-86."""

import math

from torch import Tensor, nn

from neurofold.models.network import LONGER_WINDOWS, Inputs, Network, require_positive_options

_KERNELS = (36, 18, 9)
_MAX_POOLED_LENGTH = 128  # keeps the dense layer small on series far longer than an ERP


class ErpCnn(Network):
    """Three convolutions of `filters` each, max pooling, and a dense layer of 500 units."""

    def __init__(self, inputs: Inputs, *, filters: int = 16) -> None:
        super().__init__()
        require_positive_options(filters=filters)
        samples_lost = sum(_KERNELS) - len(_KERNELS)
        inputs.require_at_least(samples_lost + 2, LONGER_WINDOWS)
        channels, samples = inputs.shape
        convolutions: list[nn.Module] = []
        for kernel in _KERNELS:
            convolutions += [nn.Conv1d(channels, filters, kernel), nn.ReLU()]
            channels = filters
        length = samples - samples_lost
        pool = max(2, math.ceil(length / _MAX_POOLED_LENGTH))
        self.layers = nn.Sequential(
            *convolutions,
            nn.MaxPool1d(pool),
            nn.Flatten(),
            nn.Linear(filters * (length // pool), 500),
            nn.Dropout(0.5),
            nn.Linear(500, inputs.classes),
        )

    def forward(self, x: Tensor) -> Tensor:
        """Return the logits (batch, classes) of series (batch, channels, samples)."""
        return self.layers(x)
