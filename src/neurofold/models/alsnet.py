"""ALSNet (Hassan et al., 2022): three dilated convolutions and a global maximum.

The layer sizes and initialisers are those of the authors' Keras notebooks,
github.com/NaimulHassan/ALSNet.
"""

from torch import Tensor, nn

from neurofold.models.cpu_kernels.pooled_body import maximum_over_time
from neurofold.models.network import LONGER_WINDOWS, Inputs, Network, as_logits

_CONVOLUTIONS = ((32, 11, 1), (64, 9, 2), (128, 7, 3))  # filters, kernel, dilation


class ALSNet(Network):
    """A dilated CNN for raw windows (batch, channels, samples) of any length.

    ReLU and then batch norm follow each convolution, and the dense layer of 64 units. With two
    classes there is a single output for a sigmoid, as in the paper. With more, each has a logit.
    """

    def __init__(self, inputs: Inputs, *, norm_epsilon: float = 1e-5) -> None:
        super().__init__()
        samples_lost = sum((kernel - 1) * dilation for _, kernel, dilation in _CONVOLUTIONS)
        inputs.require_at_least(samples_lost + 2, LONGER_WINDOWS)
        self.body = nn.Sequential()
        channels = inputs.shape[0]
        for filters, kernel, dilation in _CONVOLUTIONS:
            convolution = nn.Conv1d(channels, filters, kernel, dilation=dilation)
            nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
            nn.init.zeros_(convolution.bias)  # type: ignore[arg-type]
            self.body.extend([convolution, nn.ReLU(), nn.BatchNorm1d(filters, norm_epsilon)])
            channels = filters
        n_outputs = 1 if inputs.classes == 2 else inputs.classes
        self.head = nn.Sequential(
            _dense(channels, 64), nn.ReLU(), nn.BatchNorm1d(64, norm_epsilon), _dense(64, n_outputs)
        )

    def forward(self, x: Tensor) -> Tensor:
        """Return the logits (batch, classes), or (batch, 1) for two classes."""
        return self.head(maximum_over_time(self.body, x))

    def loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the cross-entropy, which for a single output is the binary one."""
        return super().loss(as_logits(outputs), labels)

    def probabilities(self, outputs: Tensor) -> Tensor:
        """Return the probabilities (batch, classes), also for a single output."""
        return super().probabilities(as_logits(outputs))


def _dense(in_features: int, out_features: int) -> nn.Linear:
    """Return a linear layer that starts as Keras's does."""
    layer = nn.Linear(in_features, out_features)
    nn.init.xavier_uniform_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
