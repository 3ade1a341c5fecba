"""Fit a scikit-learn estimator, and read its probabilities.

An estimator is told whose each example is, wherever in it a group splitter or a step asks for
that. Its scores are read such that the highest is that of the class which it predicts.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from neurofold.components.instantiate import parameters_of
from neurofold.components.introspection import is_model, objects_in
from neurofold.errors import NeurofoldError
from neurofold.training.estimators.with_torch import (
    RescaledRegressor,
    input_type,
    label_type,
    labels_shaped_as_outputs,
    skorch_nets_in,
)
from neurofold.training.task import moments_of

_THRESHOLD_CLASSIFIERS = ("FixedThresholdClassifier", "TunedThresholdClassifierCV")


def fit_estimator(
    estimator: Any, values: NDArray[Any], targets: NDArray[Any], groups: NDArray[Any]
) -> Any:
    """Fit an estimator to class numbers or, if they are floats, to numbers. Return the model.

    One with a skorch network learns a standardised number, as our networks do.
    """
    if targets.dtype.kind != "f":
        fit_with_groups(estimator, values, targets.astype(label_type(estimator)), groups)
        return estimator
    numbers = targets.astype(values.dtype)
    nets = skorch_nets_in(estimator)
    if not nets:
        fit_with_groups(estimator, values, numbers, groups)
        return estimator
    mean, deviation = moments_of(numbers)
    with labels_shaped_as_outputs(nets):
        fit_with_groups(estimator, values, (numbers[:, None] - mean) / deviation, groups)
    return RescaledRegressor(estimator, mean, deviation)


def fit_with_groups(
    estimator: Any, values: NDArray[Any], labels: NDArray[Any], groups: NDArray[Any]
) -> None:
    """Fit an estimator, and pass each example's person to every step that asks for `groups`.

    A step that sees all the examples is given its inner folds ready made, which every step accepts.
    Those further in, whose examples depend on an outer fold, are reached by metadata routing.
    """
    import sklearn

    is_from_sklearn = _is_from_sklearn(estimator)
    if not is_from_sklearn and (_takes_groups(estimator) or _has_group_splitter(estimator)):
        estimator.fit(values, labels, groups=groups)
        return
    with ExitStack() as restoring:
        for step in _steps_that_see_all(estimator):
            if _has_group_splitter(step) and not _takes_groups(step):
                restoring.callback(setattr, step, "cv", step.cv)
                step.cv = _inner_folds(step, values, labels, groups)

        requesting, splitting = [], []
        for step in _steps_in(estimator):
            if is_from_sklearn and _takes_groups(step) and hasattr(step, "set_fit_request"):
                requesting.append(step)
            if _has_group_splitter(step):
                splitting.append(step)
        if not requesting and not splitting:
            estimator.fit(values, labels)
            return

        restoring.enter_context(sklearn.config_context(enable_metadata_routing=True))
        restoring.callback(_forget_requests, estimator)
        for step in requesting:
            step.set_fit_request(groups=True)
        can_route = hasattr(estimator, "get_metadata_routing")
        if not can_route or not all(_receives_groups(step) for step in splitting):
            raise NeurofoldError(
                "scikit-learn cannot pass the people on to every group splitter in "
                f"{type(estimator).__name__}. Make the step that has the splitter the model itself "
                "or a step of its Pipeline, and use `tune` in place of a search around it."
            )
        estimator.fit(values, labels, groups=groups)


def estimator_probabilities(
    estimator: Any, values: NDArray[Any], classes: int
) -> NDArray[np.float64]:
    """Return the probabilities, of shape (examples, classes).

    They come from `predict_proba` or, failing that, are the softmax of the margins, or a one for
    the predicted class. An estimator's own threshold t is moved to a half, by multiplying the odds
    of the second class by (1 - t) / t.
    """
    values = values.astype(input_type(getattr(estimator, "best_estimator_", estimator)))
    # A class with one person is absent from training when that person is tested.
    columns = np.asarray(getattr(estimator, "classes_", range(classes)), dtype=int)
    last_step = _last_step(estimator)
    threshold = _own_threshold(last_step)
    decides_by_margins = threshold is not None and not _thresholds_probabilities(last_step)
    if hasattr(estimator, "predict_proba") and not decides_by_margins:
        scores = estimator.predict_proba(values)
        if threshold is not None:
            scores = scores * np.clip([threshold, 1 - threshold], 1e-12, None)
            scores /= scores.sum(axis=1, keepdims=True)
    elif hasattr(estimator, "decision_function"):
        scores = softmax(_margins(estimator, values, columns, threshold or 0.0), axis=1)
    else:
        return np.eye(classes)[np.asarray(estimator.predict(values), dtype=int)]

    expected = (len(values), len(columns))
    if np.shape(scores) != expected:
        raise ValueError(f"it gives scores of shape {np.shape(scores)}, and must give {expected}")
    probabilities = np.zeros((len(values), classes))
    probabilities[:, columns] = scores
    return probabilities


def estimator_numbers(estimator: Any, values: NDArray[Any]) -> NDArray[np.float64]:
    """Return a regressor's numbers, of shape (examples, 1)."""
    values = values.astype(input_type(getattr(estimator, "best_estimator_", estimator)))
    numbers = np.asarray(estimator.predict(values), np.float64)
    if numbers.size != len(values):
        raise ValueError(f"it gives {numbers.size} numbers for {len(values)} examples")
    return numbers.reshape(-1, 1)


