"""The adjusted score: balanced accuracy among people who are alike in the confounds.

Each person is weighted by how likely someone with their confounds is to be in another class. These
are overlap weights (Li, Morgan and Zaslavsky, 2018; for more than two classes, Li and Li, 2019).
The weighted classes then have nearly the same confounds, so a model that saw only those scores
chance. The models are not fitted again.

Person i has the class y_i, one of K, and the confounds x_i. They were tested n_i times (once in
each repeat that tested them), and called rightly c_i times. Σ_k is a sum over the people with
y_i = k. Someone with two labels, such as rest and task, has an i for each.

The design effect d is the factor by which shared training people widen a score's variance: 2 in
cross-validation, and 1 with a single test part (`intervals.design_effect`).

1. Propensity scores (`_overlap_weights`). A multinomial logistic regression of y on x, with hardly
   any penalty, is fitted to the tested people. The floor keeps 1 / e finite:

       e_k(x_i) = max(P(y = k | x_i), 1e-12)

2. Overlap weights (`_overlap_weights`). For two classes, this is 1 - e_{y_i}(x_i):

       w_i = (1 / e_{y_i}(x_i)) / (1 / e_1(x_i) + ... + 1 / e_K(x_i))

   Without confounds, `_balancing_weights` fits nothing and sets w_i = 1, so A is the plain score.
   The check of overlap in step 4 is then left out.

3. The score (`AdjustedScore.estimate`), a mean over the classes of the weighted hit rate:

       A = mean_k(Σ_k w_i c_i / Σ_k w_i n_i)

4. The effective number of people (`_weighted_score`), by Kish's formula in each class:

       N_k = (Σ_k w_i)² / Σ_k w_i²,   N = (N_1 + ... + N_K) * subjects / number of i

   The last factor is 1 unless someone has two labels. If any N_k < 3 or any Σ_k w_i < 0.5, the
   classes do not overlap, and there is no score (`_overlap_weights`). Nor is there one if that
   holds for a named confound alone.

5. The interval (`AdjustedScore.limit`), by a Bayesian bootstrap with the w_i held fixed. Each
   subject draws g_i ~ Gamma(1 / d), and each class draws h_k ~ Gamma(1 / (K d)) for a
   pseudo-observation that is as heavy as those who carry the score:

       s_k = Σ_k (w_i n_i)² / Σ_k w_i n_i
       A*  = mean_k((Σ_k g_i w_i c_i + r h_k s_k) / (Σ_k g_i w_i n_i + h_k s_k))

   The lower limit is the 2.5 % quantile of A* with r = 0, and the upper limit is the 97.5 %
   quantile with r = 1. The interval is widened to hold A, if need be.
   `intervals.balanced_accuracy_limit` draws A*: its c_ik is w_i c_i, and its n_ik is w_i n_i.
   Under `dataset.group`, w_i c_i and w_i n_i are first added up in each group, which draws one g_i.

6. The test (`conclusion.conclude`). There is no p-value. As one of m methods, the score is above
   chance if the 2.5 % / m quantile of A* with r = 0 exceeds 1 / K. There, that reads
   `adjusted.limit(TAIL / test.methods) > test.chance`: `TAIL` is 2.5 %, `test.methods` is m, and
   `test.chance` is 1 / K.

`choose_confounds` and `_balancing_weights` decide what is in x.
"""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np
import pandas as pd

from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.confounds.covariates import WITHOUT_LABEL
from neurofold.evaluation.confounds.univariate import (
    Encoding,
    People,
    association_p,
    effective_number,
    known_rows,
    orthonormal_basis,
    varies,
)
from neurofold.evaluation.intervals import TAIL, Estimate, balanced_accuracy_limit
from neurofold.evaluation.metrics import (
    Decisions,
    Flags,
    Floats,
    mean_of_defined,
    ratio,
    sum_by_group,
)
from neurofold.evaluation.significance import ALPHA

_HARDLY_PENALISED = 100.0  # scikit-learn's C
_LEAST_PROPENSITY = 1e-12
_LEAST_EFFECTIVE_PEOPLE = 3  # N_k
_LEAST_WEIGHT = 0.5  # Σ_k w_i, which falls to 0 as the confounds come to tell the class perfectly
_WEAK_ASSOCIATION_P = 0.3
_FOLLOWS_Z = 1.645  # for a one-sided p of 0.05
_PEOPLE_A_WEAK_CONFOUND = 10
_IMBALANCED_P = 0.1


@dataclass(frozen=True)
class AdjustedScore:
    """Balanced accuracy by person, with the people weighted."""

    confusions: Floats  # subjects or groups x true x predicted, times w_i
    pseudo_sizes: Floats  # s_k
    effective_people: float  # N
    design_effect: float  # d

    @cached_property
    def estimate(self) -> Estimate:
        """A, with its interval."""
        confusion = self.confusions.sum(axis=0)
        hits = confusion.diagonal()  # Σ_k w_i c_i
        tests = confusion.sum(axis=1)  # Σ_k w_i n_i, which is 0 for a class that was not tested
        value = float(mean_of_defined(ratio(hits, tests), at_least=2))  # A
        return Estimate(value, self.limit(TAIL), self.limit(1 - TAIL)).around(value)

    def limit(self, quantile: float) -> float:
        """Return this quantile of A*, with r = 0 below the median and r = 1 above it."""
        return balanced_accuracy_limit(
            confusions=self.confusions,  # w_i c_i on the diagonal, in a row that sums to w_i n_i
            effect=self.design_effect,  # d
            quantile=quantile,
            pseudo_sizes=self.pseudo_sizes,  # s_k
        )


