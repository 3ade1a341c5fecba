"""From a table of predictions to metrics, without intervals.

1. `aggregate` makes one decision for each person, recording or window, and `Decisions` holds them.
2. `PersonSums` adds up each person's decisions, so that people can be weighted cheaply.
3. `confusion_metrics` and `PersonSums.metrics` hold the formula of each metric.

The control class comes first, and every other class is a disorder. An undefined value is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.splits.groups import GROUP
from neurofold.storage.runs import LEVELS, probability_columns

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Codes = NDArray[np.intp]


def aggregate(
    predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str
) -> pd.DataFrame:
    """Return a row for each person, recording or window, with its class as `prediction`.

    The rule "mean" averages over a recording's examples, and then over a person's recordings.
    "channel_vote" does so for each channel and counts the channels' votes, so its probabilities
    are shares of the vote. A person with two labels, such as rest and task, has two rows.
    """
    columns = probability_columns(classes)
    names = np.array(classes, dtype=object)
    if level == "window":
        return predictions.assign(prediction=names[predictions[columns].to_numpy().argmax(axis=1)])
    person = [key for key in ("repeat", "subject", "label", GROUP) if key in predictions]
    unit = [*person, "recording"] if level == "recording" else person
    channel = ["channel"] if rule == "channel_vote" else []
    by_recording = predictions.groupby([*person, "recording", *channel])[columns].mean()
    probabilities = by_recording.groupby(unit + channel).mean()
    called = probabilities.to_numpy().argmax(axis=1)
    if channel:
        votes = pd.DataFrame(np.eye(len(classes))[called], probabilities.index, columns)
        probabilities = votes.groupby(unit).mean()
        shares = probabilities.to_numpy()
        # A patient needs more than half of the channels, whichever disorder each of them names.
        called = np.where(shares[:, 0] < 0.5, 1 + shares[:, 1:].argmax(axis=1), 0)
    return probabilities.assign(prediction=names[called]).reset_index()


@dataclass(frozen=True)
class Decisions:
    """The rows of `aggregate` as arrays, with people and classes as numbers."""

    people: pd.Index  # the subject of each number in `person`
    person: Codes
    repeat: Codes
    truth: Codes
    called: Codes
    scores: Floats  # rows x classes
    groups: Codes | None = None  # of each of the `people`, under `dataset.group`

    @classmethod
    def of(cls, units: pd.DataFrame, classes: Sequence[str]) -> Self:
        """Read a table that `aggregate` made."""
        person, people = pd.factorize(units["subject"], sort=True)
        names = pd.Index(classes)
        truth = names.get_indexer(units["label"])
        called = names.get_indexer(units["prediction"])
        scores = units[probability_columns(classes)].to_numpy(float)
        groups = units.groupby("subject")[GROUP].first().to_numpy() if GROUP in units else None
        return cls(people, person, units["repeat"].to_numpy(), truth, called, scores, groups)

    def by_group(self) -> Self:
        """Return the same decisions with each group as one person, to be weighted as a whole."""
        if self.groups is None:
            return self
        numbers, group = np.unique(self.groups, return_inverse=True)
        return replace(self, people=pd.Index(numbers), person=group[self.person], groups=None)

    @property
    def is_one_a_person(self) -> bool:
        """Whether nobody has more than one decision in a repeat."""
        person_in_repeat = self.repeat * len(self.people) + self.person
        return len(np.unique(person_in_repeat)) == len(self.person)

    def confusions(self) -> Floats:
        """Return each person's confusion matrix over all repeats: people x true x predicted."""
        return self._confusions_by(self.person)

    def balanced_accuracy(self) -> float:
        """Return the mean over repeats of the balanced accuracy."""
        by_repeat = confusion_metrics(self._confusions_by(self.repeat))
        return float(mean_of_defined(by_repeat["balanced_accuracy"]))

    def metrics(self, repeat: int) -> dict[str, Floats]:
        """Return every metric in one repeat."""
        rows = self.repeat == repeat
        zeros = np.zeros(rows.sum(), np.intp)  # who is who does not matter, so all are one person
        pooled = Decisions(
            self.people[:1], zeros, zeros, self.truth[rows], self.called[rows], self.scores[rows]
        )
        return PersonSums.of(pooled).metrics(np.ones(1))

    def _confusions_by(self, group: Codes) -> Floats:
        classes = self.scores.shape[1]
        counts = np.zeros((group.max() + 1, classes, classes))
        np.add.at(counts, (group, self.truth, self.called), 1)
        return counts


def decide(predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str) -> Decisions:
    """Return the rows of `aggregate` as `Decisions`."""
    return Decisions.of(aggregate(predictions, classes, level, rule), classes)


def balanced_accuracies(
    predictions: pd.DataFrame, classes: Sequence[str], rule: str
) -> dict[str, float | None]:
    """Return the balanced accuracy alone at each level, for when many tables must be scored."""
    return {
        level: none_if_nan(decide(predictions, classes, level, rule).balanced_accuracy())
        for level in LEVELS
    }


