"""Limits on a person's score that hold a sensitivity, a specificity, or both.

They are class-conditional conformal limits (Vovk, "Conditional validity of inductive conformal predictors", 2012).
A new patient's score is as likely to take any rank among the scores of n earlier patients, so it falls below the
k-th lowest with a chance of at most k / (n + 1). The same goes for controls and the k-th highest. Neither depends on
how common the disease is, or on the scores being calibrated.

That chance is an average over cohorts, and the plain rule spends all of it, so that nearly half of all cohorts get a
limit that errs more often than was asked. Out-of-fold scores are also only nearly like a new person's. So k is lowered
until the rate holds for most cohorts (the same paper's training-conditional validity), as far as the people allow.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from neurofold.errors import NeurofoldError
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.result import MethodResult
from neurofold.storage.runs import Run, probability_columns

UNCERTAIN = "uncertain"
_SHARE_OF_COHORTS = 0.75
_ROUNDING = 1e-9  # 1 - 0.9 is a little under 0.1


@dataclass(frozen=True)
class Targets:
    """What the user asked of the calls, and how common patients are where they will be made. All are fractions."""

    sensitivity: float | None = None
    specificity: float | None = None
    prevalence: float | None = None

    @classmethod
    def of(
        cls, sensitivity: object = None, specificity: object = None, prevalence: object = None
    ) -> Self:
        """From numbers, or from the text of a command line."""
        return cls(
            _fraction("sensitivity", sensitivity),
            _fraction("specificity", specificity),
            _fraction("prevalence", prevalence),
        )

    @property
    def sets_limits(self) -> bool:
        return self.sensitivity is not None or self.specificity is not None

    @property
    def allows_uncertain(self) -> bool:
        return self.sensitivity is not None and self.specificity is not None

    def __str__(self) -> str:
        rates = {"sensitivity": self.sensitivity, "specificity": self.specificity}
        return " ".join(f"{name}={rate:g}" for name, rate in rates.items() if rate is not None)


@dataclass(frozen=True)
class Limits:
    """A score below `lower` is a control's, one above `upper` is a patient's, and any other is uncertain."""

    lower: float
    upper: float

    @classmethod
    def patient_from(cls, threshold: float) -> Self:
        """One threshold, which itself counts as a patient's score."""
        return cls(threshold, math.nextafter(threshold, -math.inf))

    @property
    def is_one_threshold(self) -> bool:
        return self.upper < self.lower

    def labels(self, probabilities: Floats, classes: Sequence[str]) -> list[str]:
        """For each row of people x classes: the control class, the likeliest disorder, or `uncertain`."""
        probabilities = np.asarray(probabilities, float)
        scores = patient_scores(probabilities)
        disorders = np.array(classes[1:], dtype=object)[probabilities[:, 1:].argmax(axis=1)]
        return np.where(
            scores > self.upper, disorders, np.where(scores < self.lower, classes[0], UNCERTAIN)
        ).tolist()

    def describe(self, classes: Sequence[str]) -> str:
        """The rule, as a sentence."""
        patient = classes[1] if len(classes) == 2 else "the likeliest disorder"
        score = f"The score is the probability of {classes[1] if len(classes) == 2 else 'any disorder'}."
        if self.is_one_threshold:
            return f"{score} Above {self.upper:.4g} a person is called {patient}, and below it {classes[0]}."
        return (
            f"{score} Below {self.lower:.4g} a person is called {classes[0]}, above {self.upper:.4g} {patient}, "
            f"and between them {UNCERTAIN}."
        )


def patient_scores(probabilities: Floats) -> Floats:
    """The probability of any disorder, from people x classes with the control class first."""
    return 1 - probabilities[:, 0]


def people_needed(rate: float) -> int:
    """The fewest people of a class from whom a limit can hold that class's `rate`."""
    return max(1, math.ceil(rate / (1 - rate) - _ROUNDING))


