"""Limits on a person's score that hold a sensitivity or a specificity, and what the calls achieve.

They are class-conditional conformal limits (Vovk, "Conditional validity of inductive conformal
predictors", 2012). A new patient's score is as likely to take any rank among the scores of n
earlier patients, so it falls below the k-th lowest with a chance of at most k / (n + 1). The same
goes for controls and the k-th highest. Neither depends on how common the disease is, or on the
scores being calibrated.

That chance is an average over cohorts, and the plain rule spends all of it, so that nearly half of
all cohorts get a limit that errs more often than was asked. Out-of-fold scores are also only nearly
like a new person's. So k is lowered until the rate holds for most cohorts (the same paper's
training-conditional validity), as far as the people allow.

A new person's score is a mean over the folds' models. Where those cast votes, as a tree does, most
patients score exactly 1, and so may their limit. Any one dissenting fold then puts a new patient
below it, which happens far more often than that a given fold errs. A majority errs less often, so
such a limit is moved to a half.

`OperatingPoint` counts the calls, and gives their rates, likelihood ratios and predictive values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.univariate import PERSON
from neurofold.evaluation.intervals import Estimate, Z, exact_proportion, within_class
from neurofold.evaluation.metrics import Codes, Flags, Floats, patient_scores, patients_together
from neurofold.evaluation.result import MethodResult
from neurofold.splits.sites import sites_of
from neurofold.storage.exports import Export
from neurofold.storage.runs import Run, RunInfo, probability_columns

CONTROL, UNDECIDED, PATIENT = range(3)  # the calls
UNCERTAIN = "uncertain"  # the label of someone whose call is UNDECIDED
_SHARE_OF_COHORTS = 0.75
_SATURATED = 1e-4  # a probability comes this near to 0 or 1, and a share of votes does not
_ROUNDING = 1e-9  # 1 - 0.9 is a little under 0.1


@dataclass(frozen=True)
class Targets:
    """What the user asks of the calls, and how common patients will be. All are fractions."""

    sensitivity: float | None = None
    specificity: float | None = None
    prevalence: float | None = None

    @classmethod
    def of(
        cls, sensitivity: object = None, specificity: object = None, prevalence: object = None
    ) -> Self:
        """Read numbers, or the text of a command line."""
        return cls(
            _read_fraction("sensitivity", sensitivity),
            _read_fraction("specificity", specificity),
            _read_fraction("prevalence", prevalence),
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
    """A score above `upper` is a patient's, one below `lower` a control's, any other uncertain."""

    lower: float
    upper: float

    @classmethod
    def patient_from(cls, threshold: float) -> Self:
        """Return one threshold, which itself counts as a patient's score."""
        return cls(threshold, math.nextafter(threshold, -math.inf))

    @property
    def is_one_threshold(self) -> bool:
        return self.upper < self.lower

    def calls(self, scores: Floats) -> Codes:
        """Return CONTROL, UNDECIDED or PATIENT for each score."""
        return np.select([scores > self.upper, scores < self.lower], [PATIENT, CONTROL], UNDECIDED)

    def labels(self, probabilities: Floats, classes: Sequence[str]) -> list[str]:
        """Label each row of people x classes as control, its likeliest disorder, or uncertain."""
        probabilities = np.asarray(probabilities, float)
        calls = self.calls(patient_scores(probabilities))
        labels = np.array(classes[1:], dtype=object)[probabilities[:, 1:].argmax(axis=1)]
        labels[calls == CONTROL] = classes[0]
        labels[calls == UNDECIDED] = UNCERTAIN
        return labels.tolist()

    def describe(self, classes: Sequence[str]) -> str:
        """Return the rule in words."""
        control, disorder, *others = classes
        patient = "the likeliest disorder" if others else disorder
        score = f"The score is the probability of {'any disorder' if others else disorder}."
        if self.is_one_threshold:
            return (
                f"{score} Above {self.upper:.4g} a person is called {patient}, and below it "
                f"{control}."
            )
        return (
            f"{score} Below {self.lower:.4g} a person is called {control}, above {self.upper:.4g} "
            f"{patient}, and between them {UNCERTAIN}."
        )


def limits_of_run(run: Run, targets: Targets) -> Limits:
    """Return the limits by which to judge new people, from all the people whom the run tested."""
    _require_usable(run.info, targets)
    if isinstance(run, Export):
        controls, patients = run.description.control_scores, run.description.patient_scores
        is_patient = np.repeat([False, True], [len(controls), len(patients)])
        return conformal_limits(np.array(controls + patients), is_patient, targets)
    people = out_of_fold_people(MethodResult([run]))
    return conformal_limits(people["score"].to_numpy(), people["is_patient"].to_numpy(), targets)


def out_of_fold_people(result: MethodResult) -> pd.DataFrame:
    """Return subject, label, p_<class>..., score and is_patient, as means over the repeats."""
    classes = result.info.classes
    columns = probability_columns(classes)
    people = result.units("subject").groupby(PERSON)[columns].mean().reset_index()
    return people.assign(
        score=patient_scores(people[columns].to_numpy(float)),
        is_patient=people["label"] != classes[0],
    )


