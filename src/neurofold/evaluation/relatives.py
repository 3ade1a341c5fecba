"""Find people who belong together, such as twins or one person under two ids, in different folds.

A model can recognise a test person by a relative in training, and so know their label. Ids and
columns suggest who belongs together, and are tested against the labels and the signals. The signals
are also searched by themselves. Matched pairs, who never share a label, leak nothing.
"""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype
from scipy.spatial.distance import pdist, squareform
from scipy.special import bdtrc, gammainc, gammaincc, ndtri

from neurofold.config.settings import Settings
from neurofold.datasets.acquisition import CHANNEL_PREFIX
from neurofold.datasets.targets import column_of
from neurofold.errors import as_typed
from neurofold.evaluation.confounds.audit import with_sides
from neurofold.evaluation.confounds.covariates import covariate_columns
from neurofold.evaluation.metrics import Floats
from neurofold.io.spreadsheets.covariate_columns import CODED

Pairs = NDArray[np.int64]  # (pairs, 2), of people's numbers

_ALPHA = 0.005  # for all ids and columns together, and again for the signals alone
_FEW = 8  # people; more who share a value are a category, unless the column is named for kin
_NEAR = 0.3  # alike people are typically within this share of a class, by distance
_LARGEST_CLUSTER = 4  # people; more with alike signals may merely share a clinic
_FEWEST_CLUSTERS = 3  # real cohorts have an alike pair or two, which hardly move a score
_NEIGHBOURS = 12
_LEAST_GAP = 1.2  # a ratio of distances

# `P01_visit2` and `sub-01_ses-2` state that they are one person, and `family_id` who is related.
_VISIT = re.compile(r"(?<![a-z])(visit|ses|session|retest|follow.?up)[ _-]?\d*(?![a-z])")
_FAMILY = re.compile(r"family|(family|twin|household|pedigree)[ _-]?(id|no|number|code|pair)")
_KIN = re.compile(
    r"(famil(y|ie|ia)|twin|sibship|household|pedigree|kindred|patient|person|participant|subject"
    r"|mrn|surname|name|dob|birth.?date|date.of.birth)[ _-]?(id|no|number|code|pair|name)?"
)
_OCCASION = re.compile(r"(?i)dat(e|um)|day|week|month|year|time|batch|session|visit|record")


@dataclass(frozen=True)
class Relatives:
    """People who seem to belong together, and whom the folds part."""

    people: int
    example: tuple[str, str]  # two of their ids
    evidence: str  # completes "they have ..."
    column: str | None  # the one that joins them, if any


@dataclass(frozen=True)
class _Candidate:
    """A way in which people may belong together."""

    values: pd.Series  # by person's number; those with an equal value are suspected
    column: str | None = None  # None for a part of the ids
    is_kin: bool = False  # whether its name or form suggests relatives
    is_stated: bool = False  # whether it says so outright


def find_relatives(
    recordings: pd.DataFrame, tested: pd.DataFrame, signals: list[Floats], settings: Settings
) -> Relatives | None:
    """Return the relatives in different folds, by the first of columns, ids and signals to tell.

    `tested` has the subject, repeat and fold of whoever was tested. Each of `signals` has a row of
    measures for each recording. For a number, the sides of its median take the labels' place.
    """
    if target := settings.dataset.target:
        # People with the same target share their side, and may be alike, without being related.
        recordings = with_sides(recordings, settings).drop(columns=column_of(target))
    cohort = _Cohort(recordings, tested, signals)
    candidates = [*_columns(recordings, cohort.numbers), *_id_parts(cohort.ids)]
    suspects = [(candidate, cohort.groups(candidate)) for candidate in candidates]
    suspects = [(candidate, groups) for candidate, groups in suspects if len(cohort.leaks(groups))]
    for candidate, groups in suspects:
        if support := cohort.support(candidate, groups, _ALPHA / (2 * len(suspects))):
            source = f"the same {candidate.column}" if candidate.column else "similar ids"
            return cohort.relatives(groups, f"{source} and {support}", candidate.column)
    clusters = cohort.clusters()
    if len(cohort.leaks(clusters)) and cohort.mostly_share_labels(_links(clusters)):
        return cohort.relatives(clusters, "signals far more alike than other people's", None)
    return None


def relatives_sentence(relatives: Relatives) -> str:
    """Say who seems to belong together, on what evidence, and how to keep them in one fold."""
    remedy = "add a column such as family that joins them, and dataset.group=family"
    if column := relatives.column:
        is_word = column.isascii() and column.isidentifier()
        value = column if is_word else json.dumps(column, ensure_ascii=False)
        remedy = f"add {as_typed('dataset.group', value)}"
    first, second = relatives.example
    return (
        f"{relatives.people} people in different folds, such as {first} and {second}, have "
        f"{relatives.evidence}, so they may be relatives or one person: {remedy}."
    )


