"""The curves of a fit, and what follows from them: the learning rate, the best epoch and the end.

Our schedule and early stopping are functions of the epochs so far, and each epoch's random numbers
follow from its number. So none of them has a state of its own to resume.
"""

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

from neurofold.config.settings import TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.system.global_state import seed_everything
from neurofold.training.classifiers import score_outputs
from neurofold.training.lightning_module import own_hooks
from neurofold.training.scaled_network import ScaledNetwork
from neurofold.training.task import Epoch, Task


class History(Callback):
    """Records each epoch, sets the learning rate, keeps the best weights and stops early.

    It offers `train_loss`, `val_loss`, `val_balanced_accuracy` or `val_mae`, and `learning_rate` to
    callbacks and schedulers. What a module logs under one of these names takes the place of ours. A
    `NetworkModule` logs all but the rate itself, so they are computed here only for a user's.

    A refit has no validation. It is offered the scores of the fold that it follows, records none of
    them, and ends with that fold's epochs.
    """

    def __init__(self, model: ScaledNetwork, task: Task) -> None:
        self.epochs: list[Epoch] = []
        self.best_weights: dict[str, torch.Tensor] | None = None
        self._model = model
        self._task = task
        self._settings = task.settings.training
        self._is_users_module = bool(own_hooks(model))
        self._val_labels = torch.from_numpy(task.labels(task.val))
        self._val_outputs: list[torch.Tensor] = []
        self._train_loss = MeanMetric(nan_strategy="disable")
        self._rate_in_use: Epoch = {}
        self._offered: dict[str, torch.Tensor] = {}
        self._replayed: dict[str, torch.Tensor] = {}

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Follow the module to its device. A user's moves without the scaling around it."""
        self._model.to(pl_module.device)
        self._train_loss.to(pl_module.device)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Seed the epoch, and set its learning rate."""
        seed_epoch(self._task.seed, len(self.epochs), trainer.global_rank)
        deciding_epochs = self.epochs
        if self._task.followed:
            deciding_epochs = list(self._task.followed[: len(self.epochs)])
            self._replay(trainer, self._task.followed[len(self.epochs)])
        # A constant rate is left for callbacks to change, and their scheduler takes over from ours.
        if self._settings.schedule != "constant" and not trainer.lr_scheduler_configs:
            for group in trainer.optimizers[0].param_groups:
                group["lr"] = learning_rate(self._settings, deciding_epochs)

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        """Note the rate, before a scheduler can step."""
        self._rate_in_use = _current_rate(trainer)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any
    ) -> None:
        """Add the batch's loss to the mean, unweighted: batches differ by one example at most."""
        has_loss = isinstance(outputs, Mapping) and outputs.get("loss") is not None
        if self._is_users_module and has_loss:
            # Lightning has divided it for accumulating.
            self._train_loss.update(outputs["loss"].detach() * trainer.accumulate_grad_batches)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, *_: Any, **__: Any
    ) -> None:
        """Compute a user's module's outputs. Its step may return anything, or change the batch."""
        if self._is_users_module:
            with trainer.precision_plugin.val_step_context():
                self._val_outputs.append(self._model.network(batch[0].clone()).float())

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Offer the validation scores of a user's module."""
        if not self._is_users_module:
            return
        outputs = torch.cat(self._val_outputs)
        labels = self._val_labels.to(outputs.device)
        self._val_outputs.clear()
        scores = score_outputs(self._model, outputs, labels, self._settings.balance, "val")
        self._offer(trainer, trainer.strategy.broadcast(scores))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Record the epoch, keep its weights if they are the best, and decide whether to stop."""
        # A scheduler has set the next epoch's rate by now.
        rate = self._rate_in_use if trainer.lr_scheduler_configs else _current_rate(trainer)
        self._offer(trainer, rate)
        if self._train_loss.update_called:
            self._offer(trainer, {"train_loss": float(self._train_loss.compute())})
            self._train_loss.reset()
        logged = _logged_metrics(trainer, self._replayed)
        self._check_losses(logged)
        self.epochs.append(_finite(logged) | {"time": time.time()})
        if self._task.followed:
            trainer.should_stop |= len(self.epochs) == len(self._task.followed)
            return
        if self._settings.patience and epochs_since_best(self.epochs) == 0:
            self.best_weights = copy.deepcopy(self._model.state_dict())
        trainer.should_stop |= stops_early(self._settings, self.epochs)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Complete the last epoch."""
        self.complete_epoch(trainer)

    def complete_epoch(self, trainer: Trainer) -> None:
        """Add what the module logged in its `on_train_epoch_end`, which is called after ours."""
        if self.epochs:
            last = self.epochs[-1]
            last |= _finite(_logged_metrics(trainer, self._replayed)) | {"time": last["time"]}

    def _offer(self, trainer: Trainer, values: Epoch) -> None:
        """Put values among the Trainer's metrics, except those that the module logs itself."""
        metrics = trainer.callback_metrics
        for name, value in values.items():
            if metrics.get(name) is self._offered.get(name):
                metrics[name] = self._offered[name] = torch.tensor(value, dtype=torch.float64)

    def _replay(self, trainer: Trainer, epoch: Epoch) -> None:
        """Offer a fold's validation scores, and all else that callbacks and schedulers monitor."""
        watchers = [*trainer.callbacks, *trainer.lr_scheduler_configs]  # type: ignore[attr-defined]
        monitored = [getattr(watcher, "monitor", None) for watcher in watchers]
        for name in ("val_loss", "val_balanced_accuracy", "val_mae", *monitored):
            if isinstance(name, str) and _recorded_name(name) in epoch:
                self._offer(trainer, {name: epoch[_recorded_name(name)]})
                if name in self._offered:
                    self._replayed[name] = self._offered[name]

    def _check_losses(self, logged: Epoch) -> None:
        if not all(math.isfinite(logged.get(name, 0)) for name in ("train_loss", "val_loss")):
            raise NeurofoldError(
                f"The loss is not finite in epoch {len(self.epochs) + 1}. Lower "
                "training.learning_rate (or the rate of a module's own optimiser), or set "
                "trainer.precision=32."
            )
        if self._settings.target_loss is not None and "train_loss" not in logged:
            raise NeurofoldError(
                "training.target_loss needs a training_step that returns its loss. Return it."
            )