def conformal_limits(scores: Floats, is_patient: Flags, targets: Targets) -> Limits:
    """Return the limits from one score a person, by a model that was not trained on that person."""
    _require_enough(is_patient, targets)
    lowest_patient = 0.5
    if targets.sensitivity is not None:
        lowest_patient = _lower_limit(scores[is_patient], targets.sensitivity)
        if _are_votes(1 - scores[is_patient]):
            lowest_patient = min(lowest_patient, math.nextafter(0.5, 1))
    if targets.specificity is None:
        return Limits.patient_from(lowest_patient)
    highest_control = -_lower_limit(-scores[~is_patient], targets.specificity)
    if _are_votes(scores[~is_patient]):
        highest_control = max(highest_control, 0.5)
    just_above_controls = math.nextafter(highest_control, math.inf)
    if targets.sensitivity is None:
        return Limits.patient_from(just_above_controls)
    if highest_control < lowest_patient:
        # The classes lie so far apart that any threshold between the limits holds both rates.
        midway = (highest_control + lowest_patient) / 2
        return Limits.patient_from(max(midway, just_above_controls))
    return Limits(lowest_patient, highest_control)


def people_needed(rate: float) -> int:
    """Return the fewest people n of a class whose limit holds its rate: n / (n + 1) >= rate."""
    return max(1, math.ceil(rate / (1 - rate) - _ROUNDING))


def calls_without_own(
    scores: Floats, is_patient: Flags, blocks: NDArray[np.str_], targets: Targets
) -> Codes:
    """Return each row's call, by limits from all other blocks. A block is a person, or a site."""
    _require_enough(is_patient, targets, spare=1)
    calls = np.empty(len(scores), np.intp)
    for block in np.unique(blocks):
        own = blocks == block
        _require_enough(is_patient[~own], targets, there_are=f"without {block} there are")
        calls[own] = conformal_limits(scores[~own], is_patient[~own], targets).calls(scores[own])
    return calls


@dataclass(frozen=True)
class OperatingPoint:
    """How many controls and patients got each call, as means over the repeats or seeds."""

    controls: Floats
    patients: Floats
    design_effect: float  # within a class

    @classmethod
    def by_likeliest_class(cls, result: MethodResult) -> Self:
        """Count the calls on which the rest of the report rests."""
        confusion = patients_together(np.array(result.scores.subject.confusion))
        controls, patients = np.insert(confusion, UNDECIDED, 0, axis=1)
        return cls(controls, patients, within_class(result.design_effect) * result.group_size)

    @classmethod
    def at_targets(
        cls, result: MethodResult, targets: Targets, given: Limits | None = None
    ) -> Self:
        """Judge each person by limits set without them, or by those `given` from another cohort."""
        _require_usable(result.info, targets)
        counts = np.zeros((2, 3))
        for single in result.by_seed:
            people = out_of_fold_people(single)
            scores = people["score"].to_numpy()
            is_patient = people["is_patient"].to_numpy()
            if given:
                calls = given.calls(scores)
            else:
                calls = calls_without_own(scores, is_patient, _blocks(single, people), targets)
            np.add.at(counts, (is_patient.astype(int), calls), 1 / len(result.by_seed))
        return cls(counts[0], counts[1], within_class(result.design_effect) * result.group_size)

    def estimates(self, targets: Targets) -> dict[str, Estimate]:
        """Return every figure by name. To sensitivity and specificity, uncertain is not right."""
        figures = {}
        if targets.allows_uncertain:
            figures["patients_not_missed"] = self._share(self.patients, PATIENT, UNDECIDED)
            figures["controls_not_alarmed"] = self._share(self.controls, CONTROL, UNDECIDED)
            figures["patients_uncertain"] = self._share(self.patients, UNDECIDED)
            figures["controls_uncertain"] = self._share(self.controls, UNDECIDED)
        positive = self._likelihood_ratio(PATIENT)
        negative = self._likelihood_ratio(CONTROL)
        figures["sensitivity"] = self._share(self.patients, PATIENT)
        figures["specificity"] = self._share(self.controls, CONTROL)
        figures["positive_likelihood_ratio"] = positive
        figures["negative_likelihood_ratio"] = negative
        if targets.prevalence is not None:
            missed, low, high = _post_test_probability(negative, targets.prevalence)
            figures["positive_predictive_value"] = _post_test_probability(
                positive, targets.prevalence
            )
            figures["negative_predictive_value"] = Estimate(1 - missed, 1 - high, 1 - low)
        return figures

    def _share(self, counts: Floats, *calls: int) -> Estimate:
        """Return the share of `controls` or of `patients` who got one of these calls."""
        return exact_proportion(counts[list(calls)].sum(), counts.sum(), self.design_effect)

    def _likelihood_ratio(self, call: int) -> Estimate:
        """Return how many times as often patients get this call as controls do.

        With x of n people in each class, both divided by the design effect, and p = x / n:

            LR = p_patients / p_controls,   se(log LR) = √(Σ_classes (1 - p) / x)

        The interval is taken on the logarithm (Simel, Samsa and Matchar, 1991). For it, half a
        person is added to each cell if one is empty.
        """
        counts = np.array([self.patients, self.controls])
        hits = counts[:, call] / self.design_effect
        totals = counts.sum(axis=1) / self.design_effect
        if not (hits.any() and totals.all()):
            return Estimate()
        value = float(hits[0] * totals[1] / (hits[1] * totals[0])) if hits[1] else math.inf
        no_cell_is_empty = hits.all() and (totals - hits > 1e-9).all()
        added = 0.0 if no_cell_is_empty else 0.5
        shares = (hits + added) / (totals + 2 * added)
        centre = float(shares[0] / shares[1])
        factor = math.exp(Z * math.sqrt(np.sum((1 - shares) / (hits + added))))
        return Estimate(value, min(centre / factor, value), max(centre * factor, value))


