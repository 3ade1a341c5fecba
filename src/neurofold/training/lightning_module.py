"""The LightningModule that goes into `Trainer.fit`: ours, or the user's own.

Ours, in classifiers.py, serve any built-in network and a user's `nn.Module`. The curves, the
schedule and early stopping are in history.py, and resuming is in checkpoints.py, so that they serve
both kinds of module.

A user's own LightningModule keeps its steps, optimisers and hooks. Two things stay ours. The
batches are the fold's, so that no test person is trained on. And people are scored by `forward`
alone, so that a saved model needs no Trainer. What contradicts either is refused here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from neurofold.config.components import model_of
from neurofold.config.settings import Settings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import PlainModule, evaluating, lightning_base
from neurofold.notes import Note
from neurofold.training.classifiers import build_optimiser, module_for
from neurofold.training.scaled_network import ScaledNetwork

_LOADERS = ("train_dataloader", "val_dataloader", "test_dataloader", "predict_dataloader")
_BATCH_HOOKS = ("on_before_batch_transfer", "transfer_batch_to_device", "on_after_batch_transfer")
_UNUSED_STEPS = ("test_step", "predict_step")
# How autograd's names begin for the operations that leave values as they are.
_RESHAPING = (
    "View",
    "UnsafeView",
    "Reshape",
    "Squeeze",
    "Unsqueeze",
    "Select",
    "Slice",
    "Clone",
    "ToCopy",
)
_BOUNDED = ("sigmoid", "softmax", "logsoftmax", "tanh", "relu", "softplus", "exp")
_OPTIMISER_KEYS = (
    "optimiser",
    "learning_rate",
    "weight_decay",
    "schedule",
    "plateau_patience",
    "plateau_min_delta",
    "min_learning_rate",
)


@contextmanager
def module_to_fit(model: ScaledNetwork, settings: Settings) -> Iterator[LightningModule]:
    """Yield the LightningModule for one fit.

    A user's own is lent our step or optimiser wherever it has none, for the length of the block.
    """
    hooks = own_hooks(model)
    if not hooks:
        yield module_for(model, settings)
        return
    module, network = _users_module(model), model.network

    def training_step(batch: Any, batch_idx: int) -> torch.Tensor:
        return model.loss(network(batch[0]), batch[1])

    def validation_step(batch: Any, batch_idx: int) -> None:
        """Do nothing. Without this, Lightning would skip the loop that `History` scores in."""

    def configure_optimizers() -> torch.optim.Optimizer:
        return build_optimiser(module.parameters(), settings.training)

    defaults = (training_step, validation_step, configure_optimizers)
    lent = [method for method in defaults if method.__name__ not in hooks]
    for method in lent:
        setattr(module, method.__name__, method)
    try:
        yield module
    finally:
        for method in lent:
            delattr(module, method.__name__)
        module.trainer = None  # test people are scored as new recordings will be


def own_hooks(model: ScaledNetwork) -> list[str]:
    """Return the methods of Lightning's that the user's LightningModule overrides.

    There are none for any other network, nor for a module that has nothing but a `forward`.
    """
    module = _users_module(model)
    base = None if module is None else lightning_base(module)
    if base is None:
        return []
    hooks = []
    for name in dir(base):
        if name.startswith("_") or name == "load_from_checkpoint" or hasattr(nn.Module, name):
            continue
        default = getattr(base, name)
        if callable(default) and (
            name in vars(module) or getattr(type(module), name) is not default
        ):
            hooks.append(name)
    return hooks


def check_own_module(
    model: ScaledNetwork, settings: Settings, shape: tuple[int, ...]
) -> list[Note]:
    """Refuse a user's LightningModule that cannot be honoured. Note the steps that never run."""
    module, hooks = _users_module(model), own_hooks(model)
    name = str(model_of(settings.model))
    if not isinstance(module, LightningModule):
        raise NeurofoldError(
            f"{name} derives from lightning.pytorch, and our Trainer is that of the package "
            "pytorch_lightning, which cannot run its steps. The two have the same classes: write "
            "`import pytorch_lightning as L`."
        )
    if loaders := [hook for hook in hooks if hook in _LOADERS]:
        raise NeurofoldError(
            f"{name} has its own {' and '.join(loaders)}. The batches must be those of each fold, "
            "or test people could be trained on. Remove it, and see training.batch_size, "
            "training.balance and training.augment."
        )
    _check_optimisation(module, hooks, settings.training, name)

    activation = _final_operation(module, shape) if "training_step" in hooks else None
    if activation in ("sigmoid", "softmax"):
        raise NeurofoldError(
            f"The forward of {name} ends in a {activation}, and its outputs would be misread as "
            f"logits. Return the logits, and apply the {activation} in training_step if its loss "
            "needs that."
        )
    batch_hooks = [hook for hook in hooks if hook in _BATCH_HOOKS]
    if batch_hooks and not _keeps_validation_examples(module, shape):
        raise NeurofoldError(
            f"{name} changes validation examples in {' or '.join(batch_hooks)}. New recordings go "
            "through its forward alone, so move that step there. To augment, change the batch "
            "only `if self.trainer.training`."
        )
    if unused := " or ".join(hook for hook in hooks if hook in _UNUSED_STEPS):
        outputs = "numbers" if settings.dataset.target else "logits"
        return [Note(f"{name} is scored by the {outputs} of its forward, not by its {unused}.")]
    return []


