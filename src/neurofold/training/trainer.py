"""Fit one network: the place where the `Trainer` is made and `Trainer.fit` is called.

Each model of each fold gets a new network, Trainer and callbacks. The `trainer.*` keys choose the
accelerator, strategy and precision, and `training.*` the epochs, clipping and callbacks.

Four of Lightning's services are done elsewhere. ddp.py starts the ranks, checkpoints.py resumes,
tracking/ sends the history to MLflow, and fold.py scores the test people, so `Trainer.test` and
`Trainer.predict` are never called.
"""

import logging
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from neurofold.components.failures import failures_of
from neurofold.config.components import model_of, targets_in
from neurofold.config.settings import Settings, TrainingSettings
from neurofold.training import devices
from neurofold.training.callbacks import FreshNormStatistics, SameLayers, build_callbacks
from neurofold.training.checkpoints import Checkpointer
from neurofold.training.datamodule import FoldDataModule
from neurofold.training.history import History
from neurofold.training.initialisation import initialise
from neurofold.training.lightning_module import module_to_fit, own_hooks
from neurofold.training.scaled_network import ScaledNetwork, new_network
from neurofold.training.task import Epoch, Listener, Task, ignore_epochs

_HARMLESS_WARNINGS = (
    ".*LeafSpec",
    "Checkpoint directory .* exists",
    "find_unused_parameters=True",
    "The AccumulateGrad node.s stream",  # on GPUs, Lightning builds DDP on a side stream
    "You have overridden .* but have passed in a `LightningDataModule`",
    "You requested to overfit but enabled",
    "Total length of .* across ranks is zero",  # `fast_dev_run` with nobody to validate on
)


class Debugger(Callback):
    """Watches a fit for debugging.py, and gives the Trainer further arguments."""

    model: ScaledNetwork  # the one being fitted

    def __init__(self, **trainer_arguments: Any) -> None:
        self.trainer_arguments = trainer_arguments


def fit_network(
    task: Task,
    checkpoint: Path | None = None,
    listener: Listener = ignore_epochs,
    debugger: Debugger | None = None,
) -> tuple[ScaledNetwork, list[Epoch]]:
    """Fit a new network, or go on from `checkpoint`. Return it, on the CPU, and its epochs.

    Under DDP every rank calls this, inside the process group that ddp.py set up.
    """
    settings, training = task.settings, task.settings.training
    torch.manual_seed(task.seed)
    model = new_network(task.store, settings)
    users_callbacks = build_callbacks(training)
    history = History(model, task)
    checkpointer = Checkpointer(task, model, history, users_callbacks, checkpoint, listener)
    if not checkpointer.resume():
        initialise(model, task)

    callbacks = [checkpointer, _KeepSigtermHandler()]
    scaler = None
    if own_hooks(model):
        callbacks.append(SameLayers(model, str(model_of(settings.model))))
        scaler = model.scaler()  # its steps get the examples as its `forward` takes them
    if training.norm_statistics == "fresh":
        callbacks.append(FreshNormStatistics(model, task))
    if debugger:
        debugger.model = model
        callbacks.append(debugger)
    # The history comes last, to see what the others log as an epoch ends.
    callbacks += [*users_callbacks.values(), history]

    with (
        quiet_lightning(),
        _reporting_failures(settings),
        devices.repeatable(settings.trainer),
        tempfile.TemporaryDirectory() as scratch,
        module_to_fit(model, settings) as module,
    ):
        # Where a callback such as ModelCheckpoint writes. It must not be the current folder: under
        # Slurm, Lightning would resume from an hpc_ckpt file there.
        folder = f"{checkpoint.with_suffix('')}-callbacks" if checkpoint else scratch
        trainer = _new_trainer(task, callbacks, folder)
        trainer.fit(module, datamodule=FoldDataModule(task, scaler))

    if history.best_weights:
        model.load_state_dict(history.best_weights)
    return model.cpu().eval(), history.epochs


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's remarks, and its warnings about what we do on purpose, in the block."""
    with ExitStack() as restoring, warnings.catch_warnings():
        for name in ("pytorch_lightning", "lightning_fabric"):
            logger = logging.getLogger(name)
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", "|".join(_HARMLESS_WARNINGS))
        yield


def _new_trainer(task: Task, callbacks: list[Callback], folder: str) -> Trainer:
    """Make the Trainer, with only those of Lightning's features that the callbacks need."""
    settings, training = task.settings.trainer, task.settings.training
    device = devices.scoring_device(settings)
    ranks = settings.devices * settings.nodes
    is_ddp = ranks > 1
    may_have_unused_layers = not model_of(task.settings.model).is_built_in

    def has_callback(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    arguments: dict[str, Any] = {"limit_val_batches": None if len(task.val) else 0}
    for callback in callbacks:
        if isinstance(callback, Debugger):
            arguments |= callback.trainer_arguments

    return Trainer(
        accelerator=device.type,
        # To Lightning each rank is a node with one device, which `claim_share` has chosen.
        devices=[device.index] if device.type == "cuda" else 1,
        num_nodes=ranks,
        strategy=DDPStrategy(find_unused_parameters=may_have_unused_layers) if is_ddp else "auto",
        # Naming the environment keeps Lightning from launching ranks or requeueing under Slurm.
        plugins=[_JoinedRanks() if is_ddp else LightningEnvironment()],
        precision=devices.precision(settings, training.target_loss),  # type: ignore[arg-type]
        sync_batchnorm=device.type == "cuda" and is_ddp,
        use_distributed_sampler=False,
        max_epochs=training.epochs,
        gradient_clip_val=training.gradient_clip,
        num_sanity_val_steps=0,
        callbacks=callbacks,
        default_root_dir=folder,
        logger=DummyLogger(),  # what is logged reaches MLflow through the history
        enable_checkpointing=has_callback(Checkpoint),
        enable_progress_bar=has_callback(ProgressBar),
        enable_model_summary=has_callback(ModelSummary),
        **arguments,
    )


@contextmanager
def _reporting_failures(settings: Settings) -> Iterator[None]:
    """Say whose code failed in the block, and undo Lightning's turning of Ctrl-C into an exit."""
    training = settings.training
    has_own_optimiser = training.optimiser != TrainingSettings().optimiser
    is_extended = has_own_optimiser or bool(targets_in(training.callbacks))
    with failures_of(model_of(settings.model), "cannot be trained", with_users_code=is_extended):
        try:
            yield
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


class _JoinedRanks(LightningEnvironment):
    """Ranks that are running and connected already."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return torch.distributed.get_rank()


class _KeepSigtermHandler(Callback):
    """Takes SIGTERM back from Lightning, which would exit with 0 before submitit could requeue."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)
