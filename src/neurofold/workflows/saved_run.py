"""A finished run as a model: its preprocessing and its folds' models, from its folder alone."""

import dataclasses
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.store import SCORING_BATCH
from neurofold.settings.experiment import SignalSettings
from neurofold.storage.runs import INFO, Run, find_runs, probability_columns
from neurofold.training.fitted import Fitted, fold_folder, load_fitted, model_cards


class SavedRun:
    def __init__(self, folder: Path, fold: int | None = None) -> None:
        if not (folder / INFO).exists():
            below = [str(run.folder) for run in find_runs(folder) if fold_folder(run.folder, 0, 0).exists()][:3]
            hint = f", such as {' or '.join(below)}" if below else ", which `train` writes below runs/"
            raise NeurofoldError(f"{folder} is not a run folder: it has no {INFO}. Name one{hint}.")
        self.run = Run(folder)
        if not self.run.finished:
            raise NeurofoldError(f"{folder} is not finished. Repeat its `train` command first.")
        if self.run.info.protocol == "external":
            raise NeurofoldError(f"{folder} is an external validation, and has no models. Name the run it scored.")
        folds = sorted(set(self.run.predictions["fold"]))
        if fold is not None and fold not in folds:
            raise NeurofoldError(f"{folder} has no fold {fold}. Its folds are 0 to {folds[-1]}.")
        self._folds = folds if fold is None else [fold]
        self.columns = probability_columns(self.run.info.classes)

    @cached_property
    def pipeline(self) -> Pipeline:
        stored = self.run.info.preparation
        plain = {field.name: stored[field.name] for field in dataclasses.fields(Pipeline)}
        return Pipeline(**plain | {"channels": tuple(stored["channels"]), "signal": SignalSettings(**stored["signal"])})

    @cached_property
    def models(self) -> list[Fitted]:
        expected = len(self.pipeline.channels) if self.run.config["training"]["per_channel"] else 1
        models: list[Fitted] = []
        for number in self._folds:
            folder = fold_folder(self.run.folder, 0, number)
            if len(cards := model_cards(folder)) != expected:
                raise NeurofoldError(f"{folder} lacks some of its models. Copy the whole run folder.")
            models += map(load_fitted, cards)
        return models

    def score(self, name: str, windows: NDArray[np.float64]) -> pd.DataFrame:
        """Each example's window, channel and part, and its probabilities averaged over the folds."""
        examples = self.pipeline.examples(name, windows)
        total = np.zeros((len(examples.table), len(self.columns)))
        for fitted in self.models:
            own = np.flatnonzero((examples.table["channel"] == fitted.card.channel) | (not fitted.card.channel))
            for start in range(0, len(own), SCORING_BATCH):
                rows = own[start : start + SCORING_BATCH]
                total[rows] += fitted.probabilities(examples.values[rows])
        return examples.table.assign(**dict(zip(self.columns, total.T / len(self._folds), strict=True)))
