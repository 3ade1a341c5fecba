"""From runs to rankings.

Runs that differ only in seed are pooled into one result. Results on the same people, tested in a
comparable way, form a group. A group is ranked, and its results are compared in pairs.
Results that differ only in the share of people trained on are the points of a learning curve.
A group on a part of another's recordings follows that one, and is shown with its score.
Runs that predict a number form groups of their own, each for one target.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from neurofold.datasets.duplicates import recognised
from neurofold.datasets.targets import column_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.conclusion import ChanceTest, Verdict, conclude
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.fold_records import trained_at
from neurofold.evaluation.naming import group_names, name_results
from neurofold.evaluation.regression import mean_absolute_error
from neurofold.evaluation.regression_result import (
    RegressionResult,
    RegressionVerdict,
    conclude_regression,
)
from neurofold.evaluation.result import MethodResult, RunsOfMethod
from neurofold.evaluation.significance import ALPHA, PairedTest, holm
from neurofold.splits.groups import GROUP
from neurofold.storage.files import digest
from neurofold.storage.runs import LEVELS, Run, RunInfo, probability_columns

# These protocols ask a harder question than new people of the same clinic.
OTHER_CLINICS = ("external", "site")
MANY_RESULTS = 20

AnyResult = MethodResult | RegressionResult
AnyVerdict = Verdict | RegressionVerdict
_Result = TypeVar("_Result", MethodResult, RegressionResult)
_Group = TypeVar("_Group", bound="Ranking[Any]")


@dataclass(frozen=True)
class Pair(Generic[_Result]):
    """Two results compared at one level. `first` is the one ranked higher."""

    level: str
    first: _Result
    second: _Result
    test: PairedTest
    holm_p: float

    @property
    def differs(self) -> bool:
        return self.holm_p < ALPHA


@dataclass(eq=False)
class Ranking(Generic[_Result]):
    """Results for the same people under comparable splits, the best first."""

    results: list[_Result]
    name: str = ""
    whole: _Result | None = None  # a result on the cohort of which this group has only a part
    _pairs: dict[str, list[Pair[_Result]]] = field(default_factory=dict, init=False, repr=False)
    _verdicts: dict[_Result, AnyVerdict] = field(default_factory=dict, init=False, repr=False)

    @property
    def best(self) -> _Result:
        return self.results[0]

    @property
    def info(self) -> RunInfo:
        return self.best.info

    @property
    def cohort(self) -> tuple[str, str | None]:
        """Equal for groups on the same recordings and target, which share their confounds."""
        return self.info.data_digest, self.best.target

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside these scores."""
        return self.info.marks

    @property
    def confounds(self) -> list[Confound]:
        return self.best.confounds

    @property
    def is_large(self) -> bool:
        """Whether there are too many results for anyone to read each one, or each pair."""
        return len(self.results) > MANY_RESULTS

    @property
    def every_pair(self) -> list[Pair[_Result]]:
        """As `pairs`, however many results there are."""
        if not self.is_large:
            return self.pairs
        by_level = [_compare_in_pairs(self.results, level, False) for level in reversed(LEVELS)]
        return list(itertools.chain(*by_level))

    @property
    def verdict(self) -> AnyVerdict:
        return self.judge(self.best)

    @property
    def pairs(self) -> list[Pair[_Result]]:
        """The paired comparisons: by person, then by recording, then by window."""
        pairs = []
        for level in reversed(LEVELS):
            pairs += self.pairs_at(level)
        return pairs

    def judge(self, result: _Result) -> AnyVerdict:
        """Return the verdict on one of these results, which allows for the number of the others."""
        if result not in self._verdicts:
            self._verdicts[result] = verdict_on(result, self.results)
        return self._verdicts[result]

    def pairs_at(self, level: str) -> list[Pair[_Result]]:
        """Return the comparisons at one level.

        Holm's correction is over all pairs, since the best was picked by looking at all. Of many
        results, each is tested only against the best, and the other pairs count as undecided.
        """
        if level not in self._pairs:
            self._pairs[level] = _compare_in_pairs(self.results, level, self.is_large)
        return self._pairs[level]

    def against_best(self, result: _Result, level: str = "subject") -> Pair[_Result] | None:
        """Return the comparison of the best result with this one, if there is one."""
        for pair in self.pairs_at(level):
            if pair.first is self.best and pair.second is result:
                return pair
        return None


