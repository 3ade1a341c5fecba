"""The curves of a fit, and what follows from them: the learning rate, the best epoch, and when to stop."""

import copy
import math
import re
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torchmetrics import MeanMetric
from torchmetrics.functional.classification import multiclass_accuracy

from neurofold.config.settings import TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.training.lightning_module import Classifier, seed_epoch
from neurofold.training.scaled import ScaledNetwork
from neurofold.training.task import Task

Epoch = dict[str, float]


class History(Callback):
    """Records each epoch, and offers `train_loss`, `val_loss`, `val_balanced_accuracy` and `learning_rate` to
    callbacks and schedulers. What a module logs under one of these names takes the place of ours.

    Our schedule and early stopping are functions of `epochs`, and so have no state of their own to resume.
    """

    def __init__(self, model: ScaledNetwork, task: Task) -> None:
        self.epochs: list[Epoch] = []
        self.best_weights: dict[str, torch.Tensor] | None = None
        self._model, self._settings, self._seed = model, task.settings.training, task.seed
        self._classes = len(task.store.info.classes)
        self._val_labels = torch.from_numpy(task.targets(task.val))
        self._val_outputs: list[torch.Tensor] = []
        self._train_loss = MeanMetric(nan_strategy="disable")
        self._rate_in_use: Epoch = {}
        self._offered: dict[str, torch.Tensor] = {}

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._model.to(pl_module.device)  # a user's module moves without the scaling around it
        self._train_loss.to(pl_module.device)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        seed_epoch(self._seed, len(self.epochs), trainer.global_rank)
        # A constant rate is left for callbacks to change, and one that brings a scheduler takes over from ours.
        if self._settings.schedule != "constant" and not trainer.lr_scheduler_configs:
            for group in trainer.optimizers[0].param_groups:
                group["lr"] = learning_rate(self._settings, self.epochs)

    def on_train_batch_start(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        self._rate_in_use = _current_rate(trainer)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        if isinstance(outputs, Mapping) and outputs.get("loss") is not None:
            # Unweighted, since batches differ by one example at most. Lightning has divided it for accumulating.
            self._train_loss.update(outputs["loss"].detach() * trainer.accumulate_grad_batches)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, *_: Any, **__: Any
    ) -> None:
        if not isinstance(
            pl_module, Classifier
        ):  # its own validation_step may return anything, or change the batch
            with trainer.precision_plugin.val_step_context():
                self._val_outputs.append(self._model.network(batch[0].clone()).float())

    def on_validation_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        if isinstance(pl_module, Classifier):
            self._val_outputs.append(outputs.float())

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._offer(trainer, trainer.strategy.broadcast(self._validation_scores()))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # A scheduler has set the next epoch's rate by now.
        self._offer(
            trainer, self._rate_in_use if trainer.lr_scheduler_configs else _current_rate(trainer)
        )
        if self._train_loss.update_called:
            self._offer(trainer, {"train_loss": float(self._train_loss.compute())})
            self._train_loss.reset()
        logged = trainer.strategy.broadcast(_logged(trainer))  # so that all ranks stop together
        self._check(logged)
        self.epochs.append(_finite(logged) | {"time": time.time()})
        if self._settings.patience and epochs_since_best(self.epochs) == 0:
            self.best_weights = copy.deepcopy(self._model.state_dict())
        trainer.should_stop |= stops_early(self._settings, self.epochs)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.complete_epoch(trainer)

    def complete_epoch(self, trainer: Trainer) -> None:
        """Add what the module logged in its own `on_train_epoch_end`, which Lightning calls after ours."""
        if self.epochs:
            last = self.epochs[-1]
            last |= _finite(trainer.strategy.broadcast(_logged(trainer))) | {"time": last["time"]}

    def _offer(self, trainer: Trainer, values: Epoch) -> None:
        metrics = trainer.callback_metrics
        for name, value in values.items():
            if metrics.get(name) is self._offered.get(name):  # or else the module has logged it
                metrics[name] = self._offered[name] = torch.tensor(value, dtype=torch.float64)

    def _check(self, logged: Epoch) -> None:
        if not all(math.isfinite(logged.get(name, 0)) for name in ("train_loss", "val_loss")):
            raise NeurofoldError(
                f"The loss is not finite in epoch {len(self.epochs) + 1}. Lower training.learning_rate "
                "(or the rate of a module's own optimiser), or set trainer.precision=32."
            )
        if self._settings.target_loss is not None and "train_loss" not in logged:
            raise NeurofoldError(
                "training.target_loss needs a training_step that returns its loss. Return it."
            )

    def _validation_scores(self) -> Epoch:
        outputs, network = torch.cat(self._val_outputs), self._model.network
        labels = self._val_labels.to(outputs.device)
        self._val_outputs.clear()
        groups = (
            [labels >= 0]
            if self._settings.balance == "none"
            else [labels == label for label in labels.unique()]
        )
        loss = torch.stack([network.loss(outputs[group], labels[group]) for group in groups]).mean()
        calls = network.probabilities(outputs).argmax(dim=1)
        accuracy = multiclass_accuracy(
            calls, labels, self._classes, average="macro", validate_args=False
        )
        return {"val_loss": float(loss), "val_balanced_accuracy": float(accuracy)}


def _current_rate(trainer: Trainer) -> Epoch:
    """That of the first optimiser's first group. A module may have no optimiser."""
    groups = trainer.optimizers[0].param_groups if trainer.optimizers else []
    return (
        {"learning_rate": float(groups[0]["lr"])}
        if groups and groups[0].get("lr") is not None
        else {}
    )


def _logged(trainer: Trainer) -> Epoch:
    """Under names that MLflow allows."""
    return {
        re.sub(r"[^\w-]+", "_", name): float(value)
        for name, value in trainer.callback_metrics.items()
    }


def _finite(logged: Epoch) -> Epoch:
    return {name: value for name, value in logged.items() if math.isfinite(value)}


def stops_early(settings: TrainingSettings, history: list[Epoch]) -> bool:
    """The number of epochs is left to the Trainer, since StochasticWeightAveraging adds one."""
    return (
        (settings.target_loss is not None and history[-1]["train_loss"] <= settings.target_loss)
        or (settings.patience is not None and epochs_since_best(history) >= settings.patience)
        or _is_rate_spent(settings, history)
    )


def epochs_since_best(history: list[Epoch]) -> int:
    """How many epochs have followed the one with the lowest validation loss."""
    return len(history) - 1 - int(np.argmin([epoch["val_loss"] for epoch in history]))


def learning_rate(settings: TrainingSettings, history: list[Epoch]) -> float:
    """The rate of the epoch that follows `history`."""
    if not history or settings.schedule == "constant":
        return settings.learning_rate
    if settings.schedule == "cosine":
        return settings.learning_rate * (1 + math.cos(math.pi * len(history) / settings.epochs)) / 2
    stale = _epochs_without_gain(history, settings.plateau_min_delta)
    return history[-1]["learning_rate"] * (
        0.1 if stale and stale % settings.plateau_patience == 0 else 1
    )


def _epochs_without_gain(history: list[Epoch], min_delta: float) -> int:
    best, stale = math.inf, 0
    for epoch in history:
        best, stale = (
            (epoch["val_loss"], 0) if epoch["val_loss"] < best - min_delta else (best, stale + 1)
        )
    return stale


def _is_rate_spent(settings: TrainingSettings, history: list[Epoch]) -> bool:
    rate, lowest = learning_rate(settings, history), settings.min_learning_rate
    return (
        lowest is not None
        and len(history) < settings.epochs
        and rate < lowest
        and not math.isclose(rate, lowest)
    )
