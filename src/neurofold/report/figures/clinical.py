"""The figures of a clinical paper: flow, calibration, severity, learning curves and effects."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow, Rectangle

from neurofold.evaluation.clinical.calibration import Calibration
from neurofold.evaluation.clinical.participants import ALL_CLASSES, LEFT_OUT, NOT_TESTED
from neurofold.evaluation.clinical.subgroups import SeverityTrend
from neurofold.evaluation.intervals import exact_proportion, within_class
from neurofold.evaluation.result import MethodResult
from neurofold.prep.measures import MEASURES
from neurofold.report.figures.channels import draw_head, scalp_positions
from neurofold.report.figures.drawing import GREY, colour, new_figure, one_panel, plain
from neurofold.report.formatting import measure_name

# The flow diagram, in inches.
_LINE_HEIGHT = 0.18
_BOX_WIDTH = 3.7
_BOX_PADDING = 0.1
_ARROW_LENGTH = 0.28
_STEM = 1.9  # from the left edge to the arrows that run down
_EDGE = 0.05

_PEOPLE_A_BIN = 15
_HEAD_SPACING = 2.8  # in radii of a head


def flow_steps(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the title of each step of a `flow_table`, with its row for each class."""
    for (step, reason), counts in table.groupby(["step", "reason"], sort=False):
        yield step.capitalize() + (f": {reason}" if reason else ""), counts


def flow_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure:
    """Draw the steps of a `flow_table` from top to bottom, with those who leave on the right."""
    boxes = []
    for title, counts in flow_steps(table):
        lines = textwrap.wrap(title, 48) + _count_lines(counts)
        is_exit = counts["step"].iloc[0] in (LEFT_OUT, NOT_TESTED)
        left = _STEM + 0.5 if is_exit else _EDGE
        boxes.append((lines, left, len(lines) * _LINE_HEIGHT + 2 * _BOX_PADDING))
    _, lefts, heights = zip(*boxes, strict=True)
    top = sum(heights) + _ARROW_LENGTH * (len(boxes) - 1) + _EDGE
    width = max(lefts) + _BOX_WIDTH + _EDGE
    figure = new_figure(width, top + _EDGE, synthetic=synthetic, fixed=True)
    inches = figure.dpi_scale_trans

    last_step = None  # the lower edge of the last box on the stem
    for lines, left, height in boxes:
        bottom = top - height
        box = Rectangle(
            (left, bottom), _BOX_WIDTH, height, fill=False, color=GREY, transform=inches
        )
        figure.add_artist(box)
        for index, line in enumerate(lines):
            y = top - _BOX_PADDING - (index + 0.75) * _LINE_HEIGHT
            weight = "normal" if index else "bold"
            figure.text(
                left + _BOX_PADDING, y, plain(line), size=9, weight=weight, transform=inches
            )
        if left > _STEM:
            _draw_arrow(figure, top - height / 2, right=left - _STEM, up=0)
        else:
            if last_step is not None:
                _draw_arrow(figure, last_step, right=0, up=top - last_step)
            last_step = bottom
        top -= height + _ARROW_LENGTH
    return figure