def conformal_limits(scores: Floats, is_patient: NDArray[np.bool_], targets: Targets) -> Limits:
    """The limits from one score for each person, given by a model that was not trained on that person."""
    require_enough(is_patient, targets)
    lowest_patient = (
        None if targets.sensitivity is None else _low_limit(scores[is_patient], targets.sensitivity)
    )
    highest_control = (
        None
        if targets.specificity is None
        else -_low_limit(-scores[~is_patient], targets.specificity)
    )
    if highest_control is None:
        return Limits.patient_from(0.5 if lowest_patient is None else lowest_patient)
    just_above_controls = math.nextafter(highest_control, math.inf)
    if lowest_patient is None:
        return Limits.patient_from(just_above_controls)
    if highest_control < lowest_patient:
        # The classes lie so far apart that any threshold between the limits holds both rates.
        return Limits.patient_from(max((highest_control + lowest_patient) / 2, just_above_controls))
    return Limits(lowest_patient, highest_control)


def require_enough(
    is_patient: NDArray[np.bool_], targets: Targets, spare: int = 0, found: str = "the run tested"
) -> None:
    """Say how many people the targets need, if these are too few. `spare` more are wanted in each class."""
    shortfalls = []
    for key, rate, who, count in (
        ("sensitivity", targets.sensitivity, "patients", int(is_patient.sum())),
        ("specificity", targets.specificity, "controls", int((~is_patient).sum())),
    ):
        if rate is None or count >= people_needed(rate) + spare:
            continue
        needed = f"{people_needed(rate)} {who}"
        if spare:
            needed = f"{people_needed(rate) + spare} {who} ({people_needed(rate)} to set the limit, and one to judge)"
        usable = max(count - spare, 0)
        within_reach = math.floor(100 * usable / (usable + 1) + _ROUNDING) / 100
        remedy = (
            f"Add people, or ask for {key}={within_reach:g} or less." if usable else "Add people."
        )
        shortfalls.append(f"{key}={rate:g} needs at least {needed}, and {found} {count}. {remedy}")
    if shortfalls:
        raise NeurofoldError(" ".join(shortfalls))


def out_of_fold_people(result: MethodResult) -> pd.DataFrame:
    """A row for each tested person: subject, label, p_<class>..., score and is_patient. Repeats are averaged."""
    classes = result.info.classes
    columns = probability_columns(classes)
    people = result.units("subject").groupby(["subject", "label"])[columns].mean().reset_index()
    return people.assign(
        score=patient_scores(people[columns].to_numpy(float)),
        is_patient=people["label"] != classes[0],
    )


def limits_of_run(run: Run, targets: Targets) -> Limits:
    """The limits by which to judge new people, from all the people whom the run tested."""
    result = MethodResult([run])
    require_usable(result, targets)
    people = out_of_fold_people(result)
    return conformal_limits(people["score"].to_numpy(), people["is_patient"].to_numpy(), targets)


def require_usable(result: MethodResult, targets: Targets) -> None:
    """Refuse a result from whose scores no limit would mean what it says."""
    if result.is_leaky:
        raise NeurofoldError(
            f"{targets} needs scores of people whom the model had not seen, and this run shared people between "
            "training and testing. Train with protocol=subject."
        )
    if targets.allows_uncertain and UNCERTAIN in result.info.classes:
        raise NeurofoldError(
            f"A class is called {UNCERTAIN}, which is also the label of people between the limits. "
            "Give only one of sensitivity= and specificity=, or name the class otherwise with dataset.rename."
        )


def _low_limit(scores: Floats, rate: float) -> float:
    """One of `scores`, which a new score of their kind reaches with a chance of `rate` or more."""
    conformal_rank = min(len(scores), math.floor((len(scores) + 1) * (1 - rate) + _ROUNDING))
    # The k-th lowest holds the rate if k or more of the scores fell into the lowest 1 - rate of their distribution.
    holds_for = bdtrc(np.arange(conformal_rank), len(scores), 1 - rate)
    rank = max(1, int((holds_for >= _SHARE_OF_COHORTS).sum()))
    return float(np.sort(scores)[rank - 1])


def _fraction(key: str, value: object) -> float | None:
    if value is None:
        return None
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < 1:
        example = 0.1 if key == "prevalence" else 0.9
        raise NeurofoldError(
            f"{key}={value} is not a fraction above 0 and below 1. Write it as in {key}={example}."
        )
    return number
