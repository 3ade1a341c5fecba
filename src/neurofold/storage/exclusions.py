"""Why a recording that was listed is not scored. A run folder has a row for each, so that its counts add up."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

import pandas as pd

from neurofold.notes import Finding, Severity

EXCLUSION_COLUMNS = ("recording", "subject", "label", "exclusion", "exclusion_reason")


class Exclusion(StrEnum):
    """In the order in which a recording meets them, from the cohort's table to the model."""

    NOT_SELECTED = "not_selected"
    ASKED_OUT = "asked_out"
    IN_REFERENCE = "in_reference"
    FAULTY = "faulty"
    DEAD = "dead"
    NO_LABEL = "no_label"

    @property
    def is_failure(self) -> bool:
        """Whether the user wanted a label and got none, as opposed to setting the recording aside."""
        return self in (Exclusion.FAULTY, Exclusion.DEAD, Exclusion.NO_LABEL)

    @property
    def words(self) -> str:
        return _WORDS[self]

    @classmethod
    def of(cls, reason: Finding) -> "Exclusion":
        """Return the exclusion that a finding leads to. Some kinds of finding are exclusions."""
        if reason.severity is Severity.OBJECTION:
            return cls.NO_LABEL
        return cls(reason.kind) if reason.kind in list(cls) else cls.FAULTY


_WORDS = {
    Exclusion.NOT_SELECTED: "not selected for this analysis",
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
    """EXCLUSION_COLUMNS, with empty text for what is not known, and then whatever else the rows hold."""
    table = pd.DataFrame(list(rows))
    further = [name for name in table.columns if name not in EXCLUSION_COLUMNS]
    table = table.reindex(columns=[*EXCLUSION_COLUMNS, *further])
    return table.assign(
        **{name: table[name].astype(object).fillna("").astype(str) for name in EXCLUSION_COLUMNS}
    )


def people_wholly_in(left_out: pd.DataFrame, kept: Sequence[str]) -> pd.DataFrame:
    """A row for each known person who is not among the `kept`: that of their recording which got furthest."""
    lost = left_out[(left_out["subject"] != "") & ~left_out["subject"].isin(kept)]
    steps = {kind.value: step for step, kind in enumerate(Exclusion)}
    furthest_last = lost.sort_values("exclusion", key=lambda kinds: kinds.map(steps), kind="stable")
    return furthest_last.drop_duplicates("subject", keep="last").sort_values(
        "subject", ignore_index=True
    )