class Group(Ranking[MethodResult]):
    """Methods that tell the same classes apart."""

    @property
    def verdict(self) -> Verdict:
        return cast(Verdict, super().verdict)

    @property
    def chance(self) -> ChanceTest | None:
        """Whether the best result is above chance, before any confound is allowed for."""
        return self.verdict.chance


class RegressionGroup(Ranking[RegressionResult]):
    """Methods that predict the same number."""


@dataclass(frozen=True)
class ComparedRuns:
    """What the terminal's summary, the report and the exported tables show."""

    groups: list[Group]  # real before synthetic, a cohort before its parts, clean before leaky
    skipped: list[str]  # a sentence on each run that is left out
    regressions: list[RegressionGroup] = field(default_factory=list)  # in the same order

    @property
    def results(self) -> list[MethodResult]:
        """The results that tell classes apart."""
        return [result for group in self.groups for result in group.results]

    @property
    def numbered(self) -> dict[int, Ranking[Any]]:
        """Every group by its number, those of classes first."""
        return dict(enumerate([*self.groups, *self.regressions], 1))

    def leakage(self) -> list[list[Any]]:
        """Return the results, clean first, of each method that ran both clean and leaky."""
        by_method = defaultdict(list)
        for group in self.numbered.values():
            for result in group.results:
                by_method[result.method].append(result)
        measured = []
        for results in by_method.values():
            if len({result.is_leaky for result in results}) == 2:
                measured.append(results)
        return measured


@dataclass(frozen=True)
class CurvePoint(Generic[_Result]):
    """One point of a learning curve."""

    result: _Result
    training_people: float  # with those for validation, as a mean over folds and seeds


class _MethodKey(NamedTuple):
    """Equal for runs that differ only in seed."""

    recipe: str  # the settings, the data and the versions of the code that trained
    format_version: int
    readers: int  # release 0.1 may have read the same files otherwise
    protocol: tuple[Any, ...]  # its settings
    is_leaky: bool


class _GroupKey(NamedTuple):
    """Equal for results that may be ranked together: the same people, tested alike."""

    synthetic: bool
    target: str  # empty for classes
    classes: tuple[str, ...]
    data_digest: str
    is_leaky: bool
    protocol: str  # empty for those that keep people apart within one cohort, which are comparable
    is_hold_out: bool
    tested_people: tuple[str, ...]
    groups: tuple[int, ...]  # of those people, under `dataset.group`
    true_values: tuple[tuple[Any, ...], ...]  # of the target, which `data_digest` leaves out


def compare_runs(runs: Sequence[Run]) -> ComparedRuns:
    """Score the runs afresh from their predictions, and rank those that may be ranked together."""
    readable, unreadable = _readable_runs(runs)
    pooled, replaced = _pool_seeds(readable)
    classifiers = [MethodResult(seeds) for seeds in pooled if not seeds[0].settings.dataset.target]
    regressors = [RegressionResult(seeds) for seeds in pooled if seeds[0].settings.dataset.target]
    groups = [Group(*ranking) for ranking in _rankings(classifiers)]
    regressions = [RegressionGroup(*ranking) for ranking in _rankings(regressors)]
    return ComparedRuns(_wholes_first(groups), unreadable + replaced, _wholes_first(regressions))


def verdict_on(result: AnyResult, among: Sequence[Any] = ()) -> AnyVerdict:
    """Judge a result, allowing for the number of methods of its kind `among` which it was tried."""
    if isinstance(result, RegressionResult):
        return conclude_regression(result, among)
    return conclude(result, among)


