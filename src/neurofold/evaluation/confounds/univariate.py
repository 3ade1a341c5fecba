"""How well one variable predicts the label by itself, with people kept apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import kruskal
from sklearn.tree import DecisionTreeClassifier

from neurofold.evaluation.metrics import Floats

_MOST_FOLDS = 15
_UNEVEN = 0.3  # of the way from chance to perfect


@dataclass(frozen=True)
class UnivariateScore:
    score: float  # balanced accuracy
    chance: float
    task: str = ""

    @property
    def progress(self) -> float:
        """How far the score is on the way from chance to perfect."""
        return (self.score - self.chance) / (1 - self.chance)

    @property
    def is_uneven(self) -> bool:
        return self.progress >= _UNEVEN


def univariate_score(
    values: pd.Series, subjects: pd.Series, labels: pd.Series, classes: Sequence[str]
) -> UnivariateScore:
    """The score over all classes or, if it is further from chance, that of controls against all patients."""
    every_class = UnivariateScore(_balanced_accuracy(values, subjects, labels), 1 / labels.nunique())
    is_patient = labels != classes[0]
    if labels.nunique() == 2 or is_patient.nunique() == 1:
        return every_class
    patients = UnivariateScore(_balanced_accuracy(values, subjects, is_patient), 0.5, "controls from patients")
    return max(every_class, patients, key=lambda alone: alone.progress)


def p_value(values: pd.Series, subjects: pd.Series, labels: pd.Series) -> float:
    """Kruskal-Wallis on each person's mean, or on their share of each category, with Bonferroni's correction."""
    table = values.to_frame() if pd.api.types.is_numeric_dtype(values) else pd.get_dummies(values, dtype=float)
    means = table.groupby([labels, subjects]).mean()
    found = [
        kruskal(*(people for _, people in column.groupby(level=0))).pvalue
        for _, column in means.items()
        if column.nunique() > 1
    ]
    tests = len(found) if len(found) > 2 else 1  # the shares of two categories are one test
    return float(min(found, default=1.0)) * tests


def can_be_checked(values: pd.Series, subjects: pd.Series, labels: pd.Series) -> bool:
    """Whether the values vary, and are known for several people in each of two classes."""
    return values.nunique() > 1 and (subjects.groupby(labels).nunique() > 1).sum() >= 2


def _balanced_accuracy(values: pd.Series, subjects: pd.Series, labels: pd.Series) -> float:
    """Cross-validated, of cut-offs for a number, or of the likeliest class for a category."""
    person, truth = pd.factorize(subjects, sort=True)[0], pd.factorize(labels, sort=True)[0]
    classes, is_number = truth.max() + 1, pd.api.types.is_numeric_dtype(values)
    codes = values.to_numpy(float) if is_number else pd.factorize(values)[0]
    credit = np.zeros(len(truth))
    for fold in np.unique(person % _MOST_FOLDS):
        test = person % _MOST_FOLDS == fold
        weights = _even_weights(person[~test], truth[~test])
        if is_number:
            tree = DecisionTreeClassifier(max_leaf_nodes=classes, random_state=0)
            tree.fit(codes[~test, None], truth[~test], sample_weight=weights)
            credit[test] = tree.predict(codes[test, None]) == truth[test]
        else:
            mass = np.zeros((codes.max() + 1, classes))
            np.add.at(mass, (codes[~test], truth[~test]), weights)
            best = np.isclose(mass, mass.max(axis=1, keepdims=True))
            credit[test] = (best / best.sum(axis=1, keepdims=True))[codes[test], truth[test]]
    return float(np.average(credit, weights=_even_weights(person, truth)))


def _even_weights(person: np.ndarray, truth: np.ndarray) -> Floats:
    """Classes count equally, and so do the people in each."""
    counts = np.zeros((truth.max() + 1, person.max() + 1))
    np.add.at(counts, (truth, person), 1)
    people_in_class = (counts > 0).sum(axis=1)
    return 1 / (counts[truth, person] * people_in_class[truth])
