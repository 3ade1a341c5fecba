"""Nested cross-validation: choose hyper-parameters inside a fold's training people.

A trial scores one candidate of `tune` on inner folds. Both it and a permutation are a whole
cross-validation of which only the score is kept, which is `score_folds`.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import ProtocolSettings, Settings, aggregation_rule
from neurofold.crossval.shared_work import TRIALS, SharedWork, read_result, save_result
from neurofold.errors import NeurofoldError
from neurofold.evaluation.metrics import balanced_accuracies
from neurofold.evaluation.regression import by_level, mean_absolute_error
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold, TooFewToSplitError, make_folds
from neurofold.splits.sites import with_design
from neurofold.storage.files import digest, read_json, write_json
from neurofold.storage.runs import LEVELS, Run
from neurofold.storage.tables import read_table, write_table
from neurofold.training.fold import FoldRunner
from neurofold.training.learners import learner_for
from neurofold.training.model_card import fold_folder

_WINNERS_SHOWN = 5


def split_store(store: Store, settings: Settings) -> list[Fold]:
    """Return a job's folds. Targets, groups and sites join the store's table, for later splits."""
    store.table = with_design(store.table, pd.DataFrame(store.info.recordings), settings)
    return folds_for(store.table, settings)


def folds_for(table: pd.DataFrame, settings: Settings) -> list[Fold]:
    """Split a table by the protocol, with validation people if the model needs them."""
    validate = learner_for(settings.model).needs_validation
    return make_folds(table, settings.protocol, settings.seed, validate=validate)


def tuned_settings(work: SharedWork, runner: FoldRunner, fold: Fold) -> Settings:
    """Return the settings with the best candidate for one of the run's folds. Keep its trials."""
    settings = work.job.settings
    if not settings.tune:
        return settings
    path = work.folder(fold) / TRIALS
    if not path.exists():
        for choice in candidates(settings):
            run_trial(work, runner, fold, choice)
        # No trial runs twice: each has left its score in the scratch folder, and `tune` ranks them.
        trials = tune(runner, settings, runner.store.table, fold, work.scratch_folder(fold))
        write_json(path, trials)
    return with_choice(settings, read_json(path)[0]["choice"])


def run_trial(work: SharedWork, runner: FoldRunner, fold: Fold, choice: dict[str, Any]) -> None:
    """Run a trial of one of the run's folds, or wait for the job that is running it."""
    with work.lock(fold.name, _trial_name(choice)):
        if not (work.folder(fold) / TRIALS).exists():
            folder = work.scratch_folder(fold)
            _trial_score(runner, work.job.settings, runner.store.table, fold, choice, folder)


def tune(
    runner: FoldRunner, settings: Settings, table: pd.DataFrame, fold: Fold, folder: Path
) -> list[dict[str, Any]]:
    """Return each candidate's `choice` and inner `score`, best first. Of equals, the first wins.

    Each trial is kept in `folder`, and those found there are not run again.
    """
    trials: list[dict[str, Any]] = []
    for choice in candidates(settings):
        score = _trial_score(runner, settings, table, fold, choice, folder)
        trials.append({"choice": choice, "score": score})
    return sorted(trials, key=lambda trial: -trial["score"])


def describe_winners(run: Run) -> str:
    """Say which candidates the folds of a finished run's first repeat chose, commonest first."""
    table_path = run.folder / "tuning.csv"
    folds_by_winner: dict[str, list[str]] = {}
    ties = 0
    for number in read_table(table_path)["fold"].unique():
        best, *others = read_json(fold_folder(run.folder, 0, int(number)) / TRIALS)
        folds_by_winner.setdefault(describe_choice(best["choice"]), []).append(str(number))
        ties += any(other["score"] == best["score"] for other in others)

    ranked = sorted(folds_by_winner.items(), key=lambda entry: -len(entry[1]))
    lines = [f"of {len(others) + 1} candidate(s), the training people chose"]
    for winner, folds in ranked[:_WINNERS_SHOWN]:
        lines.append(f"  {winner} in fold{'s' if len(folds) > 1 else ''} {', '.join(folds)}")
    if rest := ranked[_WINNERS_SHOWN:]:
        lines.append(f"  and {len(rest)} more in the other folds")
    if ties:
        lines.append(f"In {ties} fold(s), several were equally good, and the first of them won.")
    lines.append(f"All trials are in {table_path}")
    return "\n".join(lines)


def describe_choice(choice: dict[str, Any]) -> str:
    """Return a candidate's values as they would be typed."""
    return " ".join(f"{key}={_as_typed(value)}" for key, value in choice.items())


def score_folds(
    runner: FoldRunner, settings: Settings, table: pd.DataFrame, folds: list[Fold], folder: Path
) -> dict[str, float | None]:
    """Tune, fit and predict each fold, and return the pooled `headline_scores`.

    `folder` keeps what is done, so that a kill or a time limit loses little.
    """
    predictions = []
    for fold in folds:
        trials = tune(runner, settings, table, fold, folder / fold.name)
        tuned = with_choice(settings, trials[0]["choice"]) if trials else settings
        predictions.append(_fold_predictions(runner, tuned, table, fold, folder))
    return headline_scores(pd.concat(predictions), runner.store.info.classes, settings)


def headline_scores(
    predictions: pd.DataFrame, classes: list[str], settings: Settings
) -> dict[str, float | None]:
    """Return the balanced accuracy at each level, or for a number the mean absolute error."""
    if not settings.dataset.target:
        return balanced_accuracies(predictions, classes, aggregation_rule(settings))
    return {level: mean_absolute_error(by_level(predictions, level)) for level in LEVELS}


def _trial_score(
    runner: FoldRunner,
    settings: Settings,
    table: pd.DataFrame,
    fold: Fold,
    choice: dict[str, Any],
    folder: Path,
) -> float:
    """Return one candidate's score by person over the fold's inner folds. Higher is better."""
    trial_folder = folder / _trial_name(choice)
    score = read_result(trial_folder)
    if score is None:
        candidate = replace(with_choice(settings, choice), tune={})
        inner_table = table.iloc[np.union1d(fold.train, fold.val)]
        inner_folds = _inner_folds(inner_table, settings)
        scores = score_folds(runner, candidate, inner_table, inner_folds, trial_folder)
        score = scores["subject"] or 0.0
        if settings.dataset.target:
            score = -score
        save_result(trial_folder, score)
    return score


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _trial_name(choice: dict[str, Any]) -> str:
    return f"trial-{digest(choice)[:12]}"


def _inner_folds(table: pd.DataFrame, settings: Settings) -> list[Fold]:
    """Return folds that keep people apart, whatever the outer protocol does."""
    outer = settings.protocol
    inner = ProtocolSettings(folds=outer.inner_folds, val_fraction=outer.val_fraction)
    try:
        return folds_for(table, replace(settings, protocol=inner))
    except TooFewToSplitError as error:
        raise NeurofoldError(
            f"Inside a fold, {error.reason}. Lower protocol.inner_folds, or do without tune."
        ) from error


def _fold_predictions(
    runner: FoldRunner, settings: Settings, table: pd.DataFrame, fold: Fold, folder: Path
) -> pd.DataFrame:
    """Return a fold's predictions. Its models are kept only while they may have to be resumed."""
    path = folder / f"{fold.name}.csv"
    if path.exists():
        return read_table(path)
    models_folder = folder / f"{fold.name}-models"
    is_resumable = learner_for(settings.model).is_resumable
    predictions, _ = runner.run(settings, table, fold, models_folder if is_resumable else None)
    write_table(path, predictions)
    shutil.rmtree(models_folder, ignore_errors=True)
    return predictions