def require_unbounded_output(model: ScaledNetwork, name: str, shape: tuple[int, ...]) -> None:
    """Refuse a network whose last activation cannot reach every standardised number."""
    activation = _final_operation(model.network, shape)
    if activation in _BOUNDED:
        raise NeurofoldError(
            f"The forward of {name} ends in a {activation}, which cannot give a standardised "
            f"number: that has either sign, and no bound. Leave the {activation} out."
        )


def _users_module(model: ScaledNetwork) -> Any:
    """Return the user's module, from inside torch.compile's wrapper, or None for one of ours."""
    if not isinstance(model.network, PlainModule):
        return None
    return getattr(model.network.module, "_orig_mod", model.network.module)


def _check_optimisation(
    module: LightningModule, hooks: list[str], training: TrainingSettings, name: str
) -> None:
    """Refuse training keys that the module's own way of optimising would ignore."""
    defaults = TrainingSettings()
    changed = [key for key in _OPTIMISER_KEYS if getattr(training, key) != getattr(defaults, key)]
    if changed and "configure_optimizers" in hooks:
        keys = ", ".join(f"training.{key}" for key in changed)
        raise NeurofoldError(
            f"{name} has its own configure_optimizers, so {keys} would do nothing. Leave that out, "
            "and give the module an argument for it, which +model.NAME=VALUE sets and +tune.NAME "
            "tunes."
        )
    if module.automatic_optimization:
        return
    if training.gradient_clip:
        raise NeurofoldError(
            f"{name} optimises manually, so Lightning cannot apply training.gradient_clip. Leave "
            "that out, and call self.clip_gradients in its training_step."
        )
    if "training_step" not in hooks:
        raise NeurofoldError(
            f"{name} sets automatic_optimization=False, and so needs a training_step. Give it one."
        )


def _final_operation(module: nn.Module, shape: tuple[int, ...]) -> str | None:
    """Return what `forward` ends in, such as "sigmoid". Only autograd's graph can tell."""
    with torch.enable_grad(), evaluating(module):
        node = module(torch.ones(2, *shape)).grad_fn
    while node is not None and node.name().startswith(_RESHAPING):
        node = node.next_functions[0][0]
    return None if node is None else node.name().partition("Backward")[0].lower()


def _keeps_validation_examples(module: LightningModule, shape: tuple[int, ...]) -> bool:
    """Return whether the batch hooks change nothing in validation. In training they may augment."""
    trainer = Trainer(accelerator="cpu", plugins=[LightningEnvironment()], barebones=True)
    trainer.validating = True
    module.trainer = trainer
    examples = 10 * torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))
    with torch.no_grad(), evaluating(module):
        batch = module.on_before_batch_transfer([examples.clone(), torch.arange(2)], 0)
        batch = module.transfer_batch_to_device(batch, module.device, 0)
        batch = module.on_after_batch_transfer(batch, 0)
    if not isinstance(batch, list | tuple):
        return False
    return torch.is_tensor(batch[0]) and torch.equal(batch[0], examples)
