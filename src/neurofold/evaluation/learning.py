"""Signs that a network has not learnt. They explain a conclusion, and never change it."""

import numpy as np

from neurofold.evaluation.fold_records import TrainingHistory
from neurofold.evaluation.result import MethodResult, RunsOfMethod
from neurofold.storage.runs import output_columns

_ROUNDING = 1e-5  # probabilities that are closer than this are the same
_SATURATED = 0.99
_LEAST_GAIN = 0.02  # the share by which a loss must fall


def constant_folds(result: RunsOfMethod) -> tuple[int, int] | None:
    """Return how many folds' networks give all their test examples the same outputs.

    The second number is that of the folds in which this can be told. It cannot where the examples
    are of one class, and are also copies of one another or all get a probability near 1. For a
    number, it cannot where they have one target.
    Returns None for an estimator, and if fewer than half of those folds are constant.
    """
    if not result.histories:
        return None
    columns = output_columns(result.info.classes, result.settings)
    are_constant = []
    for _, rows in result.predictions.groupby(["repeat", "fold"]):
        are_distinct = rows["window"].nunique() > 1 and not result.info.pools_windows
        is_saturated = rows[columns].max(axis=None) > _SATURATED
        if "target" in rows:
            if rows["target"].nunique() == 1:
                continue
        elif rows["label"].nunique() == 1 and (is_saturated or not are_distinct):
            continue
        models = rows["channel"] if result.settings.training.per_channel else rows["fold"]
        by_model = rows[columns].groupby(models)
        spread = by_model.max() - by_model.min()
        are_constant.append(bool(spread.max(axis=None) < _ROUNDING))
    constant = sum(are_constant)
    if not constant or 2 * constant < len(are_constant):
        return None
    return constant, len(are_constant)


def unfitted_loss(result: MethodResult) -> float | None:
    """Return the lowest training loss if no network of the result did better than guessing.

    Guessing has the cross-entropy -sum(p log p), where p are the classes' shares in the batches.
    A network can call people rightly while its loss is still high, so a score that is halfway from
    chance to perfect gives None too.
    """
    halfway = (1 + 1 / len(result.info.classes)) / 2
    if not result.histories or (result.balanced_accuracy() or 0) >= halfway:
        return None
    shares = result.predictions["label"].value_counts(normalize=True).to_numpy()
    guessing = np.log(len(result.info.classes))
    if result.settings.training.balance == "none":
        guessing = -np.sum(shares * np.log(shares))
    if not all(_is_unfitted(history, guessing) for history in result.histories):
        return None
    return min(min(history.curve("train_loss").values()) for history in result.histories)


def _is_unfitted(history: TrainingHistory, guessing: float) -> bool:
    """Return whether the loss stayed at guessing's. A user's own must also not have fallen."""
    losses = list(history.curve("train_loss").values())
    if len(losses) < 2:  # the first epoch's mean includes the untrained network
        return False
    to_beat = max(guessing, losses[0]) if history.has_own_loss else guessing
    return min(losses) >= (1 - _LEAST_GAIN) * to_beat
