"""The LightningDataModule of one fold, with the sampling and augmentation of its batches.

Reading, filtering and transforming were done once, into the store (prep/), and splits/ has chosen
the people. So there is no `prepare_data` or `setup`. Nor is there a `test_dataloader`: a `Task`
holds no test rows. `KFoldDataModule`, in lightning.py, adds both for a user's own Trainer.

A batch is (examples, class numbers), as float32 and int64, or has standardised numbers as float32.
Only training batches are balanced, shuffled, augmented and cropped. They depend on the seed and the
epoch alone, so that a resumed fit sees what an uninterrupted one would. `TrainingBatches` also
shares them out among DDP's ranks, and Lightning is kept from doing that again.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule, Trainer
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from neurofold.config.settings import AugmentSettings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.splits.targets import TARGET
from neurofold.training.scaled_network import Scaler
from neurofold.training.task import Task

Signals = NDArray[np.float32]  # examples x channels x samples


@dataclass(frozen=True)
class Batch:
    """Which examples of a part to serve, and the random numbers that vary them."""

    positions: NDArray[np.int64]
    crop_offsets: np.ndarray | None = None  # each a fraction of the room that there is
    seed: tuple[int, ...] = ()  # of its augmentation; a batch for validation has none


class FoldDataModule(LightningDataModule):
    """Serves a task's training and validation rows. It needs nothing of ours in the Trainer.

    With a `scaler` the examples come scaled, and otherwise as they are stored.
    """

    def __init__(self, task: Task, scaler: Scaler | None = None) -> None:
        super().__init__()
        self.task = task
        self.scaler = scaler

    def train_dataloader(self) -> DataLoader[Any]:
        """Return this rank's share of the training batches."""
        task, trainer = self.task, self._running_trainer()
        training = task.settings.training
        weights = example_weights(task.train, training.balance)
        batches = TrainingBatches(weights, training, task.seed, itertools.count().__next__)
        if trainer:
            batches = replace(
                batches,
                epoch=lambda: trainer.current_epoch,
                rank=trainer.global_rank,
                ranks=trainer.world_size,
            )
        first_epoch = list(replace(batches, epoch=lambda: 0))
        return self._loader(task.train, first_epoch, batches)

    def val_dataloader(self) -> DataLoader[Any]:
        """Return every validation example once, and whole."""
        return self._loader_in_order(self.task.val)

    def _loader_in_order(self, table: pd.DataFrame) -> DataLoader[Any]:
        """Return the examples of these rows in their order.

        Each rank gets them all: there is no padding, and all ranks decide alike when to stop.
        """
        steps = math.ceil(len(table) / self.task.settings.training.batch_size)
        chunks = np.array_split(np.arange(len(table)), steps) if steps else []
        return self._loader(table, [Batch(chunk) for chunk in chunks])

    def _loader(
        self, table: pd.DataFrame, batches: list[Batch], sampler: Any = None
    ) -> DataLoader[Any]:
        """Return a loader of `batches`, or of those that a `sampler` gives in their place."""
        trainer = self._running_trainer()
        if trainer and trainer.world_size > 1:
            sampler = _AlreadyShared(sampler or batches)
        workers = self.task.settings.trainer.workers
        return DataLoader(
            _BatchDataset(self.task, table, self.scaler, batches),
            batch_size=None,
            sampler=sampler,
            num_workers=workers,
            persistent_workers=workers > 0,
            pin_memory=trainer is not None and trainer.strategy.root_device.type == "cuda",
            generator=torch.Generator(),  # leaves the global stream to dropout
        )

    def _running_trainer(self) -> Trainer | None:
        """Return the Trainer that asks for a loader. One that has ended stays attached."""
        return None if self.trainer is None or self.trainer.state.stopped else self.trainer


