"""From runs to rankings.

Runs that differ only in seed are pooled into one result. Results on the same people, tested in a
comparable way, form a group. A group is ranked, and its results are compared in pairs.
Results that differ only in the share of people trained on are the points of a learning curve.
A group on a part of another's recordings follows that one, and is shown with its score.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from neurofold.datasets.duplicates import recognised
from neurofold.errors import NeurofoldError
from neurofold.evaluation.conclusion import ChanceTest, Verdict, conclude
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.fold_records import trained_at
from neurofold.evaluation.naming import group_names, name_results
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA, PairedTest, holm
from neurofold.storage.files import digest
from neurofold.storage.runs import LEVELS, Run, RunInfo, probability_columns

# These protocols ask a harder question than new people of the same clinic.
OTHER_CLINICS = ("external", "site")


@dataclass(frozen=True)
class Pair:
    """Two results compared at one level. `first` is the one ranked higher."""

    level: str
    first: MethodResult
    second: MethodResult
    test: PairedTest
    holm_p: float

    @property
    def differs(self) -> bool:
        return self.holm_p < ALPHA


@dataclass(eq=False)
class Group:
    """Results for the same people under comparable splits, the best first."""

    results: list[MethodResult]
    name: str = ""
    whole: MethodResult | None = None  # a result on the cohort of which this group has only a part
    _verdicts: dict[MethodResult, Verdict] = field(default_factory=dict, init=False, repr=False)
    _pairs: dict[str, list[Pair]] = field(default_factory=dict, init=False, repr=False)

    @property
    def best(self) -> MethodResult:
        return self.results[0]

    @property
    def info(self) -> RunInfo:
        return self.best.info

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside these scores."""
        return self.info.marks

    @property
    def confounds(self) -> list[Confound]:
        return self.best.confounds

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
        pairs = []
        for level in reversed(LEVELS):
            pairs += self.pairs_at(level)
        return pairs

    def judge(self, result: MethodResult) -> Verdict:
        """Return the verdict on one of these results, which allows for the number of the others."""
        if result not in self._verdicts:
            self._verdicts[result] = conclude(result, self.results)
        return self._verdicts[result]

    def pairs_at(self, level: str) -> list[Pair]:
        """Return the comparisons at one level.

        Holm's correction is over all pairs, since the best was picked by looking at all.
        """
        if level not in self._pairs:
            self._pairs[level] = _compare_in_pairs(self.results, level)
        return self._pairs[level]

    def against_best(self, result: MethodResult, level: str = "subject") -> Pair | None:
        """Return the comparison of the best result with this one, if there is one."""
        for pair in self.pairs_at(level):
            if pair.first is self.best and pair.second is result:
                return pair
        return None


@dataclass(frozen=True)
class ComparedRuns:
    """What the terminal's summary, the report and the exported tables show."""

    groups: list[Group]  # real before synthetic, a cohort before its parts, clean before leaky
    skipped: list[str]  # a sentence on each run that is left out

    @property
    def results(self) -> list[MethodResult]:
        return [result for group in self.groups for result in group.results]

    def leakage(self) -> list[list[MethodResult]]:
        """Return the results, clean first, of each method that ran both clean and leaky."""
        by_method = defaultdict(list)
        for result in self.results:
            by_method[result.method].append(result)
        measured = []
        for results in by_method.values():
            if len({result.is_leaky for result in results}) == 2:
                measured.append(results)
        return measured


@dataclass(frozen=True)
class CurvePoint:
    """One point of a learning curve."""

    result: MethodResult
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
    classes: tuple[str, ...]
    data_digest: str
    is_leaky: bool
    protocol: str  # empty for those that keep people apart within one cohort, which are comparable
    is_hold_out: bool
    tested_people: tuple[str, ...]
    groups: tuple[int, ...]  # of those people, under `dataset.group`


def compare_runs(runs: Sequence[Run]) -> ComparedRuns:
    """Score the runs afresh from their predictions, and rank those that may be ranked together."""
    readable, unreadable = _readable_runs(runs)
    results, replaced = _pool_seeds(readable)
    results = _gather_learning_curves(results)
    rankings = [ranked(comparable) for comparable in _comparable_sets(results)]
    groups = []
    for ranking, name in zip(rankings, group_names(rankings), strict=True):
        name_results(ranking)
        group = Group(ranking, name, _whole_of(ranking, rankings))
        if group.whole:
            group.name += f", part of a cohort that scores {_score_of(group.whole)}"
        groups.append(group)
    return ComparedRuns(_wholes_first(groups), unreadable + replaced)


def part_sentences(group: Group) -> list[str]:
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


def ranked(results: Sequence[MethodResult]) -> list[MethodResult]:
    """Return the results best first: by balanced accuracy by person, and then by recording."""

    def order(result: MethodResult) -> tuple[float, float, str, bool]:
        by_person = round(result.balanced_accuracy("subject") or 0, 12)
        by_recording = round(result.balanced_accuracy("recording") or 0, 12)
        return -by_person, -by_recording, result.info.title, result.info.protocol != "subject"

    return sorted(results, key=order)


def learning_curve(result: MethodResult) -> list[CurvePoint]:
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


