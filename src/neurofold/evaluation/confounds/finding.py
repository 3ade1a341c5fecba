"""One thing that was checked, and how it is put into words."""

from dataclasses import dataclass, field

import pandas as pd

from neurofold.evaluation.confounds.univariate import Tie, View

_RIVALS_WITHIN = 0.05


@dataclass(frozen=True)
class Remedy:
    """What would remove a cause, or what was found after the settings that should."""

    advice: str
    is_removed: bool = False  # as measured on the cleaned signal
    remainder: tuple[View, ...] = ()  # of that measurement


@dataclass(frozen=True, eq=False)
class Confound:
    name: str
    values: pd.Series  # by subject and label: numbers, or each person's usual category
    spread: str  # its values in each class
    tie: Tie | None = None  # None if it cannot be checked, since only one class has it
    views: tuple[View, ...] = field(
        default=(), repr=False
    )  # with the rows of `values`; none if it cannot be adjusted
    is_tied: bool = False  # to the label, firmly enough to be named
    may_be_chance: bool = False
    may_be_disease: bool = (
        False  # a difference in the signal that is not as equipment would make it
    )
    column: str = ""  # of the recordings, if it is one
    likely_cause: str = ""
    remedy: Remedy | None = None
    model_score: float | None = None  # on the same classes as `score`

    @property
    def score(self) -> float | None:
        """The balanced accuracy that it reaches alone, on unseen people of the two classes that it tells best."""
        return self.tie.score if self.tie else None

    @property
    def is_removed(self) -> bool:
        return self.remedy is not None and self.remedy.is_removed

    @property
    def rivals_model(self) -> bool:
        if not self.is_tied or self.is_removed or self.tie is None or self.model_score is None:
            return False
        return self.tie.score >= self.model_score - _RIVALS_WITHIN

    @property
    def finding(self) -> str:
        """A few words for a table."""
        if self.tie is None:
            return "not checkable: only one class has it"
        if self.is_tied and self.is_removed:
            return "tied to the label; measured as removed before training"
        if self.is_tied:
            return "rivals the model" if self.rivals_model else "tied to the label"
        if not self.tie.is_uneven:
            return ""
        return (
            "uneven, perhaps by chance"
            if self.may_be_chance
            else "uneven, but not as equipment would make it"
        )

    @property
    def message(self) -> str:
        if self.tie is None:
            return f"Only one class has {self.name}, so it cannot be checked."
        sentences = [
            f"Confound: {self.name} alone tells {self.tie.contrast.words} with a balanced accuracy of "
            f"{self.tie.score:.0%} ({self.spread}).",
            "That rivals the model." if self.rivals_model else "",
            "With so few people, the tie may be chance." if self.may_be_chance else "",
            self.likely_cause,
            self.remedy.advice if self.remedy else "",
        ]
        return " ".join(filter(None, sentences))
