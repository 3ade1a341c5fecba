"""Fit a scikit-learn estimator, and read probabilities off it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from neurofold.components.failures import failures_of
from neurofold.components.instantiate import parameters_of
from neurofold.config.components import model_of
from neurofold.config.experiment import Settings
from neurofold.prep.store import Store
from neurofold.training.building import build_estimator
from neurofold.training.task import Task


def new_estimator(store: Store, settings: Settings, seed: int = 0) -> Any:
    """An unfitted estimator for the store's examples."""
    preparation = store.info.preparation
    with failures_of(model_of(settings.model), "cannot be built"):
        return build_estimator(
            settings.model,
            store.shape,
            len(store.info.classes),
            preparation["features"],
            preparation["rate"],
            seed=seed,
            selection=settings.selection,
            keep=settings.imfs_kept,
        )


def fit_estimator(task: Task) -> Any:
    """Labels are the classes' numbers, with 0 for the controls."""
    model, estimator = model_of(task.settings.model), new_estimator(task.store, task.settings, task.seed)
    train = task.train
    if getattr(estimator, "ignores_repeats", False):  # to any other, a pooled recording weighs as much as it is long
        train = train[~task.store.is_repeat(train.index.to_numpy())]
    values = task.store.read(train.index.to_numpy()).astype(np.float64)
    groups = {"groups": train["subject"].to_numpy(str)} if _wants_people(estimator) else {}
    remedy = "It was given feature vectors; model.takes=series gives it raw windows." if values.ndim == 2 else ""
    with failures_of(model, "cannot be fitted", remedy):
        estimator.fit(values, task.targets(train), **groups)
    return estimator


def estimator_probabilities(estimator: Any, values: NDArray[Any], classes: int) -> NDArray[np.float64]:
    """From `predict_proba` or, failing that, the softmax of the margins or a one for the predicted class."""
    values = values.astype(np.float64)
    if hasattr(estimator, "predict_proba"):
        seen = estimator.predict_proba(values)
    elif hasattr(estimator, "decision_function"):
        margins = estimator.decision_function(values)
        seen = softmax(np.column_stack([-margins, margins]) if margins.ndim == 1 else margins, axis=1)
    else:
        return np.eye(classes)[np.asarray(estimator.predict(values), dtype=int)]
    # A class with one person is absent from training when that person is tested.
    columns = np.asarray(getattr(estimator, "classes_", range(classes)), dtype=int)
    if np.shape(seen) != (len(values), len(columns)):
        raise ValueError(f"it gives scores of shape {np.shape(seen)}, and must give {(len(values), len(columns))}")
    scores = np.zeros((len(values), classes))
    scores[:, columns] = seen
    return scores


def _wants_people(estimator: Any) -> bool:
    """Its `fit` takes `groups`, or it is a search whose inner folds do."""
    return "groups" in parameters_of(estimator.fit) or "Group" in type(getattr(estimator, "cv", None)).__name__
