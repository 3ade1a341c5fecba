"""The refit: one more model, trained on everybody, with the options and epochs of the folds.

Nobody is left to test it on, so it adds nothing to the run's scores. Nor is anybody left to
validate on. A network therefore follows one fold: it is given that fold's validation scores, so
that its learning rate falls when that fold's did, and it ends at the epoch that the fold kept.
"""

import time
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import Settings
from neurofold.crossval.shared_work import TRIALS, SharedWork
from neurofold.crossval.tuning import describe_choice
from neurofold.errors import NeurofoldError
from neurofold.splits.folds import Fold
from neurofold.storage.files import digest, read_json, write_json
from neurofold.storage.runs import Run
from neurofold.training.learners import learner_for
from neurofold.training.model_card import (
    FOLD_RECORD,
    model_cards,
    read_card,
    refit_folder,
    unsaved_notes,
)
from neurofold.training.persistence import Fitted
from neurofold.training.task import Epoch


@dataclass(frozen=True)
class RefitPlan:
    """What the folds have decided for the refit. An estimator has no epochs to follow."""

    settings: Settings  # with the choice in place
    choice: dict[str, Any]
    followed_folds: dict[str, int]  # by the model's channel, which is "" if it takes them all
    followed_epochs: dict[str, list[Epoch]]


def plan_refit(work: SharedWork) -> RefitPlan:
    """Return the tuned options and the epochs that the folds of the first repeat lead to."""
    if unsaved := unsaved_notes(work.run.folder):
        raise NeurofoldError(f"{unsaved[0].text} A refit could not either. Leave refit=true out.")
    settings = work.job.settings
    folds = [fold for fold in work.folds if fold.keeps_models]
    choice: dict[str, Any] = {}
    if settings.tune:
        choice, folds = _best_candidate(work, folds)
        settings = with_choice(settings, choice)

    plan = RefitPlan(settings, choice, {}, {})
    if learner_for(settings.model).needs_validation:
        for channel, by_fold in _kept_epochs(work, folds, settings).items():
            ranked = sorted((len(epochs), number) for number, epochs in by_fold.items())
            _, median_fold = ranked[len(ranked) // 2]
            plan.followed_folds[channel] = median_fold
            plan.followed_epochs[channel] = by_fold[median_fold]
    return plan


def save_refit(work: SharedWork, plan: RefitPlan, models: list[Fitted]) -> None:
    """Write the record that finishes the refit, and have MLflow's logged model replaced."""
    learner = models[0].learner
    record: dict[str, Any] = {"time": time.time(), "choice": plan.choice, "networks": []}
    for fitted in models:
        channel, history = fitted.card.channel, fitted.card.history
        if history:
            fold = plan.followed_folds[channel]
            record["networks"].append({"channel": channel, "fold": fold, "epochs": len(history)})
    record |= learner.hardware(plan.settings) | learner.describe(models[0].model)
    with work.lock():
        write_json(refit_folder(work.run.folder) / FOLD_RECORD, record)
        work.tracker.finish(again=True)


def describe_refit(run: Run) -> str:
    """Say in one line what a finished refit was trained with."""
    record = read_json(refit_folder(run.folder) / FOLD_RECORD)
    networks = record["networks"]
    words = "refitted on everybody"
    if record["choice"]:
        words += f" with {describe_choice(record['choice'])}"
    if len(networks) == 1:
        words += f" for {networks[0]['epochs']} epoch(s), as in fold {networks[0]['fold']}"
    elif networks:
        fewest, *_, most = sorted(network["epochs"] for network in networks)
        epochs = str(most) if fewest == most else f"{fewest} to {most}"
        words += f" for {epochs} epoch(s), in each of {len(networks)} channels"
    return f"{words}. `predict` uses it, and the scores are still those of the folds."


def _best_candidate(work: SharedWork, folds: list[Fold]) -> tuple[dict[str, Any], list[Fold]]:
    """Return the candidate with the best mean inner score, and the folds that chose it.

    Of equals, the first wins. A network's must have won a fold, or it has no epochs to follow.
    """
    settings = work.job.settings
    offered = {digest(choice): choice for choice in candidates(settings)}
    scores: dict[str, list[float]] = {}
    folds_won: dict[str, list[Fold]] = {}
    for fold in folds:
        trials = read_json(work.folder(fold) / TRIALS)
        folds_won.setdefault(digest(trials[0]["choice"]), []).append(fold)
        for trial in trials:
            key = digest(trial["choice"])
            offered.setdefault(key, trial["choice"])
            scores.setdefault(key, []).append(trial["score"])
    eligible = folds_won if learner_for(settings.model).needs_validation else scores
    best = max((key for key in offered if key in eligible), key=lambda key: fmean(scores[key]))
    return offered[best], folds_won.get(best, [])


def _kept_epochs(
    work: SharedWork, folds: list[Fold], settings: Settings
) -> dict[str, dict[int, list[Epoch]]]:
    """Return each network's epochs up to the one whose weights it kept, by channel and fold."""
    from neurofold.training.history import epochs_since_best  # it loads torch

    kept: dict[str, dict[int, list[Epoch]]] = {}
    for fold in folds:
        for path in _all_cards(work, fold):
            card = read_card(path)
            discarded = epochs_since_best(card.history) if settings.training.patience else 0
            epochs = card.history[: len(card.history) - discarded]
            kept.setdefault(card.channel, {})[fold.number] = epochs
    return kept


def _all_cards(work: SharedWork, fold: Fold) -> list[Path]:
    """Return the cards of a fold's models, and refuse a fold that has lost any."""
    cards = model_cards(work.folder(fold))
    if len(cards) != work.run.models_per_fold:
        raise NeurofoldError(
            f"refit=true takes its epochs from the folds, and {work.folder(fold)} lacks some of "
            "its models. Restore them, or train again with rerun=1."
        )
    return cards
