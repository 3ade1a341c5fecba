"""Rank the results that may be ranked together, and compare them in pairs."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from neurofold.evaluation.chance import ChanceTest
from neurofold.evaluation.conclusion import Verdict, conclude
from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.grouping import comparable_sets, gather_curves, merge_seeds, readable_runs
from neurofold.evaluation.naming import group_names, result_name
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA, Difference, holm
from neurofold.storage.runs import LEVELS, Run, RunInfo


@dataclass(frozen=True)
class Pair:
    """Two results compared at one level. `first` is the one ranked higher."""

    level: str
    first: MethodResult
    second: MethodResult
    difference: Difference
    holm_p: float

    @property
    def differs(self) -> bool:
        return self.holm_p < ALPHA


@dataclass(eq=False)
class Group:
    """Results for the same people under comparable splits, the best first."""

    results: list[MethodResult]
    name: str = ""
    _verdicts: dict[MethodResult, Verdict] = field(default_factory=dict, init=False, repr=False)
    _pairs: dict[str, list[Pair]] = field(default_factory=dict, init=False, repr=False)

    @property
    def best(self) -> MethodResult:
        return self.results[0]

    @property
    def info(self) -> RunInfo:
        return self.best.info

    @property
    def is_leaky(self) -> bool:
        return self.best.is_leaky

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside these scores."""
        return self.info.marks

    def judge(self, result: MethodResult) -> Verdict:
        """The verdict on one of these results, which allows for the number of the others."""
        if result not in self._verdicts:
            self._verdicts[result] = conclude(result, self.results)
        return self._verdicts[result]

    @property
    def verdict(self) -> Verdict:
        return self.judge(self.best)

    @property
    def chance(self) -> ChanceTest | None:
        """Whether the best result is above chance, before any confound is allowed for."""
        return self.verdict.chance

    @property
    def pairs(self) -> list[Pair]:
        """Every paired comparison: by person, then by recording, then by window."""
        return [pair for level in reversed(LEVELS) for pair in self.pairs_at(level)]

    def pairs_at(self, level: str) -> list[Pair]:
        """The comparisons at one level, corrected over all pairs, since the best was picked by looking at all."""
        if level not in self._pairs:
            self._pairs[level] = _compare_in_pairs(self.results, level)
        return self._pairs[level]

    def against_best(self, result: MethodResult, level: str = "subject") -> Pair | None:
        """The comparison of the best result with this one, if there is one."""
        return next(
            (
                pair
                for pair in self.pairs_at(level)
                if (pair.first, pair.second) == (self.best, result)
            ),
            None,
        )

    @property
    def confounds(self) -> list[Confound]:
        return self.best.confounds


@dataclass(frozen=True)
class ComparedRuns:
    """What the terminal's summary, the report and the exported tables show."""

    groups: list[Group]  # real before synthetic, and clean before leaky
    skipped: list[str]  # a sentence on each run that is left out

    @property
    def results(self) -> list[MethodResult]:
        return [result for group in self.groups for result in group.results]

    def leakage(self) -> list[list[MethodResult]]:
        """For each method that ran both with people kept apart and with people shared, its results, clean first."""
        by_recipe = defaultdict(list)
        for result in self.results:
            by_recipe[result.info.recipe].append(result)
        return [
            results
            for results in by_recipe.values()
            if len({result.is_leaky for result in results}) == 2
        ]


def compare_runs(runs: Sequence[Run]) -> ComparedRuns:
    """Score the runs afresh from their predictions, and rank those that may be ranked together."""
    readable, unreadable = readable_runs(runs)
    results, replaced = merge_seeds(readable)
    rankings = [ranked(comparable) for comparable in comparable_sets(gather_curves(results))]
    for ranking in rankings:
        for result in ranking:
            name = result_name(result, ranking)
            for point in (result, *result.smaller):
                is_said = point.train_fraction == 1 or (
                    point is result and "train_fraction" in name
                )
                point.name = name if is_said else f"{name} train_fraction={point.train_fraction:g}"
    groups = [
        Group(ranking, name) for ranking, name in zip(rankings, group_names(rankings), strict=True)
    ]
    return ComparedRuns(groups, [*unreadable, *replaced])


def ranked(results: Sequence[MethodResult]) -> list[MethodResult]:
    """Best first: by balanced accuracy by person, and of equals by recording."""

    def order(result: MethodResult) -> tuple[float, float, str, bool]:
        by_person = round(result.balanced_accuracy("subject") or 0, 12)
        by_recording = round(result.balanced_accuracy("recording") or 0, 12)
        return -by_person, -by_recording, result.info.title, result.info.protocol != "subject"

    return sorted(results, key=order)


def _compare_in_pairs(results: Sequence[MethodResult], level: str) -> list[Pair]:
    compared = []
    for first, second in itertools.combinations(results, 2):
        # A pooled window has seen its whole recording, so it is no match for a window judged alone.
        is_unfair = level == "window" and first.info.pools_windows != second.info.pools_windows
        if not is_unfair and (difference := first.lead_over(second, level)):
            compared.append((first, second, difference))
    corrected = holm([difference.p for _, _, difference in compared])
    return [Pair(level, *pair, holm_p) for pair, holm_p in zip(compared, corrected, strict=True)]