def classifier_in(estimator: Any) -> str | None:
    """Return the name of the estimator's last step, if that predicts classes and not numbers."""
    from sklearn.base import is_classifier

    return _last_step_if(is_classifier, estimator)


def regressor_in(estimator: Any) -> str | None:
    """Return the name of the estimator's last step, if that predicts numbers and not classes."""
    from sklearn.base import is_regressor

    return _last_step_if(is_regressor, estimator)


def _last_step_if(is_of_kind: Callable[[Any], bool], estimator: Any) -> str | None:
    step = _last_step(estimator)
    try:
        return type(step).__name__ if is_of_kind(step) else None
    except AttributeError:  # it has none of scikit-learn's tags
        return None


def _steps_in(estimator: Any) -> list[Any]:
    return [step for step in objects_in(estimator) if is_model(step) and hasattr(step, "fit")]


def _steps_that_see_all(estimator: Any) -> Iterator[Any]:
    """Yield the steps that are fitted on all the estimator's examples."""
    from sklearn.pipeline import Pipeline

    if type(estimator) is Pipeline:  # a subclass may resample
        for _, step in estimator.steps:
            yield from _steps_that_see_all(step)
    else:
        yield estimator


def _inner_folds(
    step: Any, values: NDArray[Any], labels: NDArray[Any], groups: NDArray[Any]
) -> list[Any]:
    """Return the folds that the step's splitter makes of these people."""
    try:
        return list(step.cv.split(values, labels, groups))
    except ValueError as error:
        raise NeurofoldError(
            f"{type(step).__name__} cannot split a fold's {len(set(groups))} training people with "
            f"{step.cv} ({str(error).rstrip('.')}). Give it fewer inner folds."
        ) from error


def _forget_requests(estimator: Any) -> None:
    """Drop the requests for metadata. Each refers to its step, and skops cannot store a circle."""
    for step in _steps_in(estimator):
        vars(step).pop("_metadata_request", None)


def _is_from_sklearn(step: Any) -> bool:
    fit = getattr(type(step), "fit", None)
    return fit is not None and fit.__module__.startswith(("sklearn.", "imblearn."))


def _takes_groups(step: Any) -> bool:
    """Return whether the step has a `fit` of the user's with an argument `groups`."""
    return not _is_from_sklearn(step) and "groups" in parameters_of(getattr(step, "fit", None))


def _receives_groups(step: Any) -> bool:
    return _takes_groups(step) or bool(step.get_metadata_routing().consumes("fit", ["groups"]))


def _has_group_splitter(step: Any) -> bool:
    splitter = getattr(step, "cv", None)
    return any("Group" in kind.__name__ for kind in type(splitter).__mro__)


def _last_step(estimator: Any) -> Any:
    """Return the classifier at the end of any searches and pipelines."""
    if hasattr(estimator, "best_estimator_"):
        return _last_step(estimator.best_estimator_)
    return _last_step(estimator.steps[-1][1]) if hasattr(estimator, "steps") else estimator


def _own_threshold(step: Any) -> float | None:
    """Return the step's threshold on the score of the second class, if it has one of its own."""
    if type(step).__name__ not in _THRESHOLD_CLASSIFIERS:
        return None
    threshold = step.best_threshold_ if hasattr(step, "best_threshold_") else step.threshold
    if threshold == "auto":
        return None
    if getattr(step, "pos_label", None) == step.classes_[0]:
        return 1 - threshold if _thresholds_probabilities(step) else -threshold
    return float(threshold)


def _thresholds_probabilities(step: Any) -> bool:
    return step.response_method != "decision_function" and hasattr(step, "predict_proba")


def _margins(
    estimator: Any, values: NDArray[Any], columns: NDArray[np.int_], threshold: float
) -> NDArray[Any]:
    """Return the decision function, with a column for each class."""
    margins = np.array(estimator.decision_function(values), dtype=np.float64)
    if margins.ndim == 1:
        return np.column_stack([threshold - margins, margins - threshold])
    if getattr(_last_step(estimator), "decision_function_shape", None) == "ovo":
        margins = _one_versus_rest(margins, len(columns))
    if hasattr(estimator, "predict") and margins.shape[1] == len(columns):
        # Where votes are tied, `predict` takes the first class, whatever the margins say. So the
        # predicted class swaps its margin with the highest.
        rows = np.arange(len(margins))
        is_predicted = np.asarray(estimator.predict(values))[:, None] == columns
        predicted = (rows, is_predicted.argmax(axis=1))
        highest = (rows, margins.argmax(axis=1))
        margins[predicted], margins[highest] = margins[highest], margins[predicted]
    return margins


def _one_versus_rest(pairwise: NDArray[np.float64], classes: int) -> NDArray[np.float64]:
    """Turn margins of shape (examples, pairs of classes) into (examples, classes).

    As in scikit-learn's "ovr", a class gets votes + s / (3 (|s| + 1)), where s is the sum of its
    margins. Those thus count for less than a third of a vote.
    """
    votes, sums = np.zeros((2, len(pairwise), classes))
    pairs = itertools.combinations(range(classes), 2)
    for margin, (first, second) in zip(pairwise.T, pairs, strict=True):
        votes[:, first] += margin >= 0
        votes[:, second] += margin < 0
        sums[:, first] += margin
        sums[:, second] -= margin
    return votes + sums / (3 * (np.abs(sums) + 1))
