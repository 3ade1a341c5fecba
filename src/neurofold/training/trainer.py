"""Fit one network: the place where the `Trainer` is made and `Trainer.fit` is called.

Each model of each fold gets a new network, Trainer and callbacks. The `trainer.*` keys choose the accelerator, strategy
and precision, and `training.*` the epochs, clipping and callbacks. The LightningModule is the user's own
(own_module.py) or else `Classifier` (lightning_module.py), and the batches come from `FoldDataModule` (datamodule.py).

Four of Lightning's services are done elsewhere. ddp.py starts the ranks, checkpoints.py resumes, tracking/ sends the
history to MLflow, and fold.py scores the test people, so `Trainer.test` and `Trainer.predict` are never called.
"""

import io
import logging
import pickle
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import StochasticWeightAveraging
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from neurofold.components.failures import failures_of
from neurofold.config.components import model_of, representation_of, targets_in
from neurofold.config.settings import AugmentSettings, Settings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import PlainModule
from neurofold.notes import Note
from neurofold.prep.store import Store
from neurofold.storage.files import atomic
from neurofold.system.terminal import warn
from neurofold.training import devices
from neurofold.training.augmentation import check_augmentation
from neurofold.training.callbacks import build_callbacks, trainer_features
from neurofold.training.checkpoints import CheckpointClock, FitState
from neurofold.training.datamodule import FoldDataModule
from neurofold.training.history import Epoch, History
from neurofold.training.lightning_module import Classifier
from neurofold.training.norm_statistics import FreshNormStatistics
from neurofold.training.optimiser import build_optimiser
from neurofold.training.own_module import (
    SameLayers,
    check_own_module,
    completed,
    own_hooks,
    own_module,
)
from neurofold.training.scaled import ScaledNetwork
from neurofold.training.task import Task, input_shape

# Called after each epoch with the history, and whether a checkpoint now holds all of it.
OnEpoch = Callable[[list[Epoch], bool], None]


def new_network(store: Store, settings: Settings) -> ScaledNetwork:
    """An untrained network for the store's examples."""
    classes, preparation = len(store.info.classes), store.info.preparation
    with failures_of(
        model_of(settings.model),
        f"cannot take {representation_of(settings.representation)} as it is set",
    ):
        return ScaledNetwork(
            settings.model,
            input_shape(store, settings),
            classes,
            list(preparation.features),
            settings.training.scaling,
            preparation.rate,
        )


def check_network(store: Store, settings: Settings) -> list[Note]:
    """Refuse, before any training, a network that cannot be built, trained as it asks, or score whole windows.
    The notes say what its author might not expect."""
    model, network = model_of(settings.model), new_network(store, settings)
    if not list(network.parameters()):
        raise NeurofoldError(
            f"{model} has no parameters to train. Make its layers attributes of the module."
        )
    notes = _frozen_notes(network, str(model))
    if own_module(network):
        with _quiet_lightning(), failures_of(model, "cannot be trained"):
            notes += check_own_module(network, settings, input_shape(store, settings))
    build_optimiser(network.parameters(), settings.training)
    build_callbacks(settings.training)
    if settings.training.augment != AugmentSettings():
        check_augmentation(settings.training.augment, store.shape, store.info.preparation.rate)
    if input_shape(store, settings) != store.shape:
        try:
            with torch.no_grad():
                network.eval()(torch.ones(1, *store.shape))
        except (RuntimeError, ValueError, IndexError) as error:
            raise NeurofoldError(
                f"{model} takes inputs of one size, so it cannot use training.crop."
            ) from error
    return notes


def _frozen_layers(network: ScaledNetwork) -> list[str]:
    return network.network.frozen if isinstance(network.network, PlainModule) else []


def _frozen_notes(network: ScaledNetwork, model: str) -> list[Note]:
    if not (frozen := _frozen_layers(network)):
        return []
    return [
        Note(
            f"{model} has {len(frozen)} layer(s) in evaluation mode, such as {frozen[0]}. As in Lightning, they stay "
            "so: batch norm keeps its statistics and dropout is off. Call .train() on those that should not."
        )
    ]


def training_corrections(store: Store, settings: Settings) -> list[str]:
    """What releases up to 0.1 ignored in this network's training. It joins the run's key, so that their runs are not
    found again, and is empty wherever they were right."""
    if model_of(settings.model).is_built_in and not targets_in(settings.training.callbacks):
        return []
    network, callbacks = new_network(store, settings), build_callbacks(settings.training).values()
    applies = {
        "own hooks": bool(own_hooks(network)),
        "frozen layers": bool(_frozen_layers(network)),
        "weight averaging": any(
            isinstance(callback, StochasticWeightAveraging) for callback in callbacks
        ),
    }
    return [name for name, does_apply in applies.items() if does_apply]


