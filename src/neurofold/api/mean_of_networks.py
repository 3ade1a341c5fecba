"""The module that `load_model` returns for a network."""

from contextlib import nullcontext

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from neurofold.training.persistence import Fitted


class MeanOfNetworks(nn.Module):
    """Averages the probabilities of the networks in `folds`, each behind its own scaling.

    Of a run with a refit, `folds` holds that one network.
    """

    def __init__(self, models: list[Fitted], classes: NDArray[np.str_] | None) -> None:
        super().__init__()
        self.classes_ = classes  # None if they predict a number
        self.folds = nn.ModuleList(fitted.model for fitted in models)
        # A user's code runs with its variables as that fold's training left them.
        self._states = [
            fitted.state if fitted.card.component.foreign_code else None for fitted in models
        ]

    def forward(self, examples: Tensor) -> Tensor:
        """Return the probabilities (examples, classes), or the numbers (examples, 1)."""
        probabilities = []
        for model, state in zip(self.folds, self._states, strict=True):
            with nullcontext() if state is None else state.in_use():
                probabilities.append(model.probabilities(examples))  # type: ignore[operator]
        return torch.stack(probabilities).mean(dim=0)
