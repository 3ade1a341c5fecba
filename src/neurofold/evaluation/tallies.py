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

    def metrics(self, repeat: int) -> dict[str, Floats]:
        """Every metric in one repeat. Who is who does not matter for that, so all rows are tallied as one person's."""
        rows = self.repeat == repeat
        zeros = np.zeros(rows.sum(), np.intp)
        pooled = Decisions(self.people[:1], zeros, zeros, self.truth[rows], self.called[rows], self.scores[rows])
        return Tallies.of(pooled).metrics(np.ones(1))


@dataclass(frozen=True)
class Tallies:
    """Sums over each person's decisions, from which every metric follows."""

    confusions: Floats  # people x true x predicted
    squared_errors: Floats  # people x true
    wins: Floats  # class x people x people: pairs in which the first's unit of that class outscores the second's other

    @classmethod
    def of(cls, decisions: Decisions) -> Self:
        """Add up the decisions of each person."""
        people, classes = len(decisions.people), decisions.scores.shape[1]
        errors = np.square(decisions.scores - np.eye(classes)[decisions.truth]).sum(axis=1) / 2
        squared_errors = np.zeros((people, classes))
        np.add.at(squared_errors, (decisions.person, decisions.truth), errors)
        wins = np.zeros((classes, people, people))
        for target in _ranked_classes(classes):
            wins[target] = _wins(decisions, target)
        return cls(decisions.confusions(), squared_errors, wins)

    def metrics(self, weights: Floats) -> dict[str, Floats]:
        """Every metric for each row of `weights`, which has a weight a person."""
        confusion = np.tensordot(weights, self.confusions, 1)
        class_sizes = confusion.sum(axis=-1)
        total = class_sizes.sum(axis=-1)
        areas = []
        for target in _ranked_classes(len(self.wins)):
            pairs_won = ((weights @ self.wins[target]) * weights).sum(axis=-1)
            pairs = class_sizes[..., target] * (total - class_sizes[..., target])
            areas.append(ratio(pairs_won, pairs))
        class_errors = weights @ self.squared_errors
        return confusion_metrics(confusion) | {
            "auroc": mean_of_defined(np.stack(areas, axis=-1)),
            "brier": ratio(class_errors.sum(axis=-1), total),
            "balanced_brier": mean_of_defined(ratio(class_errors, class_sizes), at_least=2),
        }

    def with_imagined(self, *, right: bool) -> Self:
        """The tallies with the rows of `with_imagined_person`, who is as sure as can be."""
        confusions = with_imagined_person(self.confusions, right=right)
        people, classes = self.squared_errors.shape
        sizes = confusions.sum(axis=2)
        wins = np.zeros((classes, people + classes, people + classes))
        if right:
            for target in range(classes):
                wins[target] = np.outer(sizes[:, target], sizes.sum(axis=1) - sizes[:, target])
        wins[:, :people, :people] = self.wins
        imagined_errors = np.zeros((classes, classes)) if right else sizes[people:]
        return type(self)(confusions, np.concatenate([self.squared_errors, imagined_errors]), wins)


def with_imagined_person(confusions: Floats, *, right: bool) -> Floats:
    """One more row for each class, of that class's usual size, that is always right or always wrong."""
    sizes = confusions.sum(axis=2)
    usual_size = np.nan_to_num(ratio(sizes.sum(axis=0), (sizes > 0).sum(axis=0)))
    classes = len(usual_size)
    imagined = np.zeros((classes, classes, classes))
    for truth in range(classes):
        mistaken_for = 1 if truth == 0 else 0
        imagined[truth, truth, truth if right else mistaken_for] = usual_size[truth]
    return np.concatenate([confusions, imagined])


def _wins(decisions: Decisions, target: int) -> Floats:
    """How often one person's units of class `target` outscore another's units of other classes. A tie is half."""
    people = len(decisions.people)
    is_target, scores = decisions.truth == target, decisions.scores[:, target]
    wins = np.zeros((people, people))
    for rival in np.unique(decisions.person[~is_target]):
        rival_scores = np.sort(scores[~is_target & (decisions.person == rival)])
        below = np.searchsorted(rival_scores, scores[is_target], "left")
        below_or_tied = np.searchsorted(rival_scores, scores[is_target], "right")
        wins[:, rival] = np.bincount(decisions.person[is_target], (below + below_or_tied) / 2, people)
    return wins


def _ranked_classes(classes: int) -> range:
    """With two classes, the ROC curve is the patients'. With more, each class has one against the rest."""
    return range(1, 2) if classes == 2 else range(classes)
