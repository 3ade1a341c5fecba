"""The topics of a clinical paper, and the form that all of their sections share."""

from collections.abc import Sequence

import pandas as pd

from neurofold.evaluation.intervals import Estimate
from neurofold.report.document import Block, Picture, Section, Table, aside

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
ESTIMATES_HEADER = ("By person", "Estimate (95 % interval)")


def topic_section(
    name: str,
    findings: Sequence[str],
    tables: Sequence[Table],
    caption: str,
    numbers: pd.DataFrame,
    pictures: Sequence[Picture] = (),
) -> Section:
    """Return the section on a topic of `TITLES`.

    `caption` says how the numbers were made. `numbers` has them unrounded, for its CSV file.
    """
    blocks: list[Block] = [*findings, *tables, aside(caption), *pictures]
    return Section(TITLES[name], blocks, name=name, numbers={name: numbers})


def estimates_frame(estimates: dict[str, Estimate]) -> pd.DataFrame:
    """Return a row for each estimate: its name as `figure`, its value and its interval."""
    return pd.DataFrame(estimates.values(), index=list(estimates)).reset_index(names="figure")


def left_out(name: str, why: str) -> Section:
    """Return what stands in place of a topic that does not apply."""
    return Section(TITLES[name], name=name, why_left_out=why)
