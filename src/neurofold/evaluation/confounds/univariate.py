"""How closely one variable is tied to the label, with the person as the unit.

A variable is seen through *views*: matrices with a row a person, and NaN where it is unknown. A number has several,
so that a tie is found if it is not a straight line, as when the patients are the youngest and the oldest.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc

from neurofold.evaluation.metrics import Floats, ratio
from neurofold.evaluation.significance import ALPHA

Flags = NDArray[np.bool_]

_MOST_FOLDS = 15
_UNEVEN = 0.65  # balanced accuracy
_NEARLY_PERFECT = 0.9
_BINS = 5
_FEWEST_FOR_BINS = 25  # people
_EXTREME = (
    0.05  # this share of the values at each end is drawn in, so that one outlier decides nothing
)


class View(NamedTuple):
    terms: Floats  # people x terms
    tests: int = (
        1  # its p is multiplied by this: the views of a variable share one test's risk of error
    )


class Contrast(NamedTuple):
    """Two classes, or the controls and all patients."""

    first: tuple[str, ...]
    second: tuple[str, ...]
    words: str  # follows "tells"


@dataclass(frozen=True)
class Tie:
    contrast: Contrast  # the one that the variable tells best
    score: float  # its balanced accuracy there, on unseen people
    p: float  # corrected for the views and the contrasts

    @property
    def is_uneven(self) -> bool:
        return self.score >= _UNEVEN

    @property
    def is_nearly_perfect(self) -> bool:
        return self.score >= _NEARLY_PERFECT

    def is_firm(self, corrected_p: float) -> bool:
        """A dozen people cannot pass a correction for many tests, so a nearly perfect tie need not."""
        return corrected_p < ALPHA or (self.is_nearly_perfect and self.p < ALPHA)


class People:
    """The rows of every view. A person with two labels, such as rest and task, has two."""

    def __init__(self, recordings: pd.DataFrame, classes: Sequence[str]) -> None:
        by_person = recordings[["subject", "label"]].groupby(["subject", "label"])
        self._owners, self.index = by_person.ngroup().to_numpy(), by_person.size().index
        self.labels = self.index.get_level_values("label").to_numpy(object)
        self.classes = [name for name in classes if name in self.labels]
        self._members = {name: self.labels == name for name in self.classes}

    def means(self, by_recording: pd.Series | pd.DataFrame | Floats) -> Floats:
        """People x columns: the mean over each person's recordings."""
        values = np.asarray(by_recording, float).reshape(len(self._owners), -1)
        is_known = np.isfinite(values)
        sums, counts = np.zeros((2, len(self.index), values.shape[1]))
        np.add.at(sums, self._owners, np.where(is_known, values, 0))
        np.add.at(counts, self._owners, is_known)
        return ratio(sums, counts).round(6)

    def contrasts(self, terms: Floats) -> list[Contrast]:
        """Those in which `terms` are known for several people on each side."""
        is_known = np.isfinite(terms).all(axis=1)
        classes = [name for name in self.classes if (is_known & self._members[name]).sum() > 1]
        if len(self.classes) == 2:
            return (
                [Contrast((classes[0],), (classes[1],), "the classes apart")]
                if len(classes) == 2
                else []
            )
        pairs = [
            Contrast((a,), (b,), f"{a} from {b}") for a, b in itertools.combinations(classes, 2)
        ]
        if len(classes) == len(self.classes) > 2:
            return [Contrast((classes[0],), tuple(classes[1:]), "controls from patients"), *pairs]
        return pairs

    def split(self, terms: Floats, contrast: Contrast) -> tuple[Flags, Flags]:
        """Which people the contrast has and `terms` are known for, and which of those are on its second side."""
        first, second = (
            np.any([self._members[name] for name in names], axis=0) for names in contrast[:2]
        )
        rows = (first | second) & np.isfinite(terms).all(axis=1)
        return rows, second[rows]

    def tie(self, views: Sequence[View]) -> Tie | None:
        """None if the variable does not vary, or is not known in two classes."""
        contrasts = self.contrasts(views[0].terms)
        if not contrasts or not varies(views[0].terms):
            return None
        ties = []
        for contrast in contrasts:
            rows, side = self.split(views[0].terms, contrast)
            p_values = [view.tests * association_p(view.terms[rows], side) for view in views]
            score = _balanced_accuracy(views[p_values.index(min(p_values))].terms[rows], side)
            ties.append(Tie(contrast, score, min(p_values)))
        best = max(ties, key=lambda tie: round(tie.score, 6))
        return Tie(best.contrast, best.score, min(1.0, len(ties) * min(tie.p for tie in ties)))


