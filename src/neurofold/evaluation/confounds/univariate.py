"""How closely one variable is associated with the label, with the person as the unit.

A variable is tested through its *encodings*: matrices of people x terms, with NaN where it is
unknown. A category has one, with a term for each level. A number has several, so that an
association is found if it is no straight line, as when patients are the youngest and the oldest.

Classes are compared two sides at a time, in *contrasts*. `People.association` gives a p-value,
from `association_p`, and a size, the balanced accuracy that the variable reaches alone.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from neurofold.evaluation.metrics import Flags, Floats, ratio

PERSON = ["subject", "label"]  # someone with two labels, such as rest and task, is in each class
_MOST_FOLDS = 15
_IMBALANCED = 0.65  # balanced accuracy
_NEARLY_PERFECT = 0.9
_BINS = 5
_FEWEST_FOR_BINS = 25  # people
_WINSORISED = 0.05  # of the values at each end, so that one outlier decides nothing


class Encoding(NamedTuple):
    """One way to put a variable into a regression."""

    terms: Floats  # people x terms
    tests: int = 1  # multiplies its p: a variable's encodings share one test's risk of error


class Contrast(NamedTuple):
    """Two sides to compare: two classes, or the controls and all patients."""

    first: tuple[str, ...]
    second: tuple[str, ...]
    words: str  # follows "tells"

    def margin(self, probabilities: Floats, classes: Sequence[str]) -> Floats:
        """Return P(second side) - P(first side), from rows x classes."""
        first = probabilities[:, np.isin(classes, self.first)].sum(axis=1)
        second = probabilities[:, np.isin(classes, self.second)].sum(axis=1)
        return second - first


class Association(NamedTuple):
    """How well one variable tells the classes apart."""

    contrast: Contrast  # the one that the variable tells best
    score: float  # its balanced accuracy there, on unseen people
    p: float  # the smallest of any contrast, corrected for the encodings and the contrasts

    @property
    def is_imbalanced(self) -> bool:
        return self.score >= _IMBALANCED

    @property
    def is_nearly_perfect(self) -> bool:
        return self.score >= _NEARLY_PERFECT


class People:
    """The people of a table with `subject` and `label`. They are the rows of every encoding."""

    def __init__(self, table: pd.DataFrame, classes: Sequence[str]) -> None:
        by_person = table[PERSON].groupby(PERSON)
        self.person_of_row = by_person.ngroup().to_numpy()
        self.index = by_person.size().index
        self.labels = self.index.get_level_values("label").to_numpy(object)
        self.classes = [name for name in classes if name in self.labels]
        self.members = {name: self.labels == name for name in self.classes}

    def means(self, by_row: pd.Series | pd.DataFrame | Floats) -> Floats:
        """Return people x columns: the mean of the known values in each person's rows."""
        values = np.asarray(by_row, float).reshape(len(self.person_of_row), -1)
        is_known = np.isfinite(values)
        sums, counts = np.zeros((2, len(self.index), values.shape[1]))
        np.add.at(sums, self.person_of_row, np.where(is_known, values, 0))
        np.add.at(counts, self.person_of_row, is_known)
        return ratio(sums, counts).round(6)

    def contrasts(self, terms: Floats) -> list[tuple[Contrast, Flags, Flags]]:
        """Return each contrast whose classes have two known people or more, with its `split`."""
        is_known = known_rows(terms)
        classes = [name for name in self.classes if is_known[self.members[name]].sum() > 1]
        contrasts = []
        if len(classes) == len(self.classes) > 2:
            contrasts.append(Contrast((classes[0],), tuple(classes[1:]), "controls from patients"))
        for first, second in itertools.combinations(classes, 2):
            words = "the classes apart" if len(self.classes) == 2 else f"{first} from {second}"
            contrasts.append(Contrast((first,), (second,), words))
        return [(contrast, *self.split(terms, contrast)) for contrast in contrasts]

    def split(self, terms: Floats, contrast: Contrast) -> tuple[Flags, Flags]:
        """Return who is known and in the contrast, and which of those are on its second side."""
        is_second = np.isin(self.labels, contrast.second)
        is_compared = is_second | np.isin(self.labels, contrast.first)
        rows = is_compared & known_rows(terms)
        return rows, is_second[rows]

    def association(self, encodings: Sequence[Encoding]) -> Association | None:
        """Test a variable against the label. None if it is constant, or unknown in all but a class.

        With p_ce the `association_p` of encoding e in contrast c, Bonferroni's correction gives

            p = min(1, contrasts * min_ce(tests_e p_ce))

        Each contrast is scored with its encoding of the smallest p, and the best one is returned.
        p is that of the variable as a whole, so it may come from another contrast than the score.
        """
        contrasts = self.contrasts(encodings[0].terms)
        if not contrasts or not varies(encodings[0].terms):
            return None
        by_contrast = []
        for contrast, rows, side in contrasts:
            p_values = [tests * association_p(terms[rows], side) for terms, tests in encodings]
            p = min(p_values)
            score = _balanced_accuracy_alone(encodings[p_values.index(p)].terms[rows], side)
            by_contrast.append(Association(contrast, score, p))
        best = max(by_contrast, key=lambda each: round(each.score, 6))
        smallest_p = min(each.p for each in by_contrast)
        return best._replace(p=min(1.0, len(contrasts) * smallest_p))