def part_sentences(group: Ranking[Any]) -> list[str]:
    """Return the whole cohort's score, if the group has only a part of its recordings."""
    whole = group.whole
    if whole is None:
        return []
    ours, theirs = group.best.runs[0].recordings, whole.runs[0].recordings
    return [
        f"This run has only {ours['subject'].nunique()} of a cohort's "
        f"{theirs['subject'].nunique()} people ({len(ours)} of {len(theirs)} recordings). On the "
        f"whole cohort, {whole.name} scores {_score_of(whole)}. Report that score, unless the part "
        "was chosen before any result was seen."
    ]


def ranked(results: Sequence[_Result]) -> list[_Result]:
    """Return the results best first: by their score by person, and then by recording."""

    def order(result: AnyResult) -> tuple[float, float, str, bool]:
        by_person, by_recording = _loss(result, "subject"), _loss(result, "recording")
        return by_person, by_recording, result.info.title, result.info.protocol != "subject"

    return sorted(results, key=order)


def learning_curve(result: _Result) -> list[CurvePoint[_Result]]:
    """Return the method at each `protocol.train_fraction`, smallest first, if several were run."""
    if not result.smaller:
        return []
    curve = []
    for point in [*result.smaller, result]:
        by_seed = []
        for run in point.runs:
            trained_on = run.splits[run.splits["role"] != "test"]
            by_seed.append(trained_on.groupby(["repeat", "fold"])["subject"].nunique().mean())
        curve.append(CurvePoint(point, float(sum(by_seed) / len(by_seed))))
    return curve


def last_doubling(
    curve: Sequence[CurvePoint[MethodResult]],
) -> tuple[CurvePoint[MethodResult], PairedTest | None]:
    """Return the point nearest to half of the last one's people, and the last one's lead on it."""
    *smaller, last = curve
    half = min(smaller, key=lambda point: abs(point.training_people - last.training_people / 2))
    return half, last.result.lead_over(half.result)


def _rankings(results: Sequence[_Result]) -> list[tuple[list[_Result], str, _Result | None]]:
    """Return each group's ranked results, its name, and a result on its whole cohort if any."""
    results = _gather_learning_curves(results)
    rankings = [ranked(comparable) for comparable in _comparable_sets(results)]
    groups = []
    for ranking, name in zip(rankings, group_names(rankings), strict=True):
        name_results(ranking)
        if whole := _whole_of(ranking, rankings):
            name += f", part of a cohort that scores {_score_of(whole)}"
        groups.append((ranking, name, whole))
    return groups


def _loss(result: AnyResult, level: str) -> float:
    """Return the mean absolute error, or minus the balanced accuracy, so that lower is better."""
    if isinstance(result, RegressionResult):
        return round(mean_absolute_error(result.numbers(level).table), 12)
    return -round(result.balanced_accuracy(level) or 0, 12)


