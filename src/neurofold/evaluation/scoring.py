"""The scores of `metrics.json`, from the table of predictions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.intervals import bootstrap_intervals, exact_interval
from neurofold.evaluation.metrics import Floats, confusion_metrics, mean_of_defined, patients_together
from neurofold.evaluation.tallies import Decisions, Tallies
from neurofold.storage.runs import LEVELS

_CALIBRATION_BINS = 5


def score(predictions: pd.DataFrame, classes: Sequence[str], rule: str, seed: int = 0) -> dict[str, dict[str, Any]]:
    return {level: score_level(predictions, classes, level, rule, seed) for level in LEVELS}


def balanced_accuracies(predictions: pd.DataFrame, classes: Sequence[str], rule: str) -> dict[str, float | None]:
    """Just that at each level, for when many tables must be scored."""
    decisions = {level: Decisions.of(aggregate(predictions, classes, level, rule), classes) for level in LEVELS}
    return _plain(
        {
            level: confusion_metrics(own.confusions().sum(axis=0))["balanced_accuracy"]
            for level, own in decisions.items()
        }
    )


def score_level(
    predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str, seed: int = 0
) -> dict[str, Any]:
    """Pooled over the folds of each repeat, then averaged over repeats."""
    units = aggregate(predictions, classes, level, rule)
    decisions, repeat = Decisions.of(units, classes), units["repeat"].to_numpy()
    each = [_metrics(decisions.where(repeat == number)) for number in np.unique(repeat)]
    by_repeat = {name: np.array([one[name] for one in each]) for name in each[0]}
    values = _plain({name: mean_of_defined(own) for name, own in by_repeat.items()})
    tallies = Tallies.of(decisions)
    confusion = tallies.confusions.sum(axis=0) / len(each)
    intervals = bootstrap_intervals(tallies, seed)
    if len(units.drop_duplicates(["repeat", "subject"])) == len(units):
        intervals |= _exact_intervals(confusion)
    first = predictions[predictions["repeat"] == repeat.min()]
    folds = [_metrics(Decisions.of(aggregate(own, classes, level, rule), classes)) for _, own in first.groupby("fold")]
    by_fold = {name: np.array([one[name] for one in folds]) for name in values}
    always_majority = np.zeros_like(confusion)
    always_majority[:, confusion.sum(axis=1).argmax()] = confusion.sum(axis=1)
    return {
        "n": round(confusion.sum()),
        **values,
        "correct": float(confusion.trace()),
        "intervals": {name: _around(value, intervals[name]) for name, value in values.items()},
        "majority": _plain(confusion_metrics(always_majority)),
        "patient_vs_control": _plain(confusion_metrics(patients_together(confusion))),
        "per_fold": {name: [_defined(value) for value in own] for name, own in by_fold.items()},
        "fold_mean": _plain({name: mean_of_defined(own) for name, own in by_fold.items()}),
        "fold_sd": _plain({name: _sd(own) for name, own in by_fold.items()}),
        "repeats": len(each),
        "repeat_sd": _plain({name: _sd(own) for name, own in by_repeat.items()}),
        "confusion": confusion.tolist(),
        "calibration": _calibration(decisions),
    }


def _metrics(decisions: Decisions) -> dict[str, Floats]:
    """As one pool: who is who does not matter for the value itself."""
    pooled = Decisions(decisions.people[:1], 0 * decisions.person, decisions.truth, decisions.called, decisions.scores)
    return Tallies.of(pooled).metrics(np.ones(1))


def _exact_intervals(confusion: Floats) -> dict[str, tuple[float, float]]:
    merged = patients_together(confusion)
    return {
        "accuracy": exact_interval(confusion.trace(), confusion.sum()),
        "sensitivity": exact_interval(merged[1, 1], merged[1].sum()),
        "specificity": exact_interval(merged[0, 0], merged[0].sum()),
    }


def _calibration(decisions: Decisions) -> list[dict[str, float]]:
    """For bins of the predicted probability of being a patient, how many are."""
    predicted, observed = 1 - decisions.scores[:, 0], decisions.truth > 0
    bins = np.clip(predicted * _CALIBRATION_BINS, 0, _CALIBRATION_BINS - 1).astype(int)
    return [
        {
            "predicted": float(predicted[own].mean()),
            "observed": float(observed[own].mean()),
            "n": int(own.sum()),
        }
        for own in (bins == number for number in np.unique(bins))
    ]


def _around(value: float | None, interval: tuple[float, float]) -> list[float] | None:
    if value is None or any(map(math.isnan, interval)):
        return None
    return [max(0.0, min(interval[0], value)), min(1.0, max(interval[1], value))]


def _sd(values: Floats) -> float:
    defined = values[~np.isnan(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else math.nan


def _defined(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _defined(value) for name, value in values.items()}
