"""The callbacks that only some fits have: the user's, fresh batch-norm statistics, and a guard."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import nn

from neurofold.components.failures import describe_error
from neurofold.components.instantiate import instantiate
from neurofold.config.settings import TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import evaluating
from neurofold.training.datamodule import example_weights, examples_per_epoch
from neurofold.training.task import Task

_BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)
_FEWEST_MEASURED, _MOST_MEASURED = 64, 512


def build_callbacks(settings: TrainingSettings) -> dict[str, Callback]:
    """Build those of `training.callbacks` that are not null, by name.

    Each fit gets new ones, so that no fold inherits another's state.
    """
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
                f"training.callbacks.{name} is not a Callback of the package pytorch_lightning. "
                f"Name one, as in +training.callbacks.{name}._target_="
                "pytorch_lightning.callbacks.EarlyStopping."
            )
    return callbacks


class FreshNormStatistics(Callback):
    """Gives batch norm the statistics of the network as it stands at the end of an epoch.

    Running averages fail in two ways. One saturated window can multiply its batch's variance by
    twenty, and so drags the average to where no batch is. And the last layer's inputs move faster
    than an average can follow.

    So after an epoch's last step, and before validation, each layer takes the median of its
    batches' statistics. The last layer is then measured on training examples, in evaluation mode.
    """

    def __init__(self, model: nn.Module, task: Task) -> None:
        self._model = model
        self._store = task.store
        self._rows = _rows_to_measure(task)
        self._statistics: dict[Any, list[torch.Tensor]] = defaultdict(list)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Make each layer's running statistics those of its latest batch."""
        for norm in self._norms():
            norm.momentum = 1.0

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """Collect the batch's statistics and, after the last batch, set the layers'."""
        # Frozen layers are left alone. So is the pass in which StochasticWeightAveraging measures
        # the layers itself, with no momentum.
        norms = []
        for norm in self._norms():
            if norm.training and norm.track_running_stats and norm.momentum:
                norms.append(norm)
                self._statistics[norm].append(torch.stack([norm.running_mean, norm.running_var]))
        if trainer.is_last_batch and norms:
            for norm, statistics in self._statistics.items():
                _set_statistics(norm, *torch.stack(statistics).quantile(0.5, dim=0))
            self._statistics.clear()
            self._measure(norms[-1], pl_module.device)

    def _norms(self) -> list[Any]:
        return [layer for layer in self._model.modules() if isinstance(layer, _BATCH_NORMS)]

    @torch.no_grad()
    def _measure(self, norm: nn.Module, device: torch.device) -> None:
        """Set a layer's statistics to the pooled mean and variance of its inputs."""
        sizes, means, variances = [], [], []

        def record(_: nn.Module, inputs: tuple[torch.Tensor, ...]) -> None:
            by_channel = inputs[0].transpose(0, 1).flatten(1).float()
            sizes.append(by_channel.shape[1])
            means.append(by_channel.mean(dim=1))
            variances.append(by_channel.var(dim=1, correction=0))

        with evaluating(self._model), norm.register_forward_pre_hook(record):
            for batch in self._store.batches(self._rows):
                self._model(torch.from_numpy(batch).to(device))
        shares = torch.tensor(sizes, device=device) / sum(sizes)
        mean = shares @ torch.stack(means)
        variance = shares @ (torch.stack(variances) + (torch.stack(means) - mean) ** 2)
        _set_statistics(norm, mean, variance)


class SameLayers(Callback):
    """Refuses a module whose `setup` has added weights, which a new one could not load."""

    def __init__(self, model: nn.Module, name: str) -> None:
        self._model = model
        self._name = name
        self._shapes_as_built = self._shapes()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Compare the weights' names and shapes with those that the module was built with."""
        if changed := self._shapes() ^ self._shapes_as_built:
            key, _ = min(changed)
            raise NeurofoldError(
                f"{self._name} makes or resizes {key.removeprefix('network.module.')} in a hook "
                "such as setup, so it could not be loaded again. Make it in __init__; the hook may "
                "then fill in its values."
            )

    def _shapes(self) -> set[tuple[str, tuple[int, ...]]]:
        state = self._model.state_dict()
        return {(key, tuple(getattr(value, "shape", ()))) for key, value in state.items()}


def _rows_to_measure(task: Task) -> NDArray[np.int64]:
    """Return training rows, spread evenly over the recordings and balanced as the batches are.

    A third of an epoch's examples add about a tenth to its time.
    """
    training = task.settings.training
    third = examples_per_epoch(training, len(task.train)) // 3
    count = min(len(task.train), int(np.clip(third, _FEWEST_MEASURED, _MOST_MEASURED)))
    edges = np.cumsum(example_weights(task.train, training.balance))
    points = (np.arange(count) + 0.5) / count * edges[-1]
    return task.train.index.to_numpy()[np.searchsorted(edges, points)]


def _set_statistics(norm: Any, mean: torch.Tensor, variance: torch.Tensor) -> None:
    norm.running_mean.copy_(mean)
    norm.running_var.copy_(variance)
