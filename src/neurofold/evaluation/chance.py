"""Is a method above chance by person, given that it is one of several that were tried?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurofold.evaluation.intervals import TAIL, balanced_accuracy_limit
from neurofold.evaluation.result import MethodResult, Shuffles
from neurofold.evaluation.significance import ALPHA


@dataclass(frozen=True)
class ChanceTest:
    """The answer, corrected for the number of methods."""

    is_above: bool
    chance: float  # the balanced accuracy of guessing
    methods: int
    shuffle_p: float | None = None  # set if shuffled labels decided; otherwise the interval did


def against_chance(result: MethodResult, among: Sequence[MethodResult]) -> ChanceTest | None:
    """None if its test people are all of one class. People who got no label count as wrong.

    Shuffled labels decide where there are enough of them to reach significance. Otherwise the interval does,
    with its tail divided by the number of methods (Bonferroni). A few shuffles can still speak against a score.
    """
    methods = sum(not any(map(rival.predicts_as, among[:at])) for at, rival in enumerate(among))
    labelled, everyone = result.balanced_accuracy(), result.balanced_accuracy_of_everyone()
    if labelled is None or everyone is None:
        return None
    confusions = result.confusions_of_everyone()
    chance = 1 / np.count_nonzero(confusions.sum(axis=(0, 2)))
    if shuffles := result.shuffles():
        shuffles = replace(shuffles, observed=shuffles.observed - (labelled - everyone))
        joint = _best_in_each_shuffle(shuffles, among)
        if joint and joint.lowest_p < ALPHA:
            return ChanceTest(joint.p < ALPHA, chance, methods, joint.p)
        are_enough = methods * shuffles.lowest_p < ALPHA
        reached_by_a_shuffle = shuffles.p > shuffles.lowest_p
        if are_enough or reached_by_a_shuffle:
            p = min(1.0, methods * shuffles.p)
            return ChanceTest(p < ALPHA, chance, methods, p)
    lowest = balanced_accuracy_limit(confusions, result.design_effect, TAIL / methods)
    return ChanceTest(bool(lowest > chance), chance, methods)


def _best_in_each_shuffle(own: Shuffles, among: Sequence[MethodResult]) -> Shuffles | None:
    """Pick the winner again under each shuffle (Westfall and Young), if all methods ran the same shuffles."""
    tests = [shuffles for result in among if (shuffles := result.shuffles())]
    if len(tests) < len(among) or len({test.seed for test in tests}) > 1:
        return None
    winners = [max(scores) for scores in zip(*(test.shuffled for test in tests), strict=False)]
    return replace(own, shuffled=winners)
