"""What all networks have in common, and the adapter that makes any `nn.Module` one of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

LONGER_WINDOWS = "Raise signal.window_seconds or training.crop."

_LIGHTNING_PACKAGES = ("pytorch_lightning.", "lightning.")


@dataclass(frozen=True)
class Inputs:
    """What a network is built for. It is the first argument, and the options follow as keywords."""

    shape: tuple[int, ...]  # of one example
    classes: int
    features: tuple[str, ...] = ()

    def require_at_least(self, size: int, remedy: str) -> None:
        """Refuse examples that are smaller than `size` along any axis after the channels."""
        if min(self.shape[1:]) < size:
            sides = " x ".join(map(str, self.shape[1:]))
            raise ValueError(
                f"it needs examples of at least {size} along each side, not {sides}. {remedy}"
            )


class Network(nn.Module):
    """A network whose raw outputs only its own `loss`, `probabilities` and `numbers` interpret.

    Unless a subclass says otherwise, the outputs are logits (batch, classes). One that is built
    for a single class gives a number (batch, 1).
    """

    def loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return the mean loss of a batch, given each example's class number."""
        return nn.functional.cross_entropy(outputs, labels)

    def probabilities(self, outputs: Tensor) -> Tensor:
        """Return the probabilities (batch, classes)."""
        return outputs.softmax(dim=1)

    def numbers(self, outputs: Tensor) -> Tensor:
        """Return the standardised numbers (batch, 1)."""
        return outputs


class PlainModule(Network):
    """Any `nn.Module` as a network of ours.

    The module gives a logit for each class or, with two classes, a single one for the second. For
    a number, `classes` is 1.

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
        self._dry_run(shape)

    def forward(self, x: Tensor) -> Tensor:
        """Return the module's outputs as logits (batch, classes) or numbers, or refuse them."""
        outputs = self.module(x)
        is_number = self.classes == 1
        if not isinstance(outputs, Tensor):
            raise ValueError(
                f"its forward gives a {type(outputs).__name__}, and must give a tensor of "
                f"{'numbers' if is_number else 'logits'}"
            )
        # Modules that end in squeeze() drop the batch axis of a lone example.
        if outputs.shape[:1] == x.shape[:1] or len(x) == 1:
            rows = outputs.reshape(x.shape[0], -1)  # export would fix `len(x)`
            rows = rows if is_number else as_logits(rows)
            if rows.shape[1] == self.classes:
                return rows
        wanted = "one number for each example" if is_number else "a logit for each class"
        raise ValueError(
            f"for inputs of shape {tuple(x.shape)} it gives {tuple(outputs.shape)}, and must give "
            f"({len(x)}, {self.classes}): {wanted}"
        )

    def _dry_run(self, shape: tuple[int, ...]) -> None:
        """Run one batch, which sizes lazy layers and shows a wrong output before any training.

        A module that came on a GPU, wholly or in part, runs it there. It then waits on the CPU, as
        every network does.
        """
        gpus = (weights.device for weights in self.parameters() if weights.device.type != "cpu")
        device = next(gpus, torch.device("cpu"))
        try:
            with torch.no_grad(), evaluating(self.to(device)):
                self(torch.ones(2, *shape, device=device))
        except (AttributeError, NotImplementedError) as error:
            if lightning_base(self.module) is None:
                raise
            raise ValueError(
                f"{str(error).rstrip('.')}. New recordings are scored by its forward alone, with "
                "no Trainer, so give it a forward that returns logits, and make its layers in "
                "__init__, not in setup or configure_model"
            ) from error
        self.cpu()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move the module, and tell each LightningModule within it.

        Torch moves a submodule without calling its `to`, which is where one learns its `device`.
        """
        super()._apply(fn, recurse)
        for layer in self.module.modules():
            if lightning_base(layer):
                layer.to(next(self.parameters(), torch.empty(0)).device)
        return self


def as_logits(outputs: Tensor) -> Tensor:
    """Return a logit for each class. A sigmoid is the softmax of its input beside a zero."""
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


def require_positive_options(**options: float) -> None:
    """Refuse an option, by its name, unless it is above zero."""
    for name, value in options.items():
        if value <= 0:
            raise ValueError(f"model.{name} has {value}, and must be above 0.")


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Put `module` in evaluation mode inside the block.

    Afterwards each layer has the mode that it had, so a frozen one stays frozen.
    """
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    try:
        yield
    finally:
        for layer, was_training in modes:
            layer.training = was_training


def lightning_base(module: nn.Module) -> type | None:
    """Return the LightningModule class of either package that `module` derives from, if any.

    This imports neither package.
    """
    for base in reversed(type(module).__mro__):
        if base.__name__ == "LightningModule" and base.__module__.startswith(_LIGHTNING_PACKAGES):
            return base
    return None


def _train_unless_frozen(module: nn.Module) -> list[str]:
    """Call `train`, which a module may override, but keep layers in evaluation mode that were so.

    Return the names of those that had to be put back.
    """
    in_evaluation = [(name, layer) for name, layer in module.named_modules() if not layer.training]
    module.train()
    frozen = []
    for name, layer in in_evaluation:
        if layer.training:
            layer.training = False
            frozen.append(name or "the whole module")
    return frozen
