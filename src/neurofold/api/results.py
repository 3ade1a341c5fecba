"""`Result` and `Comparison`, which `cross_validate` and `compare` return."""

import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.api.calls import process_state_restored
from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.thresholds import Targets
from neurofold.evaluation.comparison import ComparedRuns, compare_runs
from neurofold.notes import Note
from neurofold.report import ranking, terminal
from neurofold.storage.runs import Run, find_runs
from neurofold.system.terminal import tell


class Comparison:
    """Runs, ranked where they may be ranked together.

    `compare` makes one, and a notebook shows it as a table.
    """

    def __init__(self, compared: ComparedRuns) -> None:
        self._compared = compared

    @property
    def table(self) -> pd.DataFrame:
        """A row a run, as in comparison.csv. Only rows of one `group` may be ranked together."""
        return ranking.runs_table(self._compared)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each paired test between two methods, with the columns of pairs.csv."""
        return ranking.pairs_table(self._compared, in_full=True)

    @property
    def verdicts(self) -> list[str]:
        """What the scores allow one to say, and the warnings that go with them."""
        warnings = [str(Note.warning(message)) for message in terminal.warnings(self._compared)]
        return terminal.sentences(self._compared) + warnings

    def show(self) -> None:
        """Print the table and the verdicts, as the commands do."""
        terminal.print_summary(self._compared)

    def report(
        self,
        folder: str | os.PathLike[str] = "report",
        *,
        sensitivity: float | None = None,
        specificity: float | None = None,
        prevalence: float | None = None,
    ) -> Path:
        """Write report.html, the tables of a paper (as CSV files and in Word) and the figures.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if need be, and an earlier report in it is replaced.
        sensitivity, specificity : float, optional
            The share of patients, or of controls, that must not be called wrongly, such as 0.9. One
            of them sets the threshold for "patient". With both, people between the two limits are
            ``uncertain``. What came of them is also printed, and so is the number of people that
            they need, if there are too few.
        prevalence : float, optional
            The share of patients among those on whom the test would be used, such as 0.1, for
            predictive values.

        Returns
        -------
        pathlib.Path
            The path of report.html.
        """
        from neurofold.report.writers import write_report

        out = Path(folder).expanduser()
        targets = Targets.of(sensitivity, specificity, prevalence)
        with process_state_restored():
            manuscript = write_report(self._compared, out, targets)
        if targets.sets_limits:
            for note in manuscript.operating_points():
                tell(note)
        if self._compared.regressions and targets != Targets():
            tell(Note.warning("a predicted number has no sensitivity, specificity or prevalence."))
        return out / "report.html"

    def __repr__(self) -> str:
        table = terminal.frame(self._compared).to_string()
        return "\n".join([terminal.title(self._compared), table, *self.verdicts])

    def _repr_html_(self) -> str:
        table = terminal.frame(self._compared).to_html()
        texts = [html.escape(text).replace("\n", "<br>") for text in self.verdicts]
        paragraphs = "".join(f"<p>{text}</p>" for text in texts)
        return f"<p><b>{html.escape(terminal.title(self._compared))}</b></p>{table}{paragraphs}"


@dataclass(frozen=True, repr=False)
class Result:
    """A finished run.

    It stands for its `folder` wherever a path is wanted, as in `predict(result, ...)`.
    """

    folder: Path

    @property
    def metrics(self) -> dict[str, Any]:
        """As metrics.json, such as `metrics["subject"]["balanced_accuracy"]`."""
        return self._run.metrics

    @property
    def predictions(self) -> pd.DataFrame:
        """As predictions.csv: a row an example, scored by a model that was not trained on it."""
        return self._run.predictions

    @property
    def notes(self) -> list[str]:
        """What was converted or left out on the way, and any warnings."""
        return [str(note) for note in self._run.info.notes]

    @cached_property
    def _run(self) -> Run:
        return Run(Path(self.folder))

    def __fspath__(self) -> str:
        return os.fspath(self.folder)

    def __repr__(self) -> str:
        return f"{compare(self)!r}\n{self.folder}"

    def _repr_html_(self) -> str:
        return f"{compare(self)._repr_html_()}<p><code>{html.escape(str(self.folder))}</code></p>"


def compare(runs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> Comparison:
    """Score runs afresh from their predictions, rank them, and test their differences.

    Parameters
    ----------
    runs : Result, str, path, or an iterable of them
        Results, run folders, or folders with runs anywhere below them. No code that they name is
        run.

    Returns
    -------
    Comparison
        The rankings, with their verdicts. Its ``report`` writes them to a folder.
    """
    with process_state_restored():
        return Comparison(compare_runs(_runs_below(runs)))


def _runs_below(runs: Any) -> list[Run]:
    """Find the runs at or below each of these folders. Each must have one, and one be finished."""
    is_several = isinstance(runs, Iterable) and not isinstance(runs, str)
    folders = list(runs) if is_several else [runs]
    if not folders or not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise NeurofoldError(
            "compare takes a list of results of cross_validate, or of run folders."
        )
    runs_by_folder = {os.fspath(path): find_runs(Path(path).expanduser()) for path in folders}
    any_finished = any(run.finished for below in runs_by_folder.values() for run in below)
    by_folder: dict[Path, Run] = {}
    for folder, below in runs_by_folder.items():
        if not below or not any_finished:
            raise NeurofoldError(
                f"{folder} holds no finished run. Train first, or name the folder of "
                "the runs (for evaluate: runs=DIR)."
            )
        by_folder |= {run.folder.resolve(): run for run in below}
    return list(by_folder.values())
