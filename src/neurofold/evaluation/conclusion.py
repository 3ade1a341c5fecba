"""The test against chance, and the one conclusion that every table, text and MLflow tag shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from neurofold.evaluation.adjustment import AdjustedScore
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.intervals import TAIL, balanced_accuracy_limit
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA, PermutationTest


class Conclusion(StrEnum):
    """What a score allows one to say."""

    ABOVE_CHANCE = "above_chance"
    NOT_SHOWN = "not_shown"
    CONFOUNDED = "confounded"  # above chance, but not shown to be so among people who are alike
    LEAKY = "leaky"  # people, or their relatives, are in both training and test

    @property
    def words(self) -> str:
        return self.value.replace("_", " ")


@dataclass(frozen=True)
class ChanceTest:
    """Whether a method is above chance by person, corrected for the number of methods."""

    is_above: bool
    chance: float  # the balanced accuracy of guessing
    methods: int
    shuffle_p: float | None = None  # set if permutations decided; otherwise the interval did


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
        """Return its entries in `metrics.json`."""
        adjusted = self.adjusted
        return {
            "conclusion": self.conclusion.value,
            "adjusted_balanced_accuracy": adjusted.estimate.value if adjusted else None,
            "adjusted_interval": list(adjusted.estimate[1:]) if adjusted else None,
            "adjusted_effective_people": adjusted.effective_people if adjusted else None,
            "adjusted_for": [confound.name for confound in self.adjusted_for],
            "people_without_label": self.result.without_label,
            "balanced_accuracy_of_everyone": self.result.balanced_accuracy_of_everyone(),
        }


def conclude(result: MethodResult, among: Sequence[MethodResult] = ()) -> Verdict:
    """Judge a result, allowing for the number of methods `among` which it was tried."""
    test = against_chance(result, among or [result])
    adjusted = result.adjustment.score
    if result.is_leaky:
        conclusion = Conclusion.LEAKY
    elif test is None or not test.is_above:
        conclusion = Conclusion.NOT_SHOWN
    elif result.relatives:
        conclusion = Conclusion.LEAKY
    else:
        holds_adjusted = adjusted and adjusted.limit(TAIL / test.methods) > test.chance
        is_confounded = result.adjustment.confounds and not holds_adjusted
        conclusion = Conclusion.CONFOUNDED if is_confounded else Conclusion.ABOVE_CHANCE
    return Verdict(conclusion, result, test)


def against_chance(result: MethodResult, among: Sequence[MethodResult]) -> ChanceTest | None:
    """Test the balanced accuracy by person against 1 / classes, as one of m distinct methods.

    The first of these that applies decides. People who got no label count as wrong.

    1. The permutation p against the best of all methods under each permutation (Westfall and
       Young), if all ran the same ones, and enough of them to reach significance.
    2. The result's own permutation p times m (Bonferroni), if there are enough permutations, or
       if one reaches the score. So a few can speak against a score, but not for it.
    3. The lower limit of the interval, with its tail divided by m.

    Returns None if the test people are all of one class.
    """
    labelled = result.balanced_accuracy()
    everyone = result.balanced_accuracy_of_everyone()
    if labelled is None or everyone is None:
        return None
    methods = len({each.prediction_key for each in among})
    confusions = result.confusions_of_everyone()
    chance = 1 / np.count_nonzero(confusions.sum(axis=(0, 2)))
    if own := result.shuffles():
        # The permutations scored only people with a label, so the others' cost is taken off here.
        score_of_everyone = own.observed - (labelled - everyone)
        own = replace(own, observed=score_of_everyone)
        joint = _against_the_best(own, among)
        if joint and joint.lowest_p < ALPHA:
            return ChanceTest(joint.p < ALPHA, chance, methods, joint.p)
        are_enough = methods * own.lowest_p < ALPHA
        is_reached = own.p > own.lowest_p
        if are_enough or is_reached:
            p = min(1.0, methods * own.p)
            return ChanceTest(p < ALPHA, chance, methods, p)
    lower_limit = balanced_accuracy_limit(confusions, result.design_effect, TAIL / methods)
    return ChanceTest(bool(lower_limit > chance), chance, methods)


def _against_the_best(
    own: PermutationTest, among: Sequence[MethodResult]
) -> PermutationTest | None:
    """Pick the winner again under each permutation. None unless all ran the same ones."""
    shuffled = []
    seeds = set()
    for result in among:
        test = result.shuffles()
        if test is None:
            return None
        shuffled.append(test.shuffled)
        seeds.add(test.seed)
    if len(seeds) > 1:
        return None
    return replace(own, shuffled=[max(scores) for scores in zip(*shuffled, strict=False)])