def last_doubling(curve: Sequence[CurvePoint]) -> tuple[CurvePoint, PairedTest | None]:
    """Return the point nearest to half of the last one's people, and the last one's lead on it."""
    *smaller, last = curve
    half = min(smaller, key=lambda point: abs(point.training_people - last.training_people / 2))
    return half, last.result.lead_over(half.result)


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
    numbers = ["fold", "repeat", *probability_columns(classes)]
    is_whole = (
        {"subject", "recording", "label", *numbers} <= set(predictions)
        and not predictions.empty
        and all(is_numeric_dtype(predictions[column]) for column in numbers)
        and predictions["label"].isin(classes).all()
        and run.settings  # reading them raises if they were damaged
        and not run.recordings.empty
    )
    if not is_whole:
        raise NeurofoldError("its files have been changed. Restore them, or train again.")


def _pool_seeds(runs: Sequence[Run]) -> tuple[list[MethodResult], list[str]]:
    """Return a result for each method, and a sentence on each run that a newer one replaces."""
    by_method: dict[_MethodKey, dict[int, Run]] = defaultdict(dict)
    skipped = []
    recency = {run: _recency(run, runs) for run in runs}
    for run in sorted(runs, key=recency.__getitem__, reverse=True):
        kept = by_method[_method_key(run)].setdefault(run.info.seed, run)
        if kept != run:
            which = "a newer" if recency[kept] > recency[run] else "another"
            reason = f"{kept.folder.name} is {which} run of the same settings."
            skipped.append(f"{run.folder.name} is left out: {reason}")
    results = []
    for by_seed in by_method.values():
        results.append(MethodResult([by_seed[seed] for seed in sorted(by_seed)]))
    return results, skipped


def _recency(run: Run, among: Sequence[Run]) -> tuple[float, int, list[int], int]:
    """Return what orders runs from old to new: when they were trained, and by which versions.

    The times of their files would not do, since copying changes them. An external validation
    trains nothing, but its key is the digest of the key of the one that it supersedes.
    """
    keys = {other.info.key for other in among}
    successors = 0
    key = run.info.key
    while (key := digest(key)) in keys:
        successors += 1
    release = re.findall(r"\d+", run.info.versions.get("neurofold", ""))
    return trained_at(run), -successors, list(map(int, release)), run.info.stages.get("scoring", 0)


def _gather_learning_curves(results: Sequence[MethodResult]) -> list[MethodResult]:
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
    for *smaller, largest in curves.values():
        largest.smaller = smaller
        gathered.append(largest)
    return gathered


def _comparable_sets(results: Sequence[MethodResult]) -> list[list[MethodResult]]:
    """Group the results: real before synthetic, then cohort by cohort, and clean before leaky."""
    by_key = defaultdict(list)
    cohort_names: dict[str, str] = {}
    for result in sorted(results, key=lambda result: result.info.dataset):
        by_key[_group_key(result)].append(result)
        cohort_names.setdefault(result.info.data_digest, result.info.dataset)
    order = sorted(by_key, key=lambda key: (key.synthetic, cohort_names[key.data_digest], key))
    return [by_key[key] for key in order]


def _whole_of(
    part: Sequence[MethodResult], rankings: Sequence[Sequence[MethodResult]]
) -> MethodResult | None:
    """Return a result on the largest cohort of which the ranking `part` has only some recordings.

    It is of the same method and protocol as the part's best, if there is one, and else the best.
    """
    best = part[0]

    def suitability(whole: MethodResult) -> tuple[bool, int, bool, bool]:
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


def _is_part(part: MethodResult, whole: MethodResult) -> bool:
    """Return whether `whole` has all the part's recordings, and more of the part's classes."""
    classes = part.info.classes
    is_alike = part.is_leaky == whole.is_leaky and part.info.source_key == whole.info.source_key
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


def _wholes_first(groups: Sequence[Group]) -> list[Group]:
    """Move the groups of each part of a cohort to just behind those of the whole."""
    digests = [group.info.data_digest for group in groups]
    wholes = {}
    for group in groups:
        if group.whole:
            wholes[group.info.data_digest] = group.whole.info.data_digest

    def place(group: Group) -> tuple[int, bool, int, bool, bool]:
        own = group.info.data_digest
        whole = wholes.get(own, own)
        within_cohort = (group.best.is_leaky, group.whole is not None)
        return digests.index(whole), whole != own, digests.index(own), *within_cohort

    return sorted(groups, key=place)


def _score_of(result: MethodResult) -> str:
    """Return the balanced accuracy by person, in per cent."""
    score = result.balanced_accuracy()
    return "nothing measurable" if score is None else f"{100 * score:.1f} %"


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


def _group_key(result: MethodResult) -> _GroupKey:
    """Return what decides with whom the result is ranked."""
    info = result.info
    # Leaky protocols leak by different amounts, so each stands alone.
    stands_alone = result.is_leaky or info.protocol in OTHER_CLINICS
    groups = result.decisions("subject").groups
    return _GroupKey(
        synthetic=info.synthetic,
        classes=tuple(info.classes),
        data_digest=info.data_digest,
        is_leaky=result.is_leaky,
        protocol=info.protocol if stands_alone else "",
        is_hold_out=result.is_hold_out,
        tested_people=tuple(result.decisions("subject").people),
        groups=() if groups is None else tuple(groups),
    )


def _compare_in_pairs(results: Sequence[MethodResult], level: str) -> list[Pair]:
    """Test each result against each one below it, with Holm's correction."""
    compared = []
    for first, second in itertools.combinations(results, 2):
        # A pooled window has seen its whole recording, so it is no match for one judged alone.
        if level == "window" and first.info.pools_windows != second.info.pools_windows:
            continue
        if test := first.lead_over(second, level):
            compared.append((first, second, test))
    corrected = holm([test.p for _, _, test in compared])
    return [Pair(level, *pair, holm_p) for pair, holm_p in zip(compared, corrected, strict=True)]
