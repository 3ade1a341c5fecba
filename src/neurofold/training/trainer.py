"""Fit one network with Lightning. The model, the Trainer and its callbacks are new each time."""

import io
import logging
import pickle
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from neurofold.components.failures import failures_of
from neurofold.config.components import model_of, representation_of
from neurofold.config.experiment import AugmentSettings, Settings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.prep.store import Store
from neurofold.storage.files import atomic
from neurofold.system.terminal import warn
from neurofold.training import devices
from neurofold.training.augmentation import check_augmentation
from neurofold.training.callbacks import build_callbacks, trainer_features
from neurofold.training.checkpoint_clock import CheckpointClock
from neurofold.training.datamodule import FoldDataModule
from neurofold.training.lightning_module import Classifier, Epoch
from neurofold.training.norm_statistics import FreshNormStatistics
from neurofold.training.optimiser import build_optimiser
from neurofold.training.scaled import ScaledNetwork
from neurofold.training.task import Task, input_shape

# Called after each epoch with the history, and whether a checkpoint now holds all of it.
OnEpoch = Callable[[list[Epoch], bool], None]


def new_network(store: Store, settings: Settings) -> ScaledNetwork:
    """An untrained network for the store's examples."""
    classes, preparation = len(store.info.classes), store.info.preparation
    with failures_of(
        model_of(settings.model), f"cannot take {representation_of(settings.representation)} as it is set"
    ):
        return ScaledNetwork(
            settings.model,
            input_shape(store, settings),
            classes,
            preparation["features"],
            settings.training.scaling,
            preparation["rate"],
        )


def check_network(store: Store, settings: Settings) -> None:
    """Refuse, before any training, a network that cannot be built, or that could not score whole windows."""
    model, network = model_of(settings.model), new_network(store, settings)
    if not list(network.parameters()):
        raise NeurofoldError(f"{model} has no parameters to train. Make its layers attributes of the module.")
    build_optimiser(network.parameters(), settings.training)
    build_callbacks(settings.training)
    if settings.training.augment != AugmentSettings():
        check_augmentation(settings.training.augment, store.shape, store.info.preparation["rate"])
    if input_shape(store, settings) != store.shape:
        try:
            with torch.no_grad():
                network.eval()(torch.ones(1, *store.shape))
        except (RuntimeError, ValueError, IndexError) as error:
            raise NeurofoldError(f"{model} takes inputs of one size, so it cannot use training.crop.") from error


def fit_network(
    task: Task, checkpoint: Path | None = None, on_epoch: OnEpoch | None = None
) -> tuple[ScaledNetwork, list[Epoch]]:
    """Under DDP every rank calls this, inside the process group that `ranks` set up."""
    settings = task.settings
    torch.manual_seed(task.seed)
    model = new_network(task.store, settings)
    module = Classifier(model, len(task.store.info.classes), settings.training, task.seed)
    if saved := _read_checkpoint(checkpoint):
        module.resume(saved)
    else:
        model.fit_scaling(task.store.batches(task.train.index.to_numpy()))
    if not module.is_done:
        _train(task, module, checkpoint, on_epoch)
    if module.best_weights:
        model.load_state_dict(module.best_weights)
    return model.cpu().eval(), module.history


def _read_checkpoint(path: Path | None) -> dict[str, Any] | None:
    if path is None or not path.exists():
        return None
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        warn(f"{path} holds more than tensors and plain values, so it is not loaded. This model starts again.")
        return None


