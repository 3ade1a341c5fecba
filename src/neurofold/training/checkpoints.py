"""What a fit needs to go on after a kill, and when to save it.

`Trainer.fit(ckpt_path=...)` loses a step of a plateau scheduler: a checkpoint from the end of an
epoch precedes that step, and after one from the start of an epoch Lightning skips the next. So we
save and restore the state ourselves, between epochs. It has Lightning's keys, for the sake of
`on_save_checkpoint` and `on_load_checkpoint`.
"""

import io
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning
import torch
from lightning_utilities import apply_to_collection
from pytorch_lightning import Callback, LightningModule, Trainer

from neurofold.storage.files import atomic
from neurofold.system.terminal import warn
from neurofold.training.history import History
from neurofold.training.scaled_network import ScaledNetwork
from neurofold.training.task import Listener, Task
from neurofold.training.torch_internals import set_loop_counters

_SHARE_FOR_SAVING = 0.03
_BYTES_A_SECOND = 100e6  # a busy network file system; assumed until a save has been timed
_WEIGHT_COPIES = 4  # the weights, the best weights, and Adam's two moments


class Checkpointer(Callback):
    """Resumes a fit, saves it between epochs, and reports each epoch to the listener.

    It must be the Trainer's first callback: a checkpoint precedes what the others do as an epoch
    starts. With no `path`, it only reports.
    """

    def __init__(
        self,
        task: Task,
        model: ScaledNetwork,
        history: History,
        users_callbacks: dict[str, Callback],
        path: Path | None,
        listener: Listener,
    ) -> None:
        self._task = task
        self._model = model
        self._history = history
        self._names = {id(callback): name for name, callback in users_callbacks.items()}
        self._path = path
        self._listener = listener
        self._saved: dict[str, Any] = {}  # until it has all been restored
        self._first_epoch = 0
        size = _WEIGHT_COPIES * sum(weights.nbytes for weights in model.parameters())
        self._clock = CheckpointClock(task.settings.trainer.checkpoint_seconds, size)

    def resume(self) -> bool:
        """Load the weights and the history, before `Trainer.fit`. Return whether there were any."""
        if self._path is None or not self._path.exists():
            return False
        try:
            self._saved = saved = torch.load(self._path, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError:
            warn(
                f"{self._path} holds more than tensors and plain values, so it is not loaded. "
                "This model starts again."
            )
            return False
        self._model.load_state_dict(saved["weights"])
        self._history.epochs = saved["history"]
        self._history.best_weights = saved["best_weights"]
        return True

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Restore the module and the callbacks. No sooner, since `setup` may set the weights."""
        saved = self._saved
        if not saved:
            return
        pl_module.on_load_checkpoint(saved)
        pl_module.load_state_dict(saved["state_dict"], strict=pl_module.strict_loading)
        for callback in _callbacks_of(trainer):
            callback.on_load_checkpoint(trainer, pl_module, saved)
            if state := saved["callbacks"].get(self._name(callback)):
                callback.load_state_dict(state)
        set_loop_counters(trainer, len(self._history.epochs), saved["global_step"])

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Restore the optimisers. No sooner, since callbacks add groups and drop schedulers."""
        self._first_epoch = trainer.current_epoch
        saved = self._saved
        if not saved:
            return
        for optimiser, state in zip(trainer.optimizers, saved["optimizer_states"], strict=True):
            optimiser.load_state_dict(state)
        schedulers = saved["lr_schedulers"]
        for config, state in zip(trainer.lr_scheduler_configs, schedulers, strict=False):
            config.scheduler.load_state_dict(state)
        if saved["loss_scale"]:
            trainer.precision_plugin.load_state_dict(saved["loss_scale"])
        self._saved = {}

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Save the epoch before, if a checkpoint is due, and report it.

        No sooner, since the module's hook and a plateau scheduler's step come after a callback's
        end of the epoch.
        """
        if trainer.current_epoch == self._first_epoch:
            return
        self._history.complete_epoch(trainer)
        is_due = trainer.strategy.broadcast(self._path is not None and self._clock.is_due)
        if self._path and is_due:
            with self._clock.saving():
                # Every rank gathers the state, since a user's hooks may wait for each other.
                state = self._gather_state(trainer, pl_module)
                if trainer.is_global_zero:
                    save_tensors(self._path, state)
        self._listener(self._task, self._history.epochs, is_due)

    def _gather_state(self, trainer: Trainer, module: LightningModule) -> dict[str, Any]:
        """Return the fit's state as tensors and plain values, which load with `weights_only`."""
        callbacks = _callbacks_of(trainer)
        optimisers = [optimiser.state_dict() for optimiser in trainer.optimizers]
        schedulers = [config.scheduler.state_dict() for config in trainer.lr_scheduler_configs]
        optimising = {"optimizer_states": optimisers, "lr_schedulers": schedulers}
        state = {
            "weights": self._model.state_dict(),
            "best_weights": self._history.best_weights,
            "history": self._history.epochs,
            "pytorch-lightning_version": pytorch_lightning.__version__,
            "epoch": trainer.current_epoch - 1,
            "global_step": trainer.global_step,
            "state_dict": module.state_dict(),  # the tensors of "weights", which are written once
            "loss_scale": trainer.precision_plugin.state_dict(),
            "callbacks": {self._name(callback): callback.state_dict() for callback in callbacks},
        }
        # NumPy may have computed a learning rate.
        state |= apply_to_collection(optimising, np.generic, np.generic.item)
        for callback in callbacks:
            callback.on_save_checkpoint(trainer, module, state)
        module.on_save_checkpoint(state)
        return state

    def _name(self, callback: Callback) -> str:
        return self._names.get(id(callback), callback.state_key)


class CheckpointClock:
    """Waits `least_seconds` between checkpoints, and longer for a large one. 0 means no wait."""

    def __init__(
        self, least_seconds: float, size_bytes: int, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._least_seconds = least_seconds
        self._now = now
        self._save_seconds = size_bytes / _BYTES_A_SECOND
        self._last_save = now()

    @property
    def is_due(self) -> bool:
        """Whether enough training has been done since the last checkpoint."""
        if not self._least_seconds:
            return True
        wait = max(self._least_seconds, self._save_seconds / _SHARE_FOR_SAVING)
        return self._now() - self._last_save >= wait

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Time the block, which saves, so that the next wait fits the time that it took."""
        started = self._now()
        yield
        self._last_save = self._now()
        self._save_seconds = self._last_save - started


def save_tensors(path: Path, tensors: dict[str, Any]) -> None:
    """Write a file that `torch.load(weights_only=True)` reads, whole or not at all."""
    # Through memory, so that a full disk is an OSError and not one of torch's stream errors.
    buffer = io.BytesIO()
    torch.save(tensors, buffer)
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def _callbacks_of(trainer: Trainer) -> list[Callback]:
    """Return the Trainer's callbacks, with those of the module's `configure_callbacks`."""
    return trainer.callbacks  # type: ignore[attr-defined]
