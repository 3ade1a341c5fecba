"""Fit a scikit-learn estimator, and read probabilities off it."""

from typing import Any

import numpy as np

from neurofold.components.failures import failures_of
from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.prep.store import Store
from neurofold.training.building import build_estimator
from neurofold.training.estimators.people import fit_with_people, steps_that_take_people
from neurofold.training.estimators.scores import has_own_threshold, has_pairwise_margins
from neurofold.training.estimators.with_torch import input_type, label_type
from neurofold.training.task import Task


def new_estimator(store: Store, settings: Settings, seed: int = 0) -> Any:
    """An unfitted estimator for the store's examples."""
    preparation = store.info.preparation
    with failures_of(model_of(settings.model), "cannot be built"):
        return build_estimator(
            settings.model,
            store.shape,
            len(store.info.classes),
            preparation.features,
            preparation.rate,
            seed=seed,
            selection=settings.selection,
            keep=settings.imfs_kept,
        )


def fit_estimator(task: Task) -> Any:
    """Labels are the classes' numbers, with 0 for the controls."""
    model, estimator = (
        model_of(task.settings.model),
        new_estimator(task.store, task.settings, task.seed),
    )
    train = task.train
    if getattr(
        estimator, "ignores_repeats", False
    ):  # to any other, a pooled recording weighs as much as it is long
        train = train[~task.store.is_repeat(train.index.to_numpy())]
    is_flat = len(task.store.shape) == 1
    remedy = (
        "It was given feature vectors; model.takes=series gives it raw windows." if is_flat else ""
    )
    with failures_of(model, "cannot be fitted", remedy):
        values = task.store.read(train.index.to_numpy()).astype(input_type(estimator))
        labels = task.targets(train).astype(label_type(estimator))
        fit_with_people(estimator, values, labels, train["subject"].to_numpy(np.str_))
    return estimator


def corrections(store: Store, settings: Settings) -> list[str]:
    """The ways in which release 0.1 fitted or scored this estimator wrongly. Its runs are then not used again."""
    estimator = new_estimator(store, settings)
    applies = {
        "pairwise margins": len(store.info.classes) > 2 and has_pairwise_margins(estimator),
        "own threshold": has_own_threshold(estimator),
        "people for inner steps": bool(steps_that_take_people(estimator)),
    }
    return [name for name in applies if applies[name]]
