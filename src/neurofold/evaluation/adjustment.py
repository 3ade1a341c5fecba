"""The score among people who are alike in the confounds.

Each person is weighted by how likely someone with their confounds is to be in another class (overlap weights: Li,
Morgan and Zaslavsky, 2018; for more than two classes, Li and Li, 2019). The weighted classes then have the same
confounds, so a model that saw only those scores chance. The models are not fitted again.
"""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.confounds.covariates import WITHOUT_LABEL
from neurofold.evaluation.confounds.univariate import (
    People,
    View,
    association_p,
    effective_number,
    orthonormal,
    varies,
)
from neurofold.evaluation.intervals import TAIL, Interval, balanced_accuracy_limit
from neurofold.evaluation.metrics import Floats, confusion_metrics
from neurofold.evaluation.significance import ALPHA
from neurofold.evaluation.tallies import Decisions

# A tie too weak for a warning can still lift a model. It is adjusted for if it is significant by itself, or if the
# model's scores follow it.
_WEAK_TIE = 0.3  # p
_FOLLOWS = 1.645  # z, for a one-sided p of 0.05
_PEOPLE_A_WEAK_TIE = 10
_STILL_UNEVEN = 0.1  # p, of a further view among the weighted people
_FEWEST_EFFECTIVE = 3  # people in each class
_LEAST_WEIGHT = (
    0.5  # of each class; it falls to nothing as the confounds come to tell the class without error
)
_HARDLY_PENALISED = 100.0


@dataclass(frozen=True)
class AdjustedScore:
    """Balanced accuracy by person, with the people weighted."""

    confusions: Floats  # people x true x predicted, weighted
    imagined: Floats  # for each class, the weight of the intervals' imagined person
    effective_people: float
    design_effect: float

    @property
    def value(self) -> float:
        return float(confusion_metrics(self.confusions.sum(axis=0))["balanced_accuracy"])

    @property
    def interval(self) -> Interval:
        return Interval(min(self.value, self.limit(TAIL)), max(self.value, self.limit(1 - TAIL)))

    def limit(self, share_below: float) -> float:
        return balanced_accuracy_limit(
            self.confusions, self.design_effect, share_below, self.imagined
        )


@dataclass(frozen=True)
class Adjustment:
    confounds: list[Confound]  # that were adjusted for; without any, the score is the plain one
    weights: pd.Series | None  # by subject and label
    score: AdjustedScore | None  # None if the classes do not overlap, or only one was tested
    without_overlap: list[Confound]  # those that part the classes even when taken alone


def adjust(
    decisions: Decisions,
    classes: Sequence[str],
    audit: Sequence[Confound],
    asked: Collection[str],
    effect: float,
) -> Adjustment:
    """Adjust for what the audit names, for the columns `asked`, and for the weaker ties that the model follows."""
    rows = pd.DataFrame(
        {"subject": decisions.people[decisions.person], "label": np.array(classes)[decisions.truth]}
    )
    people = People(rows, classes)
    if len(people.classes) < 2:
        return Adjustment([], None, None, [])
    chosen = _chosen(people, people.means(pd.DataFrame(decisions.scores)), classes, audit, asked)
    weights = _balancing_weights(people, list(chosen.values()))
    if weights is None:
        apart = [
            confound
            for confound, views in chosen.items()
            if _balancing_weights(people, [views]) is None
        ]
        return Adjustment(list(chosen), None, None, apart)
    by_class = np.zeros((len(decisions.people), len(classes)))
    subjects = decisions.people.get_indexer(people.index.get_level_values("subject"))
    by_class[subjects, pd.Index(classes).get_indexer(people.labels)] = weights
    confusions = decisions.confusions() * by_class[:, :, None]
    sizes = confusions.sum(axis=2)
    # The imagined person is as heavy as the people who carry the score.
    imagined = np.square(sizes).sum(axis=0) / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny)
    effective = sum(effective_number(weights[people.labels == name]) for name in people.classes)
    score = AdjustedScore(
        confusions, imagined, effective * len(decisions.people) / len(weights), effect
    )
    return Adjustment(list(chosen), pd.Series(weights, people.index), score, [])