@dataclass(frozen=True)
class Adjustment:
    """What was adjusted for, and what came of it."""

    confounds: list[Confound]  # without any, the score is the plain one
    score: AdjustedScore | None = None  # None without overlap, or if only one class was tested
    without_overlap: Sequence[Confound] = ()  # those that part the classes even when taken alone


def adjust(
    decisions: Decisions,
    classes: Sequence[str],
    audited: Sequence[Confound],
    asked: Collection[str],
    design_effect: float,
) -> Adjustment:
    """Adjust decisions by person for the confounds that matter, and for the columns `asked`."""
    subjects = decisions.people[decisions.person]
    labels = np.array(classes)[decisions.truth]
    people = People(pd.DataFrame({"subject": subjects, "label": labels}), classes)
    if len(people.classes) < 2:
        return Adjustment([])
    chosen = choose_confounds(people, people.means(decisions.scores), classes, audited, asked)
    weights = _balancing_weights(people, chosen.values())
    without_overlap = []
    for confound, encodings in chosen.items():
        # A further confound can make the fit seem to overlap where one alone parts the classes.
        is_in_doubt = weights is None or (confound.is_associated and len(chosen) > 1)
        if is_in_doubt and _balancing_weights(people, [encodings]) is None:
            without_overlap.append(confound)
    if weights is None or without_overlap:
        return Adjustment(list(chosen), None, without_overlap)
    return Adjustment(list(chosen), _weighted_score(decisions, people, weights, design_effect))


def _overlap_weights(people: People, confounds: Sequence[Floats]) -> Floats | None:
    """Return w_i, or None if the classes do not overlap. Each confound is people x terms."""
    from sklearn.exceptions import ConvergenceWarning

    from neurofold.models.learnt import logistic_regression

    x = np.hstack([_standardise(terms, people.labels) for terms in confounds])
    model = logistic_regression(_HARDLY_PENALISED, tol=1e-7, max_iter=500)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(x, people.labels)  # without overlap, it cannot converge
    propensity = np.maximum(model.predict_proba(x), _LEAST_PROPENSITY)  # e_k(x_i)
    inverse = 1 / propensity  # people x classes
    is_own_class = people.labels[:, None] == model.classes_
    weights = inverse[is_own_class] / inverse.sum(axis=1)  # w_i
    for is_member in people.members.values():
        own = weights[is_member]
        if own.sum() < _LEAST_WEIGHT or effective_number(own) < _LEAST_EFFECTIVE_PEOPLE:
            return None
    return weights


def _weighted_score(
    decisions: Decisions, people: People, weights: Floats, design_effect: float
) -> AdjustedScore:
    """Weight each person's confusion matrix by w_i, and work out s_k and N."""
    counts = decisions.confusions()  # n_i in the row y_i, with c_i on the diagonal
    weight_of_row = np.zeros(counts.shape[:2])
    weight_of_row[decisions.person, decisions.truth] = weights[people.person_of_row]
    confusions = sum_by_group(counts * weight_of_row[:, :, None], decisions.groups)
    sizes = confusions.sum(axis=2)  # w_i n_i
    class_sizes = np.maximum(sizes.sum(axis=0), np.finfo(float).tiny)
    pseudo_sizes = np.square(sizes).sum(axis=0) / class_sizes  # s_k
    by_class = [effective_number(weights[rows]) for rows in people.members.values()]  # N_k
    effective_people = sum(by_class) * len(decisions.people) / len(weights)  # N
    return AdjustedScore(confusions, pseudo_sizes, effective_people, design_effect)


