"""How well each covariate predicts the label by itself, with people kept apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import kruskal
from sklearn.tree import DecisionTreeClassifier

from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.significance import ALPHA

_NOT_COVARIATES = ("recording", "subject", "label", "fingerprint", "amplitude")
_IN_WORDS = {"level": "contraction level", "sampling_rate": "sampling rate", "seconds": "recording length"}
_TIED = 0.3  # of the way from chance to perfect
_RIVALS_WITHIN = 0.05
_MOST_FOLDS = 30


@dataclass(frozen=True)
class Confound:
    name: str
    score: float  # balanced accuracy over the classes
    spread: str  # its values in each class
    is_tied: bool
    rivals_model: bool
    may_be_chance: bool

    @property
    def message(self) -> str:
        how = "rivals the model, which may be detecting it" if self.rivals_model else "is tied to the label"
        luck = " With so few people, the tie may be chance." * self.may_be_chance
        return f"Confound: {self.name} alone {how} (balanced accuracy {self.score:.0%}; {self.spread}).{luck}"


def audit_confounds(recordings: pd.DataFrame, classes: Sequence[str], model_score: float | None) -> list[Confound]:
    """Every covariate that varies and is known in two classes or more, the most predictive first."""
    confounds = []
    for column in recordings.columns.difference(_NOT_COVARIATES):
        known = recordings[recordings[column].notna()]
        values = known[column].round(3) if pd.api.types.is_numeric_dtype(known[column]) else known[column]
        if values.nunique() < 2 or (known.groupby("label")["subject"].nunique() > 1).sum() < 2:
            continue
        score, chance = _score(values, known["subject"], known["label"]), 1 / known["label"].nunique()
        is_tied = score >= chance + _TIED * (1 - chance)
        if not is_tied and chance < 0.5 and (is_patient := known["label"] != classes[0]).nunique() == 2:
            is_tied = _score(values, known["subject"], is_patient) >= (1 + _TIED) / 2
        rivals = is_tied and model_score is not None and score >= model_score - _RIVALS_WITHIN
        spread = "; ".join(
            f"{name}: {_describe(own)}" for name in classes if len(own := values[known["label"] == name])
        )
        may_be_chance = is_tied and _p_value(values, known["subject"], known["label"]) >= ALPHA
        confounds.append(Confound(_IN_WORDS.get(column, column), score, spread, is_tied, rivals, may_be_chance))
    return sorted(confounds, key=lambda confound: -confound.score)


def _score(values: pd.Series, subjects: pd.Series, labels: pd.Series) -> float:
    """Cross-validated balanced accuracy of cut-offs for a number, or of the likeliest class for a category."""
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


def _p_value(values: pd.Series, subjects: pd.Series, labels: pd.Series) -> float:
    """Kruskal-Wallis on each person's mean, or on their share of each category, with Bonferroni's correction."""
    table = values.to_frame() if pd.api.types.is_numeric_dtype(values) else pd.get_dummies(values, dtype=float)
    means = table.groupby([labels, subjects]).mean()
    varying = [own for _, own in means.items() if own.nunique() > 1]
    found = [kruskal(*(group for _, group in own.groupby(level=0))).pvalue for own in varying]
    return float(min(found, default=1.0)) * (len(found) if len(found) > 2 else 1)


def _even_weights(person: np.ndarray, truth: np.ndarray) -> Floats:
    """Classes count equally, and so do the people in each."""
    table = pd.DataFrame({"person": person, "truth": truth})
    own = table.groupby(["truth", "person"])["person"].transform("size")
    return 1 / (own * table.groupby("truth")["person"].transform("nunique")).to_numpy(float)


def _describe(values: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values):
        return "–".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
    return ", ".join(f"{share:.0%} {name}" for name, share in values.value_counts(normalize=True).head(3).items())