def _chosen(
    people: People,
    probabilities: Floats,
    classes: Sequence[str],
    audit: Sequence[Confound],
    asked: Collection[str],
) -> dict[Confound, list[Floats]]:
    """The confounds to adjust for, each with its views of the tested people. The first view is always used."""
    chosen, weak = {}, []
    for confound in audit:
        if confound.tie is None or confound.column == WITHOUT_LABEL:
            continue
        tested = confound.values.index.get_indexer(people.index)
        source = (
            confound.remedy.remainder if confound.remedy and confound.is_removed else confound.views
        )
        views = [
            View(view.terms[tested], view.tests) for view in source if varies(view.terms[tested])
        ]
        if not views:
            continue
        if confound.column in asked or (confound.is_tied and not confound.is_removed):
            chosen[confound] = [view.terms for view in views]
        elif not confound.may_be_disease:
            is_marked = not confound.is_removed and (
                confound.tie.p < ALPHA or confound.tie.is_nearly_perfect
            )
            if found := _followed(
                people, views, probabilities, classes, -np.inf if is_marked else _FOLLOWS
            ):
                p, first = found
                weak.append(
                    (
                        p,
                        confound,
                        [first.terms, *(view.terms for view in views if view is not first)],
                    )
                )
    weak.sort(key=lambda entry: entry[0])
    most = math.ceil(len(people.labels) / _PEOPLE_A_WEAK_TIE)
    return chosen | {confound: views for _, confound, views in weak[:most]}


def _followed(
    people: People,
    views: Sequence[View],
    probabilities: Floats,
    classes: Sequence[str],
    least_z: float,
) -> tuple[float, View] | None:
    """The view most tied to the label, with its p, of those that sway the model's scores within the classes."""
    found = []
    for contrast in people.contrasts(views[0].terms):
        rows, side = people.split(views[0].terms, contrast)
        first, second = (
            probabilities[rows][:, np.isin(classes, names)].sum(axis=1) for names in contrast[:2]
        )
        leaning = _within_sides(pd.Series(second - first).rank().to_numpy(), side)
        for view in views:
            terms = view.terms[rows]
            direction = _within_sides(
                terms @ (terms[side].mean(axis=0) - terms[~side].mean(axis=0)), side
            )
            correlation = (
                direction @ leaning / (np.linalg.norm(direction) * np.linalg.norm(leaning) or 1)
            )
            p = view.tests * association_p(terms, side)
            if p < _WEAK_TIE and correlation * math.sqrt(len(side) - 2) > least_z:
                found.append((p, view))
    return min(found, key=lambda entry: entry[0], default=None)


def _within_sides(values: Floats, side: np.ndarray) -> Floats:
    return values - np.where(side, values[side].mean(), values[~side].mean())


def _balancing_weights(people: People, confounds: Sequence[Sequence[Floats]]) -> Floats | None:
    """Start with each confound's first view, and add the further ones in which the weighted classes still differ."""
    if not confounds:
        return np.ones(len(people.labels))
    used, spare = (
        [views[0] for views in confounds],
        [terms for views in confounds for terms in views[1:]],
    )
    while (weights := _overlap_weights(people, used)) is not None:
        p_values = [_imbalance_p(people, terms, weights) for terms in spare]
        if not spare or min(p_values) >= _STILL_UNEVEN:
            break
        used.append(spare.pop(int(np.argmin(p_values))))
    return weights


def _imbalance_p(people: People, terms: Floats, weights: Floats) -> float:
    p_values = [1.0]
    for contrast in people.contrasts(terms):
        rows, side = people.split(terms, contrast)
        p_values.append(association_p(terms[rows], side, weights[rows]))
    return min(p_values)


def _overlap_weights(people: People, views: Sequence[Floats]) -> Floats | None:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    design = np.hstack([_standardised(terms, people.labels) for terms in views])
    with warnings.catch_warnings(
        action="ignore", category=ConvergenceWarning
    ):  # as it must be without overlap
        model = LogisticRegression(C=_HARDLY_PENALISED, tol=1e-7, max_iter=500).fit(
            design, people.labels
        )
    inverse = 1 / np.maximum(model.predict_proba(design), 1e-12)
    weights = inverse[people.labels[:, None] == model.classes_] / inverse.sum(axis=1)
    by_class = [weights[people.labels == name] for name in people.classes]
    overlaps = all(
        own.sum() >= _LEAST_WEIGHT and effective_number(own) >= _FEWEST_EFFECTIVE
        for own in by_class
    )
    return weights if overlaps else None


def _standardised(terms: Floats, labels: np.ndarray) -> Floats:
    """Being unknown is a level of its own, but for a class in which nobody is known: that one stays in the middle."""
    is_known = np.asarray(np.isfinite(terms).all(axis=1))
    is_informed = np.isin(labels, labels[is_known])
    centred = np.where(is_known[:, None], terms - terms[is_known].mean(axis=0), 0)
    unknown = np.where(is_informed, is_known - is_known[is_informed].mean(), 0)
    scale = np.abs(centred).max()
    return orthonormal(np.column_stack([centred / scale, unknown])) * np.sqrt(len(terms))
