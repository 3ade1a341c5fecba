"""AlexNet and LeNet, as Tran et al. apply them to time-frequency images."""

import torch
from torch import Tensor, nn

from neurofold.models.network import Inputs, Network, require_positive_options

_LARGER_IMAGES = "Raise representation.size."


class _ImageNetwork(Network):
    """A stack of `layers` that takes images in the channels-last layout."""

    layers: nn.Sequential

    def forward(self, x: Tensor) -> Tensor:
        """Return the logits (batch, classes) of images (batch, channels, rows, columns)."""
        return self.layers(x.contiguous(memory_format=torch.channels_last))


class AlexNet(_ImageNetwork):
    """Five convolutions with overlapping pooling, and three dense layers with dropout.

    `width` multiplies every layer's filters and units; 1 is the original. With `batch_norm`, batch
    norm follows each convolution in place of the original's response norm, as in Tran et al.'s
    code, github.com/tranthaibinh111/eeg-cnn.
    """

    def __init__(self, inputs: Inputs, *, width: float = 1.0, batch_norm: bool = False) -> None:
        super().__init__()
        require_positive_options(width=width)
        inputs.require_at_least(67, _LARGER_IMAGES)
        first, second, third, dense = (max(2, round(size * width)) for size in (96, 256, 384, 4096))
        # The strides multiply to 32, and a side of 67 pixels ends as one.
        rows, columns = ((size - 67) // 32 + 1 for size in inputs.shape[1:])

        def block(convolution: nn.Conv2d, *, response_norm: bool = False) -> list[nn.Module]:
            """Return the convolution with its ReLU and its norm."""
            layers = [convolution, nn.ReLU()]
            if batch_norm:
                layers.append(nn.BatchNorm2d(convolution.out_channels, eps=1e-3))
            elif response_norm:
                layers.append(ResponseNorm(convolution.out_channels))
            return layers

        self.layers = nn.Sequential(
            *block(nn.Conv2d(inputs.shape[0], first, 11, stride=4), response_norm=True),
            nn.MaxPool2d(3, 2),
            *block(nn.Conv2d(first, second, 5, padding=2), response_norm=True),
            nn.MaxPool2d(3, 2),
            *block(nn.Conv2d(second, third, 3, padding=1)),
            *block(nn.Conv2d(third, third, 3, padding=1)),
            *block(nn.Conv2d(third, second, 3, padding=1)),
            nn.MaxPool2d(3, 2),
            nn.Flatten(),
            nn.Linear(second * rows * columns, dense),
            nn.ReLU(),
            nn.Dropout(0.5),
            nn.Linear(dense, dense),
            nn.ReLU(),
            nn.Dropout(0.5),
            nn.Linear(dense, inputs.classes),
        )


class LeNet(_ImageNetwork):
    """Two 5 x 5 convolutions of 6 and 16 filters, each with 2 x 2 pooling, and 3 dense layers."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        inputs.require_at_least(16, _LARGER_IMAGES)
        # The strides multiply to 4, and a side of 16 pixels ends as one.
        rows, columns = ((size - 16) // 4 + 1 for size in inputs.shape[1:])
        self.layers = nn.Sequential(
            nn.Conv2d(inputs.shape[0], 6, 5),
            nn.MaxPool2d(2),
            nn.ReLU(),
            nn.Conv2d(6, 16, 5),
            nn.MaxPool2d(2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(16 * rows * columns, 120),
            nn.ReLU(),
            nn.Linear(120, 84),
            nn.ReLU(),
            nn.Linear(84, inputs.classes),
        )


class ResponseNorm(nn.Module):
    """`nn.LocalResponseNorm(5)` as a banded matrix product and square roots.

    A CPU does these far faster than that module's 3-D pooling and power.
    """

    neighbours: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        band = torch.ones(channels, channels).triu(-2).tril(2)
        self.register_buffer("neighbours", band * 1e-4 / 5, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """Return x / (1 + 0.0001 · the mean of x² over five neighbouring channels)^0.75."""
        inverse_root = (1 + (x * x).movedim(1, -1) @ self.neighbours).movedim(-1, 1).rsqrt()
        return x * inverse_root * inverse_root.sqrt()
