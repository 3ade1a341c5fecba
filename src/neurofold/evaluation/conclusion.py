"""The one conclusion of a run, which the terminal, the report, the tables and MLflow all show."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from neurofold.evaluation.adjustment import AdjustedScore
from neurofold.evaluation.chance import ChanceTest, against_chance
from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.intervals import TAIL
from neurofold.evaluation.result import MethodResult


class Conclusion(StrEnum):
    ABOVE_CHANCE = "above_chance"
    NOT_SHOWN = "not_shown"
    CONFOUNDED = "confounded"  # above chance, but not shown to be so among people who are alike in the confounds
    LEAKY = "leaky"

    @property
    def words(self) -> str:
        return self.value.replace("_", " ")


@dataclass(frozen=True)
class Verdict:
    """A conclusion, and what it rests on."""

    conclusion: Conclusion
    result: MethodResult
    chance: ChanceTest | None  # None if the test people are all of one class

    @property
    def adjusted(self) -> AdjustedScore | None:
        return self.result.adjustment.score

    @property
    def adjusted_for(self) -> list[Confound]:
        return self.result.adjustment.confounds

    def to_json(self) -> dict[str, Any]:
        """Its entries in `metrics.json`."""
        adjusted = self.adjusted
        return {
            "conclusion": self.conclusion.value,
            "adjusted_balanced_accuracy": adjusted.value if adjusted else None,
            "adjusted_interval": list(adjusted.interval) if adjusted else None,
            "adjusted_effective_people": adjusted.effective_people if adjusted else None,
            "adjusted_for": [confound.name for confound in self.adjusted_for],
            "people_without_label": self.result.without_label,
            "balanced_accuracy_of_everyone": self.result.balanced_accuracy_of_everyone(),
        }


def conclude(result: MethodResult, among: Sequence[MethodResult] = ()) -> Verdict:
    """Judge a result, allowing for the number of methods `among` which it was tried."""
    test, adjustment = against_chance(result, among or [result]), result.adjustment
    if result.is_leaky:
        conclusion = Conclusion.LEAKY
    elif test is None or not test.is_above:
        conclusion = Conclusion.NOT_SHOWN
    elif not adjustment.confounds or (
        adjustment.score and adjustment.score.limit(TAIL / test.methods) > test.chance
    ):
        conclusion = Conclusion.ABOVE_CHANCE
    else:
        conclusion = Conclusion.CONFOUNDED
    return Verdict(conclusion, result, test)