def choose_confounds(
    people: People,
    probabilities: Floats,
    classes: Sequence[str],
    audited: Sequence[Confound],
    asked: Collection[str],
) -> dict[Confound, list[Encoding]]:
    """Return the confounds to adjust for, each with its encodings for the tested people.

    The first of these rules that applies decides:

    1. Unusable. One that the audit could not check, or that does not vary among these people, is
       left out even if it was asked for. So is the lack of a label (`WITHOUT_LABEL`).
    2. Asked for, or named. One in `asked` is taken, and so is one that the audit names, unless
       cleaning removed it.
    3. Perhaps the disease. A difference in the signal that a disease could make
       (`may_be_disease`) is left out: adjusting for it could hide the disease.
    4. Weak. An association too weak for a warning can still lift a model. One is a candidate if an
       encoding has p < 0.3 among these people, and the model's scores follow that encoding. They
       need not if the audit found it significant (before Holm's correction) or nearly perfect, and
       cleaning did not remove it.

    Candidates are taken by the smallest p, at most one for every ten people (rounded up). Each has
    the encoding with that p moved to the front, since the first is the one that x starts with.
    """
    chosen = {}
    weak = []
    for confound in audited:
        association = confound.association
        if association is None or confound.column == WITHOUT_LABEL:
            continue
        encodings = _encodings_of(confound, people)
        if not encodings:
            continue
        if confound.column in asked or (confound.is_associated and not confound.is_removed):
            chosen[confound] = encodings
            continue
        if confound.may_be_disease:
            continue
        is_marked = association.p < ALPHA or association.is_nearly_perfect
        must_follow = confound.is_removed or not is_marked
        candidates = _weak_encodings(people, encodings, probabilities, classes, must_follow)
        if candidates:
            p, index = min(candidates, key=itemgetter(0))
            encodings.insert(0, encodings.pop(index))
            weak.append((p, confound, encodings))
    weak.sort(key=itemgetter(0))
    most = math.ceil(len(people.labels) / _PEOPLE_A_WEAK_CONFOUND)
    for _, confound, encodings in weak[:most]:
        chosen[confound] = encodings
    return chosen


def _encodings_of(confound: Confound, people: People) -> list[Encoding]:
    """Return the encodings that vary among these people. Of a removed cause, take what is left."""
    source = confound.encodings
    if confound.remedy and confound.is_removed:
        source = confound.remedy.remainder
    rows = confound.values.index.get_indexer(people.index)
    return [Encoding(terms[rows], tests) for terms, tests in source if varies(terms[rows])]


def _weak_encodings(
    people: People,
    encodings: Sequence[Encoding],
    probabilities: Floats,
    classes: Sequence[str],
    must_follow: bool,
) -> list[tuple[float, int]]:
    """Return the p and the index of each encoding with p < 0.3 that the model follows, if it must.

    In each contrast, the terms are projected on the difference between the sides' means. The model
    follows them if z = ρ √(people - 2) > 1.645, where ρ is the correlation, within the sides, of
    that projection with the rank of the model's margin.

    p is multiplied by the encoding's `tests`, as in the audit: the smallest p stands for the whole
    confound, and one with more encodings would otherwise be chosen more often by chance.
    """
    weak = []
    for contrast, rows, side in people.contrasts(encodings[0].terms):
        margin = contrast.margin(probabilities[rows], classes)
        ranks = _centre_within_sides(pd.Series(margin).rank().to_numpy(), side)
        for index, encoding in enumerate(encodings):
            terms = encoding.terms[rows]
            direction = terms[side].mean(axis=0) - terms[~side].mean(axis=0)
            projection = _centre_within_sides(terms @ direction, side)
            norms = np.linalg.norm(projection) * np.linalg.norm(ranks)
            correlation = projection @ ranks / (norms or 1)
            p = encoding.tests * association_p(terms, side)
            is_followed = correlation * math.sqrt(len(side) - 2) > _FOLLOWS_Z
            if p < _WEAK_ASSOCIATION_P and (is_followed or not must_follow):
                weak.append((p, index))
    return weak


def _centre_within_sides(values: Floats, side: Flags) -> Floats:
    return values - np.where(side, values[side].mean(), values[~side].mean())


def _balancing_weights(people: People, confounds: Collection[list[Encoding]]) -> Floats | None:
    """Return w_i for an x that balances the classes, or None if they do not overlap.

    x starts with each confound's first encoding. While the weighted classes still differ in a
    further encoding (p < 0.1), the most imbalanced one is added.
    """
    if not confounds:
        return np.ones(len(people.labels))
    used = []
    spare = []
    for first, *further in confounds:
        used.append(first.terms)
        spare += [encoding.terms for encoding in further]
    while True:
        weights = _overlap_weights(people, used)
        if weights is None or not spare:
            return weights
        p_values = [_imbalance_p(people, terms, weights) for terms in spare]
        if min(p_values) >= _IMBALANCED_P:
            return weights
        used.append(spare.pop(np.argmin(p_values)))


def _imbalance_p(people: People, terms: Floats, weights: Floats) -> float:
    """Return the smallest p of any contrast between the weighted classes.

    It is not multiplied by `tests`. It checks the balance of a confound that is chosen already, and
    a correction would only let more imbalance pass.
    """
    p = 1.0
    for _, rows, side in people.contrasts(terms):
        p = min(p, association_p(terms[rows], side, weights[rows]))
    return p


def _standardise(terms: Floats, labels: np.ndarray) -> Floats:
    """Return a confound's columns of x: uncorrelated, with mean 0 and variance 1.

    An unknown value becomes the mean, and a further column says that it was unknown. A class in
    which nobody's value is known stays in the middle of that column, or it would tell the class.
    """
    is_known = known_rows(terms)
    class_has_values = np.isin(labels, labels[is_known])
    centred = np.where(is_known[:, None], terms - terms[is_known].mean(axis=0), 0)
    indicator = np.where(class_has_values, is_known - is_known[class_has_values].mean(), 0)
    columns = np.column_stack([centred / np.abs(centred).max(), indicator])
    return orthonormal_basis(columns) * np.sqrt(len(terms))