def seed_epoch(seed: int, epoch: int, rank: int) -> None:
    """Seed dropout and all other chance afresh for an epoch."""
    seed_everything(int(np.random.default_rng([seed, epoch, rank]).integers(2**62)))


def learning_rate(settings: TrainingSettings, history: list[Epoch]) -> float:
    """Return the rate of the epoch that follows `history`.

    After t of T epochs, "cosine" gives learning_rate * (1 + cos(pi t / T)) / 2. "plateau" divides
    the rate by ten after every `plateau_patience` epochs without a gain in the validation loss.
    """
    if not history or settings.schedule == "constant":
        return settings.learning_rate
    if settings.schedule == "cosine":
        return settings.learning_rate * (1 + math.cos(math.pi * len(history) / settings.epochs)) / 2
    rate = history[-1]["learning_rate"]
    stale = _epochs_without_gain(history, settings.plateau_min_delta)
    return rate * 0.1 if stale and stale % settings.plateau_patience == 0 else rate


def stops_early(settings: TrainingSettings, history: list[Epoch]) -> bool:
    """Return whether the target loss, the patience or the lowest learning rate has been reached.

    The number of epochs is left to the Trainer, since StochasticWeightAveraging adds one.
    """
    if settings.target_loss is not None and history[-1]["train_loss"] <= settings.target_loss:
        return True
    if settings.patience is not None and epochs_since_best(history) >= settings.patience:
        return True
    lowest = settings.min_learning_rate
    if lowest is None or len(history) >= settings.epochs:
        return False
    rate = learning_rate(settings, history)
    return rate < lowest and not math.isclose(rate, lowest)


def epochs_since_best(history: list[Epoch]) -> int:
    """Return how many epochs have followed the one with the lowest validation loss."""
    return len(history) - 1 - int(np.argmin([epoch["val_loss"] for epoch in history]))


def _epochs_without_gain(history: list[Epoch], min_delta: float) -> int:
    """Return how many epochs have passed since the validation loss last fell by `min_delta`."""
    best = math.inf
    stale = 0
    for epoch in history:
        stale += 1
        if epoch["val_loss"] < best - min_delta:
            best = epoch["val_loss"]
            stale = 0
    return stale


def _current_rate(trainer: Trainer) -> Epoch:
    """Return the rate of the first optimiser's first group. A module may have no optimiser."""
    groups = trainer.optimizers[0].param_groups if trainer.optimizers else []
    if not groups or groups[0].get("lr") is None:
        return {}
    return {"learning_rate": float(groups[0]["lr"])}


def _logged_metrics(trainer: Trainer, replayed: dict[str, torch.Tensor]) -> Epoch:
    """Return rank 0's metrics, so that all ranks stop together, without the replayed ones."""
    logged = {}
    for name, value in trainer.callback_metrics.items():
        if value is not replayed.get(name):
            logged[_recorded_name(name)] = float(value)
    return trainer.strategy.broadcast(logged)


def _recorded_name(name: str) -> str:
    """Return a metric's name as MLflow allows it."""
    return re.sub(r"[^\w-]+", "_", name)


def _finite(logged: Epoch) -> Epoch:
    return {name: value for name, value in logged.items() if math.isfinite(value)}
