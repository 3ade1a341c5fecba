"""Why a recording that was listed is not scored.

A run folder has a row for each such recording, so that its counts add up.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

import pandas as pd

from neurofold.notes import Finding, Severity

EXCLUSION_COLUMNS = ("recording", "subject", "label", "exclusion", "exclusion_reason")


class Exclusion(StrEnum):
    """The causes, in the order in which a recording meets them between table and model."""

    NOT_SELECTED = "not_selected"
    NO_TARGET = "no_target"
    ASKED_OUT = "asked_out"
    IN_REFERENCE = "in_reference"
    FAULTY = "faulty"
    DEAD = "dead"
    NO_LABEL = "no_label"

    @property
    def is_failure(self) -> bool:
        """Whether the user wanted a label and got none, and did not set the recording aside."""
        return self in (Exclusion.FAULTY, Exclusion.DEAD, Exclusion.NO_LABEL)

    @property
    def words(self) -> str:
        """The cause as a report words it."""
        return _WORDS[self]

    @classmethod
    def of(cls, reason: Finding) -> "Exclusion":
        """Return the exclusion that a finding leads to. Some kinds of finding are exclusions."""
        if reason.severity is Severity.OBJECTION:
            return cls.NO_LABEL
        return cls(reason.kind) if reason.kind in list(cls) else cls.FAULTY


_WORDS = {
    Exclusion.NOT_SELECTED: "not selected for this analysis",
    Exclusion.NO_TARGET: "without a value of the target",
    Exclusion.ASKED_OUT: "named in dataset.exclude",
    Exclusion.IN_REFERENCE: "in the reference of controls",
    Exclusion.FAULTY: "unreadable or faulty",
    Exclusion.DEAD: "no signal",
    Exclusion.NO_LABEL: "given no label by the model",
}


def exclusion_row(recording: str, reason: Finding) -> dict[str, Any]:
    """Return the columns that say why a recording is left out."""
    kind = Exclusion.of(reason)
    return {"recording": recording, "exclusion": kind.value, "exclusion_reason": str(reason)}


def exclusions_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Return `EXCLUSION_COLUMNS`, with empty text for what is unknown, and the rows' others."""
    table = pd.DataFrame(list(rows))
    columns = dict.fromkeys([*EXCLUSION_COLUMNS, *table.columns])
    table = table.reindex(columns=list(columns))
    for name in EXCLUSION_COLUMNS:
        table[name] = table[name].astype(object).fillna("").astype(str)
    return table


def people_wholly_in(left_out: pd.DataFrame, kept: Sequence[str]) -> pd.DataFrame:
    """Return a row for each known person who is not `kept`: their recording that got furthest."""
    lost = left_out[~left_out["subject"].isin(["", *kept])]
    steps = {kind.value: step for step, kind in enumerate(Exclusion)}
    by_step = lost.sort_values("exclusion", key=lambda kinds: kinds.map(steps), kind="stable")
    furthest = by_step.drop_duplicates("subject", keep="last")
    return furthest.sort_values("subject", ignore_index=True)