def _train(task: Task, module: Classifier, checkpoint: Path | None, on_epoch: OnEpoch | None) -> None:
    settings = task.settings
    is_extended = bool(module.users_callbacks) or settings.training.optimiser != TrainingSettings().optimiser
    blame = failures_of(model_of(settings.model), "cannot be trained", with_users_code=is_extended)
    clock = CheckpointClock(settings.trainer.checkpoint_seconds, _checkpoint_bytes(module))
    with _quiet_lightning(), blame, devices.repeatable(settings.trainer), tempfile.TemporaryDirectory() as scratch:
        # Where a callback such as ModelCheckpoint writes, unless it is told otherwise.
        # Under Slurm, Lightning would resume from an hpc_ckpt file in it, so it must not be the current folder.
        folder = checkpoint.with_name(f"{checkpoint.stem}-callbacks") if checkpoint else Path(scratch)
        trainer = _trainer(task, module, _Progress(checkpoint, clock, on_epoch), folder)
        # After resuming, callbacks see the epoch that they would have seen.
        epochs: Any = trainer.fit_loop.epoch_progress.current
        epochs.ready = epochs.started = epochs.processed = epochs.completed = len(module.history)
        try:
            trainer.fit(module, datamodule=FoldDataModule(task, lambda: len(module.history)))
        except SystemExit as exit:
            # Lightning turns Ctrl-C into exit(1).
            if isinstance(exit.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


def save_tensors(path: Path, tensors: dict[str, Any]) -> None:
    """Write a file that `torch.load(weights_only=True)` reads, whole or not at all."""
    # Through memory, so that a full disk is an OSError and not one of torch's stream errors.
    buffer = io.BytesIO()
    torch.save(tensors, buffer)
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def _checkpoint_bytes(module: Classifier) -> int:
    """The weights, the best weights, and Adam's two moments."""
    return 4 * sum(weights.nbytes for weights in module.parameters())


def _trainer(task: Task, module: Classifier, progress: Callback, folder: Path) -> Trainer:
    settings = task.settings.trainer
    device, ranks = devices.scoring_device(settings), settings.devices * settings.nodes
    is_ddp = ranks > 1
    fresh_norms = [FreshNormStatistics(task)] if task.settings.training.norm_statistics == "fresh" else []
    users_callbacks = list(module.users_callbacks.values())
    may_idle = not model_of(task.settings.model).is_built_in  # a layer that its forward never calls
    return Trainer(
        accelerator=device.type,
        # To Lightning each rank is a node with one device, because `claim_share` has chosen that device.
        devices=[device.index] if device.type == "cuda" else 1,
        num_nodes=ranks,
        strategy=DDPStrategy(find_unused_parameters=may_idle) if is_ddp else "auto",
        # Naming the environment keeps Lightning from launching ranks or requeueing under Slurm.
        plugins=[_JoinedRanks() if is_ddp else LightningEnvironment()],
        precision=devices.precision(settings, task.settings.training.target_loss),  # type: ignore[arg-type]
        sync_batchnorm=device.type == "cuda" and is_ddp,
        use_distributed_sampler=False,
        max_epochs=task.settings.training.epochs,
        gradient_clip_val=task.settings.training.gradient_clip,
        limit_val_batches=None if len(task.val) else 0,
        num_sanity_val_steps=0,
        callbacks=[*fresh_norms, *users_callbacks, progress],
        default_root_dir=folder,
        **trainer_features(users_callbacks),
    )


class _JoinedRanks(LightningEnvironment):
    """Ranks that are running and connected already."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return torch.distributed.get_rank()


class _Progress(Callback):
    """Checkpoints between epochs when the clock says so, and reports each epoch."""

    def __init__(self, checkpoint: Path | None, clock: CheckpointClock, on_epoch: OnEpoch | None) -> None:
        self._checkpoint, self._clock, self._on_epoch = checkpoint, clock, on_epoch
        self._first_epoch = 0
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._first_epoch = trainer.current_epoch
        # Lightning takes SIGTERM over and exits with status 0, before submitit could requeue the job.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Here, because callbacks' epoch ends run before the module's own has recorded the epoch.
        assert isinstance(pl_module, Classifier)
        if not trainer.is_global_zero or trainer.current_epoch == self._first_epoch:
            return
        is_due = self._checkpoint is not None and self._clock.is_due
        if self._checkpoint and is_due:
            with self._clock.saving():
                save_tensors(self._checkpoint, pl_module.checkpoint())
        if self._on_epoch:
            self._on_epoch(pl_module.history, is_due)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    with ExitStack() as restoring, warnings.catch_warnings():
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*LeafSpec.*|Checkpoint directory .* exists|find_unused_parameters=True")
        yield
