"""What the calls achieve at a threshold: rates, likelihood ratios and predictive values, with intervals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.evaluation.clinical.effects import Estimated, Z
from neurofold.evaluation.clinical.thresholds import (
    Limits,
    Targets,
    conformal_limits,
    out_of_fold_people,
    require_enough,
    require_usable,
)
from neurofold.evaluation.dependence import within_class
from neurofold.evaluation.intervals import exact_interval
from neurofold.evaluation.metrics import Floats, patients_together
from neurofold.evaluation.result import MethodResult
from neurofold.splits.sites import sites_of

CONTROL, UNDECIDED, PATIENT = range(3)  # the calls


@dataclass(frozen=True)
class OperatingPoint:
    """How many controls and patients got each call. With repeats or seeds, these are means over them."""

    controls: Floats
    patients: Floats
    design_effect: float  # within a class

    @classmethod
    def by_likeliest_class(cls, result: MethodResult) -> Self:
        """The calls on which the rest of the report rests."""
        counts = np.insert(
            patients_together(np.array(result.scores.subject.confusion)), UNDECIDED, 0, axis=1
        )
        return cls(counts[0], counts[1], within_class(result.design_effect))

    @classmethod
    def at_targets(
        cls, result: MethodResult, targets: Targets, given: Limits | None = None
    ) -> Self:
        """Each person is judged by limits that were set without them, or by the `given` limits of another cohort."""
        require_usable(result, targets)
        counts = np.zeros((2, 3))
        for single in result.by_seed:
            people = out_of_fold_people(single)
            scores, is_patient = people["score"].to_numpy(), people["is_patient"].to_numpy()
            if given:
                calls = _calls(scores, given)
            else:
                calls = calls_without_own(
                    scores, is_patient, _left_out_together(single, people), targets
                )
            np.add.at(counts, (is_patient.astype(int), calls), 1 / len(result.by_seed))
        return cls(counts[0], counts[1], within_class(result.design_effect))

    def share(self, counts: Floats, *calls: int) -> Estimated:
        """The share of `controls` or of `patients` who got one of these calls, with its exact interval."""
        if not counts.sum():
            return Estimated()
        hits = counts[list(calls)].sum()
        return Estimated(
            float(hits / counts.sum()), *exact_interval(hits, counts.sum(), self.design_effect)
        )

    def likelihood_ratio(self, call: int) -> Estimated:
        """How many times as often patients get this call as controls do. The interval is taken on the logarithm
        (Simel, Samsa and Matchar, 1991), with half a person added to each cell if one is empty."""
        hits = np.array([self.patients[call], self.controls[call]]) / self.design_effect
        totals = np.array([self.patients.sum(), self.controls.sum()]) / self.design_effect
        if not (hits.any() and totals.all()):
            return Estimated()
        added = 0.0 if hits.all() and (totals - hits > 1e-9).all() else 0.5
        shares = (hits + added) / (totals + 2 * added)
        reach = math.exp(Z * math.sqrt(np.sum((1 - shares) / (hits + added))))
        value = float(hits[0] * totals[1] / (hits[1] * totals[0])) if hits[1] else math.inf
        centre = float(shares[0] / shares[1])
        return Estimated(value, min(centre / reach, value), max(centre * reach, value))

    def chance_of_disease(self, call: int, prevalence: float) -> Estimated:
        """After this call, by Bayes's rule on the likelihood ratio and on the ends of its interval."""
        odds = prevalence / (1 - prevalence)
        return Estimated(*(1 - 1 / (1 + odds * ratio) for ratio in self.likelihood_ratio(call)))

    def estimates(self, targets: Targets) -> dict[str, Estimated]:
        """Every figure by name. In sensitivity and specificity, an uncertain person is not called rightly."""
        found = {
            "sensitivity": self.share(self.patients, PATIENT),
            "specificity": self.share(self.controls, CONTROL),
        }
        if targets.allows_uncertain:
            found = {
                "patients_not_missed": self.share(self.patients, PATIENT, UNDECIDED),
                "controls_not_alarmed": self.share(self.controls, CONTROL, UNDECIDED),
                "patients_uncertain": self.share(self.patients, UNDECIDED),
                "controls_uncertain": self.share(self.controls, UNDECIDED),
                **found,
            }
        found["positive_likelihood_ratio"] = self.likelihood_ratio(PATIENT)
        found["negative_likelihood_ratio"] = self.likelihood_ratio(CONTROL)
        if targets.prevalence is not None:
            missed = self.chance_of_disease(CONTROL, targets.prevalence)
            found["positive_predictive_value"] = self.chance_of_disease(PATIENT, targets.prevalence)
            found["negative_predictive_value"] = Estimated(
                1 - missed.value, 1 - missed.high, 1 - missed.low
            )
        return found


def calls_without_own(
    scores: Floats, is_patient: NDArray[np.bool_], blocks: NDArray[np.str_], targets: Targets
) -> NDArray[np.intp]:
    """Each row's call, by limits from the rows of all other blocks. A block is a person, or a site."""
    require_enough(is_patient, targets, spare=1)
    calls = np.empty(len(scores), np.intp)
    for block in np.unique(blocks):
        own = blocks == block
        require_enough(is_patient[~own], targets, found=f"without {block} there are")
        calls[own] = _calls(scores[own], conformal_limits(scores[~own], is_patient[~own], targets))
    return calls


def _calls(scores: Floats, limits: Limits) -> NDArray[np.intp]:
    return np.where(
        scores > limits.upper, PATIENT, np.where(scores < limits.lower, CONTROL, UNDECIDED)
    )


def _left_out_together(result: MethodResult, people: pd.DataFrame) -> NDArray[np.str_]:
    """Under protocol=site the question is how a new clinic fares, so a person's whole site sets no limit for them."""
    if result.info.protocol != "site":
        return people["subject"].to_numpy(str)
    recordings = result.described_run.recordings
    site_of_person = dict(zip(recordings["subject"], sites_of(recordings), strict=True))
    return ("the site " + people["subject"].map(site_of_person)).to_numpy(str)
