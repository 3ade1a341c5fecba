"""Fit a fold's models on its training part, then score its test part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.models.registry import MODELS, build_estimator
from neurofold.prep.store import Store
from neurofold.settings.experiment import Settings, options_of
from neurofold.splits.folds import Fold
from neurofold.storage.runs import probability_columns
from neurofold.training.fitted import Fitted, ModelCard, load_fitted
from neurofold.training.ranks import Ranks
from neurofold.training.task import Task

# Called with a model's channel, its epochs so far, and whether those are safely on disk.
OnEpoch = Callable[[str, list[dict[str, float]], bool], None]


@dataclass(frozen=True)
class FoldRunner:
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
        train, val, test = (table.iloc[rows] for rows in (fold.train, fold.val, fold.test))
        channels = list(table["channel"].unique()) if settings.training.per_channel else [""]
        scored, models = [], []
        for position, channel in enumerate(channels):
            own_train, own_val, own_test = (
                part[part["channel"] == channel] if channel else part for part in (train, val, test)
            )
            card_path = folder / f"model-{position:02}.json" if folder else None
            if card_path and card_path.exists():
                fitted = load_fitted(card_path)
            else:
                task = Task(self.store, own_train, own_val, settings, model_seed(settings.seed, fold, position))
                fitted = self._fit(task, channel, card_path, partial(on_epoch, channel))
            on_epoch(channel, fitted.card.history, True)
            models.append(fitted)
            if len(own_test):
                scored.append(self._score(fitted, own_test, settings))
        return pd.concat(scored).sort_index().assign(fold=fold.number, repeat=fold.repeat), models

    def _fit(self, task: Task, channel: str, card_path: Path | None, on_epoch: Any) -> Fitted:
        settings, info = task.settings, self.store.info
        checkpoint = card_path.with_suffix(".ckpt") if card_path else None
        history: list[dict[str, float]] = []
        if MODELS[settings.model["name"]].is_network:
            from neurofold.training.networks import fit_network

            if task.val.empty and (settings.training.patience or settings.training.schedule == "plateau"):
                raise NeurofoldError(f"No example of {channel} is left for validation. Raise protocol.val_fraction.")
            self.ranks.enlist(task, checkpoint)
            model, history = fit_network(task, checkpoint, on_epoch)
        else:
            model = _fit_estimator(task)
        shape, features = list(self.store.shape), info.preparation["features"]
        card = ModelCard(
            settings.model, shape, features, len(info.classes), settings.training.scaling, channel, history
        )
        fitted = Fitted(card, model)
        if card_path and checkpoint:
            fitted.save(card_path)
            checkpoint.unlink(missing_ok=True)
        return fitted

    def _score(self, fitted: Fitted, test: pd.DataFrame, settings: Settings) -> pd.DataFrame:
        device: Any = "cpu"
        if fitted.card.is_network:
            from neurofold.training.devices import scoring_device

            device = scoring_device(settings.trainer)
        batches = self.store.batches(test.index.to_numpy())
        scores = np.concatenate([fitted.probabilities(batch, device) for batch in batches])
        return test.assign(**dict(zip(probability_columns(self.store.info.classes), scores.T, strict=True)))


def model_seed(seed: int, fold: Fold, position: int) -> int:
    """Each model has its own, so that the order in which folds run does not matter."""
    return int(np.random.default_rng([seed, fold.repeat, fold.number, position]).integers(2**31))


def _fit_estimator(task: Task) -> Any:
    settings, info = task.settings, task.store.info
    values = task.store.read(task.train.index.to_numpy()).astype(np.float64)
    try:
        estimator = build_estimator(
            settings.model["name"],
            options_of(settings.model),
            features=info.preparation["features"],
            classes=len(info.classes),
            seed=task.seed,
            selection=settings.selection,
            keep=settings.imfs_kept,
        )
        groups = {"groups": task.train["subject"].to_numpy(str)} if getattr(estimator, "needs_groups", False) else {}
        return estimator.fit(values, task.targets(task.train), **groups)
    except ValueError as error:
        raise NeurofoldError(f"model={settings.model['name']} cannot be fitted: {error}") from error
