"""Whether a person's probability of being a patient means what it says."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from neurofold.evaluation.clinical.effects import Estimated, Z
from neurofold.evaluation.clinical.thresholds import patient_scores
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.result import MethodResult

_SUREST = 1e-3  # a forest's probability of 0 or 1 has no log odds
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Calibration:
    scores: Floats  # one for each person in each repeat
    is_patient: NDArray[np.bool_]
    slope: Estimated  # 1 is right; below it the probabilities are too sure, and above it too timid
    intercept: Estimated  # with the slope held at 1: 0 is right for this cohort's share of patients


def calibration_of(result: MethodResult) -> Calibration:
    decisions = result.decisions("subject")
    repeats = len(np.unique(decisions.repeat))
    return calibrate(
        patient_scores(decisions.scores), decisions.truth > 0, repeats * result.design_effect
    )


def calibrate(
    scores: Floats, is_patient: NDArray[np.bool_], rows_a_person: float = 1.0
) -> Calibration:
    """Cox's logistic regression of the label on the score's log odds. So many rows count as one independent person.

    The slope is undefined if the scores part the classes without error, since any steeper one would fit better.
    """
    log_odds, ones = logit(np.clip(scores, _SUREST, 1 - _SUREST)), np.ones(len(scores))
    patients, controls = log_odds[is_patient], log_odds[~is_patient]
    if not (len(patients) and len(controls)):
        return Calibration(scores, is_patient, Estimated(), Estimated())
    slope = Estimated()
    if patients.min() < controls.max() and controls.min() < patients.max():
        slope = _last_coefficient(
            np.column_stack([ones, log_odds]), is_patient, 0 * ones, rows_a_person
        )
    return Calibration(
        scores,
        is_patient,
        slope,
        _last_coefficient(ones[:, None], is_patient, log_odds, rows_a_person),
    )


def _last_coefficient(
    design: Floats, outcome: NDArray[np.bool_], offset: Floats, rows_a_person: float
) -> Estimated:
    """Of a logistic regression without a penalty, with Wald's interval."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        fitted = expit(design @ coefficients + offset)
        covariance = np.linalg.pinv(design.T @ (design * (fitted * (1 - fitted))[:, None]))
        step = covariance @ design.T @ (outcome - fitted)
        coefficients += step / max(1, np.abs(step).max())  # a full step from far away may overshoot
        if np.abs(step).max() < 1e-9:
            value, reach = (
                float(coefficients[-1]),
                Z * math.sqrt(covariance[-1, -1] * rows_a_person),
            )
            return Estimated(value, value - reach, value + reach)
    return Estimated()
