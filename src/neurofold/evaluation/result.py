"""One method's runs under one protocol, scored and audited afresh from their predictions.

A command meets a run when its folds are pooled, and again in the comparison at its end. The scores,
the audit and the adjustment are costly, so the process remembers them by a fingerprint of their
inputs. Nothing is taken from `metrics.json`, which another version may have written.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings, flatten
from neurofold.evaluation.adjustment import Adjustment, adjust
from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.confounds.run_audit import audit_run, columns_asked, people_without_label
from neurofold.evaluation.dependence import design_effect
from neurofold.evaluation.metrics import Floats, confusion_metrics
from neurofold.evaluation.scores import LevelScores, Scores
from neurofold.evaluation.scoring import score, score_level
from neurofold.evaluation.significance import Difference, paired_difference
from neurofold.evaluation.tallies import Decisions
from neurofold.splits.sites import sites_of
from neurofold.storage.files import file_digest
from neurofold.storage.runs import PROFILES, Run, RunInfo

_Value = TypeVar("_Value")
_CACHE_SIZE = 768  # three entries a run
_cache: dict[tuple[str, ...], Any] = {}


@dataclass(frozen=True)
class PermutationTest:
    """Balanced accuracy with the real labels and with each permutation of them over people.

    All are means over the same seeds.
    """

    observed: float
    shuffled: list[float]
    seed: int  # equal for results whose permutations are the same

    @property
    def p(self) -> float:
        return permutation_p(self.observed, self.shuffled)

    @property
    def lowest_p(self) -> float:
        """The p of a score that no permutation reaches."""
        return 1 / (1 + len(self.shuffled))

    @property
    def mean(self) -> float:
        return float(np.mean(self.shuffled))


def permutation_p(observed: float, shuffled: Sequence[float]) -> float:
    """Return p = (1 + b) / (1 + m), where b of the m permutations reach the observed score.

    The real labelling counts as one of the labellings, so p is never 0.
    """
    reached = sum(value >= observed - 1e-12 for value in shuffled)
    return (1 + reached) / (1 + len(shuffled))


@dataclass(eq=False)
class MethodResult:
    """One method under one protocol. Runs that differ only in seed are its repeats, not rivals."""

    runs: list[Run]
    name: str = ""
    # The other points of its learning curve, with the fewest training people first.
    smaller: list["MethodResult"] = field(default_factory=list)
    _units: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)
    _decisions: dict[str, Decisions] = field(default_factory=dict, init=False, repr=False)

    @property
    def info(self) -> RunInfo:
        return self.runs[0].info

    @property
    def settings(self) -> Settings:
        return self.runs[0].settings

    @cached_property
    def dotted_settings(self) -> dict[str, Any]:
        """The settings, under the keys of the command line."""
        return flatten(asdict(self.settings))

    @property
    def method(self) -> tuple[str, int]:
        """Equal for results of one recipe, on files that were read alike, under any protocol."""
        return self.info.recipe, self.info.preparation.readers

    @property
    def is_leaky(self) -> bool:
        return self.info.shared_subjects > 0

    @property
    def is_hold_out(self) -> bool:
        """Whether each seed tested one part of the cohort only."""
        return self.info.protocol != "external" and self.settings.protocol.folds == 1

    @property
    def train_fraction(self) -> float:
        return self.settings.protocol.train_fraction

    @cached_property
    def by_seed(self) -> list["MethodResult"]:
        """Each run as a result by itself."""
        if len(self.runs) == 1:
            return [self]
        return [MethodResult([run], self.name) for run in self.runs]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """All runs' predictions, each seed as further repeats."""
        if len(self.runs) == 1:
            return self.runs[0].predictions
        tables = []
        first_repeat = 0
        for run in self.runs:
            repeats = run.predictions["repeat"]
            tables.append(run.predictions.assign(repeat=repeats + first_repeat))
            first_repeat += repeats.max() + 1
        return pd.concat(tables, ignore_index=True)

    def units(self, level: str) -> pd.DataFrame:
        """Return a row for each person, recording or window in each repeat, with its call."""
        if level not in self._units:
            info = self.info
            self._units[level] = aggregate(self.predictions, info.classes, level, info.aggregation)
        return self._units[level].copy()

    def decisions(self, level: str) -> Decisions:
        """Return the `units` as arrays."""
        if level not in self._decisions:
            self._decisions[level] = Decisions.of(self.units(level), self.info.classes)
        return self._decisions[level]

    @cached_property
    def scores(self) -> Scores:
        """Every metric at every level, with its interval."""
        compute = partial(score, self.predictions, self.info.classes, self.info.aggregation)
        return _compute_once(compute, "scores", self._predictions_fingerprint)

    def balanced_accuracy(self, level: str = "subject") -> float | None:
        """Return the balanced accuracy as in `scores`, without the work of the intervals."""
        value = self.decisions(level).balanced_accuracy()
        return None if np.isnan(value) else value

    @cached_property
    def design_effect(self) -> float:
        return design_effect(self.predictions)

    @cached_property
    def described_run(self) -> Run:
        """The seed that says most about the cohort.

        A new column or key reaches only the seeds whose command was repeated.
        """

        def detail(run: Run) -> tuple[int, int, bool]:
            dataset = run.settings.dataset
            return run.recordings.shape[1], len(dataset.adjust_for), bool(dataset.severity)

        return max(self.runs, key=detail)

    @cached_property
    def confounds(self) -> list[Confound]:
        """All that the audit checked. Whether a cause was removed depends on the settings."""
        audit = partial(audit_run, self.described_run, self.decisions("subject"))
        audited = _compute_once(audit, "audit", self._cohort_fingerprint)
        return [self._with_model_score(confound) for confound in audited]

    @cached_property
    def adjustment(self) -> Adjustment:
        """The score among people who are alike in the confounds."""

        def compute() -> Adjustment:
            asked = columns_asked(self.described_run)
            decisions = self.decisions("subject")
            return adjust(decisions, self.info.classes, self.confounds, asked, self.design_effect)

        inputs = (self._cohort_fingerprint, self._predictions_fingerprint)
        return _compute_once(compute, "adjustment", *inputs)

    @cached_property
    def without_label(self) -> dict[str, int]:
        """By class, the people whom the user wanted scored and who got no label."""
        people = people_without_label(self.described_run).drop_duplicates("subject")
        labels = people["label"].tolist()
        return {name: labels.count(name) for name in self.info.classes if name in labels}

    def confusions_of_everyone(self) -> Floats:
        """Return people x true x predicted, with a wrong call for each person without a label."""
        confusions = self.decisions("subject").confusions()
        if not self.without_label:
            return confusions
        classes = self.info.classes
        counts = [self.without_label.get(name, 0) for name in classes]
        truth = np.repeat(np.arange(len(classes)), counts)
        # They count as often as the others were tested: once a repeat, and less under a hold-out.
        people = self.described_run.recordings.drop_duplicates(["subject", "label"])
        times_tested = confusions.sum() / len(people)
        wrong = np.zeros((len(truth), len(classes), len(classes)))
        wrong[np.arange(len(truth)), truth, (truth == 0).astype(int)] = times_tested
        return np.concatenate([confusions, wrong])

    def balanced_accuracy_of_everyone(self) -> float | None:
        """Return the balanced accuracy by person, with those who got no label taken as wrong."""
        if not self.without_label:
            return self.balanced_accuracy()
        value = confusion_metrics(self.confusions_of_everyone().sum(axis=0))["balanced_accuracy"]
        return None if np.isnan(value) else float(value)

    def predicts_as(self, other: "MethodResult") -> bool:
        """Return whether it is the same method under another name, such as an idle budget."""
        return np.array_equal(self.decisions("subject").scores, other.decisions("subject").scores)

    def lead_over(self, other: "MethodResult", level: str = "subject") -> Difference | None:
        """Return this balanced accuracy minus the other's, over the people whom both tested."""
        ours = self.decisions(level)
        theirs = other.decisions(level)
        people = ours.people.intersection(theirs.people)
        return paired_difference(
            ours.confusions()[ours.people.get_indexer(people)],
            theirs.confusions()[theirs.people.get_indexer(people)],
            max(self.design_effect, other.design_effect),
        )

    def shuffles(self, level: str = "subject") -> PermutationTest | None:
        """Return the permutation test, if any, over the seeds that had the same permutations."""
        permuted = [single for single in self.by_seed if single.runs[0].permutations]
        if not permuted:
            return None
        seed = permuted[0].info.shuffle_seed
        observed = []
        shuffled = []
        for single in permuted:
            if single.info.shuffle_seed == seed:
                observed.append(single.decisions(level).balanced_accuracy())
                shuffled.append([scores[level] for scores in single.runs[0].permutations])
        count = min(len(scores) for scores in shuffled)
        by_seed = np.array([scores[:count] for scores in shuffled], dtype=float)  # None is NaN
        means = by_seed.mean(axis=0)
        means = means[~np.isnan(means)]
        if np.isnan(observed).any() or not len(means):
            return None
        return PermutationTest(float(np.mean(observed)), means.tolist(), seed)

    def _with_model_score(self, confound: Confound) -> Confound:
        """Set this result's score beside a confound. The audit may have seen a single seed's."""
        if not confound.is_tied or confound.tie is None:
            return confound
        classes = self.info.classes
        first = [classes.index(name) for name in confound.tie.contrast.first]
        second = [classes.index(name) for name in confound.tie.contrast.second]
        model_score = self.decisions("subject").balanced_accuracy_between(first, second)
        return replace(confound, model_score=model_score)

    @cached_property
    def _predictions_fingerprint(self) -> str:
        """A digest of all that the scores depend on."""
        info = self.info
        return _fingerprint(self.predictions, info.classes, info.aggregation, self.design_effect)

    @cached_property
    def _cohort_fingerprint(self) -> str:
        """A digest of all that the audit reads, besides the predictions."""
        run = self.described_run
        profiles = run.folder / PROFILES
        spectra = file_digest(profiles) if profiles.exists() else None
        return _fingerprint(
            run.recordings, run.left_out, spectra, run.settings, run.info.classes, run.info.protocol
        )


def scores_by_site(result: MethodResult) -> dict[str, LevelScores]:
    """Return each site's scores by person under `protocol=site`. Other protocols have none."""
    info = result.info
    if info.protocol != "site":
        return {}
    sites = result.predictions["recording"].map(sites_of(result.runs[0].recordings))
    return {
        str(site): score_level(rows, info.classes, "subject", info.aggregation)
        for site, rows in result.predictions.groupby(sites)
    }


def _compute_once(compute: Callable[[], _Value], *key: str) -> _Value:
    """Return what `compute` gave for this key, and call it only if the key is new."""
    if key not in _cache:
        _cache[key] = compute()
    if len(_cache) > _CACHE_SIZE:
        del _cache[next(iter(_cache))]  # the oldest
    return _cache[key]


def _fingerprint(*inputs: object) -> str:
    """Return a digest of tables, by their columns and cells, and of plain values."""
    digest = hashlib.sha256()
    for value in inputs:
        if isinstance(value, pd.DataFrame):
            digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
            value = value.dtypes.to_dict()
        digest.update(repr(value).encode())
    return digest.hexdigest()
