"""Each person's share of every metric, so that people can be re-weighted without touching a window again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.evaluation.metrics import Floats, confusion_metrics, mean_of_defined, ratio
from neurofold.storage.runs import probability_columns

Codes = NDArray[np.intp]


@dataclass(frozen=True)
class Decisions:
    """The rows of `aggregate` as arrays, with people and classes as numbers."""

    people: pd.Index
    person: Codes
    repeat: Codes
    truth: Codes
    called: Codes
    scores: Floats  # rows x classes

    @classmethod
    def of(cls, units: pd.DataFrame, classes: Sequence[str]) -> Self:
        """Read a table that `aggregate` made."""
        person, people = pd.factorize(units["subject"], sort=True)
        names = pd.Index(classes)
        truth, called = names.get_indexer(units["label"]), names.get_indexer(units["prediction"])
        scores = units[probability_columns(classes)].to_numpy(float)
        return cls(people, person, units["repeat"].to_numpy(), truth, called, scores)

    @property
    def is_one_a_person(self) -> bool:
        """Whether nobody has more than one decision in a repeat."""
        return len(np.unique(self.repeat * len(self.people) + self.person)) == len(self.person)

    def confusions(self) -> Floats:
        """Counts, people x true x predicted."""
        classes = self.scores.shape[1]
        counts = np.zeros((len(self.people), classes, classes))
        np.add.at(counts, (self.person, self.truth, self.called), 1)
        return counts

    def balanced_accuracy(self) -> float:
        """The mean over repeats. NaN unless two classes or more are present."""
        classes = self.scores.shape[1]
        counts = np.zeros((self.repeat.max() + 1, classes, classes))
        np.add.at(counts, (self.repeat, self.truth, self.called), 1)
        return float(mean_of_defined(confusion_metrics(counts)["balanced_accuracy"]))

    def balanced_accuracy_between(
        self, first: Sequence[int], second: Sequence[int]
    ) -> float | None:
        """Among the units of these two sets of classes, when each is given to the set that the model finds likelier."""
        is_called_second = self.scores[:, second].sum(axis=1) > self.scores[:, first].sum(axis=1)
        rights = [
            ~is_called_second[np.isin(self.truth, first)],
            is_called_second[np.isin(self.truth, second)],
        ]
        return float(np.mean([right.mean() for right in rights])) if all(map(len, rights)) else None

    def metrics(self, repeat: int) -> dict[str, Floats]:
        """Every metric in one repeat. Who is who does not matter for that, so all rows are tallied as one person's."""
        rows = self.repeat == repeat
        zeros = np.zeros(rows.sum(), np.intp)
        pooled = Decisions(
            self.people[:1], zeros, zeros, self.truth[rows], self.called[rows], self.scores[rows]
        )
        return Tallies.of(pooled).metrics(np.ones(1))


@dataclass(frozen=True)
class Tallies:
    """Sums over each person's decisions, from which every metric follows."""

    confusions: Floats  # people x true x predicted
    squared_errors: Floats  # people x true
    wins: Floats  # people x people: the pairs in which the first as a patient outscores the second as a control

    @classmethod
    def of(cls, decisions: Decisions) -> Self:
        """Add up the decisions of each person."""
        people, classes = len(decisions.people), decisions.scores.shape[1]
        errors = np.square(decisions.scores - np.eye(classes)[decisions.truth]).sum(axis=1) / 2
        squared_errors = np.zeros((people, classes))
        np.add.at(squared_errors, (decisions.person, decisions.truth), errors)
        return cls(decisions.confusions(), squared_errors, _wins(decisions))

    def metrics(self, weights: Floats) -> dict[str, Floats]:
        """Every metric for each row of `weights`, which has a weight a person."""
        confusion = np.tensordot(weights, self.confusions, 1)
        class_sizes = confusion.sum(axis=-1)
        total = class_sizes.sum(axis=-1)
        pairs_won = ((weights @ self.wins) * weights).sum(axis=-1)
        class_errors = weights @ self.squared_errors
        return confusion_metrics(confusion) | {
            "auroc": ratio(pairs_won, class_sizes[..., 0] * class_sizes[..., 1:].sum(axis=-1)),
            "brier": ratio(class_errors.sum(axis=-1), total),
            "balanced_brier": mean_of_defined(ratio(class_errors, class_sizes), at_least=2),
        }

    def with_imagined(self, *, right: bool) -> Self:
        """The tallies with the rows of `with_imagined_person`, who is as sure as can be."""
        confusions = with_imagined_person(self.confusions, right=right)
        people, classes = self.squared_errors.shape
        sizes = confusions.sum(axis=2)
        wins = right * np.outer(sizes[:, 1:].sum(axis=1), sizes[:, 0])
        wins[:people, :people] = self.wins
        imagined_errors = np.zeros((classes, classes)) if right else sizes[people:]
        return type(self)(confusions, np.concatenate([self.squared_errors, imagined_errors]), wins)


def with_imagined_person(confusions: Floats, *, right: bool, sizes: Floats | None = None) -> Floats:
    """One more row for each class that is always right or always wrong, of these `sizes` or the class's usual one."""
    if sizes is None:
        counts = confusions.sum(axis=2)
        sizes = np.nan_to_num(ratio(counts.sum(axis=0), (counts > 0).sum(axis=0)))
    classes = len(sizes)
    imagined = np.zeros((classes, classes, classes))
    for truth in range(classes):
        mistaken_for = 1 if truth == 0 else 0
        imagined[truth, truth, truth if right else mistaken_for] = sizes[truth]
    return np.concatenate([confusions, imagined])


def _wins(decisions: Decisions) -> Floats:
    """How often one person's units as a patient, of any disorder, outscore another's as a control. A tie is half."""
    people = len(decisions.people)
    is_patient, scores = decisions.truth > 0, -decisions.scores[:, 0]
    wins = np.zeros((people, people))
    for control in np.unique(decisions.person[~is_patient]):
        control_scores = np.sort(scores[~is_patient & (decisions.person == control)])
        below = np.searchsorted(control_scores, scores[is_patient], "left")
        below_or_tied = np.searchsorted(control_scores, scores[is_patient], "right")
        wins[:, control] = np.bincount(
            decisions.person[is_patient], (below + below_or_tied) / 2, people
        )
    return wins