@dataclass(frozen=True)
class TrainingBatches:
    """The sampler: one rank's share of each batch of the current epoch.

    It samples systematically, so each example is drawn as often as its weight says, give or take
    one. With equal weights that is a plain shuffle.
    """

    weights: NDArray[np.float64]
    training: TrainingSettings
    seed: int
    epoch: Callable[[], int]  # tells how many epochs are done
    rank: int = 0
    ranks: int = 1

    @property
    def _draws(self) -> int:
        return max(2 * self.ranks, examples_per_epoch(self.training, len(self.weights)))

    def __len__(self) -> int:
        # Batch norm needs two examples on every rank, unless the user asks for batches of one.
        smallest_batch = min(2, self.training.batch_size) * self.ranks
        return min(math.ceil(self._draws / self.training.batch_size), self._draws // smallest_batch)

    def __iter__(self) -> Iterator[Batch]:
        epoch, draws = self.epoch(), self._draws
        random = np.random.default_rng([self.seed, epoch])
        order = random.permutation(len(self.weights))
        edges = np.cumsum(self.weights[order])
        points = (np.arange(draws) + random.uniform(0.01, 0.99)) / draws * edges[-1]
        drawn = random.permutation(order[np.searchsorted(edges, points)])
        crop_offsets = random.random(draws)
        for step, batch in enumerate(np.array_split(np.arange(draws), len(self)), 1):
            share = batch[self.rank :: self.ranks]
            yield Batch(drawn[share], crop_offsets[share], (self.seed, epoch, step, self.rank))


def gives_each_rank_all(loader: Any) -> bool:
    """Return whether a loader for validation or testing is ours, which DDP does not share out."""
    return isinstance(getattr(loader, "sampler", None), _AlreadyShared)


def target_moments_of(loader: Any) -> tuple[float, float]:
    """Return the mean and deviation that standardised a loader's numbers, if it is one of ours."""
    dataset = getattr(loader, "dataset", None)
    return dataset.target_moments if isinstance(dataset, _BatchDataset) else (0.0, 1.0)


def examples_per_epoch(training: TrainingSettings, available: int) -> int:
    """Return how many examples an epoch draws from a training part of this size."""
    return training.steps_per_epoch * training.batch_size if training.steps_per_epoch else available


def example_weights(table: pd.DataFrame, balance: str) -> NDArray[np.float64]:
    """Return weights under which classes count equally, and for "person" also a class's people.

    Where a number is predicted, everyone is of one class.
    """
    if balance == "none":
        return np.ones(len(table))
    if TARGET in table:
        table = table.assign(label="")
    by_class = table.groupby("label")
    if balance == "class":
        return 1 / by_class["label"].transform("size").to_numpy(float)
    examples_of_person = table.groupby(["label", "subject"])["label"].transform("size")
    people_in_class = by_class["subject"].transform("nunique")
    return 1 / (examples_of_person * people_in_class).to_numpy(float)


def augmented(
    signals: Signals, settings: AugmentSettings, rate: float, random: np.random.Generator
) -> Signals:
    """Return a copy of the signals, each changed at random in ways that should keep its class."""
    changed = _shifted(signals, round(settings.shift * rate), random) if settings.shift else signals
    factors = np.ones((len(signals), 1, 1))
    if settings.gain != 1:
        factors *= settings.gain ** random.uniform(-1, 1, factors.shape)
    if settings.polarity:
        factors *= random.choice([-1, 1], factors.shape)
    changed = np.multiply(changed, factors, out=np.empty(signals.shape, np.float32))
    if settings.noise:
        # Torch draws Gaussian numbers three times as fast as NumPy does.
        generator = torch.Generator().manual_seed(int(random.integers(2**62)))
        noise = torch.randn(changed.shape, generator=generator).numpy()
        noise *= settings.noise * changed.std(axis=-1, keepdims=True)
        changed += noise
    if settings.channel_dropout:
        changed = _with_flat_channels(changed, settings.channel_dropout, random)
    return changed


def check_augmentation(settings: AugmentSettings, shape: tuple[int, ...], rate: float) -> None:
    """Refuse an augmentation that would mean nothing for examples of this shape."""
    if len(shape) != 2:
        raise NeurofoldError(
            "training.augment changes signals, and this representation gives none. Leave it out."
        )
    channels, samples = shape
    if settings.channel_dropout and channels == 1:
        raise NeurofoldError(
            "training.augment.channel_dropout needs examples of several channels. Leave it out."
        )
    if settings.shift * rate >= samples:
        raise NeurofoldError(
            "training.augment.shift is in seconds, and must be below a window's "
            f"{samples / rate:g}."
        )


class _AlreadyShared(DistributedSampler[Batch]):
    """One rank's batches. Lightning would share out those of any other type of sampler again."""

    def __init__(self, batches: TrainingBatches | list[Batch]) -> None:
        super().__init__(batches, num_replicas=1, rank=0, shuffle=False)  # type: ignore[arg-type]
        self.batches = batches

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches)


class _BatchDataset(Dataset[tuple[torch.Tensor, torch.Tensor]]):
    """Indexed by whole batches, since collating single examples costs more than a small step.

    A number stands for one of `batches`. That is how `overfit_batches` gets the same ones again.
    """

    def __init__(
        self, task: Task, table: pd.DataFrame, scaler: Scaler | None, batches: list[Batch]
    ) -> None:
        self.batches = batches
        self.scaler = scaler
        self.store = task.store
        self.rows = table.index.to_numpy()
        self.labels = task.labels(table)
        self.target_moments = task.target_moments() if TARGET in table else (0.0, 1.0)
        self.crop = task.settings.training.crop
        self.augment = task.settings.training.augment

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, index: Batch | int) -> tuple[torch.Tensor, torch.Tensor]:
        batch = index if isinstance(index, Batch) else self.batches[index]
        values = self.store.read(self.rows[batch.positions])
        if batch.seed and self.augment != AugmentSettings():
            random = np.random.default_rng(batch.seed)
            values = augmented(values, self.augment, self.store.info.preparation.rate, random)
        if self.crop and self.crop < values.shape[-1] and batch.crop_offsets is not None:
            starts = (batch.crop_offsets * (values.shape[-1] - self.crop + 1)).astype(int)
            values = _segments(values, starts, self.crop)
        examples = torch.from_numpy(values)
        if self.scaler:
            examples = self.scaler(examples)
        return examples, torch.from_numpy(self.labels[batch.positions])


def _segments(examples: Signals, starts: NDArray[np.int64], samples: int) -> Signals:
    """Return a segment of each example, from that example's own start."""
    pairs = zip(examples, starts, strict=True)
    return np.stack([example[..., start : start + samples] for example, start in pairs])


def _shifted(signals: Signals, most: int, random: np.random.Generator) -> Signals:
    """Shift each example in time. Its mirror image fills the gap, since zeros would add a step."""
    padded = np.pad(signals, ((0, 0), (0, 0), (most, most)), mode="reflect")
    starts = random.integers(0, 2 * most + 1, len(signals))
    return _segments(padded, starts, signals.shape[-1])


def _with_flat_channels(
    signals: Signals, probability: float, random: np.random.Generator
) -> Signals:
    """Replace random channels by their mean. One channel of each example is always kept."""
    draws = random.random((*signals.shape[:2], 1))
    is_dropped = (draws < probability) & (draws < draws.max(axis=1, keepdims=True))
    return np.where(is_dropped, signals.mean(axis=-1, keepdims=True), signals)