def varies(terms: Floats) -> bool:
    known = terms[np.isfinite(terms).all(axis=1)]
    return len(known) > 1 and bool(np.ptp(known, axis=0).any())


def number_views(values: Floats) -> list[View]:
    """Its size, its rank, its distance from the middle, and which fifth of the people it is in."""
    column = values.reshape(-1, 1)
    known = column[np.isfinite(column)]
    if len(np.unique(known)) <= 2:
        return [View(column)]
    drawn_in = column.clip(*np.quantile(known, [_EXTREME, 1 - _EXTREME]))
    ranks = pd.DataFrame(column).rank(pct=True).to_numpy()
    views = [
        View(drawn_in if varies(drawn_in) else column, 3),
        View(ranks, 3),
        View(folded(ranks), 6),
    ]
    if len(known) >= _FEWEST_FOR_BINS:
        bins = np.ceil(ranks * _BINS)
        views.append(View(np.where(np.isnan(bins), np.nan, bins == np.arange(1, _BINS + 1)), 6))
    return views


def folded(values: Floats) -> Floats:
    """Each column's distance from its median."""
    return np.abs(values - centres(values)[0])


def centres(values: Floats, trimmed: float = 0.0) -> Floats:
    """Each column's median, and its mean without that share of the values at each end. NaNs are passed over."""
    ordered, counts = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    places = np.arange(len(values))[:, None]
    cuts = np.array([(counts - 1) // 2, (trimmed * counts).astype(int)])[:, None]
    is_kept = (places >= cuts) & (places < counts - cuts) & (places < counts)
    return ratio(np.where(is_kept, ordered, 0).sum(axis=1), is_kept.sum(axis=1))


def association_p(terms: Floats, side: Flags, weights: Floats | None = None) -> float:
    """The score test of regressing the side on the terms. For categories that is Pearson's chi-square test, and for
    ranks the Kruskal-Wallis test. Weighted people count by their effective number."""
    weights = np.ones(len(side)) if weights is None else weights
    target = np.sqrt(weights) * (side - np.average(side, weights=weights))
    centred = np.sqrt(weights)[:, None] * (terms - np.average(terms, axis=0, weights=weights))
    basis = orthonormal(centred, scale=float(np.abs(terms).max() * np.sqrt(weights.max())))
    if not basis.size or not target.any():
        return 1.0
    explained = np.square(basis.T @ target).sum() / np.square(target).sum()
    return float(chdtrc(basis.shape[1], (effective_number(weights) - 1) * explained))


def orthonormal(centred: Floats, scale: float = 1.0) -> Floats:
    """A basis of the columns, without those that repeat others or are rounding errors of numbers of that `scale`."""
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return vectors[:, sizes > 1e-9 * scale]


def effective_number(weights: Floats) -> float:
    """Kish's: so many people of equal weight would give a mean that is as precise."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _balanced_accuracy(terms: Floats, side: Flags) -> float:
    """Cross-validated: of a cut-off for one term, and of the likelier side for the shares of categories."""
    fold = np.empty(len(side), int)
    fold[np.argsort(side, kind="stable")] = np.arange(len(side)) % _MOST_FOLDS
    leaning = np.zeros(len(side))
    for number in np.unique(fold):
        test, train = fold == number, fold != number
        votes = np.where(side[train], 1 / side[train].sum(), -1 / (~side[train]).sum())
        if terms.shape[1] == 1:
            leaning[test] = _beyond_best_cut(terms[train, 0], votes, terms[test, 0])
        else:
            leaning[test] = terms[test] @ (votes @ terms[train])
    credit = (1 + np.sign(leaning.round(9)) * np.where(side, 1, -1)) / 2
    return float(credit[side].mean() + credit[~side].mean()) / 2


def _beyond_best_cut(values: Floats, votes: Floats, new: Floats) -> Floats:
    """1 where a new value is on the side of the positive votes, and -1 on the other."""
    levels, level_of = np.unique(values, return_inverse=True)
    if len(levels) < 2:
        return np.zeros(len(new))
    votes_below = np.cumsum(np.bincount(level_of, votes))[:-1]
    best = np.abs(votes_below).argmax()
    return np.sign(votes_below[best].round(9)) * np.sign(levels[best : best + 2].mean() - new)