def fit_network(
    task: Task, checkpoint: Path | None = None, on_epoch: OnEpoch | None = None
) -> tuple[ScaledNetwork, list[Epoch]]:
    """Under DDP every rank calls this, inside the process group that ddp.py set up."""
    settings = task.settings
    torch.manual_seed(task.seed)
    model, users_callbacks = new_network(task.store, settings), build_callbacks(settings.training)
    history = History(model, task)
    state = FitState(model, history, users_callbacks)
    if saved := _read_checkpoint(checkpoint):
        state.resume(saved)
    else:
        model.fit_scaling(task.store.batches(task.train.index.to_numpy()))
    clock = CheckpointClock(settings.trainer.checkpoint_seconds, _checkpoint_bytes(model))
    # A checkpoint must precede what callbacks do as an epoch starts, and the history follow what they do as it ends.
    callbacks = [state, _Progress(state, history, checkpoint, clock, on_epoch)]
    if own_module(model):
        callbacks.append(SameLayers(model, str(model_of(settings.model))))
    if settings.training.norm_statistics == "fresh":
        callbacks.append(FreshNormStatistics(model, task))
    data = FoldDataModule(
        task, lambda: len(history.epochs), model.scaler() if own_module(model) else None
    )
    _train(task, model, data, [*callbacks, *users_callbacks.values(), history], checkpoint)
    if history.best_weights:
        model.load_state_dict(history.best_weights)
    return model.cpu().eval(), history.epochs


def _read_checkpoint(path: Path | None) -> dict[str, Any] | None:
    if path is None or not path.exists():
        return None
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        warn(
            f"{path} holds more than tensors and plain values, so it is not loaded. This model starts again."
        )
        return None


def _train(
    task: Task,
    model: ScaledNetwork,
    data: FoldDataModule,
    callbacks: list[Callback],
    checkpoint: Path | None,
) -> None:
    settings, training = task.settings, task.settings.training
    is_extended = (
        bool(targets_in(training.callbacks)) or training.optimiser != TrainingSettings().optimiser
    )
    with (
        _quiet_lightning(),
        failures_of(model_of(settings.model), "cannot be trained", with_users_code=is_extended),
        devices.repeatable(settings.trainer),
        tempfile.TemporaryDirectory() as scratch,
        completed(model, training)
        if own_module(model)
        else nullcontext(Classifier(model, training)) as module,
    ):
        # Where a callback such as ModelCheckpoint writes, unless it is told otherwise.
        # Under Slurm, Lightning would resume from an hpc_ckpt file in it, so it must not be the current folder.
        folder = (
            checkpoint.with_name(f"{checkpoint.stem}-callbacks") if checkpoint else Path(scratch)
        )
        try:
            _trainer(task, callbacks, folder).fit(module, datamodule=data)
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


def _checkpoint_bytes(model: ScaledNetwork) -> int:
    """The weights, the best weights, and Adam's two moments."""
    return 4 * sum(weights.nbytes for weights in model.parameters())


def _trainer(task: Task, callbacks: list[Callback], folder: Path) -> Trainer:
    settings = task.settings.trainer
    device, ranks = devices.scoring_device(settings), settings.devices * settings.nodes
    is_ddp = ranks > 1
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
        callbacks=callbacks,
        default_root_dir=folder,
        **trainer_features(callbacks),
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

    def __init__(
        self,
        state: FitState,
        history: History,
        checkpoint: Path | None,
        clock: CheckpointClock,
        on_epoch: OnEpoch | None,
    ) -> None:
        self._state, self._history = state, history
        self._checkpoint, self._clock, self._on_epoch = checkpoint, clock, on_epoch
        self._first_epoch = 0
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._first_epoch = trainer.current_epoch
        # Lightning takes SIGTERM over and exits with status 0, before submitit could requeue the job.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Here, because the module's hook and a plateau scheduler's step come after a callback's end of the epoch.
        if trainer.current_epoch == self._first_epoch:
            return
        self._history.complete_epoch(trainer)
        # Every rank gathers the state, since a user's hooks may wait for each other.
        is_due = trainer.strategy.broadcast(self._checkpoint is not None and self._clock.is_due)
        if self._checkpoint and is_due:
            with self._clock.saving():
                state = self._state.gather(trainer)
                if trainer.is_global_zero:
                    save_tensors(self._checkpoint, state)
        if self._on_epoch:
            self._on_epoch(self._history.epochs, is_due)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    with ExitStack() as restoring, warnings.catch_warnings():
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings(
            "ignore", ".*LeafSpec.*|Checkpoint directory .* exists|find_unused_parameters=True"
        )
        warnings.filterwarnings(
            "ignore", "You have overridden .* but have passed in a `LightningDataModule`"
        )
        yield
