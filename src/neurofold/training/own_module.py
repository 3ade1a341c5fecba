"""A user's own LightningModule, which goes into `Trainer.fit` itself and so keeps its steps, optimisers and hooks.

Two things stay ours. The batches are the fold's, so that no test person is trained on. And people are scored by
`forward` alone, so that a saved model needs no Trainer. What contradicts either is refused here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from neurofold.config.components import model_of
from neurofold.config.settings import Settings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import PlainModule, evaluating, lightning_base
from neurofold.notes import Note
from neurofold.training.optimiser import build_optimiser
from neurofold.training.scaled import ScaledNetwork

_LOADERS = ("train_dataloader", "val_dataloader", "test_dataloader", "predict_dataloader")
_BATCH_HOOKS = ("on_before_batch_transfer", "transfer_batch_to_device", "on_after_batch_transfer")
_NEVER_RUN = ("test_step", "predict_step")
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
_OPTIMISER_KEYS = (
    *("optimiser", "learning_rate", "weight_decay"),
    *("schedule", "plateau_patience", "plateau_min_delta", "min_learning_rate"),
)


def own_hooks(model: ScaledNetwork) -> list[str]:
    """The methods of Lightning's that the user's module overrides. Empty for any other network."""
    module = _users_module(model)
    if module is None or (base := lightning_base(module)) is None:
        return []
    hooks = [
        name for name in dir(base) if callable(getattr(base, name)) and not hasattr(nn.Module, name)
    ]
    public = [name for name in hooks if not name.startswith("_") and name != "load_from_checkpoint"]
    return [
        name
        for name in public
        if name in vars(module) or getattr(type(module), name) is not getattr(base, name)
    ]


def own_module(model: ScaledNetwork) -> Any:
    """The user's LightningModule, or None if there is none, or if it has nothing but a `forward`."""
    return _users_module(model) if own_hooks(model) else None


def _users_module(model: ScaledNetwork) -> nn.Module | None:
    if not isinstance(model.network, PlainModule):
        return None
    return getattr(
        model.network.module, "_orig_mod", model.network.module
    )  # inside torch.compile's wrapper


def check_own_module(
    model: ScaledNetwork, settings: Settings, shape: tuple[int, ...]
) -> list[Note]:
    """Refuse what cannot be honoured. The note names the steps that a fit never runs."""
    module, hooks, name = own_module(model), own_hooks(model), str(model_of(settings.model))
    if not isinstance(module, LightningModule):
        raise NeurofoldError(
            f"{name} derives from lightning.pytorch, and our Trainer is that of the package pytorch_lightning, which "
            "cannot run its steps. The two have the same classes: write `import pytorch_lightning as L`."
        )
    if loaders := [hook for hook in hooks if hook in _LOADERS]:
        raise NeurofoldError(
            f"{name} has its own {' and '.join(loaders)}. The batches must be those of each fold, or test people "
            "could be trained on. Remove it, and see training.batch_size, training.balance and training.augment."
        )
    _check_keys(module, hooks, settings.training, name)
    if "training_step" in hooks and (squashing := _last_squashing(module, shape)):
        raise NeurofoldError(
            f"The forward of {name} ends in a {squashing}, and its outputs would be misread as logits. Return the "
            f"logits, and apply the {squashing} in training_step if its loss needs that."
        )
    if batch_hooks := [hook for hook in hooks if hook in _BATCH_HOOKS]:
        _check_examples_are_kept(
            module, shape, f"{name} changes validation examples in {' or '.join(batch_hooks)}"
        )
    idle = [hook for hook in hooks if hook in _NEVER_RUN]
    return (
        [Note(f"{name} is scored by the logits of its forward, not by its {' or '.join(idle)}.")]
        if idle
        else []
    )


