"""What the report knows about a paper, and the tables and figures that several papers share."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from neurofold.evaluation.naming import override_key
from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Picture, Table, aside
from neurofold.report.figures.drawing import draw_confusion, new_figure, plain
from neurofold.report.formatting import DASH, percent

METRIC_NAMES = {
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "balanced_accuracy": "Balanced accuracy",
    "f1": "F1",
    "f1_weighted": "Weighted F1",
}
_CONFUSIONS_IN_A_ROW = 4


@dataclass(frozen=True)
class Published:
    """A row of a paper's results, in per cent, and the settings of the experiment behind it."""

    settings: Mapping[str, Any]
    values: Mapping[str, float]
    sd: Mapping[str, float] = field(default_factory=dict)

    def text(self, metric: str) -> str:
        """Format a metric as "92.96 ± 3.50", or as "77 ± 2.6" if the paper gives a whole number."""
        if metric not in self.values:
            return DASH
        value = self.values[metric]
        decimals = 0 if isinstance(value, int) else 2
        text = f"{value:.{decimals}f}"
        if metric in self.sd:
            text += f" ± {self.sd[metric]:.{decimals or 1}f}"
        return text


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
    published: Sequence[Published]
    lay_out: Callable[[Sequence[MethodResult]], Iterable[Block]]
    # If set, each network is also trained at this fraction of its learning rate.
    second_rate: float | None = None

    @property
    def grid_keys(self) -> set[str]:
        """The keys that vary over its grid."""
        keys = {override_key(override) for override in " ".join(self.sweeps).split()}
        if self.second_rate:
            keys.add("training.learning_rate")
        return keys

    def figures_for(self, result: MethodResult) -> Published | None:
        """Return the published row with this result's labelling, split and model, on any cohort."""
        for row in self.published:
            needed = {"protocol.name": "paper", **self.settings, **row.settings}
            if all(setting(result, key) == value for key, value in needed.items()):
                return row
        return None

    def paired_cells(self, result: MethodResult, ours: Mapping[str, str]) -> list[str]:
        """Return each of our metrics, followed by the published one or by a dash."""
        theirs = self.figures_for(result)
        cells = []
        for metric, text in ours.items():
            cells += [text, theirs.text(metric) if theirs else DASH]
        return cells


class Confusion(NamedTuple):
    """Counts of true x called classes."""

    title: str
    classes: Sequence[str]
    counts: Sequence[Sequence[float]]


def setting(result: MethodResult, key: str) -> Any:
    """Return the value of a dotted key in the result's settings, or None."""
    return result.dotted_settings.get(key)


def two_class_rates(result: MethodResult, level: str, metrics: Sequence[str]) -> dict[str, str]:
    """Return the metrics for any patient against control, in per cent."""
    rates = result.scores[level].patient_vs_control
    return {metric: percent(getattr(rates, metric)) for metric in metrics}


def metric_names(metrics: Sequence[str]) -> list[str]:
    """Return the headings of these metrics."""
    return [METRIC_NAMES[metric] for metric in metrics]


def paired_table(
    name: str, caption: str, first: Sequence[str], paired: Iterable[str], rows: list[list[str]]
) -> Table:
    """Return a table with the `first` columns, then each `paired` one and its published value."""
    header = list(first)
    for heading in paired:
        header += [heading, "Published"]
    quoted = range(len(first) + 1, len(header), 2)
    return Table(header, rows, name=name, caption=caption, quoted_columns=quoted)


def captioned(name: str, caption: str, figure: Figure | None) -> Iterator[Block]:
    """Yield a figure below its caption. A run that lacks what it needs gives none."""
    if figure:
        yield aside(caption)
        yield Picture(name, figure, caption)


def confusion_figure(confusions: Sequence[Confusion], *, synthetic: bool) -> Figure:
    """Draw a panel for each matrix."""
    columns = min(len(confusions), _CONFUSIONS_IN_A_ROW)
    rows = math.ceil(len(confusions) / columns)
    figure = new_figure(3.2 * columns, 2.7 * rows, synthetic=synthetic)
    for position, confusion in enumerate(confusions, 1):
        axes = figure.add_subplot(rows, columns, position)
        draw_confusion(axes, confusion.counts, confusion.classes)
        axes.set_title(plain(confusion.title), fontsize=10)
    return figure
