"""What a fit needs to go on after a kill, and when to save it.

Lightning's own checkpoints are taken before a plateau scheduler's step, which resuming then skips. Ours are taken
between epochs. They use Lightning's keys, for the sake of `on_save_checkpoint` and `on_load_checkpoint`.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytorch_lightning
from lightning_utilities import apply_to_collection
from pytorch_lightning import Callback, LightningModule, Trainer

from neurofold.training.history import History
from neurofold.training.scaled import ScaledNetwork

_SHARE_FOR_SAVING = 0.03
_BYTES_A_SECOND = 100e6  # a busy network file system; assumed until a save has been timed


class CheckpointClock:
    """Waits `least_seconds` between checkpoints, and longer for a large one. With 0, every epoch is saved."""

    def __init__(
        self, least_seconds: float, size_bytes: int, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._least_seconds, self._now = least_seconds, now
        self._save_seconds = size_bytes / _BYTES_A_SECOND
        self._saved_at = now()

    @property
    def is_due(self) -> bool:
        """Whether enough training has been done since the last checkpoint."""
        wait = (
            max(self._least_seconds, self._save_seconds / _SHARE_FOR_SAVING)
            if self._least_seconds
            else 0
        )
        return self._now() - self._saved_at >= wait

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save inside this block, so that the next wait fits the time that it took."""
        started = self._now()
        yield
        self._saved_at = self._now()
        self._save_seconds = self._saved_at - started


class FitState(Callback):
    """Gathers a fit's state, and restores it in Lightning's order. It must be the Trainer's first callback."""

    def __init__(
        self, model: ScaledNetwork, history: History, users_callbacks: dict[str, Callback]
    ) -> None:
        self._model, self._history = model, history
        self._names = {id(callback): name for name, callback in users_callbacks.items()}
        self._saved: dict[str, Any] = {}

    def gather(self, trainer: Trainer) -> dict[str, Any]:
        """Tensors and plain values only, so that it loads with `weights_only=True`."""
        module = trainer.lightning_module
        optimising = {
            "optimizer_states": [optimiser.state_dict() for optimiser in trainer.optimizers],
            "lr_schedulers": [
                config.scheduler.state_dict() for config in trainer.lr_scheduler_configs
            ],
        }
        checkpoint = {
            "weights": self._model.state_dict(),
            "best_weights": self._history.best_weights,
            "history": self._history.epochs,
            "pytorch-lightning_version": pytorch_lightning.__version__,
            "epoch": trainer.current_epoch - 1,
            "global_step": trainer.global_step,
            "state_dict": module.state_dict(),  # the same tensors as in "weights", which are written once
            "loss_scale": trainer.precision_plugin.state_dict(),
            "callbacks": {
                self._name(callback): callback.state_dict() for callback in _callbacks_of(trainer)
            },
            **apply_to_collection(
                optimising, np.generic, np.generic.item
            ),  # a rate that NumPy computed
        }
        for callback in _callbacks_of(trainer):
            callback.on_save_checkpoint(trainer, module, checkpoint)
        module.on_save_checkpoint(checkpoint)
        return checkpoint

    def resume(self, checkpoint: dict[str, Any]) -> None:
        """Call it before `Trainer.fit`. Releases up to 0.1 saved one optimiser, and none of Lightning's keys."""
        self._saved = {
            "optimizer_states": [checkpoint.get("optimiser")],
            "callbacks": {},
        } | checkpoint
        self._model.load_state_dict(checkpoint["weights"])
        self._history.epochs = checkpoint["history"]
        self._history.best_weights = checkpoint["best_weights"]

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # No sooner, since `setup` may set the weights, and a callback's state may depend on it.
        if not (saved := self._saved):
            return
        saved.setdefault("state_dict", pl_module.state_dict())
        pl_module.on_load_checkpoint(saved)
        pl_module.load_state_dict(saved["state_dict"], strict=pl_module.strict_loading)
        for callback in _callbacks_of(trainer):
            callback.on_load_checkpoint(trainer, pl_module, saved)
            if state := saved["callbacks"].get(self._name(callback)):
                callback.load_state_dict(state)
        _set_counters(trainer, len(self._history.epochs), saved.get("global_step", 0))

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # No sooner, since callbacks add groups of parameters and drop schedulers as the fit starts.
        if not (saved := self._saved):
            return
        for optimiser, state in zip(trainer.optimizers, saved["optimizer_states"], strict=True):
            optimiser.load_state_dict(state)
        for config, state in zip(
            trainer.lr_scheduler_configs, saved.get("lr_schedulers", []), strict=False
        ):
            config.scheduler.load_state_dict(state)
        if saved.get("loss_scale"):
            trainer.precision_plugin.load_state_dict(saved["loss_scale"])
        self._saved = {}

    def _name(self, callback: Callback) -> str:
        return self._names.get(id(callback), callback.state_key)


def _callbacks_of(trainer: Trainer) -> list[Callback]:
    """With those of the module's `configure_callbacks`."""
    return trainer.callbacks  # type: ignore[attr-defined]


def _set_counters(trainer: Trainer, epochs: int, steps: int) -> None:
    """So that `current_epoch` and `global_step` are what they would have been."""
    loop: Any = trainer.fit_loop
    current = loop.epoch_progress.current
    current.ready = current.started = current.processed = current.completed = epochs
    loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed = steps
    loop.epoch_loop.manual_optimization.optim_step_progress.total.completed = steps
