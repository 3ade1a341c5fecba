"""Batch-norm statistics that describe the network as it stands at the end of an epoch.

Running averages fail in two ways. One saturated window can multiply its batch's variance by twenty, and so drags
the average to where no batch is. And the last layer's inputs move faster than an average can follow.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import nn

from neurofold.models.network import evaluating
from neurofold.training.sampling import example_weights
from neurofold.training.task import Task

_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)
_FEWEST_MEASURED, _MOST_MEASURED = 64, 512


class FreshNormStatistics(Callback):
    """After an epoch's last step, and so before validation, each layer takes the median of its batches' statistics.
    The last layer is then measured on training examples, with the network in evaluation mode."""

    def __init__(self, model: nn.Module, task: Task) -> None:
        self._model, self._store = model, task.store
        self._rows = measured_rows(task)
        self._batches: dict[Any, list[torch.Tensor]] = defaultdict(list)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for norm in self._norms():
            norm.momentum = 1.0  # its running statistics are then those of the latest batch

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, *_: Any, **__: Any
    ) -> None:
        # Frozen layers are left alone, and so is the pass in which StochasticWeightAveraging measures them itself.
        norms = [
            norm
            for norm in self._norms()
            if norm.training and norm.track_running_stats and norm.momentum
        ]
        for norm in norms:
            self._batches[norm].append(torch.stack([norm.running_mean, norm.running_var]))
        if trainer.is_last_batch and norms:
            for norm, batches in self._batches.items():
                _assign(norm, *torch.stack(batches).quantile(0.5, dim=0))
            self._batches.clear()
            self._measure(norms[-1], pl_module.device)

    def _norms(self) -> list[Any]:
        return [layer for layer in self._model.modules() if isinstance(layer, _NORMS)]

    @torch.no_grad()
    def _measure(self, norm: nn.Module, device: torch.device) -> None:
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
        _assign(norm, mean, shares @ (torch.stack(variances) + (torch.stack(means) - mean) ** 2))


def measured_rows(task: Task) -> NDArray[np.int64]:
    """Rows of the training part, spread evenly over its recordings and balanced as its batches are.
    A third of an epoch's examples add about a tenth to its time."""
    training = task.settings.training
    per_epoch = (
        training.steps_per_epoch * training.batch_size
        if training.steps_per_epoch
        else len(task.train)
    )
    count = min(len(task.train), int(np.clip(per_epoch // 3, _FEWEST_MEASURED, _MOST_MEASURED)))
    edges = np.cumsum(example_weights(task.train, training.balance))
    return task.train.index.to_numpy()[
        np.searchsorted(edges, (np.arange(count) + 0.5) / count * edges[-1])
    ]


def _assign(norm: Any, mean: torch.Tensor, variance: torch.Tensor) -> None:
    norm.running_mean.copy_(mean)
    norm.running_var.copy_(variance)
