"""One method's runs under one protocol, scored afresh from their predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from neurofold.evaluation.adjustment import Adjustment, adjust
from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.confounds.run_audit import audit_run, columns_asked, people_without_label
from neurofold.evaluation.dependence import design_effect
from neurofold.evaluation.metrics import Floats, confusion_metrics
from neurofold.evaluation.scores import Scores
from neurofold.evaluation.scoring import score
from neurofold.evaluation.significance import Difference, paired_difference
from neurofold.evaluation.tallies import Decisions
from neurofold.storage.runs import Run, RunInfo


@dataclass(frozen=True)
class Shuffles:
    """Balanced accuracy with the real labels and with each shuffle of them, all means over the same seeds."""

    observed: float
    shuffled: list[float]
    seed: int  # equal for results whose shuffles are the same

    @property
    def p(self) -> float:
        return permutation_p(self.observed, self.shuffled)

    @property
    def lowest_p(self) -> float:
        """The p of a score that no shuffle reaches."""
        return 1 / (1 + len(self.shuffled))

    @property
    def mean(self) -> float:
        return float(np.mean(self.shuffled))


def permutation_p(observed: float, shuffled: Sequence[float]) -> float:
    """The share of all labellings, the real one included, that score at least as well as the real one."""
    return (1 + sum(value >= observed - 1e-12 for value in shuffled)) / (1 + len(shuffled))


@dataclass(eq=False)
class MethodResult:
    """One method under one protocol. Runs that differ only in seed are its repeats, not its rivals.

    It never reads `metrics.json`, which another version may have written.
    """

    runs: list[Run]
    name: str = ""
    smaller: list["MethodResult"] = field(
        default_factory=list
    )  # its learning curve, fewest training people first
    _units: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)
    _decisions: dict[str, Decisions] = field(default_factory=dict, init=False, repr=False)

    @property
    def info(self) -> RunInfo:
        return self.runs[0].info

    @property
    def is_leaky(self) -> bool:
        return self.info.shared_subjects > 0

    @property
    def is_hold_out(self) -> bool:
        """Whether each seed tested one part of the cohort only."""
        return self.info.protocol != "external" and self.runs[0].settings.protocol.folds == 1

    @property
    def train_fraction(self) -> float:
        return self.runs[0].settings.protocol.train_fraction

    @cached_property
    def described_run(self) -> Run:
        """The seed that says most about the cohort. A new column or key reaches only the seeds that were repeated."""

        def detail(run: Run) -> tuple[int, int, bool]:
            dataset = run.config["dataset"]
            return run.recordings.shape[1], len(dataset["adjust_for"]), bool(dataset["severity"])

        return max(self.runs, key=detail)

    @cached_property
    def confounds(self) -> list[Confound]:
        """All that the audit checked. Whether a cause was removed depends on this method's settings."""
        return audit_run(self.described_run, self.decisions("subject"))

    @cached_property
    def adjustment(self) -> Adjustment:
        asked = columns_asked(self.described_run)
        return adjust(
            self.decisions("subject"), self.info.classes, self.confounds, asked, self.design_effect
        )

    @cached_property
    def without_label(self) -> dict[str, int]:
        """By class, the people whom the user wanted scored and who got no label."""
        labels = (
            people_without_label(self.described_run).drop_duplicates("subject")["label"].tolist()
        )
        return {name: labels.count(name) for name in self.info.classes if name in labels}

    def confusions_of_everyone(self) -> Floats:
        """By person, people x true x predicted, with a row that is always wrong for each person without a label."""
        confusions = self.decisions("subject").confusions()
        if not self.without_label:
            return confusions
        classes = self.info.classes
        truth = np.repeat(
            [classes.index(name) for name in self.without_label], list(self.without_label.values())
        )
        # They count as often as the others were tested: once a repeat, and less under a hold-out.
        times = confusions.sum() / len(
            self.described_run.recordings.drop_duplicates(["subject", "label"])
        )
        wrong = np.zeros((len(truth), len(classes), len(classes)))
        wrong[np.arange(len(truth)), truth, (truth == 0).astype(int)] = times
        return np.concatenate([confusions, wrong])

    def balanced_accuracy_of_everyone(self) -> float | None:
        """By person, with those who got no label taken as wrong."""
        if not self.without_label:
            return self.balanced_accuracy()
        value = confusion_metrics(self.confusions_of_everyone().sum(axis=0))["balanced_accuracy"]
        return None if np.isnan(value) else float(value)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """All runs' predictions, each seed as further repeats."""
        if len(self.runs) == 1:
            return self.runs[0].predictions
        tables, first_repeat = [], 0
        for run in self.runs:
            tables.append(run.predictions.assign(repeat=run.predictions["repeat"] + first_repeat))
            first_repeat += run.predictions["repeat"].max() + 1
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def scores(self) -> Scores:
        return score(self.predictions, self.info.classes, self.info.aggregation)

    @cached_property
    def design_effect(self) -> float:
        return design_effect(self.predictions)

    @cached_property
    def by_seed(self) -> list["MethodResult"]:
        """Each run as a result by itself."""
        return (
            [self] if len(self.runs) == 1 else [MethodResult([run], self.name) for run in self.runs]
        )

    def units(self, level: str) -> pd.DataFrame:
        """A row for each person, recording or window in each repeat, with its probabilities and prediction."""
        if level not in self._units:
            self._units[level] = aggregate(
                self.predictions, self.info.classes, level, self.info.aggregation
            )
        return self._units[level].copy()

    def decisions(self, level: str) -> Decisions:
        """The same as arrays."""
        if level not in self._decisions:
            self._decisions[level] = Decisions.of(self.units(level), self.info.classes)
        return self._decisions[level]

    def balanced_accuracy(self, level: str = "subject") -> float | None:
        """As in `scores`, without the work of the intervals."""
        value = self.decisions(level).balanced_accuracy()
        return None if np.isnan(value) else value

    def predicts_as(self, other: "MethodResult") -> bool:
        """Whether it is the same method under another name, such as a budget that changes nothing for it."""
        return np.array_equal(self.decisions("subject").scores, other.decisions("subject").scores)

    def lead_over(self, other: "MethodResult", level: str = "subject") -> Difference | None:
        """This result's balanced accuracy minus the other's, over the people whom both tested."""
        ours, theirs = self.decisions(level), other.decisions(level)
        people = ours.people.intersection(theirs.people)
        return paired_difference(
            ours.confusions()[ours.people.get_indexer(people)],
            theirs.confusions()[theirs.people.get_indexer(people)],
            max(self.design_effect, other.design_effect),
        )

    def shuffles(self, level: str = "subject") -> Shuffles | None:
        """The permutation test, if any run has one. It uses the seeds that were given the same shuffles."""
        permuted = [single for single in self.by_seed if single.runs[0].permutations]
        if not permuted:
            return None
        seed = permuted[0].info.shuffle_seed
        observed, shuffled = [], []
        for single in permuted:
            if single.info.shuffle_seed == seed:
                observed.append(single.decisions(level).balanced_accuracy())
                shuffled.append([scores[level] for scores in single.runs[0].permutations])
        count = min(map(len, shuffled))
        means = np.array([scores[:count] for scores in shuffled], dtype=float).mean(
            axis=0
        )  # None becomes NaN
        means = means[~np.isnan(means)]
        if np.isnan(observed).any() or not len(means):
            return None
        return Shuffles(float(np.mean(observed)), means.tolist(), seed)
