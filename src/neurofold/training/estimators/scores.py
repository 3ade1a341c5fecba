"""An estimator's scores for each class, such that the highest is the class that it predicts."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from neurofold.components.introspection import is_model, objects_in
from neurofold.training.estimators.with_torch import input_type

_THRESHOLDED = ("FixedThresholdClassifier", "TunedThresholdClassifierCV")


def estimator_probabilities(
    estimator: Any, values: NDArray[Any], classes: int
) -> NDArray[np.float64]:
    """From `predict_proba` or, failing that, the softmax of the margins or a one for the predicted class."""
    values = values.astype(input_type(getattr(estimator, "best_estimator_", estimator)))
    # A class with one person is absent from training when that person is tested.
    columns = np.asarray(getattr(estimator, "classes_", range(classes)), dtype=int)
    threshold = _threshold(_last_step(estimator))
    if hasattr(estimator, "predict_proba") and (
        threshold is None or _is_on_probabilities(_last_step(estimator))
    ):
        seen = estimator.predict_proba(values)
        if (
            threshold is not None
        ):  # the odds are shifted so that the threshold comes to lie at a half
            seen = seen * np.clip([threshold, 1 - threshold], 1e-12, None)
            seen /= seen.sum(axis=1, keepdims=True)
    elif hasattr(estimator, "decision_function"):
        seen = softmax(_margins(estimator, values, columns, threshold or 0.0), axis=1)
    else:
        return np.eye(classes)[np.asarray(estimator.predict(values), dtype=int)]
    if np.shape(seen) != (len(values), len(columns)):
        raise ValueError(
            f"it gives scores of shape {np.shape(seen)}, and must give {(len(values), len(columns))}"
        )
    scores = np.zeros((len(values), classes))
    scores[:, columns] = seen
    return scores


def has_pairwise_margins(estimator: Any) -> bool:
    """Whether any of its steps, or any candidate of its search, has a margin for each pair of classes."""
    for inner in objects_in(estimator):
        options = inner.items() if isinstance(inner, dict) else ()
        if any(
            str(name).endswith("decision_function_shape") and "ovo" in str(value)
            for name, value in options
        ):
            return True
    return False


def has_own_threshold(estimator: Any) -> bool:
    """Whether any of its steps calls a patient at another score than a half."""
    return any(
        is_model(step) and type(step).__name__ in _THRESHOLDED for step in objects_in(estimator)
    )


def _last_step(estimator: Any) -> Any:
    if hasattr(estimator, "best_estimator_"):
        return _last_step(estimator.best_estimator_)
    return _last_step(estimator.steps[-1][1]) if hasattr(estimator, "steps") else estimator


def _threshold(step: Any) -> float | None:
    """On the score of the second class."""
    if type(step).__name__ not in _THRESHOLDED:
        return None
    threshold = step.best_threshold_ if hasattr(step, "best_threshold_") else step.threshold
    if threshold == "auto":
        return None
    if getattr(step, "pos_label", None) == step.classes_[0]:
        return 1 - threshold if _is_on_probabilities(step) else -threshold
    return float(threshold)


def _is_on_probabilities(step: Any) -> bool:
    return step.response_method != "decision_function" and hasattr(step, "predict_proba")


def _margins(
    estimator: Any, values: NDArray[Any], columns: NDArray[np.int_], threshold: float
) -> NDArray[Any]:
    """A column for each class."""
    margins = np.array(estimator.decision_function(values), dtype=np.float64)
    if margins.ndim == 1:
        return np.column_stack([threshold - margins, margins - threshold])
    if getattr(_last_step(estimator), "decision_function_shape", None) == "ovo":
        margins = _by_class(margins, len(columns))
    if hasattr(estimator, "predict") and margins.shape[1] == len(columns):
        # Where votes are tied, `predict` takes the first class, whatever the margins say.
        predicted = (np.asarray(estimator.predict(values))[:, None] == columns).argmax(axis=1)
        rows, highest = np.arange(len(margins)), margins.argmax(axis=1)
        margins[rows, predicted], margins[rows, highest] = (
            margins[rows, highest],
            margins[rows, predicted],
        )
    return margins


def _by_class(pairwise: NDArray[np.float64], classes: int) -> NDArray[np.float64]:
    """The votes of each class, and less than a third of a vote for its margins, as scikit-learn's "ovr" has it."""
    votes, sums = np.zeros((2, len(pairwise), classes))
    for margin, (first, second) in zip(
        pairwise.T, itertools.combinations(range(classes), 2), strict=True
    ):
        votes[:, first] += margin >= 0
        votes[:, second] += margin < 0
        sums[:, first] += margin
        sums[:, second] -= margin
    return votes + sums / (3 * (np.abs(sums) + 1))
