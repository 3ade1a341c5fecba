"""Any `nn.Module` as a network of ours."""

from collections.abc import Callable
from typing import Self

import torch
from torch import nn

from neurofold.models.network import Network, evaluating


class PlainModule(Network):
    """The module gives a logit for each class or, with two classes, a single one for the second.

    `frozen` names the layers that came in evaluation mode, and that are kept so.
    """

    def __init__(self, module: nn.Module, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        if not isinstance(module, nn.Module):
            raise ValueError(
                f"it gives a {type(module).__name__}, not a torch.nn.Module. Check model.family."
            )
        self.module = module
        self.classes = classes
        self.frozen = _train_unless_frozen(module)
        self._first_pass(shape)

    def _first_pass(self, shape: tuple[int, ...]) -> None:
        """Gives lazy layers their sizes, and shows a wrong output before any training. A module that came on a GPU,
        wholly or in part, takes it there. It then waits on the CPU, as every network does."""
        devices = [weights.device for weights in self.parameters() if weights.device.type != "cpu"]
        device = devices[0] if devices else torch.device("cpu")
        try:
            with torch.no_grad(), evaluating(self.to(device)):
                self(torch.ones(2, *shape, device=device))
        except (AttributeError, NotImplementedError) as error:
            if lightning_base(self.module) is None:
                raise
            raise ValueError(
                f"{str(error).rstrip('.')}. New recordings are scored by its forward alone, with no Trainer, so give "
                "it a forward that returns logits, and make its layers in __init__, not in setup or configure_model"
            ) from error
        self.cpu()

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        """Torch moves a module without calling its `to`, which is where a LightningModule learns its `device`."""
        super()._apply(fn, recurse)
        for layer in filter(lightning_base, self.module.modules()):
            layer.to(next(self.parameters(), torch.empty(0)).device)
        return self

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs = self.module(x)
        if not isinstance(outputs, torch.Tensor):
            raise ValueError(
                f"its forward gives a {type(outputs).__name__}, and must give a tensor of logits"
            )
        # Modules that end in squeeze() drop the batch axis of a lone example.
        if len(x) == 1 or outputs.shape[:1] == x.shape[:1]:
            logits = outputs.reshape(len(x), -1)
            if logits.shape[1] == self.classes:
                return logits
            if logits.shape[1] == 1 and self.classes == 2:
                return nn.functional.pad(
                    logits, (1, 0)
                )  # a sigmoid is the softmax of its input beside a zero
        raise ValueError(
            f"for inputs of shape {tuple(x.shape)} it gives {tuple(outputs.shape)}, and must give "
            f"({len(x)}, {self.classes}): a logit for each class"
        )


def lightning_base(module: nn.Module) -> type | None:
    """The LightningModule class that `module` derives from, of either package. This imports neither."""
    for base in reversed(type(module).__mro__):
        if base.__name__ == "LightningModule" and base.__module__.startswith(
            ("pytorch_lightning.", "lightning.")
        ):
            return base
    return None


def _train_unless_frozen(module: nn.Module) -> list[str]:
    """Calls `train`, which a module may override, and puts back to sleep the layers that this woke. Names them."""
    asleep = {name: layer for name, layer in module.named_modules() if not layer.training}
    module.train()
    woken = {name: layer for name, layer in asleep.items() if layer.training}
    for layer in woken.values():
        layer.training = False
    return [name or "the whole module" for name in woken]
