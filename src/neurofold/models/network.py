"""What all networks have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import nn


@dataclass(frozen=True)
class Inputs:
    """Every network's first argument; its options follow as keywords."""

    shape: tuple[int, ...]  # of one example
    classes: int
    features: tuple[str, ...] = ()

    def require_at_least(self, size: int, remedy: str) -> None:
        if min(self.shape[1:]) < size:
            found = " x ".join(map(str, self.shape[1:]))
            raise ValueError(
                f"it needs examples of at least {size} along each side, not {found}. {remedy}"
            )


def require_positive_options(**options: float) -> None:
    """Refuse an option, by its name, unless it is above zero."""
    for name, value in options.items():
        if value <= 0:
            raise ValueError(f"model.{name} has {value}, and must be above 0.")


LONGER_WINDOWS = "Raise signal.window_seconds or training.crop."


class Network(nn.Module):
    """`forward` gives raw outputs, which only the network's own `loss` and `probabilities` interpret."""

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        return nn.functional.cross_entropy(outputs, labels)

    def probabilities(self, outputs: torch.Tensor) -> torch.Tensor:
        return outputs.softmax(dim=1)


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Evaluation mode inside the block. Afterwards each layer has the mode that it had, so a frozen one stays so."""
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    try:
        yield
    finally:
        for layer, was_training in modes:
            layer.training = was_training
