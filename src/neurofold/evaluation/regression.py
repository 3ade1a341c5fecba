"""The scores of a predicted number, and their intervals over people.

Row j is a person's visit in one repeat, with the target y_j, the prediction p_j and the guess g_j,
which is the mean target of the training people. Its weight w_j is 1 / that person's rows, so each
person counts once. Every mean below is weighted so.

Intervals come from the jackknife over the n people, or their groups. With θ_i a statistic without
person i, and d the design effect of intervals.py:

    SE² = d (n - 1) / n Σ_i (θ_i - mean θ)²,   limits = θ ± t_(n-1) SE

For a plain mean and d = 1, that is Student's interval. A bounded statistic is first transformed:
an error by its logarithm, R² by -log(1 - R²), and a correlation by Fisher's z.

Where a model fits only noise, R² and the correlation reach the bound d, and are skewed as well. So
they take 1 + 1.5 (d - 1) in its place. benchmarks/regression_rates.py measures the outcome.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from neurofold.evaluation.intervals import TAIL, Estimate
from neurofold.evaluation.metrics import Floats, none_if_nan
from neurofold.splits.groups import GROUP, independent_unit

FEWEST_PEOPLE = 4  # for an interval
_TINY = 1e-12

Statistic = Callable[[Floats], float]  # of the rows' weights


class Scale(NamedTuple):
    """A transformation under which a statistic is nearly normal, and its inverse."""

    transform: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    margin: float = 1.0  # multiplies d - 1

    def effect(self, design_effect: float) -> float:
        """Return the factor by which the jackknife's variance is widened."""
        return 1 + self.margin * (design_effect - 1)


_IDENTITY = Scale(np.asarray, np.asarray)
_ERROR_SCALE = Scale(lambda error: np.log(error + _TINY), np.exp)
_R2_SCALE = Scale(lambda r2: -np.log(1 - r2 + _TINY), lambda z: 1 - np.exp(-z), 1.5)
FISHER_Z = Scale(lambda r: np.arctanh(r * (1 - _TINY)), np.tanh, 1.5)


@dataclass(frozen=True)
class Jackknifed:
    """A statistic with its standard error on its `scale`. What is undefined is NaN."""

    value: float
    error: float
    people: int
    scale: Scale = _IDENTITY

    @property
    def estimate(self) -> Estimate:
        """The value with its 95 % interval."""
        return Estimate(self.value, self.limit(TAIL), self.limit(1 - TAIL))

    @property
    def p(self) -> float:
        """The two-sided p of a true value of 0."""
        centre = abs(float(self.scale.transform(np.array(self.value))))
        return float(2 * stdtr(self.people - 1, -centre / max(self.error, _TINY)))

    def limit(self, quantile: float) -> float:
        """Return one limit of an interval."""
        centre = self.scale.transform(np.array(self.value))
        with np.errstate(over="ignore"):
            shift = stdtrit(self.people - 1, quantile) * self.error
            return float(self.scale.inverse(centre + shift))


