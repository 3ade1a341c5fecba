"""Any `nn.Module` as a network of ours."""

import torch
from torch import nn

from neurofold.models.network import Network


class PlainModule(Network):
    """The module gives a logit for each class or, with two classes, a single one for the second."""

    def __init__(self, module: nn.Module, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        if not isinstance(module, nn.Module):
            raise ValueError(f"it gives a {type(module).__name__}, not a torch.nn.Module. Check model.family.")
        self.module = module
        self.classes = classes
        # A first pass gives lazy layers their sizes, and shows a wrong output before any training.
        with torch.no_grad():
            self.eval()(torch.ones(2, *shape))
        self.train()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs = self.module(x)
        if not isinstance(outputs, torch.Tensor):
            raise ValueError(f"its forward gives a {type(outputs).__name__}, and must give a tensor of logits")
        # Modules that end in squeeze() drop the batch axis of a lone example.
        if len(x) == 1 or outputs.shape[:1] == x.shape[:1]:
            logits = outputs.reshape(len(x), -1)
            if logits.shape[1] == self.classes:
                return logits
            if logits.shape[1] == 1 and self.classes == 2:
                return nn.functional.pad(logits, (1, 0))  # a sigmoid is the softmax of its input beside a zero
        raise ValueError(
            f"for inputs of shape {tuple(x.shape)} it gives {tuple(outputs.shape)}, and must give "
            f"({len(x)}, {self.classes}): a logit for each class"
        )
