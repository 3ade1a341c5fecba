"""The Lightning callbacks that `training.callbacks` names, and what they need of the Trainer."""

from typing import Any

from pytorch_lightning import Callback
from pytorch_lightning.callbacks import Checkpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger

from neurofold.components.failures import describe_error
from neurofold.components.instantiate import instantiate
from neurofold.config.settings import TrainingSettings
from neurofold.errors import NeurofoldError


def build_callbacks(settings: TrainingSettings) -> dict[str, Callback]:
    """New ones, by name, so that no fold inherits another's state. One that is set to null is left out."""
    callbacks = {}
    for name, keys in settings.callbacks.items():
        if keys is None:
            continue
        try:
            callbacks[name] = instantiate(keys)
        except NeurofoldError:
            raise
        except Exception as error:
            raise NeurofoldError(
                f"training.callbacks.{name} cannot be built: {describe_error(error)}."
            ) from error
        if not isinstance(callbacks[name], Callback):
            raise NeurofoldError(
                f"training.callbacks.{name} is not a Callback of the package pytorch_lightning. Name one, as in "
                f"+training.callbacks.{name}._target_=pytorch_lightning.callbacks.EarlyStopping."
            )
    return callbacks


def trainer_features(callbacks: list[Callback]) -> dict[str, Any]:
    """The Trainer's arguments that switch on what these callbacks need, and nothing else."""

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    return {
        "logger": DummyLogger(),  # what is logged reaches MLflow through the history
        "enable_checkpointing": has(Checkpoint),
        "enable_progress_bar": has(ProgressBar),
        "enable_model_summary": has(ModelSummary),
    }