@dataclass(frozen=True)
class Numbers:
    """A table with the columns subject, target, predicted and guess, ready to be scored."""

    table: pd.DataFrame
    design_effect: float

    def mae(self, column: str = "predicted") -> Jackknifed:
        """Return the mean absolute error, mean |p - y|, or that of the guess."""
        errors = absolute_errors(self.table, column)
        return self._jackknife(lambda w: w @ errors / w.sum(), _ERROR_SCALE)

    def gain_over(self, rival_errors: Floats | None = None) -> Jackknifed:
        """Return by how much the mean absolute error is below a rival's, by default the guess's."""
        theirs = absolute_errors(self.table, "guess") if rival_errors is None else rival_errors
        gains = theirs - absolute_errors(self.table)
        return self._jackknife(lambda w: w @ gains / w.sum())

    def r2(self) -> Jackknifed:
        """Return 1 - mean (p - y)² / mean (y - mean y)², which is negative for a poor model."""
        target = self.table["target"].to_numpy(float)
        squared_errors = absolute_errors(self.table) ** 2

        def r2(weights: Floats) -> float:
            spread = weights @ (target - weights @ target / weights.sum()) ** 2
            return 1 - weights @ squared_errors / spread if spread > _TINY else math.nan

        return self._jackknife(r2, _R2_SCALE)

    def correlation(self, given: Floats | None = None) -> Jackknifed:
        """Return Pearson's r of p and y, after a regression of both on `given` (rows x terms)."""
        pair = self.table[["target", "predicted"]].to_numpy(float)
        terms = np.ones((len(pair), 1))
        if given is not None:
            terms = np.hstack([terms, given])
        if not len(pair):
            return Jackknifed(math.nan, math.nan, 0, FISHER_Z)
        least_of_target, least_of_predicted = _TINY * (pair.var(axis=0) + _TINY)

        def partial_correlation(weights: Floats) -> float:
            root = np.sqrt(weights / weights.sum())[:, None]
            coefficients, *_ = np.linalg.lstsq(root * terms, root * pair)
            residuals = root * (pair - terms @ coefficients)
            (of_target, shared), (_, of_predicted) = residuals.T @ residuals
            if of_target <= least_of_target or of_predicted <= least_of_predicted:
                return math.nan
            return float(max(-1, min(1, shared / math.sqrt(of_target * of_predicted))))

        n_terms = np.linalg.matrix_rank(terms) - 1
        return self._jackknife(partial_correlation, FISHER_Z, n_terms)

    def within_people(self) -> Self:
        """Return the visits of those who have several, less each person's own means."""
        people = self.table.groupby(["repeat", "subject"])
        columns = ["target", "predicted", "guess"]
        centred = self.table[columns] - people[columns].transform("mean")
        table = self.table.assign(**centred)[people["visit"].transform("nunique") > 1]
        return type(self)(table, self.design_effect)

    def slopes(self) -> Self:
        """Return a row for each person with several visits: their least-squares slopes over time.

        The guess is the mean true slope of the other people.
        """
        table = self.within_people().table
        person = [key for key in ("repeat", "subject", GROUP) if key in table]
        time = table["visit"] - table.groupby(person)["visit"].transform("mean")
        sums = table[["target", "predicted"]].mul(time, axis=0).assign(time=time**2)
        sums = sums.join(table[person]).groupby(person).sum()
        slopes = sums[["target", "predicted"]].div(sums["time"], axis=0).reset_index()
        true = slopes.groupby("repeat")["target"]
        guess = (true.transform("sum") - slopes["target"]) / (true.transform("size") - 1)
        return type(self)(slopes.assign(guess=guess), self.design_effect)

    def scores(self) -> dict[str, Estimate]:
        """Return the reported scores by name."""
        return {
            "mae": self.mae().estimate,
            "mae_of_guess": self.mae("guess").estimate,
            "r2": self.r2().estimate,
            "correlation": self.correlation().estimate,
        }

    def _jackknife(
        self, statistic: Statistic, scale: Scale = _IDENTITY, terms: int = 0
    ) -> Jackknifed:
        """Leave out each person or group in turn. Each of `terms` costs a degree of freedom."""
        table = self.table
        unit, units = pd.factorize(table[independent_unit(table)])
        if table.empty:
            return Jackknifed(math.nan, math.nan, 0, scale)
        person, _ = pd.factorize(table["subject"])
        weights = 1 / np.bincount(person)[person]
        value = float(statistic(weights))
        n = len(units)
        if n - terms < FEWEST_PEOPLE:
            return Jackknifed(value, math.nan, n, scale)
        without_one = np.array([statistic(weights * (unit != i)) for i in range(n)])
        variance = scale.transform(without_one).var()
        error = math.sqrt(scale.effect(self.design_effect) * (n - 1) * variance)
        return Jackknifed(value, error, n - terms, scale)


def by_level(predictions: pd.DataFrame, level: str) -> pd.DataFrame:
    """Return a row for each window, each recording, or each person's visit, in each repeat.

    The mean is taken over a recording's examples, and then over a visit's recordings.
    """
    if level == "window":
        return predictions
    visit = visit_keys(predictions)
    columns = [key for key in ("target", "predicted", "guess") if key in predictions]
    by_recording = predictions.groupby([*visit, "recording"])[columns].mean()
    if level == "recording":
        return by_recording.reset_index()
    return by_recording.groupby(visit).mean().reset_index()


def visit_keys(predictions: pd.DataFrame) -> list[str]:
    """Return the columns that tell one person's visit in one repeat from the others."""
    return [key for key in ("repeat", "subject", "label", GROUP, "visit") if key in predictions]


def absolute_errors(table: pd.DataFrame, column: str = "predicted") -> Floats:
    """Return |p - y| of each row, or |g - y| for the column `guess`."""
    return (table[column] - table["target"]).abs().to_numpy(float)


def mean_absolute_error(table: pd.DataFrame) -> float:
    """Return the value of `Numbers.mae`, without the work of its interval."""
    errors = pd.Series(absolute_errors(table))
    return float(errors.groupby(table["subject"].to_numpy()).mean().mean())


def scores_to_json(numbers: Numbers) -> dict[str, object]:
    """Return the scores as `metrics.json` holds them, at one level."""
    scores = numbers.scores()
    stored: dict[str, object] = {"n": int(numbers.table["subject"].nunique())}
    stored |= {name: none_if_nan(score.value) for name, score in scores.items()}
    stored["intervals"] = {name: limits_to_json(score) for name, score in scores.items()}
    return stored


def limits_to_json(score: Estimate) -> list[float] | None:
    """Return a score's limits, or None if it has no finite ones."""
    return [score.low, score.high] if np.isfinite(score[1:]).all() else None
