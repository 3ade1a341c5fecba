"""One method's runs under one protocol, scored and audited afresh from their predictions.

A command meets a run when its folds are pooled, and again in the comparison at its end. The scores,
the audit and the adjustment are costly, so the process remembers them by a fingerprint of their
inputs. Nothing is taken from `metrics.json`, which another version may have written.
"""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings, flatten
from neurofold.evaluation.adjustment import Adjustment, adjust
from neurofold.evaluation.confounds.audit import audit_run, columns_asked, people_without_label
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.fold_records import TrainingHistory, training_histories
from neurofold.evaluation.intervals import design_effect
from neurofold.evaluation.metrics import (
    Codes,
    Decisions,
    Floats,
    aggregate,
    confusion_metrics,
    confusions_of,
    none_if_nan,
    sum_by_group,
)
from neurofold.evaluation.relatives import Relatives, find_relatives
from neurofold.evaluation.scorecard import LevelScores, Scores, score, score_level
from neurofold.evaluation.significance import PairedTest, PermutationTest, paired_test
from neurofold.prep.profiles import Profiles, analysed_band
from neurofold.splits.groups import groups_of, with_groups
from neurofold.splits.sites import sites_of
from neurofold.storage.files import file_digest
from neurofold.storage.runs import PROFILES, Run, RunInfo

_Value = TypeVar("_Value")
_CACHE_SIZE = 768  # three entries a run
_cache: dict[tuple[str, ...], Any] = {}


@dataclass(eq=False)
class RunsOfMethod:
    """One method under one protocol. Runs that differ only in seed are its repeats, not rivals."""

    runs: list[Run]
    name: str = ""
    # The other points of its learning curve, with the fewest training people first.
    smaller: list[Self] = field(default_factory=list)

    @property
    def info(self) -> RunInfo:
        return self.runs[0].info

    @property
    def settings(self) -> Settings:
        return self.runs[0].settings

    @property
    def target(self) -> str | None:
        """The name of the number that it predicts, or None if it tells classes apart."""
        return self.settings.dataset.target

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
    def by_seed(self) -> list[Self]:
        """Each run as a result by itself."""
        if len(self.runs) == 1:
            return [self]
        return [type(self)([run], self.name) for run in self.runs]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """All runs' predictions, each seed as further repeats, with the people's groups if any."""
        tables = []
        first_repeat = 0
        for run in self.runs:
            repeats = run.predictions["repeat"]
            tables.append(run.predictions.assign(repeat=repeats + first_repeat))
            first_repeat += repeats.max() + 1
        predictions = pd.concat(tables, ignore_index=True)
        if name := self.settings.dataset.group:
            return with_groups(predictions, self.runs[0].recordings, name)
        return predictions

    @cached_property
    def histories(self) -> list[TrainingHistory]:
        """The epochs of all runs' networks."""
        return [history for run in self.runs for history in training_histories(run)]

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

    @property
    def profiles(self) -> Profiles | None:
        """Each recording's features and spectrum, if stored. They are too large to keep cached."""
        return Profiles.read(self.described_run.folder / PROFILES)

    @cached_property
    def relatives(self) -> Relatives | None:
        """People who seem to belong together and whom the folds part, unless it is leaky anyway."""
        if self.is_leaky or self.info.protocol == "external":
            return None
        run = self.described_run
        profiles = self.profiles
        signals = [profiles.vectors, profiles.spectra] if profiles else []
        return find_relatives(run.recordings, self.predictions, signals, run.settings)


