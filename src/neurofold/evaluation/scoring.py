"""Score a table of predictions."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.dependence import design_effect
from neurofold.evaluation.intervals import Interval, intervals_of
from neurofold.evaluation.metrics import (
    Floats,
    confusion_metrics,
    mean_of_defined,
    patients_together,
)
from neurofold.evaluation.scores import CalibrationBin, Estimate, LevelScores, Rates, Scores
from neurofold.evaluation.tallies import Decisions
from neurofold.storage.runs import LEVELS

_CALIBRATION_BINS = 5
_SMALL_CLASS = 10  # with fewer people in a class, pooling folds lowers AUROC by several points


def score(predictions: pd.DataFrame, classes: Sequence[str], rule: str) -> Scores:
    """All scores. `classes` starts with the control class, and `rule` is as in `aggregate`."""
    return Scores(**{level: score_level(predictions, classes, level, rule) for level in LEVELS})


def decide(predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str) -> Decisions:
    """One decision for each person, recording or window."""
    return Decisions.of(aggregate(predictions, classes, level, rule), classes)


def balanced_accuracies(
    predictions: pd.DataFrame, classes: Sequence[str], rule: str
) -> dict[str, float | None]:
    """Balanced accuracy alone at each level, for when many tables must be scored."""
    return {
        level: _defined(decide(predictions, classes, level, rule).balanced_accuracy())
        for level in LEVELS
    }


def score_level(
    predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str
) -> LevelScores:
    """The scores at one level: pooled over the folds of each repeat, then averaged over repeats."""
    decisions, effect = decide(predictions, classes, level, rule), design_effect(predictions)
    repeats = np.unique(decisions.repeat)
    first_repeat = predictions[predictions["repeat"] == repeats[0]]
    by_repeat = [decisions.metrics(repeat) for repeat in repeats]
    by_fold = [
        decide(fold, classes, level, rule).metrics(repeats[0])
        for _, fold in first_repeat.groupby("fold")
    ]
    estimates = {}
    for name, interval in intervals_of(decisions, effect).items():
        estimates[name] = _estimate(_column(by_repeat, name), _column(by_fold, name), interval)
    confusion = decisions.confusions().sum(axis=0) / len(repeats)
    return LevelScores(
        n=round(confusion.sum()),
        correct=float(confusion.trace()),
        repeats=len(repeats),
        **estimates,
        majority=_rates(_always_majority(confusion)),
        patient_vs_control=_rates(patients_together(confusion)),
        confusion=confusion.tolist(),
        calibration=_calibration(decisions, weights=np.ones(len(decisions.truth))),
        balanced_calibration=_calibration(
            decisions, weights=1 / np.bincount(decisions.truth)[decisions.truth]
        ),
        design_effect=effect,
        auroc_is_biased=_pooling_biases_auroc(first_repeat),
    )


def _column(rows: Sequence[dict[str, Floats]], name: str) -> Floats:
    return np.array([row[name] for row in rows])


def _estimate(by_repeat: Floats, by_fold: Floats, interval: Interval) -> Estimate:
    value = _defined(mean_of_defined(by_repeat))
    return Estimate(
        value=value,
        interval=_around(value, interval),
        repeat_sd=_sd(by_repeat),
        per_fold=[_defined(fold_value) for fold_value in by_fold],
        fold_mean=_defined(mean_of_defined(by_fold)),
        fold_sd=_sd(by_fold),
    )


def _rates(confusion: Floats) -> Rates:
    return Rates(**{name: _defined(value) for name, value in confusion_metrics(confusion).items()})


def _always_majority(confusion: Floats) -> Floats:
    class_sizes = confusion.sum(axis=1)
    guessed = np.zeros_like(confusion)
    guessed[:, class_sizes.argmax()] = class_sizes
    return guessed


def _calibration(decisions: Decisions, weights: Floats) -> list[CalibrationBin]:
    predicted, is_patient = 1 - decisions.scores[:, 0], decisions.truth > 0
    bin_of_row = np.clip(predicted * _CALIBRATION_BINS, 0, _CALIBRATION_BINS - 1).astype(int)
    bins = []
    for number in np.unique(bin_of_row):
        rows = bin_of_row == number
        mean_predicted = float(np.average(predicted[rows], weights=weights[rows]))
        share_of_patients = float(np.average(is_patient[rows], weights=weights[rows]))
        bins.append(CalibrationBin(mean_predicted, share_of_patients, int(rows.sum())))
    return bins


def _pooling_biases_auroc(one_repeat: pd.DataFrame) -> bool:
    """Pooled AUROC ranks people whom different models scored, and leaving a person out tilts a model away from
    that person's class. It matters when a fold lacks a class, as in leave-one-out, or when a class is small."""
    classes_in_fold = one_repeat.groupby("fold")["label"].nunique()
    people_in_class = one_repeat.groupby("label")["subject"].nunique()
    if len(classes_in_fold) == 1:
        return False
    return bool(
        classes_in_fold.min() < len(people_in_class) or people_in_class.min() < _SMALL_CLASS
    )


def _around(value: float | None, interval: Interval) -> Interval | None:
    if value is None or math.isnan(interval.low) or math.isnan(interval.high):
        return None
    return Interval(max(0.0, min(interval.low, value)), min(1.0, max(interval.high, value)))


def _sd(values: Floats) -> float | None:
    defined = values[~np.isnan(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else None


def _defined(value: float | Floats) -> float | None:
    return None if np.isnan(value) else float(value)
