"""A DataModule and the papers' networks as LightningModules, for a Trainer of your own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from neurofold.api.calls import process_state_restored
from neurofold.api.experiments import one_job
from neurofold.api.recording import Recording
from neurofold.api.temporary_table import PathLike
from neurofold.config.settings import AugmentSettings, Settings
from neurofold.crossval.tuning import split_store
from neurofold.errors import NeurofoldError
from neurofold.prep.build import prepare
from neurofold.splits.groups import GROUP
from neurofold.splits.targets import with_plain_names
from neurofold.training.building import example_kind
from neurofold.training.classifiers import VMDCNN, AlexNet, ALSNet, LeNet
from neurofold.training.datamodule import FoldDataModule, check_augmentation
from neurofold.training.fold import model_seed
from neurofold.training.scaled_network import Scaler, fit_scaler
from neurofold.training.task import Task, cropped_shape, n_outputs

__all__ = ["VMDCNN", "ALSNet", "AlexNet", "KFoldDataModule", "LeNet"]


@dataclass(frozen=True)
class _PreparedFold:
    """What `setup` works out."""

    task: Task
    test: pd.DataFrame
    scaler: Scaler
    n_folds: int


class KFoldDataModule(FoldDataModule):
    """One of the folds that `cross_validate` makes from the same arguments.

    Its four loaders give (examples scaled by the training part, class numbers), with or without a
    Trainer. The one for predicting gives the test examples.

    Under ``dataset.target`` the labels are that number, standardised by the mean and the standard
    deviation of ``table("train")["target"]``. The four modules undo that when they predict.

    Parameters
    ----------
    data : path, DataFrame or list of Recording, optional
        The cohort, as for `cross_validate`. Without it, the experiment's synthetic demo cohort.
    fold : int
        The number of the fold, from 0.
    experiment : str
        The experiment whose preprocessing, folds, batches and scaling are used.
    representation : str or callable, optional
        A name such as "vmd", or a function ``f(windows, rate)``.
    overrides : list of str
        The command line's ``key=value`` words, such as ``"training.batch_size=64"``.
    work_dir : path
        The folder below which the prepared examples are cached.
    """

    def __init__(
        self,
        data: PathLike | pd.DataFrame | Sequence[Recording] | None = None,
        *,
        fold: int = 0,
        experiment: str = "alsnet",
        representation: Any = None,
        overrides: Sequence[str] = (),
        work_dir: PathLike = ".",
    ) -> None:
        LightningDataModule.__init__(self)  # the task and the scaler wait for `setup`
        self._fold = fold
        self._arguments: dict[str, Any] = {
            "data": data,
            "experiment": experiment,
            "representation": representation,
            "overrides": overrides,
            "work_dir": work_dir,
        }

    def setup(self, stage: str | None = None) -> None:
        """Prepare the examples, split the people and fit the scaling, unless that is done.

        The loaders, the sizes and `table` do so too, when they are first used.
        """
        self.task, self.scaler = self._prepared.task, self._prepared.scaler

    def train_dataloader(self) -> DataLoader[Any]:
        """Return the training batches. Each pass draws, augments and crops them anew."""
        self.setup()
        return super().train_dataloader()

    def val_dataloader(self) -> DataLoader[Any]:
        """Return each validation example once, in the order of ``table("val")``."""
        self.setup()
        return super().val_dataloader()

    def test_dataloader(self) -> DataLoader[Any]:
        """Return each test example once, in the order of ``table("test")``."""
        self.setup()
        return self._loader_in_order(self._prepared.test)

    def predict_dataloader(self) -> DataLoader[Any]:
        """Return the test examples, as `test_dataloader` does."""
        return self.test_dataloader()

    def table(self, part: str) -> pd.DataFrame:
        """Return whose each example of the part "train", "val" or "test" is, with a row for each.

        The columns are subject, recording, label, channel, part and window. Under
        ``dataset.target`` there are also target, in its own unit, and any visit.
        """
        prepared = self._prepared
        tables = {"train": prepared.task.train, "val": prepared.task.val, "test": prepared.test}
        if part not in tables:
            raise NeurofoldError(f'A fold has no part {part!r}. Give "train", "val" or "test".')
        table = with_plain_names(tables[part])
        return table.drop(columns=GROUP, errors="ignore").reset_index(drop=True)

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return self._prepared.n_folds

    @property
    def n_chans(self) -> int:
        """The size of an example's first axis: its channels, modes or features."""
        return self._prepared.task.store.shape[0]

    @property
    def n_times(self) -> int:
        """The size of a training example's last axis, after `training.crop`."""
        task = self._prepared.task
        shape = cropped_shape(task.store, task.settings)
        return shape[-1] if len(shape) > 1 else 1

    @property
    def n_outputs(self) -> int:
        """The number of classes, or 1 if a number is predicted."""
        return n_outputs(self._prepared.task.store, self._prepared.task.settings)

    @property
    def sfreq(self) -> float:
        """The sampling rate of the windows, in Hz."""
        return float(self._prepared.task.store.info.preparation.rate)

    @property
    def classes(self) -> list[str]:
        """The names of the classes, by their numbers, the controls first. A number has none."""
        task = self._prepared.task
        return [] if task.settings.dataset.target else list(task.store.info.classes)

    @cached_property
    def _prepared(self) -> _PreparedFold:
        with process_state_restored(), one_job("KFoldDataModule", **self._arguments) as (_, sweep):
            ((job, _),) = sweep
            return _prepare_fold(job.settings, self._fold)


def _prepare_fold(settings: Settings, number: int) -> _PreparedFold:
    """Find or write the store, and split and scale it as `train` does for this fold."""
    store = prepare(settings, example_kind(settings))
    training = settings.training
    if training.augment != AugmentSettings():
        check_augmentation(training.augment, store.shape, store.info.preparation.rate)
    folds = [fold for fold in split_store(store, settings) if fold.repeat == 0]
    table = store.table
    if number not in range(len(folds)):
        raise NeurofoldError(
            f"fold={number!r} does not exist. Give a number from 0 to {len(folds) - 1}, or change "
            "protocol.folds."
        )
    fold = folds[int(number)]
    store.keep_in_memory_if_under(settings.trainer.in_memory_mb)
    seed = model_seed(settings.seed, fold, 0)
    task = Task(store, table.iloc[fold.train], table.iloc[fold.val], settings, seed)
    scaler = fit_scaler(training.scaling, store.shape, store.batches(task.train.index.to_numpy()))
    return _PreparedFold(task, table.iloc[fold.test], scaler, len(folds))
