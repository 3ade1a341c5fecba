"""How the score grows with the number of people who were trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import Difference


@dataclass(frozen=True)
class CurvePoint:
    result: MethodResult
    training_people: float  # with those for validation, as a mean over folds and seeds


def learning_curve(result: MethodResult) -> list[CurvePoint]:
    """The method at each `protocol.train_fraction` that was run, the smallest first. Empty without a sweep."""
    if not result.smaller:
        return []
    return [CurvePoint(point, _training_people(point)) for point in [*result.smaller, result]]


def last_doubling(curve: Sequence[CurvePoint]) -> tuple[CurvePoint, Difference | None]:
    """The point with nearest to half of the last one's people, and the last one's lead over it on the same people."""
    *smaller, last = curve
    half = min(smaller, key=lambda point: abs(point.training_people - last.training_people / 2))
    return half, last.result.lead_over(half.result)


def _training_people(result: MethodResult) -> float:
    means = []
    for run in result.runs:
        trained_on = run.splits[run.splits["role"] != "test"]
        means.append(trained_on.groupby(["repeat", "fold"])["subject"].nunique().mean())
    return float(sum(means) / len(means))
