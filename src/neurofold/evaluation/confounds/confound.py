"""`Confound`: a variable that the audit checked, the rule that names it, and its wording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings
from neurofold.evaluation.confounds.univariate import Association, Encoding, People
from neurofold.evaluation.metrics import Decisions, Floats
from neurofold.evaluation.significance import ALPHA, holm
from neurofold.prep.profiles import analysed_band

WORTH_ADJUSTING = 0.5  # of a trace's least gap
_RIVALS_WITHIN = 0.05  # of the model's balanced accuracy


@dataclass(frozen=True)
class Study:
    """All that the audit reads."""

    recordings: pd.DataFrame
    people: People
    settings: Settings
    spectra: Floats | None  # people x frequencies, as recorded

    @property
    def band(self) -> tuple[float, float]:
        """The band that the model gets, in Hz."""
        return analysed_band(self.settings.signal.band, self.settings.representation)


@dataclass(frozen=True)
class Remedy:
    """What would remove a cause, or what was measured after the settings that should."""

    advice: str
    is_removed: bool = False  # as measured on the cleaned signal
    remainder: Sequence[Encoding] = ()  # of that measurement


@dataclass(frozen=True, eq=False)
class Confound:
    """A covariate or a trace of equipment, and how closely it goes with the label."""

    name: str
    values: pd.Series  # by subject and label: numbers, or each person's usual category
    spread: str  # its values in each class, in words
    association: Association | None  # None if it cannot be checked, as when one class lacks it
    encodings: Sequence[Encoding] = field(repr=False)  # with the rows of `values`
    column: str = ""  # of the recordings, if it is one
    relative_gap: float | None = None  # for a trace: the classes' gap over its least gap
    likely_cause: str = ""
    remedy: Remedy | None = None
    is_ambiguous: bool = False  # equipment and disease would leave the very same trace
    is_associated: bool = False  # with the label, enough to be named: see `judge`
    may_be_chance: bool = False  # imbalanced, but not significantly so
    model_score: float | None = None  # on the same classes as `score`
    why_unchecked: str = "only one class has it"  # if there is no association

    @property
    def score(self) -> float | None:
        """The balanced accuracy that it reaches alone, in the contrast that it tells best."""
        return self.association.score if self.association else None

    @property
    def is_removed(self) -> bool:
        """Whether it was measured again after cleaning, and was gone."""
        return self.remedy is not None and self.remedy.is_removed

    @property
    def may_be_disease(self) -> bool:
        """Whether it is a difference in the signal that a disease could make."""
        is_small = self.relative_gap is not None and self.relative_gap < WORTH_ADJUSTING
        return is_small or self.is_ambiguous

    @property
    def is_unresolved(self) -> bool:
        """Whether the classes differ in it, and nothing tells if equipment or disease is why."""
        if not (self.is_ambiguous and self.association and self.relative_gap):
            return False
        return self.relative_gap >= WORTH_ADJUSTING and self.association.p < ALPHA

    @property
    def rivals_model(self) -> bool:
        """Whether it tells the classes about as well as the model, and is still in the signal."""
        if self.is_removed or self.score is None or self.model_score is None:
            return False
        return self.score >= self.model_score - _RIVALS_WITHIN

    @property
    def summary(self) -> str:
        """What the audit found, in a few words for a table."""
        if self.association is None:
            return f"not checkable: {self.why_unchecked}"
        if self.is_unresolved:
            return "differs; may be the equipment or the disease"
        if self.is_associated and self.is_removed:
            return "tied to the label; measured as removed before training"
        if self.is_associated:
            return "rivals the model" if self.rivals_model else "tied to the label"
        if self.may_be_chance:
            return "uneven, perhaps by chance"
        return (
            "uneven, but not as equipment would make it" if self.association.is_imbalanced else ""
        )

    @property
    def message(self) -> str:
        """The warning, with the likely cause and the remedy."""
        if self.association is None:
            return f"The column {self.name} cannot be checked, because {self.why_unchecked}."
        if self.is_ambiguous:
            return (
                f"The classes differ in {self.name} ({self.spread}). This may be the equipment's "
                "gain or the disease: at this sampling rate they cannot be told apart, so it is "
                "not adjusted for. Check that all were recorded with the same settings."
            )
        text = (
            f"Confound: {self.name} alone tells {self.association.contrast.words} with a balanced "
            f"accuracy of {self.score:.0%} ({self.spread})."
        )
        if self.rivals_model:
            text += " That rivals the model."
        if self.may_be_chance:
            text += " With so few people, the tie may be chance."
        if self.likely_cause:
            text += f" {self.likely_cause}"
        if self.remedy:
            text += f" {self.remedy.advice}"
        return text

    def beside_model(self, decisions: Decisions, classes: Sequence[str]) -> Self:
        """Return it with `model_score`, if it is named and both sides of its contrast were tested.

        That is the model's balanced accuracy in the same contrast, when each person is given to
        the side that the model finds likelier.
        """
        if not (self.is_associated and self.association):
            return self
        contrast = self.association.contrast
        labels = np.array(classes)[decisions.truth]
        is_called_second = contrast.margin(decisions.scores, classes) > 0
        first_right = ~is_called_second[np.isin(labels, contrast.first)]
        second_right = is_called_second[np.isin(labels, contrast.second)]
        if not (len(first_right) and len(second_right)):
            return self
        return replace(self, model_score=float(first_right.mean() + second_right.mean()) / 2)


def judge(family: Sequence[Confound]) -> list[Confound]:
    """Return those of a family of tests that could be checked, each marked as named or not.

    A variable is named if it is large, and significant after Holm's correction over the family. A
    covariate is large if it is imbalanced, and a trace if it reaches its least gap. A dozen people
    cannot pass a correction for many tests, so a nearly perfect association is spared it.
    """
    tested = {each: each.association for each in family if each.association}
    corrected = holm([association.p for association in tested.values()])
    judged = []
    for (confound, association), holm_p in zip(tested.items(), corrected, strict=True):
        gap = confound.relative_gap
        is_large = association.is_imbalanced if gap is None else gap >= 1
        p = association.p if association.is_nearly_perfect else holm_p
        is_associated = is_large and p < ALPHA and not confound.is_ambiguous
        may_be_chance = association.is_imbalanced and holm_p >= ALPHA
        judged.append(replace(confound, is_associated=is_associated, may_be_chance=may_be_chance))
    return judged