def _readable_runs(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """Return the runs that can be scored, and a sentence on each that cannot."""
    readable = []
    skipped = []
    for run in runs:
        try:
            _require_whole(run)
            readable.append(run)
        except NeurofoldError as error:
            skipped.append(f"{run.folder.name} is left out: {error}")
    if not readable:
        raise NeurofoldError("\n".join(["No run can be read.", *skipped]))
    return readable, skipped


def _require_whole(run: Run) -> None:
    """Raise unless the run is finished, and each file that a comparison reads is intact."""
    if not run.finished:
        raise NeurofoldError("it is not finished.")
    classes = run.info.classes
    predictions = run.predictions
    of_target = ["target", "guess", "predicted"] if run.settings.dataset.target else []
    numbers = ["fold", "repeat", *(of_target or probability_columns(classes))]
    is_whole = (
        {"subject", "recording", "label", *numbers} <= set(predictions)
        and not predictions.empty
        and all(is_numeric_dtype(predictions[column]) for column in numbers)
        and predictions["label"].isin(classes).all()
        and np.isfinite(predictions[of_target].to_numpy(float)).all()
        and not run.recordings.empty
    )
    if not is_whole:
        raise NeurofoldError("its files have been changed. Restore them, or train again.")


def _pool_seeds(runs: Sequence[Run]) -> tuple[list[list[Run]], list[str]]:
    """Return the runs of each method, and a sentence on each run that a newer one replaces."""
    by_method: dict[_MethodKey, dict[int, Run]] = defaultdict(dict)
    skipped = []
    keys = {run.info.key for run in runs}
    recency = {run: _recency(run, keys) for run in runs}
    for run in sorted(runs, key=recency.__getitem__, reverse=True):
        kept = by_method[_method_key(run)].setdefault(run.info.seed, run)
        if kept != run:
            which = "a newer" if recency[kept] > recency[run] else "another"
            reason = f"{kept.folder.name} is {which} run of the same settings."
            skipped.append(f"{run.folder.name} is left out: {reason}")
    pooled = []
    for by_seed in by_method.values():
        pooled.append([by_seed[seed] for seed in sorted(by_seed)])
    return pooled, skipped


def _recency(run: Run, keys: set[str]) -> tuple[float, int, list[int], int]:
    """Return what orders runs from old to new: when they were trained, and by which versions.

    The times of their files would not do, since copying changes them. An external validation
    trains nothing, but its key is the digest of the key of the one that it supersedes.
    """
    successors = 0
    key = run.info.key
    while (key := digest(key)) in keys:
        successors += 1
    release = re.findall(r"\d+", run.info.versions.get("neurofold", ""))
    return trained_at(run), -successors, list(map(int, release)), run.info.stages.get("scoring", 0)


def _gather_learning_curves(results: Sequence[_Result]) -> list[_Result]:
    """Of results that differ only in `train_fraction`, keep the largest, with the rest in it."""
    curves = defaultdict(list)
    for result in sorted(results, key=lambda result: result.train_fraction):
        key = _method_key(result.runs[0])
        if result.info.protocol != "external":
            key = key._replace(
                protocol=astuple(replace(result.settings.protocol, train_fraction=1))
            )
        curves[key].append(result)
    gathered = []
    for points in curves.values():
        largest = points.pop()
        largest.smaller = points
        gathered.append(largest)
    return gathered


def _comparable_sets(results: Sequence[_Result]) -> list[list[_Result]]:
    """Group the results: real before synthetic, then cohort by cohort, and clean before leaky."""
    by_key = defaultdict(list)
    cohort_names: dict[str, str] = {}
    for result in sorted(results, key=lambda result: result.info.dataset):
        by_key[_group_key(result)].append(result)
        cohort_names.setdefault(result.info.data_digest, result.info.dataset)
    order = sorted(by_key, key=lambda key: (key.synthetic, cohort_names[key.data_digest], key))
    return [by_key[key] for key in order]


def _whole_of(part: Sequence[_Result], rankings: Sequence[Sequence[_Result]]) -> _Result | None:
    """Return a result on the largest cohort of which the ranking `part` has only some recordings.

    It is of the same method and protocol as the part's best, if there is one, and else the best.
    """
    best = part[0]

    def suitability(whole: RunsOfMethod) -> tuple[bool, int, bool, bool]:
        ours, theirs = best.info, whole.info
        return (
            theirs.classes == ours.classes,
            len(whole.runs[0].recordings),
            (theirs.experiment, theirs.overrides) == (ours.experiment, ours.overrides),
            theirs.protocol == ours.protocol,
        )

    wholes = []
    for ranking in rankings:
        if ranking is not part:
            wholes += [result for result in ranking if _is_part(best, result)]
    return max(wholes, key=suitability, default=None)


def _is_part(part: RunsOfMethod, whole: RunsOfMethod) -> bool:
    """Return whether `whole` has all the part's recordings, and more of the part's classes."""
    classes = part.info.classes
    is_alike = part.is_leaky == whole.is_leaky and part.info.source_key == whole.info.source_key
    if _target_of(part) != _target_of(whole):
        return False
    if not is_alike or not set(classes) <= set(whole.info.classes):
        return False
    ours, theirs = part.runs[0].recordings, whole.runs[0].recordings
    theirs = theirs[theirs["label"].isin(classes)]
    return len(ours) < len(theirs) and _are_among(ours, theirs)


def _are_among(recordings: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Return whether all are among `others`: by signal or, if some are known by that, by name.

    A short recording may have too small a fingerprint to be recognised.
    """
    by_signal = recognised(recordings["fingerprint"].tolist(), others["fingerprint"].tolist())
    by_name = recordings["recording"].isin(others["recording"])
    return any(by_signal) and bool((by_name | np.array(by_signal)).all())


def _wholes_first(groups: Sequence[_Group]) -> list[_Group]:
    """Move the groups of each part of a cohort to just behind those of the whole."""
    digests = [group.info.data_digest for group in groups]
    wholes = {}
    for group in groups:
        if group.whole:
            wholes[group.info.data_digest] = group.whole.info.data_digest

    def place(group: _Group) -> tuple[int, bool, int, bool, bool]:
        own = group.info.data_digest
        whole = wholes.get(own, own)
        within_cohort = (group.best.is_leaky, group.whole is not None)
        return digests.index(whole), whole != own, digests.index(own), *within_cohort

    return sorted(groups, key=place)


def _score_of(result: AnyResult) -> str:
    """Return the balanced accuracy by person, in per cent, or the mean absolute error."""
    if isinstance(result, RegressionResult):
        return f"a mean absolute error of {_loss(result, 'subject'):.3g}"
    score = result.balanced_accuracy()
    return "nothing measurable" if score is None else f"{100 * score:.1f} %"


def _target_of(result: RunsOfMethod) -> str:
    """Return the column that is predicted, however it was spelt, or "" for classes."""
    return column_of(result.target) if result.target else ""


def _method_key(run: Run) -> _MethodKey:
    """Return what decides with whom the run is pooled."""
    info = run.info
    return _MethodKey(
        recipe=info.recipe,
        format_version=info.format_version,
        readers=info.preparation.readers,
        protocol=astuple(run.settings.protocol),
        is_leaky=info.shared_subjects > 0,
    )


def _group_key(result: AnyResult) -> _GroupKey:
    """Return what decides with whom the result is ranked."""
    info = result.info
    # Leaky protocols leak by different amounts, so each stands alone.
    stands_alone = result.is_leaky or info.protocol in OTHER_CLINICS
    true_values: list[tuple[Any, ...]] = []
    if isinstance(result, RegressionResult):
        visits = result.by_visit.table.filter(["subject", "visit", "target", GROUP])
        visits = visits.round(9).drop_duplicates().sort_values(list(visits))
        true_values += visits.itertuples(index=False, name=None)
        people, groups = visits["subject"].tolist(), None
    else:
        decisions = result.decisions("subject")
        people, groups = list(decisions.people), decisions.groups
    return _GroupKey(
        synthetic=info.synthetic,
        target=_target_of(result),
        classes=tuple(info.classes),
        data_digest=info.data_digest,
        is_leaky=result.is_leaky,
        protocol=info.protocol if stands_alone else "",
        is_hold_out=result.is_hold_out,
        tested_people=tuple(people),
        groups=() if groups is None else tuple(groups),
        true_values=tuple(true_values),
    )


def _compare_in_pairs(
    results: Sequence[_Result], level: str, only_with_best: bool
) -> list[Pair[_Result]]:
    """Test each result against each one below it, with Holm's correction."""
    compared = []
    untested = []
    for first, second in itertools.combinations(results, 2):
        if only_with_best and first is not results[0]:
            untested.append(1.0)
        elif test := _lead(first, second, level):
            compared.append((first, second, test))
    corrected = holm([test.p for _, _, test in compared] + untested)
    return [Pair(level, *pair, holm_p) for pair, holm_p in zip(compared, corrected, strict=False)]


def _lead(first: _Result, second: _Result, level: str) -> PairedTest | None:
    """Test by how much the first is better, if that can be told. Numbers are tested by person."""
    if isinstance(first, RegressionResult):
        test = first.lead_over(second) if level == "subject" else None
        return test if test and math.isfinite(test.p) else None
    # A pooled window has seen its whole recording, so it is no match for one judged alone.
    if level == "window" and first.info.pools_windows != second.info.pools_windows:
        return None
    return first.lead_over(second, level)
