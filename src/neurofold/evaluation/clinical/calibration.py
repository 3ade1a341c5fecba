"""Whether a person's probability of being a patient means what it says."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from neurofold.evaluation.intervals import Estimate, from_standard_error
from neurofold.evaluation.metrics import Flags, Floats, patient_scores
from neurofold.evaluation.result import MethodResult

_LEAST_PROBABILITY = 1e-3  # a forest's probability of 0 or 1 has no log odds
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Calibration:
    """The calibration slope and intercept, and the scores that they were fitted to."""

    scores: Floats  # one for each person in each repeat
    is_patient: Flags
    slope: Estimate  # 1 is right; below it the probabilities are too sure, and above it too timid
    intercept: Estimate  # 0 is right for this cohort's share of patients


def calibration_of(result: MethodResult) -> Calibration:
    """Return the calibration of a result's scores by person."""
    decisions = result.decisions("subject")
    rows_a_person = result.scores.subject.repeats * result.design_effect * result.group_size
    return calibrate(patient_scores(decisions.scores), decisions.truth > 0, rows_a_person)


def calibrate(scores: Floats, is_patient: Flags, rows_a_person: float = 1.0) -> Calibration:
    """Fit Cox's logistic regression of the label on the log odds of the score s:

        logit P(patient) = a + b logit(s)

    The slope is b, and the intercept is a with b held at 1. The slope is undefined if the scores
    part the classes without error, since any steeper one would fit better. `rows_a_person` rows
    count as one independent person.
    """
    log_odds = logit(np.clip(scores, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    patients = log_odds[is_patient]
    controls = log_odds[~is_patient]
    slope = intercept = Estimate()
    if len(patients) and len(controls):
        ones = np.ones((len(scores), 1))
        intercept = _last_coefficient(ones, is_patient, log_odds, rows_a_person)
        if patients.min() < controls.max() and controls.min() < patients.max():
            design = np.column_stack([ones, log_odds])
            slope = _last_coefficient(design, is_patient, 0.0, rows_a_person)
    return Calibration(scores, is_patient, slope, intercept)


def _last_coefficient(
    design: Floats, outcome: Flags, offset: Floats | float, rows_a_person: float
) -> Estimate:
    """Fit logit P(outcome) = X β + offset by Newton's method, and return the last entry of β.

    X is rows x terms. With W = diag(P (1 - P)), the covariance is (Xᵀ W X)⁻¹ * `rows_a_person`.
    """
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        fitted = expit(design @ coefficients + offset)
        variances = fitted * (1 - fitted)
        covariance = np.linalg.pinv(design.T @ (design * variances[:, None]))
        step = covariance @ design.T @ (outcome - fitted)
        length = np.abs(step).max()
        coefficients += step / max(1, length)  # a full step from far away may overshoot
        if length < 1e-9:
            error = math.sqrt(covariance[-1, -1] * rows_a_person)
            return from_standard_error(float(coefficients[-1]), error)
    return Estimate()
