"""The scores of a table of predictions, and their form in `metrics.json`.

Every score is a fraction, or None where it is undefined, as sensitivity is without patients.
"""

from dataclasses import asdict, dataclass
from typing import Any

from neurofold.config.stages import STAGE_VERSIONS
from neurofold.evaluation.intervals import Interval
from neurofold.storage.runs import LEVELS


@dataclass(frozen=True)
class Estimate:
    """One metric, pooled over the folds of each repeat and then averaged over repeats."""

    value: float | None
    interval: Interval | None
    repeat_sd: float | None
    per_fold: list[float | None]  # in the first repeat
    fold_mean: float | None
    fold_sd: float | None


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
    """Decisions with a similar predicted probability of being a patient, and the share that are patients."""

    predicted: float
    observed: float
    n: int


@dataclass(frozen=True)
class LevelScores:
    """The scores by person, by recording or by window."""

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

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Each metric that has an interval, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Estimate)}

    def to_json(self) -> dict[str, Any]:
        """The layout of `metrics.json`: each metric's value by its name, and a mapping for each other part."""
        stored = asdict(self)
        for name, estimate in self.estimates.items():
            stored[name] = estimate.value
            stored.setdefault("intervals", {})[name] = (
                list(estimate.interval) if estimate.interval else None
            )
            for part in ("per_fold", "fold_mean", "fold_sd", "repeat_sd"):
                stored.setdefault(part, {})[name] = getattr(estimate, part)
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
        """The scores' part of `metrics.json`."""
        levels = {level: self[level].to_json() for level in reversed(LEVELS)}
        return {"scoring_version": STAGE_VERSIONS["scoring"], **levels}