class _Cohort:
    """The people by number, with their labels, their folds and the distances of their signals."""

    def __init__(
        self, recordings: pd.DataFrame, tested: pd.DataFrame, signals: list[Floats]
    ) -> None:
        self.numbers, subjects = pd.factorize(recordings["subject"])
        self.ids = pd.Series(subjects.astype(str))
        self.labels = pd.factorize(recordings["label"].groupby(self.numbers).first())[0]
        folds = tested.groupby(["subject", "repeat"])["fold"].first().unstack()
        self.folds = folds.reindex(subjects).fillna(-1).to_numpy()  # a hold-out tests only some
        of_channels = recordings.filter(like=CHANNEL_PREFIX).to_numpy(float)
        blocks = [block for block in (*signals, of_channels) if len(block) == len(recordings)]
        self.distances = self._distances(blocks)

    def groups(self, candidate: _Candidate) -> list[list[int]]:
        """Return the people of each value that only a few have, in the order of the values."""
        people = len(self.ids)
        most = people / 4 if candidate.is_kin and candidate.column else min(_FEW, people / 6)
        by_value = candidate.values.groupby(candidate.values.to_numpy()).groups
        groups = [sorted(set(members)) for members in by_value.values()]
        few = [group for group in groups if len(group) <= max(2, most)]
        return few if len(few) > 1 else []

    def leaks(self, groups: list[list[int]]) -> Pairs:
        """Return the pairs within the groups who share a label and not a fold."""
        pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
        parted = self._parted(np.array(pairs, int).reshape(-1, 2))
        return parted[self._share_label(parted)]

    def support(self, candidate: _Candidate, groups: list[list[int]], alpha: float) -> str | None:
        """Return what the parted members of the groups share beyond chance, in words.

        Labels alone do not count for a scale, a day or a batch, which may well follow the class.
        """
        links = self._parted(_links(groups))
        sizes = np.array([len(group) for group in groups])
        are_kin = candidate.is_kin and sizes.max() <= _LARGEST_CLUSTER
        if (are_kin or self.mostly_share_labels(links)) and self._are_alike(links, alpha):
            # Near values of a quantity, such as age, give alike signals too.
            is_quantity = is_numeric_dtype(candidate.values) and not candidate.is_kin
            next_values = np.array([(a[0], b[-1]) for a, b in itertools.pairwise(groups)])
            if not is_quantity or np.median(self._nearness(next_values)) > _NEAR:
                return "alike signals"
        is_planned = sizes.min() > 1 and sizes.var() < sizes.mean() / 4  # chance is less even
        is_code = candidate.column and is_planned and not _OCCASION.search(candidate.column)
        chance = _chance_of_same(self.labels[np.concatenate(groups)])
        p = bdtrc(self._share_label(links).sum() - 1, len(links), chance)  # the binomial tail
        is_stated = candidate.is_stated and 2 * sizes.sum() > candidate.values.index.nunique()
        if is_stated or ((candidate.is_kin or is_code) and p < alpha):
            return "the same label"
        return None

    def mostly_share_labels(self, links: Pairs) -> bool:
        """Return whether the share of links within a class is nearer to 1 than to chance."""
        least = (1 + _chance_of_same(self.labels)) / 2
        return bool(self._share_label(links).sum() > least * len(links))

    def clusters(self) -> list[list[int]]:
        """Return small groups whose signals lie close together and far from everyone else's.

        With d_j the distance to a person's j-th neighbour, the gaps j log(d_(j+1) / d_j) of
        unrelated people are exponential, with a mean of 1 / the data's dimension (Levina and
        Bickel, 2004). The further neighbours give that mean. A group is each other's nearest
        people. Among n unrelated people, fewer than n exp(-t) / 5 groups are expected to have a
        gap of t means after them. The k widest are returned if a Poisson count of k is unlikely.
        """
        people = len(self.ids)
        if self.distances is None or people <= _NEIGHBOURS:
            return []
        nearest = np.argsort(self.distances, axis=1)[:, :_NEIGHBOURS]
        distances = np.take_along_axis(self.distances, nearest, axis=1)
        steps = np.diff(np.log(distances + 1e-9), axis=1)
        gaps = steps * np.arange(1, _NEIGHBOURS)
        usual = np.median(gaps[:, _LARGEST_CLUSTER - 1 :]) / np.log(2) + 1e-9
        widths = {}
        for size in range(2, _LARGEST_CLUSTER + 1):
            circles = [{person, *nearest[person, : size - 1]} for person in range(people)]
            for circle in circles:
                members = sorted(circle)
                step = steps[members, size - 2].min()
                is_closed = all(circles[member] == circle for member in members)
                if is_closed and step > np.log(_LEAST_GAP):
                    widths[tuple(members)] = (size - 1) * step / usual
        ranked = sorted(widths, key=widths.__getitem__, reverse=True)
        counts = np.arange(_FEWEST_CLUSTERS, len(ranked) + 1)
        expected = people / 5 * np.exp([-widths[ranked[count - 1]] for count in counts])
        p_values = gammainc(counts, expected)
        if not np.any(p_values < _ALPHA / 5):  # the best of several counts is taken
            return []
        return [list(members) for members in ranked[: counts[p_values.argmin()]]]

    def relatives(self, groups: list[list[int]], evidence: str, column: str | None) -> Relatives:
        """Count the groups' parted people, and take the most alike pair as the example."""
        leaks = self.leaks(groups)
        first, second = self.ids.iloc[leaks[self._nearness(leaks).argmin()]]
        return Relatives(len(np.unique(leaks)), (first, second), evidence, column)

    def _parted(self, pairs: Pairs) -> Pairs:
        return pairs[(self.folds[pairs[:, 0]] != self.folds[pairs[:, 1]]).any(axis=1)]

    def _share_label(self, pairs: Pairs) -> NDArray[np.bool_]:
        return self.labels[pairs[:, 0]] == self.labels[pairs[:, 1]]

    def _nearness(self, pairs: Pairs) -> Floats:
        """Return the second's mid-rank within their class by distance from the first, in 0 to 1."""
        if self.distances is None:
            return np.ones(len(pairs))
        first, second = pairs.T
        distances = self.distances[first]
        is_rival = (self.labels == self.labels[second, None]) & np.isfinite(distances)
        is_nearer = distances <= self.distances[first, second][:, None]
        return ((is_rival & is_nearer).sum(axis=1) - 0.5) / is_rival.sum(axis=1)

    def _are_alike(self, links: Pairs, alpha: float) -> bool:
        """Test the links' nearness, which is uniform among unrelated people, by Fisher's method."""
        nearness = self._nearness(links)
        p = gammaincc(len(links), -np.log(nearness).sum())
        return bool(p < alpha and np.median(nearness) <= _NEAR)

    def _distances(self, blocks: list[Floats]) -> Floats | None:
        """Return the distances between people, with infinity on the diagonal, if any are measured.

        Each measure becomes normal scores, less its class's mean, and each block weighs the same.
        """
        scaled = []
        for block in blocks:
            means = pd.DataFrame(block).groupby(self.numbers).mean().to_numpy()
            means = means[:, means.max(axis=0) > means.min(axis=0)]  # which NaN is not
            if means.size:
                scores = ndtri(pd.DataFrame(means).rank().to_numpy() / (len(means) + 1))
                for label in np.unique(self.labels):
                    scores[self.labels == label] -= scores[self.labels == label].mean(axis=0)
                scaled.append(scores / np.sqrt(scores.shape[1]))
        if not scaled:
            return None
        distances: Floats = squareform(pdist(np.hstack(scaled)))
        np.fill_diagonal(distances, np.inf)
        return distances


