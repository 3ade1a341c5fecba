"""All that is reported of a table of predictions, at each level, and its form in `metrics.json`.

Every score is a fraction. One that is undefined, as sensitivity is without patients, is NaN in an
`Estimate`, and None elsewhere.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.stages import STAGE_VERSIONS
from neurofold.evaluation.intervals import Estimate, design_effect, estimate_metrics
from neurofold.evaluation.metrics import (
    Decisions,
    Floats,
    confusion_metrics,
    decide,
    mean_of_defined,
    none_if_nan,
    patient_scores,
    patients_together,
)
from neurofold.storage.runs import LEVELS

_CALIBRATION_BINS = 5
_SMALL_CLASS = 10  # with fewer people in a class, pooling folds lowers AUROC by several points


@dataclass(frozen=True)
class Variation:
    """How one metric varies over the folds of the first repeat, and over the repeats."""

    per_fold: list[float | None]
    fold_mean: float | None
    fold_sd: float | None
    repeat_sd: float | None


@dataclass(frozen=True)
class Rates:
    """The metrics of one confusion matrix."""

    accuracy: float | None
    balanced_accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    f1: float | None
    f1_weighted: float | None


@dataclass(frozen=True)
class CalibrationBin:
    """Decisions with a similar probability of being a patient, and the share that are patients."""

    predicted: float
    observed: float
    n: int


@dataclass(frozen=True)
class LevelScores:
    """The scores by person, by recording or by window.

    Each metric is pooled over the folds of a repeat, and then averaged over the repeats.
    """

    n: int  # decisions in one repeat
    correct: float
    repeats: int
    accuracy: Estimate
    balanced_accuracy: Estimate
    sensitivity: Estimate
    specificity: Estimate
    f1: Estimate
    f1_weighted: Estimate
    auroc: Estimate
    brier: Estimate
    balanced_brier: Estimate  # with the classes weighted equally, as most models are trained
    majority: Rates  # of always guessing the largest class
    patient_vs_control: Rates
    confusion: list[list[float]]  # true x predicted
    calibration: list[CalibrationBin]
    balanced_calibration: list[CalibrationBin]
    design_effect: float  # the intervals count each person as 1 / design_effect
    auroc_is_biased: bool  # downwards, by pooling folds
    variation: dict[str, Variation]  # of each of the `estimates`

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each metric that has an interval, by name."""
        return {name: getattr(self, name) for name in self.variation}

    def to_json(self) -> dict[str, Any]:
        """Return each metric's value by its name, and a mapping for each of its other parts."""
        stored = asdict(self)
        for name, variation in stored.pop("variation").items():
            value, *interval = stored[name]
            stored[name] = none_if_nan(value)
            parts = {"intervals": None if math.isnan(value) else interval, **variation}
            for part, entry in parts.items():
                stored.setdefault(part, {})[name] = entry
        return stored


@dataclass(frozen=True)
class Scores:
    """The scores at each level. `subject`, by person, is the headline."""

    subject: LevelScores
    recording: LevelScores
    window: LevelScores

    def __getitem__(self, level: str) -> LevelScores:
        return vars(self)[level]

    def to_json(self) -> dict[str, Any]:
        """Return the scores' part of `metrics.json`."""
        levels = {level: self[level].to_json() for level in reversed(LEVELS)}
        return {"scoring_version": STAGE_VERSIONS["scoring"], **levels}


def score(predictions: pd.DataFrame, classes: Sequence[str], rule: str) -> Scores:
    """Return the scores at each level. `rule` is as in `aggregate`."""
    return Scores(**{level: score_level(predictions, classes, level, rule) for level in LEVELS})


def score_level(
    predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str
) -> LevelScores:
    """Return the scores at one level."""
    decisions = decide(predictions, classes, level, rule)
    effect = design_effect(predictions)
    repeats = np.unique(decisions.repeat)
    repeat_metrics = [decisions.metrics(repeat) for repeat in repeats]
    first_repeat = predictions[predictions["repeat"] == repeats[0]]
    by_folds = decide(first_repeat.assign(repeat=first_repeat["fold"]), classes, level, rule)
    fold_metrics = [by_folds.metrics(fold) for fold in np.unique(by_folds.repeat)]

    estimates = {}
    variation = {}
    for name, pooled in estimate_metrics(decisions, effect).items():
        by_repeat = np.array([metrics[name] for metrics in repeat_metrics])
        by_fold = np.array([metrics[name] for metrics in fold_metrics])
        estimates[name] = pooled.around(float(mean_of_defined(by_repeat)))
        variation[name] = Variation(
            per_fold=[none_if_nan(value) for value in by_fold],
            fold_mean=none_if_nan(mean_of_defined(by_fold)),
            fold_sd=_sample_sd(by_fold),
            repeat_sd=_sample_sd(by_repeat),
        )

    confusion = decisions.confusions().sum(axis=0) / len(repeats)
    class_sizes = confusion.sum(axis=1)
    always_majority = np.zeros_like(confusion)
    always_majority[:, class_sizes.argmax()] = class_sizes
    balancing_weights = 1 / np.bincount(decisions.truth)[decisions.truth]
    return LevelScores(
        n=round(confusion.sum()),
        correct=float(confusion.trace()),
        repeats=len(repeats),
        **estimates,
        majority=_rates(always_majority),
        patient_vs_control=_rates(patients_together(confusion)),
        confusion=confusion.tolist(),
        calibration=_calibration_bins(decisions, np.ones_like(balancing_weights)),
        balanced_calibration=_calibration_bins(decisions, balancing_weights),
        design_effect=effect,
        auroc_is_biased=_pooling_biases_auroc(first_repeat),
        variation=variation,
    )


def _rates(confusion: Floats) -> Rates:
    metrics = confusion_metrics(confusion)
    return Rates(**{name: none_if_nan(value) for name, value in metrics.items()})


def _calibration_bins(decisions: Decisions, weights: Floats) -> list[CalibrationBin]:
    """Return the weighted means in each occupied bin. The bins are of equal width."""
    predicted = patient_scores(decisions.scores)
    bin_of_row = np.clip(predicted * _CALIBRATION_BINS, 0, _CALIBRATION_BINS - 1).astype(int)
    bins = []
    for index in np.unique(bin_of_row):
        rows = bin_of_row == index
        mean_predicted = float(np.average(predicted[rows], weights=weights[rows]))
        share_of_patients = float(np.average(decisions.truth[rows] > 0, weights=weights[rows]))
        bins.append(CalibrationBin(mean_predicted, share_of_patients, int(rows.sum())))
    return bins


def _pooling_biases_auroc(one_repeat: pd.DataFrame) -> bool:
    """Return whether there are several folds, and one lacks a class or a class is small.

    Pooled AUROC ranks people whom different models scored, and leaving a person out tilts a model
    away from that person's class.
    """
    classes_in_fold = one_repeat.groupby("fold")["label"].nunique()
    if len(classes_in_fold) == 1:
        return False
    people_in_class = one_repeat.groupby("label")["subject"].nunique()
    lacks_a_class = classes_in_fold.min() < len(people_in_class)
    return bool(lacks_a_class or people_in_class.min() < _SMALL_CLASS)


def _sample_sd(values: Floats) -> float | None:
    defined = values[~np.isnan(values)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else None
