"""Fit a fold's models on its training rows, and predict its test rows.

This is the one way to do so: a run's own folds, its trials, permutations and refit all come here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold, Rows
from neurofold.splits.targets import TARGET, targets_by_person, with_plain_names
from neurofold.storage.runs import output_columns
from neurofold.training.ddp import Ranks
from neurofold.training.learners import Learner, learner_for
from neurofold.training.model_card import ModelCard
from neurofold.training.persistence import Fitted, resume_fitted
from neurofold.training.task import Epoch, Listener, Task, ignore_epochs, n_outputs


@dataclass(frozen=True)
class FoldRunner:
    """Runs folds of one store, with the help of the DDP ranks if there are any.

    The `listener` hears of each model as its fit begins, after each epoch, and when it is done.
    """

    store: Store
    ranks: Ranks
    listener: Listener = ignore_epochs

    def run(
        self, settings: Settings, table: pd.DataFrame, fold: Fold, folder: Path | None = None
    ) -> tuple[pd.DataFrame, list[Fitted]]:
        """Fit the fold's models, and return the test rows with their probabilities, and the models.

        `table` is indexed by the store's rows. With a `folder`, models and checkpoints are kept
        there, and those found there are used.
        """
        learner = learner_for(settings.model)
        columns = output_columns(self.store.info.classes, settings)
        predictions, models = [], []
        for fitted in self.fit_each(settings, table, fold, folder):
            models.append(fitted)
            test = _select(table, fold.test, fitted.card.channel)
            if len(test):
                predict = partial(fitted.probabilities, device=learner.device(settings.trainer))
                scores = self.store.apply(predict, test.index.to_numpy())
                predictions.append(test.assign(**dict(zip(columns, scores.T, strict=True))))
        pooled = pd.concat(predictions).sort_index()
        if TARGET in table:
            guess = targets_by_person(table.iloc[np.union1d(fold.train, fold.val)]).mean()
            pooled = with_plain_names(pooled).assign(guess=guess)
        return pooled.assign(fold=fold.number, repeat=fold.repeat), models

    def fit_each(
        self,
        settings: Settings,
        table: pd.DataFrame,
        fold: Fold,
        folder: Path | None,
        followed: Mapping[str, list[Epoch]] | None = None,
    ) -> Iterator[Fitted]:
        """Fit and yield the fold's one model, or one for each channel.

        `followed` has, by channel, the epochs of another fit that take the place of validation.
        """
        learner = learner_for(settings.model)
        channels = table["channel"].unique() if settings.training.per_channel else [""]
        for index, channel in enumerate(channels):
            train = _select(table, fold.train, channel)
            val = _select(table, fold.val, channel)
            seed = model_seed(settings.seed, fold, index)
            epochs = followed[channel] if followed else ()
            task = Task(self.store, train, val, settings, seed, channel, followed=epochs)

            card_path = folder / f"model-{index:02}.json" if folder else None
            fitted = resume_fitted(card_path, settings.model) if card_path else None
            if fitted is None:
                fitted = self._fit(learner, task, card_path)
            self.listener(task, fitted.card.history, True)
            yield fitted

    def _fit(self, learner: Learner, task: Task, card_path: Path | None) -> Fitted:
        """Fit one model and, if there is a path for its card, save it."""
        settings, info = task.settings, self.store.info
        watches_validation = settings.training.patience or settings.training.schedule == "plateau"
        if learner.needs_validation and watches_validation and task.val.empty and not task.followed:
            raise NeurofoldError(
                f"No example of {task.channel} is left for validation. Raise protocol.val_fraction."
            )
        checkpoint = card_path.with_suffix(".ckpt") if card_path else None
        self.listener(task, [], False)
        if learner.uses_devices:
            self.ranks.dispatch(task, checkpoint)
        with learner.isolated(settings, task.seed) as state:
            model, history = learner.fit(task, checkpoint, self.listener)

        card = ModelCard(
            model=settings.model,
            shape=list(learner.input_shape(self.store, settings)),
            features=list(info.preparation.features),
            classes=n_outputs(self.store, settings),
            scaling=settings.training.scaling,
            channel=task.channel,
            history=history,
            rate=info.preparation.rate,
        )
        fitted = Fitted(card, model, state)
        if card_path and checkpoint:
            sample = self.store.read(task.train.index.to_numpy()[:2])
            fitted.save(card_path, sample, settings.representation)
            checkpoint.unlink(missing_ok=True)
        return fitted


def model_seed(seed: int, fold: Fold, index: int) -> int:
    """Return the seed of a fold's model. Each has its own, so folds may run in any order."""
    return int(np.random.default_rng([seed, fold.repeat, fold.number, index]).integers(2**31))


def require_memory_to_train(store: Store, settings: Settings, folds: list[Fold]) -> None:
    """Refuse a job whose largest fold cannot be trained in the memory that is left."""
    largest = max((fold.train for fold in folds), key=len)
    if settings.training.per_channel:
        channels = store.table["channel"].to_numpy()[largest]
        largest = largest[channels == channels[0]]
    learner = learner_for(settings.model)
    with learner.isolated(settings):
        learner.require_memory(store, settings, largest)


def _select(table: pd.DataFrame, rows: Rows, channel: str) -> pd.DataFrame:
    """Return these rows of the table, and only those of the channel if one is named."""
    selected = table.iloc[rows]
    return selected[selected["channel"] == channel] if channel else selected
