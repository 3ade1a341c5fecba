"""The three small networks of Tejaswini et al. (2020), and their vote."""

import torch
from torch import Tensor, nn

from neurofold.models.network import Inputs, Network, require_positive_options

_ESTIMATES = ("fft_", "cross_", "burg_")
_NORMAL, _AFFECTED = 0.2, 0.8  # the targets


class BandVote(Network):
    """A network of `hidden` tanh layers for each estimate of band power. Two of the three decide.

    With two classes both outputs of a network have the same target, as in the paper. With more,
    there is an output for each class. For a number each has one output, and the median counts.
    """

    columns: Tensor  # of the features, as (estimates, bands)

    def __init__(self, inputs: Inputs, *, hidden: list[int]) -> None:
        super().__init__()
        require_positive_options(hidden=min(hidden, default=1))
        self.classes = inputs.classes
        self.networks = nn.ModuleList()
        columns = []
        for prefix in _ESTIMATES:
            bands = [index for index, name in enumerate(inputs.features) if name.startswith(prefix)]
            if not bands:
                raise ValueError("it reads band powers by name. Use representation=dtcwt or dwt.")
            columns.append(bands)
            self.networks.append(_perceptron(len(bands), hidden, inputs.classes))
        self.register_buffer("columns", torch.tensor(columns), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """Return each network's outputs (batch, 3, classes) for features (batch, features)."""
        powers = x[:, self.columns]
        outputs = [network(powers[:, index]) for index, network in enumerate(self.networks)]
        return torch.stack(outputs, dim=1)

    def loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the mean squared error from the targets, 0.8 for the class and 0.2 otherwise."""
        positive = 1 if self.classes == 2 else torch.arange(self.classes, device=labels.device)
        targets = torch.where(labels[:, None, None] == positive, _AFFECTED, _NORMAL)
        return (outputs - targets).square().mean()

    def probabilities(self, outputs: Tensor) -> Tensor:
        """Return the median of the networks' scores, with the targets mapped to 0 and 1.

        That is the vote: the median of three is above a half exactly when two of them are.
        """
        scores = (outputs - _NORMAL) / (_AFFECTED - _NORMAL)
        if self.classes == 2:
            affected = _median(scores.mean(dim=2)).clamp(0, 1)
            return torch.stack([1 - affected, affected], dim=1)
        shares = _median(scores).clamp(1e-6, 1)
        return shares / shares.sum(dim=1, keepdim=True)

    def numbers(self, outputs: Tensor) -> Tensor:
        """Return the median of the networks' numbers."""
        return _median(outputs)


def _perceptron(width: int, hidden: list[int], n_outputs: int) -> nn.Sequential:
    """Return tanh layers of the `hidden` sizes and a linear one, for `width` inputs."""
    layers: list[nn.Module] = []
    for size in hidden:
        layers += [nn.Linear(width, size), nn.Tanh()]
        width = size
    return nn.Sequential(*layers, nn.Linear(width, n_outputs))


def _median(scores: Tensor) -> Tensor:
    """Return the median of the three networks.

    `torch.median` refuses to run on a GPU under `trainer.deterministic`.
    """
    return scores.sort(dim=1).values[:, 1]
