"""How `train`, `evaluate`, `audit` and `reproduce` end: with a summary, and perhaps a report.

It is apart from `sweep`, so that `evaluate` does not load Hydra.
"""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from neurofold.api.results import Comparison


def summarise(folders: list[Path], work_dir: str) -> "Comparison":
    """Compare the runs below these folders, print the summary, and update MLflow's conclusions."""
    from neurofold.api.results import compare
    from neurofold.tracking.tracker import log_conclusions

    comparison = compare(folders)
    comparison.show()
    log_conclusions(comparison.table, folders, work_dir)
    return comparison


def report(
    comparison: "Comparison", out: str | None, work_dir: str, **targets: float | None
) -> None:
    """Write the report to `out` or below `work_dir`, and say where it is."""
    from neurofold.system.terminal import say

    page = comparison.report(out or Path(work_dir) / "report", **targets)
    say(f"Report: {page}")