@dataclass(frozen=True)
class PersonSums:
    """Sums over each person's decisions, from which every metric follows."""

    confusions: Floats  # people x true x predicted
    squared_errors: Floats  # people x true: the sum of |probabilities - one-hot truth|² / 2
    wins: Floats  # people x people: see `_pairwise_wins`

    @classmethod
    def of(cls, decisions: Decisions) -> Self:
        """Add up the decisions of each person."""
        classes = decisions.scores.shape[1]
        errors = np.square(decisions.scores - np.eye(classes)[decisions.truth]).sum(axis=1) / 2
        squared_errors = np.zeros((len(decisions.people), classes))
        np.add.at(squared_errors, (decisions.person, decisions.truth), errors)
        return cls(decisions.confusions(), squared_errors, _pairwise_wins(decisions))

    def metrics(self, weights: Floats) -> dict[str, Floats]:
        """Return every metric, of shape (...), for `weights` w of shape (..., people).

        They are those of `confusion_metrics` for C = Σ_i w_i confusions_i, and these, where n_k
        is the sum of C's row k and E_k = Σ_i w_i squared_errors_ik:

            auroc          = Σ_ij w_i wins_ij w_j / (n_0 Σ_{k>0} n_k)
            brier          = Σ_k E_k / Σ_k n_k
            balanced_brier = mean_k(E_k / n_k)

        `auroc` and `brier` are scikit-learn's `roc_auc_score` and its halved `brier_score_loss`.
        """
        confusion = np.tensordot(weights, self.confusions, 1)
        class_sizes = confusion.sum(axis=-1)
        class_errors = weights @ self.squared_errors
        pairs = class_sizes[..., 0] * class_sizes[..., 1:].sum(axis=-1)
        pairs_won = ((weights @ self.wins) * weights).sum(axis=-1)
        return confusion_metrics(confusion) | {
            "auroc": ratio(pairs_won, pairs),
            "brier": ratio(class_errors.sum(axis=-1), class_sizes.sum(axis=-1)),
            "balanced_brier": mean_of_defined(ratio(class_errors, class_sizes), at_least=2),
        }


def confusion_metrics(confusion: Floats) -> dict[str, Floats]:
    """Return each metric, of shape (...), of confusion matrices C of shape (..., true, predicted).

    With n_k the sum of row k, m_k that of column k, and F_k = 2 C_kk / (n_k + m_k):

        accuracy          = Σ_k C_kk / Σ_k n_k
        balanced_accuracy = mean_k(C_kk / n_k), over the classes present, of which it needs two
        sensitivity       = the share of patients who are called patients, of whichever disorder
        specificity       = C_00 / n_0
        f1                = F_1 for two classes, and mean_k(F_k) for more
        f1_weighted       = Σ_k n_k F_k / Σ_k n_k

    These are the definitions of `sklearn.metrics`.
    """
    right = np.diagonal(confusion, axis1=-2, axis2=-1)
    actual = confusion.sum(axis=-1)
    total = actual.sum(axis=-1)
    f1 = ratio(2 * right, actual + confusion.sum(axis=-2))
    binary = patients_together(confusion)
    return {
        "accuracy": ratio(right.sum(axis=-1), total),
        "balanced_accuracy": mean_of_defined(ratio(right, actual), at_least=2),
        "sensitivity": ratio(binary[..., 1, 1], binary[..., 1, :].sum(axis=-1)),
        "specificity": ratio(binary[..., 0, 0], binary[..., 0, :].sum(axis=-1)),
        "f1": f1[..., 1] if confusion.shape[-1] == 2 else mean_of_defined(f1),
        "f1_weighted": ratio(np.nansum(f1 * actual, axis=-1), total),
    }


def confusions_of(truth: Codes, classes: int, sizes: Floats | float, *, is_right: bool) -> Floats:
    """Return people x true x predicted, for people whose `sizes` decisions are all right or wrong.

    A wrong decision takes a patient for a control, and a control for the first disorder.
    """
    called = truth if is_right else (truth == 0).astype(int)
    confusions = np.zeros((len(truth), classes, classes))
    confusions[np.arange(len(truth)), truth, called] = sizes
    return confusions


def sum_by_group(confusions: Floats, groups: Codes | None) -> Floats:
    """Add up the people's confusion matrices within each group. Without groups, return them."""
    if groups is None:
        return confusions
    return np.array([confusions[groups == group].sum(axis=0) for group in np.unique(groups)])


def patients_together(confusion: Floats) -> Floats:
    """Merge confusion matrices into two classes: control, and any disorder."""
    classes = confusion.shape[-1]
    if classes == 2:
        return confusion
    merge = np.eye(2)[np.minimum(np.arange(classes), 1)]
    return merge.T @ confusion @ merge


def patient_scores(probabilities: Floats) -> Floats:
    """Return the probability of any disorder, from rows x classes."""
    return 1 - probabilities[:, 0]


def ratio(part: Floats, whole: Floats) -> Floats:
    """Return `part / whole`, and NaN where the whole is zero."""
    return part / np.where(whole > 0, whole, np.nan)


def mean_of_defined(values: Floats, at_least: int = 1) -> Floats:
    """Average the last axis without its NaNs. It is NaN if fewer than `at_least` values remain."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(count >= at_least, count, np.nan)


def none_if_nan(value: float | Floats) -> float | None:
    """Return a value as JSON holds it: None if it is undefined."""
    return None if np.isnan(value) else float(value)


def _pairwise_wins(decisions: Decisions) -> Floats:
    """Count how often person i's rows as a patient outscore person j's rows as a control.

    Equal scores count as half. The sum over all i and j is Mann and Whitney's U.
    """
    people = len(decisions.people)
    is_patient = decisions.truth > 0
    scores = -decisions.scores[:, 0]
    wins = np.zeros((people, people))
    for control in np.unique(decisions.person[~is_patient]):
        control_scores = np.sort(scores[~is_patient & (decisions.person == control)])
        below = np.searchsorted(control_scores, scores[is_patient], "left")
        not_above = np.searchsorted(control_scores, scores[is_patient], "right")
        won = (below + not_above) / 2
        wins[:, control] = np.bincount(decisions.person[is_patient], won, people)
    return wins