def calibration_figure(calibration: Calibration, result: MethodResult) -> Figure:
    """Draw bins of equally many people with exact intervals, and a tick for each person."""
    scores = calibration.scores
    is_patient = calibration.is_patient
    repeats = result.scores.subject.repeats
    effect = within_class(result.design_effect) * result.group_size
    bins = int(np.clip(len(scores) / repeats // _PEOPLE_A_BIN, 2, 10))
    bin_of_row = np.searchsorted(np.quantile(scores, np.arange(1, bins) / bins), scores)
    points = []
    for index in np.unique(bin_of_row):
        rows = bin_of_row == index
        share = exact_proportion(is_patient[rows].sum() / repeats, rows.sum() / repeats, effect)
        points.append((scores[rows].mean(), is_patient[rows].mean(), share.low, share.high))
    predicted, observed, low, high = np.transpose(points)

    figure, axes = one_panel(4.4, 4.0, synthetic=result.info.synthetic)
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    axes.vlines(predicted, low, high, color=colour(3), alpha=0.4, lw=2)
    axes.plot(predicted, observed, "o-", color=colour(3))
    for rows, height, ink in ((~is_patient, -0.04, colour(0)), (is_patient, 1.04, colour(1))):
        axes.plot(scores[rows], np.full(rows.sum(), height), "|", color=ink, alpha=0.6)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.08, 1.08), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
    axes.set_xlabel("Predicted probability of being a patient")
    axes.set_ylabel("Share who are patients (95 % interval)")
    return figure


def severity_figure(trends: Sequence[SeverityTrend], column: str, result: MethodResult) -> Figure:
    """Draw each patient's score against their severity, in a colour for each class."""
    figure, axes = one_panel(5.0, 3.4, synthetic=result.info.synthetic)
    for index, trend in enumerate(trends, 1):
        people = trend.people
        label = plain(_shorten(trend.label))
        ink = colour(index)
        severity = [plain(each) if isinstance(each, str) else each for each in people["severity"]]
        axes.plot(severity, people["score"], "o", color=ink, alpha=0.7, label=label)
    if len(trends) > 1:
        axes.legend(fontsize=9)
    axes.set(ylim=(-0.03, 1.03), yticks=(0, 0.5, 1))
    axes.set(xlabel=plain(_shorten(column, 50)), ylabel="Probability of being a patient")
    return figure


def learning_figure(table: pd.DataFrame, classes: int, *, synthetic: bool) -> Figure:
    """Draw a curve for each `method`: `balanced_accuracy`, `low` and `high` by training people."""
    figure, axes = one_panel(6.0, 3.6, synthetic=synthetic)
    for index, (name, curve) in enumerate(table.groupby("method", sort=False)):
        people = curve["training_people"]
        score, low, high = 100 * curve[["balanced_accuracy", "low", "high"]].to_numpy(float).T
        axes.fill_between(people, low, high, color=colour(index), alpha=0.12, lw=0)
        axes.plot(people, score, "o-", color=colour(index), label=plain(_shorten(str(name), 60)))
    axes.axhline(100 / classes, color=GREY, ls=":")
    axes.legend(loc="lower right", frameon=False, fontsize=9, borderaxespad=1.5)
    axes.set(xlim=(0, None), ylim=(None, 100))
    axes.set(xlabel="Training people", ylabel="Balanced accuracy by person (%)")
    return figure


def effects_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure:
    """Draw each measure's effect size, from the rows of `differences_table` for all channels."""
    measures = list(table["measure"].unique())
    pairs = table.groupby(["class", "against"], sort=False)
    above = 0.15 + 0.2 * pairs.ngroups
    height = above + 0.8 + len(measures) * (0.16 + 0.08 * pairs.ngroups)
    figure, axes = one_panel(7.6, height, left=2.7, bottom=0.8, top=above, synthetic=synthetic)
    for index, ((label, against), rows) in enumerate(pairs):
        offset = 0.7 * ((index + 0.5) / pairs.ngroups - 0.5)
        y = rows["measure"].map(measures.index).to_numpy() + offset
        ink = colour(index + 1)
        axes.hlines(y, rows["low"], rows["high"], color=ink, lw=1.2)
        is_explained = rows["could_be_explained_by"] != ""
        for chosen, style in (
            (~rows["differs"], {"marker": "o", "mfc": "white"}),
            (rows["differs"] & ~is_explained, {"marker": "o"}),
            (is_explained, {"marker": "x", "mew": 1.8}),
        ):
            axes.plot(rows.loc[chosen, "hedges_g"], y[chosen], ls="", color=ink, ms=6, **style)
        name = plain(f"{_shorten(label)} minus {_shorten(against)}")
        baseline = height - 0.22 - 0.2 * index
        figure.text(2.7, baseline, name, color=ink, size=9, transform=figure.dpi_scale_trans)
    axes.axvline(0, color=GREY, ls=":")
    axes.set(ylim=(len(measures) - 0.5, -0.5), yticks=[], xlabel="Hedges' g (95 % interval)")
    beside_axis = axes.get_yaxis_transform()
    for row, measure in enumerate(measures):
        title = MEASURES[measure].title
        axes.text(-0.02, row, title, size=9, ha="right", va="center", transform=beside_axis)
    legend = (
        "Filled: differs after Holm's correction.  Cross: differs, but a confound could explain "
        "it.  Hollow: not shown."
    )
    figure.text(0.5, 0.08 / height, legend, size=8, ha="center")
    return figure


def scalp_maps_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure | None:
    """Draw a head for each measure and class, from the rows of single channels.

    Returns None unless the places of two channels are known.
    """
    positions = scalp_positions(table["channel"].unique())
    placed = table[table["channel"].isin(positions)].dropna(subset="hedges_g")
    if placed["channel"].nunique() < 2:
        return None
    measures = list(placed["measure"].unique())
    labels = list(placed["class"].unique())
    width = max(1.55 * len(measures), 5.2) + 1.0
    height = 1.85 * len(labels) + 0.3
    figure = new_figure(width, height, synthetic=synthetic, fixed=True)
    axes = figure.add_axes((0, 0.3 / height, 1 - 1.0 / width, 1 - 0.3 / height))

    largest = max(1.0, placed["hedges_g"].abs().max())
    scale = Normalize(-largest, largest)
    size = min(110, 2200 / len(positions))
    for (label, measure), rows in placed.groupby(["class", "measure"], sort=False):
        centre = np.array([measures.index(measure), -1.2 * labels.index(label)]) * _HEAD_SPACING
        draw_head(axes, *centre)
        x, y = np.transpose([centre + positions[name] for name in rows["channel"]])
        discs = axes.scatter(x, y, size, rows["hedges_g"], cmap="RdBu_r", norm=scale, zorder=3)
        discs.set(edgecolors=np.where(rows["differs"], "black", GREY))
        discs.set(linewidths=np.where(rows["differs"], 1.5, 0.4))
        title = f"{_shorten(label, 20)}\n{measure_name(measure).lower()}"
        axes.text(centre[0], centre[1] + 1.25, plain(title), size=8, ha="center")
    right = (len(measures) - 0.5) * _HEAD_SPACING
    bottom = -1.2 * (len(labels) - 1) * _HEAD_SPACING - 1.35
    axes.set(aspect="equal", xlim=(-_HEAD_SPACING / 2, right), ylim=(bottom, 1.95))
    axes.set_axis_off()

    bar = figure.add_axes((1 - 0.85 / width, 0.5 - 0.65 / height, 0.12 / width, 1.4 / height))
    ticks = np.trunc([-largest, 0, largest])
    figure.colorbar(ScalarMappable(scale, "RdBu_r"), bar, label="Hedges' g", ticks=ticks)
    against = _shorten(placed["against"].iloc[0])
    legend = f"Against {against}. The nose is at the top. A black ring: differs after correction."
    figure.text(0.5, 0.08 / height, plain(legend), size=8, ha="center")
    return figure


def _count_lines(counts: pd.DataFrame) -> list[str]:
    """Return a line for each class that has a recording at one step of the flow."""
    lines = []
    for name, people, recordings in counts[["class", "people", "recordings"]].to_numpy():
        if recordings:
            line = "" if name == ALL_CLASSES else f"{_shorten(name, 20)}: "
            line += "1 person, " if people == 1 else f"{people} people, "
            line += "1 recording" if recordings == 1 else f"{recordings} recordings"
            lines.append(line)
    return lines


def _draw_arrow(figure: Figure, y: float, right: float, up: float) -> None:
    """Draw an arrow that starts on the flow diagram's stem. All lengths are in inches."""
    arrow = FancyArrow(
        _STEM, y, right, up, head_width=0.08, head_length=0.1, length_includes_head=True
    )
    arrow.set(color=GREY, transform=figure.dpi_scale_trans)
    figure.add_artist(arrow)


def _shorten(name: str, most: int = 28) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"