def encode_number(values: Floats) -> list[Encoding]:
    """Return the encodings of one number a person.

    They are its winsorised value, its rank, the rank's distance from the middle, and the quintile
    from 25 people on. The first two each get a third of the risk of error, and the others a sixth.
    Without the quintile, the shares total 5/6, so the test is a little conservative. A number with
    only two values needs no more than itself.
    """
    column = values.reshape(-1, 1)
    known = column[np.isfinite(column)]
    if len(np.unique(known)) <= 2:
        return [Encoding(column)]
    winsorised = column.clip(*np.quantile(known, [_WINSORISED, 1 - _WINSORISED]))
    ranks = pd.DataFrame(column).rank(pct=True).to_numpy()
    encodings = [
        Encoding(winsorised if varies(winsorised) else column, 3),
        Encoding(ranks, 3),
        Encoding(absolute_deviations(ranks), 6),
    ]
    if len(known) >= _FEWEST_FOR_BINS:
        bins = np.ceil(ranks * _BINS)
        one_hot = bins == np.arange(1, _BINS + 1)
        encodings.append(Encoding(np.where(np.isnan(bins), np.nan, one_hot), 6))
    return encodings


def association_p(terms: Floats, side: Flags, weights: Floats | None = None) -> float:
    """Return the p of the score test of regressing `side` (people) on `terms` (people x terms).

    With R² the share of the side's variance that a weighted linear regression explains, r the rank
    of the centred terms, and n the `effective_number` of people:

        p = P(χ²_r > (n - 1) R²)

    For ranks that is the Kruskal-Wallis test. For categories it is Pearson's chi-square test, with
    n - 1 in place of n.
    """
    if weights is None:
        weights = np.ones(len(side))
    root = np.sqrt(weights)
    target = root * (side - np.average(side, weights=weights))
    centred = root[:, None] * (terms - np.average(terms, axis=0, weights=weights))
    basis = orthonormal_basis(centred, scale=np.abs(terms).max() * root.max())
    if not basis.size or not target.any():
        return 1.0
    r_squared = np.square(basis.T @ target).sum() / np.square(target).sum()
    return float(chdtrc(basis.shape[1], (effective_number(weights) - 1) * r_squared))


def effective_number(weights: Floats) -> float:
    """Return Kish's (Σ w)² / Σ w². So many people of equal weight give as precise a mean."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def orthonormal_basis(columns: Floats, scale: float = 1.0) -> Floats:
    """Return rows x rank: a basis of the columns, less rounding errors of numbers of `scale`."""
    vectors, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, singular_values > 1e-9 * scale]


def known_rows(terms: Floats) -> Flags:
    """Return which people have all of their terms."""
    return np.asarray(np.isfinite(terms).all(axis=1))


def varies(terms: Floats) -> bool:
    """Return whether any two people who have all of their terms differ."""
    known = terms[known_rows(terms)]
    return len(known) > 1 and bool(np.ptp(known, axis=0).any())


def absolute_deviations(values: Floats) -> Floats:
    """Return each value's distance from its column's median."""
    return np.abs(values - medians(values))


def medians(values: Floats) -> Floats:
    """Return each column's median, without its NaNs."""
    counts = np.isfinite(values).sum(axis=0)
    return _means_without_ends(values, (counts - 1) // 2)  # leaves the middle one or two


def trimmed_means(values: Floats, share: float) -> Floats:
    """Return each column's mean, without its NaNs and this share of its values at each end."""
    counts = np.isfinite(values).sum(axis=0)
    return _means_without_ends(values, (share * counts).astype(int))


def _means_without_ends(values: Floats, cuts: np.ndarray) -> Floats:
    """Return each column's mean, without its NaNs and its `cuts` lowest and highest values."""
    counts = np.isfinite(values).sum(axis=0)
    places = np.arange(len(values))[:, None]
    is_kept = (places >= cuts) & (places < counts - cuts) & (places < counts)
    kept = np.where(is_kept, np.sort(values, axis=0), 0)  # NaNs are sorted last
    return ratio(kept.sum(axis=0), is_kept.sum(axis=0))


def _balanced_accuracy_alone(terms: Floats, side: Flags) -> float:
    """Return the balanced accuracy of telling `side` from `terms`, in stratified folds.

    Each training person votes for their side, with 1 / the size of that side. One term is judged
    by its best cut-off, and shares of categories by the votes of each category. A tie, where
    neither side is favoured, is half right.
    """
    folds = np.empty(len(side), int)
    folds[np.argsort(side, kind="stable")] = np.arange(len(side)) % _MOST_FOLDS
    margin = np.zeros(len(side))  # positive for the second side
    for fold in np.unique(folds):
        test = folds == fold
        train = ~test
        votes = np.where(side[train], 1 / side[train].sum(), -1 / (~side[train]).sum())
        if terms.shape[1] == 1:
            margin[test] = _side_of_best_cut(terms[train, 0], votes, terms[test, 0])
        else:
            margin[test] = terms[test] @ (votes @ terms[train])
    credit = (1 + np.sign(margin.round(9)) * np.where(side, 1, -1)) / 2
    return float(credit[side].mean() + credit[~side].mean()) / 2


def _side_of_best_cut(values: Floats, votes: Floats, new: Floats) -> Floats:
    """Return 1 where a new value is on the side of the positive votes, and -1 on the other.

    The cut lies midway between two levels, where the sum of the votes below it is furthest from 0.
    """
    levels, level_of_value = np.unique(values, return_inverse=True)
    if len(levels) < 2:
        return np.zeros(len(new))
    votes_below = np.cumsum(np.bincount(level_of_value, votes))[:-1]
    best = np.abs(votes_below).argmax()
    cut = levels[best : best + 2].mean()
    return np.sign(votes_below[best].round(9)) * np.sign(cut - new)
