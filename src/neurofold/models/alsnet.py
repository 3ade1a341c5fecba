"""ALSNet (Hassan et al., 2022): three dilated convolutions and a global maximum.

The layer sizes and initialisers are those of the authors' Keras notebooks, github.com/NaimulHassan/ALSNet.
"""

import torch
from torch import nn

from neurofold.models.cpu_kernels.pooled_body import maximum_over_time
from neurofold.models.network import LONGER_WINDOWS, Inputs, Network

_LAYERS = ((32, 11, 1), (64, 9, 2), (128, 7, 3))  # filters, kernel, dilation


class ALSNet(Network):
    """Takes windows of any length. With two classes it has a single output, as in the paper."""

    def __init__(self, inputs: Inputs, *, norm_epsilon: float = 1e-5) -> None:
        super().__init__()
        inputs.require_at_least(
            2 + sum((kernel - 1) * dilation for _, kernel, dilation in _LAYERS), LONGER_WINDOWS
        )
        layers: list[nn.Module] = []
        width = inputs.shape[0]
        for filters, kernel, dilation in _LAYERS:
            convolution = nn.Conv1d(width, filters, kernel, dilation=dilation)
            nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
            nn.init.zeros_(convolution.bias)  # type: ignore[arg-type]
            layers += [convolution, nn.ReLU(), nn.BatchNorm1d(filters, norm_epsilon)]
            width = filters
        self.body = nn.Sequential(*layers)
        outputs = 1 if inputs.classes == 2 else inputs.classes
        self.head = nn.Sequential(
            _dense(width, 64), nn.ReLU(), nn.BatchNorm1d(64, norm_epsilon), _dense(64, outputs)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(maximum_over_time(self.body, x))

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        return super().loss(_as_logits(outputs), labels)

    def probabilities(self, outputs: torch.Tensor) -> torch.Tensor:
        return super().probabilities(_as_logits(outputs))


def _dense(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.xavier_uniform_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _as_logits(outputs: torch.Tensor) -> torch.Tensor:
    """A sigmoid is the softmax of its input beside a zero."""
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs
