"""Each person's share of every metric, so that people can be re-weighted without touching a window again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.evaluation.metrics import Floats, confusion_metrics, mean_of_defined, ratio
from neurofold.storage.runs import probability_columns


@dataclass(frozen=True)
class Decisions:
    """The rows of `aggregate` as arrays."""

    people: pd.Index
    person: NDArray[np.intp]
    truth: NDArray[np.intp]
    called: NDArray[np.intp]
    scores: Floats  # rows x classes

    @classmethod
    def of(cls, units: pd.DataFrame, classes: Sequence[str]) -> Self:
        person, people = pd.factorize(units["subject"], sort=True)
        truth, called = (pd.Index(classes).get_indexer(units[key]) for key in ("label", "prediction"))
        return cls(people, person, truth, called, units[probability_columns(classes)].to_numpy(float))

    def where(self, rows: NDArray[np.bool_]) -> Self:
        return type(self)(self.people, self.person[rows], self.truth[rows], self.called[rows], self.scores[rows])

    def confusions(self) -> Floats:
        """people x true x predicted."""
        counts = np.zeros((len(self.people), self.scores.shape[1], self.scores.shape[1]))
        np.add.at(counts, (self.person, self.truth, self.called), 1)
        return counts


@dataclass(frozen=True)
class Tallies:
    confusions: Floats  # people x true x predicted
    squared_errors: Floats  # people
    wins: Floats  # class x people x people: pairs in which the first's unit of that class outscores the second's other

    @classmethod
    def of(cls, decisions: Decisions) -> Self:
        people, classes = len(decisions.people), decisions.scores.shape[1]
        errors = np.square(decisions.scores - np.eye(classes)[decisions.truth]).sum(axis=1) / 2
        wins = np.zeros((classes, people, people))
        for target in _ranked_classes(classes):
            is_target, scores = decisions.truth == target, decisions.scores[:, target]
            for other in np.unique(decisions.person[~is_target]):
                rivals = np.sort(scores[~is_target & (decisions.person == other)])
                beaten = np.searchsorted(rivals, scores[is_target]) + np.searchsorted(
                    rivals, scores[is_target], "right"
                )
                wins[target, :, other] = np.bincount(decisions.person[is_target], beaten / 2, people)
        return cls(decisions.confusions(), np.bincount(decisions.person, errors, people).astype(float), wins)

    def metrics(self, weights: Floats) -> dict[str, Floats]:
        """Every metric for each row of `weights`, which has a weight a person."""
        confusion = np.tensordot(weights, self.confusions, 1)
        actual = confusion.sum(axis=-1)
        total = actual.sum(axis=-1)
        areas = [
            ratio(((weights @ self.wins[k]) * weights).sum(axis=-1), actual[..., k] * (total - actual[..., k]))
            for k in _ranked_classes(len(self.wins))
        ]
        auroc, brier = mean_of_defined(np.stack(areas, axis=-1)), ratio(weights @ self.squared_errors, total)
        return confusion_metrics(confusion) | {"auroc": auroc, "brier": brier}

    def with_imagined(self, *, right: bool) -> Self:
        """One more person in each class, of that class's usual size, who is always right or always wrong."""
        sizes = self.confusions.sum(axis=2)
        usual, classes = np.nan_to_num(ratio(sizes.sum(axis=0), (sizes > 0).sum(axis=0))), sizes.shape[1]
        added = np.zeros((classes, classes, classes))
        for k in range(classes):
            added[k, k, k if right else int(k == 0)] = usual[k]
        confusions = np.concatenate([self.confusions, added])
        sizes = confusions.sum(axis=2)
        wins = np.stack([right * np.outer(sizes[:, k], sizes.sum(axis=1) - sizes[:, k]) for k in range(classes)])
        wins[:, :-classes, :-classes] = self.wins
        return type(self)(confusions, np.concatenate([self.squared_errors, usual * (not right)]), wins)


def _ranked_classes(classes: int) -> range:
    """With two classes, the ROC curve is the patients'. With more, each class has one against the rest."""
    return range(int(classes == 2), classes)
