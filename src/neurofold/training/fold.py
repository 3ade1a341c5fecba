"""Fit a fold's models on its training rows, then score its test rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.storage.runs import probability_columns
from neurofold.training.ddp import Ranks
from neurofold.training.estimators import fit_estimator
from neurofold.training.persistence import Fitted, ModelCard, resume_fitted
from neurofold.training.task import Task, input_shape, isolated

# Called with a model's channel, its epochs so far, and whether those are safely on disk.
OnEpoch = Callable[[str, list[dict[str, float]], bool], None]


@dataclass(frozen=True)
class FoldRunner:
    """Runs folds of one store, with the help of the DDP ranks if there are any."""

    store: Store
    ranks: Ranks

    def run(
        self,
        settings: Settings,
        table: pd.DataFrame,
        fold: Fold,
        folder: Path | None = None,
        on_epoch: OnEpoch = lambda *_: None,
    ) -> tuple[pd.DataFrame, list[Fitted]]:
        """The test rows with their probabilities, and the models. `table` is indexed by the store's rows.
        With a `folder`, models and checkpoints are kept there, and those found there are used."""
        roles = [table.iloc[rows] for rows in (fold.train, fold.val, fold.test)]
        channels = list(table["channel"].unique()) if settings.training.per_channel else [""]
        scored, models = [], []
        for position, channel in enumerate(channels):
            train, val, test = (
                rows[rows["channel"] == channel] if channel else rows for rows in roles
            )
            card_path = folder / f"model-{position:02}.json" if folder else None
            fitted = resume_fitted(card_path, settings.model) if card_path else None
            if fitted is None:
                task = Task(
                    self.store, train, val, settings, model_seed(settings.seed, fold, position)
                )
                fitted = self._fit(task, channel, card_path, partial(on_epoch, channel))
            on_epoch(channel, fitted.card.history, True)
            models.append(fitted)
            if len(test):
                scored.append(self._score(fitted, test, settings))
        return pd.concat(scored).sort_index().assign(fold=fold.number, repeat=fold.repeat), models

    def _fit(self, task: Task, channel: str, card_path: Path | None, on_epoch: Any) -> Fitted:
        settings, info = task.settings, self.store.info
        checkpoint = card_path.with_suffix(".ckpt") if card_path else None
        history: list[dict[str, float]] = []
        if model_of(settings.model).is_network:
            from neurofold.training.trainer import fit_network

            if task.val.empty and (
                settings.training.patience or settings.training.schedule == "plateau"
            ):
                raise NeurofoldError(
                    f"No example of {channel} is left for validation. Raise protocol.val_fraction."
                )
            self.ranks.enlist(task, checkpoint)
            with isolated(settings, task.seed) as state:
                model, history = fit_network(task, checkpoint, on_epoch)
        else:
            with isolated(settings, task.seed) as state:
                model = fit_estimator(task)
        card = ModelCard(
            model=settings.model,
            shape=list(input_shape(self.store, settings)),
            features=list(info.preparation.features),
            classes=len(info.classes),
            scaling=settings.training.scaling,
            channel=channel,
            history=history,
            rate=info.preparation.rate,
        )
        fitted = Fitted(card, model, state)
        if card_path and checkpoint:
            fitted.save(
                card_path, self.store.read(task.train.index.to_numpy()[:2]), settings.representation
            )
            checkpoint.unlink(missing_ok=True)
        return fitted

    def _score(self, fitted: Fitted, test: pd.DataFrame, settings: Settings) -> pd.DataFrame:
        device: Any = "cpu"
        if fitted.card.is_network:
            from neurofold.training.devices import scoring_device

            device = scoring_device(settings.trainer)
        scores = self.store.apply(
            partial(fitted.probabilities, device=device), test.index.to_numpy()
        )
        return test.assign(
            **dict(zip(probability_columns(self.store.info.classes), scores.T, strict=True))
        )


def model_seed(seed: int, fold: Fold, position: int) -> int:
    """Each model has its own, so that the order in which folds run does not matter."""
    return int(np.random.default_rng([seed, fold.repeat, fold.number, position]).integers(2**31))
