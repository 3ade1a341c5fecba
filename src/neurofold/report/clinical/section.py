"""One topic of a paper, in a form that the page, the CSV files and the Word document all read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import pandas as pd

from neurofold.evaluation.clinical.effects import Estimated
from neurofold.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DASH = "–"
TITLES = {
    "flow": "Flow of participants",
    "participants": "Participants",
    "operating_point": "Operating point",
    "calibration": "Calibration",
    "subgroups": "Subgroups",
    "severity": "Severity",
    "differences": "What differs between the classes",
    "learning_curve": "Learning curve",
    "checklist": "Reporting checklists",
}


@dataclass(frozen=True)
class TextTable:
    """A table as it is printed."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)  # the others hold numbers
    subtitle: str = ""  # tells it from the other tables of its section


@dataclass(frozen=True)
class Picture:
    name: str  # of its file
    figure: "Figure"
    description: str


@dataclass(frozen=True)
class Section:
    name: str  # a key of TITLES, and the name of its CSV file
    findings: Sequence[Note] = ()
    tables: Sequence[TextTable] = ()
    caption: str = ""  # how the numbers were made
    pictures: Sequence[Picture] = ()
    numbers: dict[str, pd.DataFrame] = field(
        default_factory=dict
    )  # unrounded, by the name of their CSV file
    why_left_out: str = ""

    @classmethod
    def left_out(cls, name: str, why: str) -> Self:
        return cls(name, why_left_out=why)

    @property
    def title(self) -> str:
        return TITLES[self.name]


def number(value: float, decimals: int = 2, *, signed: bool = False) -> str:
    if math.isnan(value):
        return DASH
    text = f"{value:{'+' if signed else ''}z.{decimals}f}"
    return text.replace("inf", "∞").replace("-", "−")


def decimals_for(values: Sequence[float]) -> int:
    """So many that the largest of these values shows three digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return min(6, max(0, 2 - math.floor(math.log10(largest)))) if largest else 0


def number_with_interval(estimate: Estimated, show: Callable[[float], str] = number) -> str:
    """Such as "0.62 (0.10 to 1.15)"."""
    return DASH if math.isnan(estimate.value) else "{} ({} to {})".format(*map(show, estimate))


def percent_with_interval(estimate: Estimated) -> str:
    """Such as "83.2 (70–92)", as in the rest of the report."""
    value, low, high = (100 * fraction for fraction in estimate)
    return DASH if math.isnan(value) else f"{value:.1f} ({low:.0f}–{high:.0f})"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, 3 if p < 0.1 else 2)
