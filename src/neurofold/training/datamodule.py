"""The LightningDataModule: it serves one fold of a store, whatever protocol made the fold.

Reading, filtering and transforming were done once, into the store (prep/), and splits/ has chosen the people. So there
is no `prepare_data` or `setup`. Nor is there a `test_dataloader`: a `Task` holds no test rows.

A batch is (examples, class numbers), as float32 and int64. sampling.py balances and shuffles the training batches and
shares them out among DDP's ranks, so Lightning's DistributedSampler is off. Only they are cropped and augmented.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from neurofold.config.settings import AugmentSettings
from neurofold.training.augmentation import augmented
from neurofold.training.sampling import Batch, TrainingBatches, example_weights, ordered_batches
from neurofold.training.task import Task

Scaler = Callable[[torch.Tensor], torch.Tensor]


class _Batches(Dataset[tuple[torch.Tensor, torch.Tensor]]):
    """Indexed by whole batches: gathering and collating single examples costs more than a small model's step."""

    def __init__(self, task: Task, table: pd.DataFrame, scaler: Scaler | None) -> None:
        self.scaler = scaler
        self.store = task.store
        self.rows = table.index.to_numpy()
        self.targets = task.targets(table)
        self.crop = task.settings.training.crop
        self.augment = task.settings.training.augment

    def __getitem__(self, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
        values = self.store.read(self.rows[batch.positions])
        if batch.seed and self.augment != AugmentSettings():
            values = augmented(
                values,
                self.augment,
                self.store.info.preparation.rate,
                np.random.default_rng(batch.seed),
            )
        if self.crop and self.crop < values.shape[-1] and batch.crop_at is not None:
            starts = (batch.crop_at * (values.shape[-1] - self.crop + 1)).astype(int)
            values = np.stack(
                [row[..., at : at + self.crop] for row, at in zip(values, starts, strict=True)]
            )
        examples = torch.from_numpy(values)
        return self.scaler(examples) if self.scaler else examples, torch.from_numpy(
            self.targets[batch.positions]
        )


class FoldDataModule(LightningDataModule):
    """`epoch` tells how many epochs are done, which decides the batches of the next.
    The `scaler` is for a user's own LightningModule, whose steps get the examples as its `forward` takes them."""

    def __init__(self, task: Task, epoch: Callable[[], int], scaler: Scaler | None = None) -> None:
        super().__init__()
        self.task = task
        self.epoch = epoch
        self.scaler = scaler

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        training = self.task.settings.training
        weights = example_weights(self.task.train, training.balance)
        rank, ranks = self.trainer.global_rank, self.trainer.world_size
        return self._loader(
            self.task.train,
            TrainingBatches(weights, training, self.task.seed, self.epoch, rank, ranks),
        )

    def val_dataloader(self) -> DataLoader[Any]:
        # Every rank validates on everything: no padding, and the same decision to stop everywhere.
        return self._loader(
            self.task.val,
            ordered_batches(len(self.task.val), self.task.settings.training.batch_size),
        )

    def _loader(self, table: pd.DataFrame, batches: Any) -> DataLoader[Any]:
        assert self.trainer is not None
        workers = self.task.settings.trainer.workers
        return DataLoader(
            _Batches(self.task, table, self.scaler),
            batch_size=None,
            sampler=batches,
            num_workers=workers,
            persistent_workers=workers > 0,
            pin_memory=self.trainer.strategy.root_device.type == "cuda",
            generator=torch.Generator(),  # leaves the global stream to dropout
        )
