"""Choose hyper-parameters inside a fold's training people."""

from typing import Any

import numpy as np
import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.evaluation.scoring import balanced_accuracies
from neurofold.settings.experiment import ProtocolSettings, Settings
from neurofold.settings.grid import candidates, with_choice
from neurofold.settings.parts import model_of
from neurofold.splits.folds import Fold, make_folds
from neurofold.training.fold import FoldRunner


def tune(runner: FoldRunner, settings: Settings, table: pd.DataFrame, fold: Fold) -> list[dict[str, Any]]:
    """Each candidate's `choice` and inner `score`, best first; of equals, the one listed first wins.

    The score is balanced accuracy by person. The inner folds keep people apart, whatever the outer protocol does.
    """
    is_network = model_of(settings.model).is_network
    grid = candidates(settings)
    if not grid:
        return []
    inside = table.iloc[np.union1d(fold.train, fold.val)]
    protocol = ProtocolSettings(folds=settings.protocol.inner_folds, val_fraction=settings.protocol.val_fraction)
    try:
        inner_folds = make_folds(inside, protocol, settings.seed, validate=is_network)
    except NeurofoldError as error:
        reason = str(error).partition(". ")[0]
        raise NeurofoldError(f"Inside a fold, {reason}. Lower protocol.inner_folds, or do without tune.") from error
    rule = settings.aggregation if settings.signal.split_channels else "mean"
    trials = []
    for choice in grid:
        trial = with_choice(settings, choice)
        predictions = pd.concat([runner.run(trial, inside, inner)[0] for inner in inner_folds])
        score = balanced_accuracies(predictions, runner.store.info.classes, rule)["subject"]
        trials.append({"choice": choice, "score": score or 0.0})
    return sorted(trials, key=lambda trial: -trial["score"])


def tuned(settings: Settings, trials: list[dict[str, Any]]) -> Settings:
    return with_choice(settings, trials[0]["choice"]) if trials else settings
