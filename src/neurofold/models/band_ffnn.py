"""The three small networks of Tejaswini et al. (2020), one for each estimate of band power, and their vote."""

import itertools

import torch
from torch import nn

from neurofold.models.network import Inputs, Network, require_positive_options

_ESTIMATES = ("fft_", "cross_", "burg_")
_NORMAL, _AFFECTED = 0.2, 0.8


class BandVote(Network):
    """With two classes both outputs of a network have the same target, as in the paper. With more, there is
    an output a class."""

    columns: torch.Tensor

    def __init__(self, inputs: Inputs, *, hidden: list[int]) -> None:
        super().__init__()
        require_positive_options(hidden=min(hidden, default=1))
        columns = [
            [at for at, name in enumerate(inputs.features) if name.startswith(kind)]
            for kind in _ESTIMATES
        ]
        if not all(columns):
            raise ValueError("it reads band powers by name. Use representation=dtcwt or dwt.")
        self.register_buffer("columns", torch.tensor(columns), persistent=False)
        self.classes = inputs.classes
        sizes = [len(columns[0]), *hidden]
        self.networks = nn.ModuleList(
            nn.Sequential(
                *(
                    layer
                    for pair in itertools.pairwise(sizes)
                    for layer in (nn.Linear(*pair), nn.Tanh())
                ),
                nn.Linear(sizes[-1], inputs.classes),
            )
            for _ in _ESTIMATES
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        by_estimate = x[:, self.columns].unbind(dim=1)
        return torch.stack(
            [network(values) for network, values in zip(self.networks, by_estimate, strict=True)],
            dim=1,
        )

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        positive = 1 if self.classes == 2 else torch.arange(self.classes, device=labels.device)
        targets = torch.where(labels[:, None, None] == positive, _AFFECTED, _NORMAL)
        return (outputs - targets).square().mean()

    def probabilities(self, outputs: torch.Tensor) -> torch.Tensor:
        """The median of three scores is above a half exactly when two of them are: it is the vote."""
        scores = (outputs - _NORMAL) / (_AFFECTED - _NORMAL)
        if self.classes == 2:
            affected = _middle(scores.mean(dim=2)).clamp(0, 1)
            return torch.stack([1 - affected, affected], dim=1)
        shares = _middle(scores).clamp(1e-6, 1)
        return shares / shares.sum(dim=1, keepdim=True)


def _middle(scores: torch.Tensor) -> torch.Tensor:
    """The median of the three networks. `torch.median` refuses to run on a GPU under `trainer.deterministic`."""
    return scores.sort(dim=1).values[:, 1]