def _check_keys(
    module: LightningModule, hooks: list[str], training: TrainingSettings, name: str
) -> None:
    defaults = TrainingSettings()
    stated = [
        f"training.{key}"
        for key in _OPTIMISER_KEYS
        if getattr(training, key) != getattr(defaults, key)
    ]
    if stated and "configure_optimizers" in hooks:
        raise NeurofoldError(
            f"{name} has its own configure_optimizers, so {', '.join(stated)} would do nothing. Leave that out, and "
            "give the module an argument for it, which +model.NAME=VALUE sets and +tune.NAME tunes."
        )
    if module.automatic_optimization:
        return
    if training.gradient_clip:
        raise NeurofoldError(
            f"{name} optimises manually, so Lightning cannot apply training.gradient_clip. Leave that out, and call "
            "self.clip_gradients in its training_step."
        )
    if "training_step" not in hooks:
        raise NeurofoldError(
            f"{name} sets automatic_optimization=False, and so needs a training_step. Give it one."
        )


def _last_squashing(module: LightningModule, shape: tuple[int, ...]) -> str | None:
    """The "sigmoid" or "softmax" that `forward` ends in, as autograd saw it. The values alone could not tell."""
    with torch.enable_grad(), evaluating(module):
        step = module(torch.ones(2, *shape)).grad_fn
    while step is not None and step.name().startswith(_RESHAPING):
        step = step.next_functions[0][0]
    operation = step.name().partition("Backward")[0].lower() if step is not None else None
    return operation if operation in ("sigmoid", "softmax") else None


def _check_examples_are_kept(module: LightningModule, shape: tuple[int, ...], fault: str) -> None:
    """The hooks may augment training batches, so they are tried as they would run in validation."""
    trainer = Trainer(accelerator="cpu", plugins=[LightningEnvironment()], barebones=True)
    trainer.validating = True
    module.trainer = trainer
    examples = 10 * torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))
    with torch.no_grad(), evaluating(module):
        batch = module.on_before_batch_transfer([examples.clone(), torch.arange(2)], 0)
        batch = module.on_after_batch_transfer(
            module.transfer_batch_to_device(batch, module.device, 0), 0
        )
    if not (
        isinstance(batch, list | tuple)
        and torch.is_tensor(batch[0])
        and torch.equal(batch[0], examples)
    ):
        raise NeurofoldError(
            f"{fault}. New recordings go through its forward alone, so move that step there. "
            "To augment, change the batch only `if self.trainer.training`."
        )


@contextmanager
def completed(model: ScaledNetwork, settings: TrainingSettings) -> Iterator[LightningModule]:
    """The user's module, with our step or optimiser wherever it has none, for the length of one fit."""
    module, network = own_module(model), model.network

    def training_step(batch: Any, batch_idx: int) -> torch.Tensor:
        return network.loss(network(batch[0]), batch[1])

    def validation_step(batch: Any, batch_idx: int) -> None:
        """Without one, Lightning would skip the loop in which `History` scores the validation examples."""

    def configure_optimizers() -> torch.optim.Optimizer:
        return build_optimiser(module.parameters(), settings)

    hooks = own_hooks(model)
    lent = [
        step
        for step in (training_step, validation_step, configure_optimizers)
        if step.__name__ not in hooks
    ]
    for step in lent:
        setattr(module, step.__name__, step)
    try:
        yield module
    finally:
        for step in lent:
            delattr(module, step.__name__)
        module.trainer = None  # test people are scored as new recordings will be


class SameLayers(Callback):
    """Refuses, before the first step, a module whose `setup` has added weights that a new one could not load."""

    def __init__(self, model: ScaledNetwork, name: str) -> None:
        self._model, self._name = model, name
        self._built = self._shapes()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if changed := sorted(self._shapes() ^ self._built):
            raise NeurofoldError(
                f"{self._name} makes or resizes {changed[0][0].removeprefix('network.module.')} in a hook such as "
                "setup, so it could not be loaded again. Make it in __init__; the hook may then fill in its values."
            )

    def _shapes(self) -> set[tuple[str, tuple[int, ...]]]:
        return {
            (name, tuple(getattr(value, "shape", ())))
            for name, value in self._model.state_dict().items()
        }
