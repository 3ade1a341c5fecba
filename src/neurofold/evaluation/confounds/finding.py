"""One thing that was checked, and how it is put into words."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

Configs = Sequence[dict[str, Any]]
_RIVALS_WITHIN = 0.05


@dataclass(frozen=True)
class Remedy:
    """The keys that remove a cause, and whether the runs in question have them already."""

    keys: str
    is_applied: bool = False

    @classmethod
    def among(cls, configs: Configs, keys: str, removes: Callable[[dict[str, Any]], bool]) -> Self:
        return cls(keys, bool(configs) and all(map(removes, configs)))


@dataclass(frozen=True)
class Confound:
    name: str
    score: float  # the balanced accuracy that it reaches alone, on unseen people
    spread: str  # its values in each class
    is_tied: bool  # to the label, firmly enough for a warning
    may_be_chance: bool = False
    is_uneven: bool = False  # it predicts the label to some degree, whatever the cause
    task: str = ""  # what `score` tells apart, if that is not all of the classes
    likely_cause: str = ""
    remedy: Remedy | None = None
    rivals_model: bool = False

    def beside_model(self, model_score: float | None) -> Self:
        is_comparable = self.is_tied and not self.task and not (self.remedy and self.remedy.is_applied)
        rivals = is_comparable and model_score is not None and self.score >= model_score - _RIVALS_WITHIN
        return dataclasses.replace(self, rivals_model=rivals)

    @property
    def finding(self) -> str:
        """A few words for a table."""
        if not self.is_tied and self.may_be_chance:
            return "uneven, perhaps by chance"
        if not self.is_tied:
            return "uneven, but not as equipment would make it" if self.is_uneven else ""
        if self.remedy and self.remedy.is_applied:
            return "tied to the label; removed before training"
        return "rivals the model" if self.rivals_model else "tied to the label"

    @property
    def message(self) -> str:
        task = self.task or "the classes apart"
        sentences = [
            f"Confound: {self.name} alone tells {task} with a balanced accuracy of {self.score:.0%} ({self.spread})."
        ]
        if self.rivals_model:
            sentences.append("That is about as good as the model, which may therefore not be detecting the disease.")
        if self.may_be_chance:
            sentences.append("With so few people, the tie may be chance.")
        if self.likely_cause:
            sentences.append(self.likely_cause)
        if self.remedy and self.remedy.is_applied:
            sentences.append(f"These settings remove it already, so you need not add {self.remedy.keys}.")
        elif self.remedy:
            sentences.append(f"To remove it, add {self.remedy.keys}.")
        return " ".join(sentences)