@dataclass(eq=False)
class MethodResult(RunsOfMethod):
    """One method that tells classes apart, under one protocol."""

    _units: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)
    _decisions: dict[str, Decisions] = field(default_factory=dict, init=False, repr=False)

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
        return none_if_nan(self.decisions(level).balanced_accuracy())

    @cached_property
    def group_size(self) -> float:
        """The size of a tested person's group, as a mean over people: Σ m² / Σ m, or 1 without any.

        Groups widen a variance by this factor if their members are called alike. An interval that
        counts people, and cannot draw whole groups, multiplies its design effect by it.
        """
        groups = self.decisions("subject").groups
        return 1.0 if groups is None else float(np.bincount(groups)[groups].mean())

    @cached_property
    def confounds(self) -> list[Confound]:
        """All that the audit checked. Whether a cause was removed depends on the settings."""
        audit = partial(audit_run, self.described_run)
        return [
            confound.beside_model(self.decisions("subject"), self.info.classes)
            for confound in _compute_once(audit, "audit", self._cohort_fingerprint)
        ]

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
        """Return each person's or group's confusion matrix. Getting no label counts as wrong."""
        decisions = self.decisions("subject")
        confusions = decisions.confusions()
        if not self.without_label:
            return sum_by_group(confusions, decisions.groups)
        classes = self.info.classes
        counts = [self.without_label.get(name, 0) for name in classes]
        truth = np.repeat(np.arange(len(classes)), counts)
        # They count as often as the others were tested: once a repeat, and less under a hold-out.
        people = self.described_run.recordings.drop_duplicates(["subject", "label"])
        times_tested = confusions.sum() / len(people)
        wrong = confusions_of(truth, len(classes), times_tested, is_right=False)
        return sum_by_group(np.concatenate([confusions, wrong]), self._groups_of_everyone())

    def _groups_of_everyone(self) -> Codes | None:
        """Return the groups of the tested people, and then of those without a label, by class."""
        name = self.settings.dataset.group
        if not name:
            return None
        lost = people_without_label(self.described_run)
        groups = groups_of(pd.concat([self.described_run.recordings, lost]), name)
        lost = lost.drop_duplicates("subject")
        subjects = list(self.decisions("subject").people)
        for label in self.info.classes:
            subjects += list(lost.loc[lost["label"] == label, "subject"])
        return groups.loc[subjects].to_numpy()

    def balanced_accuracy_of_everyone(self) -> float | None:
        """Return the balanced accuracy by person, with those who got no label taken as wrong."""
        if not self.without_label:
            return self.balanced_accuracy()
        metrics = confusion_metrics(self.confusions_of_everyone().sum(axis=0))
        return none_if_nan(metrics["balanced_accuracy"])

    @cached_property
    def prediction_key(self) -> bytes:
        """Equal for one method under two names, such as an idle budget gives it."""
        return self.decisions("subject").scores.tobytes()

    def lead_over(self, other: "MethodResult", level: str = "subject") -> PairedTest | None:
        """Test this balanced accuracy minus the other's, over the people whom both tested."""
        ours = self.decisions(level)
        theirs = other.decisions(level)
        people = ours.people.intersection(theirs.people)
        groups = None
        confusions = []
        for decisions in (theirs, ours):
            rows = decisions.people.get_indexer(people)
            confusions.append(decisions.confusions()[rows])
            if decisions.groups is not None and len(rows):
                groups = decisions.groups[rows]
        second, first = (sum_by_group(each, groups) for each in confusions)
        test = paired_test(first, second, max(self.design_effect, other.design_effect))
        return replace(test, people=len(people)) if test else None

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

    @cached_property
    def _predictions_fingerprint(self) -> str:
        """A digest of all that the scores depend on."""
        info = self.info
        return _fingerprint(self.predictions, info.classes, info.aggregation, self.design_effect)

    @cached_property
    def _cohort_fingerprint(self) -> str:
        """A digest of all that the audit reads."""
        run = self.described_run
        profiles = run.folder / PROFILES
        spectra = file_digest(profiles) if profiles.exists() else None
        settings = run.settings
        band = analysed_band(settings.signal.band, settings.representation)
        audited = (settings.dataset, settings.signal, band, run.info.classes, run.info.protocol)
        return _fingerprint(run.recordings, run.left_out, spectra, *audited)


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
