"""AlexNet and LeNet, for time-frequency images."""

import torch
from torch import nn

from neurofold.models.network import Inputs, Network, require_positive_options

_LARGER_IMAGES = "Raise representation.size."


class _ImageNetwork(Network):
    layers: nn.Sequential

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.layers(x.contiguous(memory_format=torch.channels_last))


class AlexNet(_ImageNetwork):
    """`width` multiplies every layer's filters and units; 1 is the original.

    With `batch_norm`, batch norm follows each convolution in place of the original's response norm, as in
    Tran et al.'s code, github.com/tranthaibinh111/eeg-cnn.
    """

    def __init__(self, inputs: Inputs, *, width: float = 1.0, batch_norm: bool = False) -> None:
        super().__init__()
        require_positive_options(width=width)
        inputs.require_at_least(67, _LARGER_IMAGES)
        first, second, third, dense = (max(2, round(size * width)) for size in (96, 256, 384, 4096))
        rows, columns = ((((size - 11) // 4 // 2 - 1) // 2 - 1) // 2 for size in inputs.shape[1:])

        def activation(filters: int, *, has_response_norm: bool = False) -> list[nn.Module]:
            if batch_norm:
                return [nn.ReLU(), nn.BatchNorm2d(filters, eps=1e-3)]
            return [nn.ReLU(), ResponseNorm(filters)] if has_response_norm else [nn.ReLU()]

        self.layers = nn.Sequential(
            nn.Conv2d(inputs.shape[0], first, 11, stride=4),
            *(*activation(first, has_response_norm=True), nn.MaxPool2d(3, 2)),
            *(
                nn.Conv2d(first, second, 5, padding=2),
                *activation(second, has_response_norm=True),
                nn.MaxPool2d(3, 2),
            ),
            *(nn.Conv2d(second, third, 3, padding=1), *activation(third)),
            *(nn.Conv2d(third, third, 3, padding=1), *activation(third)),
            *(
                nn.Conv2d(third, second, 3, padding=1),
                *activation(second),
                nn.MaxPool2d(3, 2),
                nn.Flatten(),
            ),
            *(nn.Linear(second * rows * columns, dense), nn.ReLU(), nn.Dropout(0.5)),
            *(nn.Linear(dense, dense), nn.ReLU(), nn.Dropout(0.5)),
            nn.Linear(dense, inputs.classes),
        )


class ResponseNorm(nn.Module):
    """`nn.LocalResponseNorm(5)` as a banded matrix product and square roots, which a CPU does far faster
    than that module's 3-D pooling and power."""

    neighbours: torch.Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer(
            "neighbours",
            torch.ones(channels, channels).triu(-2).tril(2) * 1e-4 / 5,
            persistent=False,
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        root = (1 + (x * x).movedim(1, -1) @ self.neighbours).movedim(-1, 1).rsqrt()
        return x * root * root.sqrt()


class LeNet(_ImageNetwork):
    """Two 5 x 5 convolutions of 6 and 16 filters, each with a maximum over 2 x 2, and three dense layers."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        inputs.require_at_least(16, _LARGER_IMAGES)
        rows, columns = (((size - 4) // 2 - 4) // 2 for size in inputs.shape[1:])
        self.layers = nn.Sequential(
            *(nn.Conv2d(inputs.shape[0], 6, 5), nn.MaxPool2d(2), nn.ReLU()),
            *(nn.Conv2d(6, 16, 5), nn.MaxPool2d(2), nn.ReLU(), nn.Flatten()),
            *(nn.Linear(16 * rows * columns, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU()),
            nn.Linear(84, inputs.classes),
        )
