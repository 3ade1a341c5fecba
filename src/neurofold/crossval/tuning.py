"""Choose hyper-parameters inside a fold's training people."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import ProtocolSettings, Settings, aggregation_rule
from neurofold.crossval.resume import resumable_predictions, resumable_result
from neurofold.errors import NeurofoldError
from neurofold.evaluation.scoring import balanced_accuracies
from neurofold.splits.folds import Fold, make_folds
from neurofold.storage.files import digest
from neurofold.training.fold import FoldRunner


def tune(
    runner: FoldRunner,
    settings: Settings,
    table: pd.DataFrame,
    fold: Fold,
    folder: Path | None = None,
) -> list[dict[str, Any]]:
    """Each candidate's `choice` and inner `score`, best first; of equals, the one listed first wins.

    With a `folder`, each trial is kept there, and those found there are not run again.
    """
    trials = [
        {"choice": choice, "score": trial_score(runner, settings, table, fold, choice, folder)}
        for choice in candidates(settings)
    ]
    return sorted(trials, key=lambda trial: -trial["score"])


def trial_score(
    runner: FoldRunner,
    settings: Settings,
    table: pd.DataFrame,
    fold: Fold,
    choice: dict[str, Any],
    folder: Path | None,
) -> float:
    """The balanced accuracy by person of one candidate, over the fold's inner folds."""
    trial_folder = folder / trial_name(choice) if folder else None

    def run_trial() -> float:
        trial = with_choice(settings, choice)
        inside = table.iloc[np.union1d(fold.train, fold.val)]
        inner_folds = _inner_folds(settings, inside)
        predictions = pd.concat(
            [
                resumable_predictions(runner, trial, inside, inner, trial_folder)
                for inner in inner_folds
            ]
        )
        return (
            balanced_accuracies(predictions, runner.store.info.classes, aggregation_rule(settings))[
                "subject"
            ]
            or 0.0
        )

    return resumable_result(trial_folder, run_trial)


def trial_name(choice: dict[str, Any]) -> str:
    """Tells a candidate from the others of its grid."""
    return f"trial-{digest(choice)[:12]}"


def _inner_folds(settings: Settings, inside: pd.DataFrame) -> list[Fold]:
    """They keep people apart, whatever the outer protocol does."""
    protocol = ProtocolSettings(
        folds=settings.protocol.inner_folds, val_fraction=settings.protocol.val_fraction
    )
    try:
        return make_folds(
            inside, protocol, settings.seed, validate=model_of(settings.model).is_network
        )
    except NeurofoldError as error:
        reason = str(error).partition(". ")[0]
        raise NeurofoldError(
            f"Inside a fold, {reason}. Lower protocol.inner_folds, or do without tune."
        ) from error


def tuned(settings: Settings, trials: list[dict[str, Any]]) -> Settings:
    """`settings` with the best trial's values in place."""
    return with_choice(settings, trials[0]["choice"]) if trials else settings
