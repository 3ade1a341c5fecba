"""Is the best of several methods above chance by person, given that it was picked for being the best?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.evaluation.intervals import TAIL, lowest_balanced_accuracy
from neurofold.evaluation.result import MethodResult, Shuffles
from neurofold.evaluation.significance import ALPHA


@dataclass(frozen=True)
class ChanceTest:
    """The answer, corrected for the number of methods."""

    is_above: bool
    chance: float  # the balanced accuracy of guessing
    methods: int
    shuffle_p: float | None = None  # set if shuffled labels decided; otherwise the interval did


def against_chance(ranked: Sequence[MethodResult]) -> ChanceTest | None:
    """Test the first of `ranked`. None if its test people are all of one class.

    Shuffled labels decide where there are enough of them to reach significance. Otherwise the interval does,
    with its tail divided by the number of methods (Bonferroni). A few shuffles can still speak against a score.
    """
    best = ranked[0]
    methods = sum(not any(map(result.predicts_as, ranked[:at])) for at, result in enumerate(ranked))
    if best.balanced_accuracy() is None:
        return None
    decisions = best.decisions("subject")
    chance = 1 / len(np.unique(decisions.truth))
    shuffles = best.shuffles()
    if shuffles:
        joint = _best_in_each_shuffle(ranked)
        if joint and joint.lowest_p < ALPHA:
            return ChanceTest(joint.p < ALPHA, chance, methods, joint.p)
        are_enough = methods * shuffles.lowest_p < ALPHA
        reached_by_a_shuffle = shuffles.p > shuffles.lowest_p
        if are_enough or reached_by_a_shuffle:
            p = min(1.0, methods * shuffles.p)
            return ChanceTest(p < ALPHA, chance, methods, p)
    lowest = lowest_balanced_accuracy(decisions.confusions(), best.design_effect, TAIL / methods)
    return ChanceTest(lowest > chance, chance, methods)


def _best_in_each_shuffle(ranked: Sequence[MethodResult]) -> Shuffles | None:
    """Pick the winner again under each shuffle (Westfall and Young), if all methods ran the same shuffles."""
    tests = [shuffles for result in ranked if (shuffles := result.shuffles())]
    if len(tests) < len(ranked) or len({test.seed for test in tests}) > 1:
        return None
    winners = [max(scores) for scores in zip(*(test.shuffled for test in tests), strict=False)]
    return Shuffles(tests[0].observed, winners, tests[0].seed)