def _columns(recordings: pd.DataFrame, numbers: NDArray[np.intp]) -> list[_Candidate]:
    """Return a candidate for each column of the user's table, first those named for relatives."""
    coded = [column for column in recordings if column.startswith(CODED)]
    candidates = []
    for column in dict.fromkeys([*covariate_columns(recordings), *coded]):
        name = column.removeprefix(CODED).removesuffix(" (table)")
        values = recordings[column].set_axis(numbers).dropna().infer_objects()
        if not is_numeric_dtype(values):
            values = values.astype(str)
        is_kin = bool(_KIN.fullmatch(name.casefold()))
        is_stated = bool(_FAMILY.fullmatch(name.casefold()))
        candidates.append(_Candidate(values, name, is_kin, is_stated))
    return sorted(candidates, key=lambda candidate: not candidate.is_kin)


def _id_parts(ids: pd.Series) -> Iterator[_Candidate]:
    """Yield the parts of the ids that may name a person or a family."""
    ids = ids.str.casefold()
    without_visit = ids.str.replace(_VISIT, "", regex=True).str.strip(" _-.")
    if without_visit.ne(ids).any():
        yield _Candidate(without_visit, is_kin=True, is_stated=True)
    # `P01` of `P01b` and `P01-L`, and `S1-P01` of `S1-P01-2`
    for stem in (r"^(\D*\d+)", r"^(\D*\d+\D+\d+)"):
        yield _Candidate(ids.str.extract(stem, expand=False).dropna(), is_kin=True)
    # `pre01` and `post01` look like the running numbers of two sites, and `1011` and `1012` of one.
    for part in (r"(\d+)\D*$", r"^(.+).$", r"^([^\W_]+)[\W_]"):
        yield _Candidate(ids.str.extract(part, expand=False).dropna())


def _links(groups: list[list[int]]) -> Pairs:
    """Return a chain through each group in a random order, whose links chance leaves unrelated."""
    random = np.random.default_rng(0)
    links = [link for group in groups for link in itertools.pairwise(random.permutation(group))]
    return np.array(links, int).reshape(-1, 2)


def _chance_of_same(labels: NDArray[np.intp]) -> float:
    return float(np.square(np.bincount(labels) / len(labels)).sum())
