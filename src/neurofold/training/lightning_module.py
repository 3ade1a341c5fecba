"""The LightningModule that trains any of the networks."""

import copy
import math
import re
import time
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassAccuracy

from neurofold.config.experiment import TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.training.callbacks import build_callbacks
from neurofold.training.optimiser import build_optimiser
from neurofold.training.scaled import ScaledNetwork

Epoch = dict[str, float]


class Classifier(LightningModule):
    """Logs `train_loss`, `val_loss`, `val_balanced_accuracy` and `learning_rate` once an epoch, for callbacks.

    The schedule and early stopping are functions of `history`, so that list and the state of the weights, the
    optimiser and the callbacks are all there is to resume from. Lightning's checkpoints skip a plateau step then.
    """

    def __init__(self, model: ScaledNetwork, classes: int, settings: TrainingSettings, seed: int) -> None:
        super().__init__()
        self.model = model
        self.settings = settings
        self.seed = seed
        self.history: list[Epoch] = []
        self.best_weights: dict[str, torch.Tensor] | None = None
        self.users_callbacks: dict[str, Callback] = build_callbacks(settings)
        self._callback_states: dict[str, Any] = {}
        self._validation: Epoch = {}
        self._optimiser_state: dict[str, Any] | None = None
        self._validated: list[tuple[torch.Tensor, torch.Tensor]] = []
        self.train_loss = MeanMetric(nan_strategy="disable")
        self.val_accuracy = MulticlassAccuracy(classes, average="macro", sync_on_compute=False, validate_args=False)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        """The network's outputs for examples as they are stored, before scaling."""
        return self.model(values)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimiser = build_optimiser(self.parameters(), self.settings)
        if self._optimiser_state:
            optimiser.load_state_dict(self._optimiser_state)
        return optimiser

    def on_fit_start(self) -> None:
        # No sooner, since a callback's state may depend on its `setup`.
        for name, state in self._callback_states.items():
            self.users_callbacks[name].load_state_dict(state)

    def on_train_epoch_start(self) -> None:
        seed_epoch(self.seed, len(self.history), self.global_rank)
        if self.settings.schedule != "constant":  # a constant rate is left for callbacks to change
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] = learning_rate(self.settings, self.history)

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        values, labels = batch
        loss = self.model.network.loss(self(values), labels)
        self.train_loss.update(loss.detach())  # unweighted: batches differ by one example at most
        return loss

    def validation_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> None:
        values, labels = batch
        self._validated.append((self(values).float(), labels))

    def on_validation_epoch_end(self) -> None:
        self._validation = self.trainer.strategy.broadcast(self._validation_scores())
        self.log_dict(self._validation)

    def on_train_epoch_end(self) -> None:
        rate = float(self.trainer.optimizers[0].param_groups[0]["lr"])
        training = {"learning_rate": rate, "train_loss": float(self.train_loss.compute())}
        self.train_loss.reset()
        self.log_dict(training)
        epoch = {"time": time.time()} | training | self._validation
        if not all(map(math.isfinite, epoch.values())):
            raise NeurofoldError(
                f"The loss is not finite in epoch {len(self.history) + 1}. "
                "Lower training.learning_rate, or set trainer.precision=32."
            )
        self.history.append(self._logged_by_callbacks() | epoch)
        if self.settings.patience and epochs_since_best(self.history) == 0:
            self.best_weights = copy.deepcopy(self.model.state_dict())
        self.trainer.should_stop |= self.is_done

    def _logged_by_callbacks(self) -> Epoch:
        logged = self.trainer.callback_metrics if self.users_callbacks else {}
        allowed_in_mlflow = {re.sub(r"[^\w-]+", "_", name): float(value) for name, value in logged.items()}
        return {name: value for name, value in allowed_in_mlflow.items() if math.isfinite(value)}

    def _validation_scores(self) -> Epoch:
        outputs, labels = map(torch.cat, zip(*self._validated, strict=True))
        self._validated.clear()
        network = self.model.network
        groups = [labels >= 0] if self.settings.balance == "none" else [labels == one for one in labels.unique()]
        loss = torch.stack([network.loss(outputs[group], labels[group]) for group in groups]).mean()
        self.val_accuracy.update(network.probabilities(outputs).argmax(dim=1), labels)
        scores = {"val_loss": float(loss), "val_balanced_accuracy": float(self.val_accuracy.compute())}
        self.val_accuracy.reset()
        return scores

    @property
    def is_done(self) -> bool:
        settings, history = self.settings, self.history
        return bool(history) and (
            len(history) >= settings.epochs
            or (settings.target_loss is not None and history[-1]["train_loss"] <= settings.target_loss)
            or (settings.patience is not None and epochs_since_best(history) >= settings.patience)
            or _is_rate_spent(settings, history)
        )

    def checkpoint(self) -> dict[str, Any]:
        """Tensors and plain values only, so that it loads with `weights_only=True`."""
        return {
            "weights": self.model.state_dict(),
            "best_weights": self.best_weights,
            "optimiser": self.trainer.optimizers[0].state_dict(),
            "history": self.history,
            "callbacks": {name: callback.state_dict() for name, callback in self.users_callbacks.items()},
        }

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self.model.load_state_dict(checkpoint["weights"])
        self.best_weights = checkpoint["best_weights"]
        self._optimiser_state = checkpoint["optimiser"]
        self.history = checkpoint["history"]
        self._callback_states = checkpoint.get("callbacks", {})


def seed_epoch(seed: int, epoch: int, rank: int) -> None:
    """Dropout starts afresh each epoch, so that resuming needs no random state."""
    torch.manual_seed(int(np.random.default_rng([seed, epoch, rank]).integers(2**62)))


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
    return history[-1]["learning_rate"] * (0.1 if stale and stale % settings.plateau_patience == 0 else 1)


def _epochs_without_gain(history: list[Epoch], min_delta: float) -> int:
    best, stale = math.inf, 0
    for epoch in history:
        best, stale = (epoch["val_loss"], 0) if epoch["val_loss"] < best - min_delta else (best, stale + 1)
    return stale


def _is_rate_spent(settings: TrainingSettings, history: list[Epoch]) -> bool:
    rate, lowest = learning_rate(settings, history), settings.min_learning_rate
    return lowest is not None and rate < lowest and not math.isclose(rate, lowest)
