"""What the report knows about a paper, and the pieces that a paper's section is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from neurofold.config.settings import flatten
from neurofold.evaluation.result import MethodResult
from neurofold.report.formatting import percent

METRIC_NAMES = {
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "balanced_accuracy": "Balanced accuracy",
    "f1": "F1",
    "f1_weighted": "Weighted F1",
}


@dataclass(frozen=True)
class Table:
    """Text in rows. `name` names its CSV file."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plate:
    """A figure with its caption. A run that lacks what the figure needs gives None, and nothing is shown."""

    name: str
    caption: str
    figure: Figure | None


Block = Table | Plate | str  # a string is a paragraph


@dataclass(frozen=True)
class Published:
    """A row of a paper's results, in per cent, and the settings of the experiment that it describes."""

    settings: Mapping[str, Any]
    values: Mapping[str, float]
    sd: Mapping[str, float] = field(default_factory=dict)

    def text(self, metric: str) -> str:
        """Such as "92.96 ± 3.50", with the digits that the paper gives, up to two."""
        if metric not in self.values:
            return "–"
        numbers = [self.values[metric], *([self.sd[metric]] if metric in self.sd else [])]
        digits = 0 if isinstance(numbers[0], int) else 2
        return " ± ".join(
            f"{number:.{digits if at == 0 else digits or 1}f}" for at, number in enumerate(numbers)
        )


@dataclass(frozen=True)
class Paper:
    """One paper: how to run it, what it reports, and how to lay our results out as it does."""

    name: str  # as in `neurofold reproduce paper=NAME`
    authors: str
    experiments: tuple[str, ...]
    dataset: str | None  # None if its recordings are private
    cohort: str  # its people, in words
    sweeps: tuple[str, ...]  # its grid, as the overrides of `train -m`
    settings: Mapping[str, Any]  # what all of its results have in common
    published: tuple[Published, ...]
    lay_out: Callable[["Paper", Sequence[MethodResult]], list[Block]]
    second_rate: float | None = (
        None  # if set, each network is also trained at this fraction of its learning rate
    )

    @property
    def grid_keys(self) -> set[str]:
        """The keys that vary over its grid."""
        keys = {word.partition("=")[0] for sweep in self.sweeps for word in sweep.split()}
        return keys | {"training.learning_rate"} if self.second_rate else keys

    def figures_for(self, result: MethodResult) -> Published | None:
        """The published row whose labelling, split and model are those of `result`, on whatever cohort."""
        has = flatten(result.runs[0].config)
        for row in self.published:
            needs = {"protocol.name": "paper", **self.settings, **row.settings}
            if all(has.get(key) == value for key, value in needs.items()):
                return row
        return None


def setting(result: MethodResult, key: str) -> Any:
    """The value of a dotted key in the result's settings, or None."""
    return flatten(result.runs[0].config).get(key)


def mean_and_sd(mean: float | None, sd: float | None) -> str:
    """Two fractions as "90.3 ± 6.8"."""
    return percent(mean) if sd is None else f"{percent(mean)} ± {percent(sd)}"


def paired_header(first: Sequence[str], metrics: Sequence[str]) -> list[str]:
    """Column names for each metric as we find it and as it was published."""
    return [*first, *(name for metric in metrics for name in (METRIC_NAMES[metric], "Published"))]


def paired_cells(paper: Paper, result: MethodResult, ours: Mapping[str, str]) -> list[str]:
    """The cells below `paired_header`. A result that the paper does not report has dashes."""
    theirs = paper.figures_for(result)
    return [
        cell
        for metric, text in ours.items()
        for cell in (text, theirs.text(metric) if theirs else "–")
    ]


def two_class_rates(result: MethodResult, level: str, metrics: Sequence[str]) -> dict[str, str]:
    """The metrics for any patient against control, in per cent."""
    rates = result.scores[level].patient_vs_control
    return {metric: percent(getattr(rates, metric)) for metric in metrics}