def _post_test_probability(likelihood_ratio: Estimate, prevalence: float) -> Estimate:
    """Apply Bayes's rule, odds after = odds before * LR, to a ratio and to its limits."""
    odds = prevalence / (1 - prevalence)
    return Estimate(*[1 - 1 / (1 + odds * ratio) for ratio in likelihood_ratio])


def _blocks(result: MethodResult, people: pd.DataFrame) -> NDArray[np.str_]:
    """Return each person's block. Under protocol=site, the question is how a new site fares."""
    if result.info.protocol != "site":
        return people["subject"].to_numpy(str)
    recordings = result.described_run.recordings
    site_of_person = dict(zip(recordings["subject"], sites_of(recordings), strict=True))
    return ("the site " + people["subject"].map(site_of_person)).to_numpy(str)


def _lower_limit(scores: Floats, rate: float) -> float:
    """Return the k-th lowest of n scores, which a new one reaches with a chance of `rate` or more.

    It holds the rate if k or more of the scores fell into the lowest 1 - rate of their
    distribution. So k is the largest rank that meets both of these, or 1 if none does:

        k <= (n + 1) (1 - rate),   P(Binomial(n, 1 - rate) >= k) >= 0.75
    """
    n = len(scores)
    conformal_rank = min(n, math.floor((n + 1) * (1 - rate) + _ROUNDING))
    chance_of_holding = bdtrc(np.arange(conformal_rank), n, 1 - rate)
    rank = max(1, (chance_of_holding >= _SHARE_OF_COHORTS).sum())
    return float(np.sort(scores)[rank - 1])


def _are_votes(errors: Floats) -> bool:
    """Return whether a class's scores are votes: most have no error, and none has a tiny one."""
    is_exact = errors == 0
    return bool(is_exact.mean() > 0.5 and (errors[~is_exact] > _SATURATED).all())


def _require_enough(
    is_patient: Flags, targets: Targets, spare: int = 0, there_are: str = "the run tested"
) -> None:
    """Raise unless each class has the people that its target needs, and `spare` more."""
    shortfalls = []
    for key, rate, who, count in (
        ("sensitivity", targets.sensitivity, "patients", is_patient.sum()),
        ("specificity", targets.specificity, "controls", (~is_patient).sum()),
    ):
        usable = count - spare
        if rate is None or usable >= people_needed(rate):
            continue
        text = f"{key}={rate:g} needs at least {people_needed(rate) + spare} {who}"
        if spare:
            text += f" ({people_needed(rate)} to set the limit, and one to judge)"
        text += f", and {there_are} {count}. Add people"
        if usable > 0:
            within_reach = math.floor(100 * usable / (usable + 1) + _ROUNDING) / 100
            text += f", or ask for {key}={within_reach:g} or less"
        shortfalls.append(f"{text}.")
    if shortfalls:
        raise NeurofoldError(" ".join(shortfalls))


def _require_usable(info: RunInfo, targets: Targets) -> None:
    """Refuse a run from whose scores no limit would mean what it says."""
    if info.shared_subjects:
        raise NeurofoldError(
            f"{targets} needs scores of people whom the model had not seen, and this run shared "
            "people between training and testing. Train with protocol=subject."
        )
    if targets.allows_uncertain and UNCERTAIN in info.classes:
        raise NeurofoldError(
            f"A class is called {UNCERTAIN}, which is also the label of people between the limits. "
            "Give only one of sensitivity= and specificity=, or name the class otherwise with "
            "dataset.rename."
        )


def _read_fraction(key: str, value: Any) -> float | None:
    """Return the value of a key as a number between 0 and 1, or raise. None stays None."""
    if value is None:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < 1:
        example = 0.1 if key == "prevalence" else 0.9
        raise NeurofoldError(
            f"{key}={value} is not a fraction above 0 and below 1. Write it as in {key}={example}."
        )
    return number
