"""The figures of a clinical paper."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow, Rectangle

from neurofold.evaluation.clinical import flow
from neurofold.evaluation.clinical.calibration import Calibration
from neurofold.evaluation.clinical.subgroups import SeverityTrend
from neurofold.evaluation.dependence import within_class
from neurofold.evaluation.intervals import exact_interval
from neurofold.evaluation.result import MethodResult
from neurofold.prep.measures import MEASURES
from neurofold.report.figures.drawing import GREY, colour, margins, new_figure, plain
from neurofold.report.figures.scalp import draw_head, scalp_position

_LINE_INCHES, _BOX_PADDING, _ARROW_INCHES = 0.18, 0.1, 0.28
_PEOPLE_A_BIN = 15
_HEAD_SPACING = 2.8  # in radii of a head


def flow_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure:
    """The steps from top to bottom, with those who leave on the right. `table` is as from `flow_table`."""
    boxes = []
    for (step, reason), counts in table.groupby(["step", "reason"], sort=False):
        lines = textwrap.wrap(step.capitalize() + (f": {reason}" if reason else ""), 48)
        for name, people, recordings in counts.loc[
            counts["recordings"] > 0, ["class", "people", "recordings"]
        ].to_numpy():
            amount = f"{people} {'person' if people == 1 else 'people'}, {recordings} recording{'s' * (recordings != 1)}"
            lines.append(amount if name == flow.ALL else f"{_short(name, 20)}: {amount}")
        boxes.append((step in (flow.LEFT_OUT, flow.NOT_TESTED), lines))
    heights = [len(lines) * _LINE_INCHES + 2 * _BOX_PADDING for _, lines in boxes]
    width, stem = 3.7, 1.9
    top = sum(heights) + _ARROW_INCHES * (len(boxes) - 1) + 0.05
    has_exits = any(leaves for leaves, _ in boxes)
    figure = new_figure(
        stem + 0.5 + width + 0.05 if has_exits else width + 0.1,
        top + 0.05,
        synthetic=synthetic,
        fixed=True,
    )
    inches, last_step = figure.dpi_scale_trans, None

    def arrow(x: float, y: float, right: float, up: float) -> None:
        size: dict[str, Any] = {
            "head_width": 0.08,
            "head_length": 0.1,
            "length_includes_head": True,
        }
        figure.add_artist(FancyArrow(x, y, right, up, color=GREY, transform=inches, **size))

    for (leaves, lines), height in zip(boxes, heights, strict=True):
        left = stem + 0.5 if leaves else 0.05
        figure.add_artist(
            Rectangle((left, top - height), width, height, fill=False, color=GREY, transform=inches)
        )
        for number, line in enumerate(lines):
            place = (left + _BOX_PADDING, top - _BOX_PADDING - (number + 0.75) * _LINE_INCHES)
            figure.text(
                *place, plain(line), size=9, weight="normal" if number else "bold", transform=inches
            )
        if leaves:
            arrow(stem, top - height / 2, left - stem, 0)
        else:
            if last_step is not None:
                arrow(stem, last_step, 0, top - last_step)
            last_step = top - height
        top -= height + _ARROW_INCHES
    return figure


def calibration_figure(calibration: Calibration, result: MethodResult) -> Figure:
    """Bins of equally many people with exact intervals, and a tick for each patient above and each control below."""
    figure, axes = _one_panel(4.4, 4.0, synthetic=result.info.synthetic)
    scores, is_patient = calibration.scores, calibration.is_patient
    repeats = result.scores.subject.repeats
    bins = int(np.clip(len(scores) / repeats // _PEOPLE_A_BIN, 2, 10))
    bin_of_row = np.searchsorted(np.quantile(scores, np.arange(1, bins) / bins), scores)
    points = []
    for number in np.unique(bin_of_row):
        rows = bin_of_row == number
        interval = exact_interval(
            is_patient[rows].sum() / repeats,
            rows.sum() / repeats,
            within_class(result.design_effect),
        )
        points.append((scores[rows].mean(), is_patient[rows].mean(), *interval))
    predicted, observed, low, high = np.transpose(points)
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    axes.vlines(predicted, low, high, color=colour(3), alpha=0.4, lw=2)
    axes.plot(predicted, observed, "o-", color=colour(3))
    for rows, height, ink in ((~is_patient, -0.04, colour(0)), (is_patient, 1.04, colour(1))):
        axes.plot(scores[rows], np.full(rows.sum(), height), "|", color=ink, alpha=0.6)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.08, 1.08), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
    axes.set(
        xlabel="Predicted probability of being a patient",
        ylabel="Share who are patients (95 % interval)",
    )
    return figure


def severity_figure(
    severities: Sequence[SeverityTrend], column: str, result: MethodResult
) -> Figure:
    figure, axes = _one_panel(5.0, 3.4, synthetic=result.info.synthetic)
    for number, severity in enumerate(severities, 1):
        people, label = severity.people, plain(_short(severity.label))
        axes.plot(
            people["severity"], people["score"], "o", color=colour(number), alpha=0.7, label=label
        )
    if len(severities) > 1:
        axes.legend(fontsize=9)
    axes.set(
        ylim=(-0.03, 1.03),
        yticks=(0, 0.5, 1),
        xlabel=plain(_short(column, 50)),
        ylabel="Probability of being a patient",
    )
    return figure


def learning_figure(table: pd.DataFrame, classes: int, *, synthetic: bool) -> Figure:
    """`table` has method, training_people, balanced_accuracy, low and high."""
    figure, axes = _one_panel(6.0, 3.6, synthetic=synthetic)
    for number, (name, curve) in enumerate(table.groupby("method", sort=False)):
        people = curve["training_people"]
        score, low, high = 100 * curve[["balanced_accuracy", "low", "high"]].to_numpy(float).T
        axes.fill_between(people, low, high, color=colour(number), alpha=0.12, lw=0)
        axes.plot(people, score, "o-", color=colour(number), label=plain(_short(str(name), 60)))
    axes.axhline(100 / classes, color=GREY, ls=":")
    axes.legend(loc="lower right", frameon=False, fontsize=9, borderaxespad=1.5)
    axes.set(
        xlim=(0, None),
        ylim=(None, 100),
        xlabel="Training people",
        ylabel="Balanced accuracy by person (%)",
    )
    return figure


def effects_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure:
    """Each measure's effect size with its interval. `table` has the rows of `differences_table` for all channels."""
    measures, pairs = (
        list(table["measure"].unique()),
        table.groupby(["class", "against"], sort=False),
    )
    above = 0.15 + 0.2 * pairs.ngroups
    height = above + 0.8 + len(measures) * (0.16 + 0.08 * pairs.ngroups)
    figure, axes = _one_panel(7.6, height, left=2.7, bottom=0.8, top=above, synthetic=synthetic)
    for number, ((label, against), rows) in enumerate(pairs):
        places = rows["measure"].map(measures.index).to_numpy() + 0.7 * (
            (number + 0.5) / pairs.ngroups - 0.5
        )
        ink, is_explained = colour(number + 1), rows["could_be_explained_by"] != ""
        axes.hlines(places, rows["low"], rows["high"], color=ink, lw=1.2)
        for chosen, style in (
            (~rows["differs"], {"marker": "o", "mfc": "white"}),
            (rows["differs"] & ~is_explained, {"marker": "o"}),
            (is_explained, {"marker": "x", "mew": 1.8}),
        ):
            axes.plot(rows.loc[chosen, "hedges_g"], places[chosen], ls="", color=ink, ms=6, **style)
        name = plain(f"{_short(label)} minus {_short(against)}")
        figure.text(
            2.7,
            height - 0.22 - 0.2 * number,
            name,
            color=ink,
            size=9,
            transform=figure.dpi_scale_trans,
        )
    axes.axvline(0, color=GREY, ls=":")
    axes.set(ylim=(len(measures) - 0.5, -0.5), yticks=[], xlabel="Hedges' g (95 % interval)")
    for row, name in enumerate(measures):
        axes.text(
            -0.02,
            row,
            MEASURES[name].title,
            size=9,
            ha="right",
            va="center",
            transform=axes.get_yaxis_transform(),
        )
    key = "Filled: differs after Holm's correction.  Cross: differs, but a confound could explain it.  Hollow: not shown."
    figure.text(0.5, 0.08 / height, key, size=8, ha="center")
    return figure


def scalp_maps_figure(table: pd.DataFrame, *, synthetic: bool) -> Figure | None:
    """A head for each measure and class, from the rows of single channels. None if no two places are known."""
    places = {name: place for name in table["channel"].unique() if (place := scalp_position(name))}
    placed = table[table["channel"].isin(places)].dropna(subset="hedges_g")
    if placed["channel"].nunique() < 2:
        return None
    measures, labels = list(placed["measure"].unique()), list(placed["class"].unique())
    width, height = max(1.55 * len(measures), 5.2) + 1.0, 1.85 * len(labels) + 0.3
    figure = new_figure(width, height, synthetic=synthetic, fixed=True)
    axes = figure.add_axes((0, 0.3 / height, 1 - 1.0 / width, 1 - 0.3 / height))
    largest = max(1.0, placed["hedges_g"].abs().max())
    scale = Normalize(-largest, largest)
    size = min(110, 2200 / len(places))
    for (label, measure), rows in placed.groupby(["class", "measure"], sort=False):
        centre = np.array([measures.index(measure), -1.2 * labels.index(label)]) * _HEAD_SPACING
        draw_head(axes, *centre)
        x, y = np.transpose([centre + places[name] for name in rows["channel"]])
        rings: dict[str, Any] = {
            "edgecolors": np.where(rows["differs"], "black", GREY),
            "linewidths": np.where(rows["differs"], 1.5, 0.4),
        }
        axes.scatter(x, y, size, rows["hedges_g"], cmap="RdBu_r", norm=scale, zorder=3, **rings)
        title = f"{_short(label, 20)}\n{MEASURES[measure].title.partition(' (')[0].lower()}"
        axes.text(centre[0], centre[1] + 1.25, plain(title), size=8, ha="center")
    right, bottom = (
        (len(measures) - 0.5) * _HEAD_SPACING,
        -1.2 * (len(labels) - 1) * _HEAD_SPACING - 1.35,
    )
    axes.set(aspect="equal", xlim=(-_HEAD_SPACING / 2, right), ylim=(bottom, 1.95))
    axes.set_axis_off()
    bar = figure.add_axes((1 - 0.85 / width, 0.5 - 0.65 / height, 0.12 / width, 1.4 / height))
    figure.colorbar(
        ScalarMappable(scale, "RdBu_r"),
        bar,
        label="Hedges' g",
        ticks=np.trunc([-largest, 0, largest]),
    )
    key = f"Against {_short(placed['against'].iloc[0])}. The nose is at the top. A black ring: differs after correction."
    figure.text(0.5, 0.08 / height, plain(key), size=8, ha="center")
    return figure


def _one_panel(
    width: float, height: float, *, synthetic: bool, **inches: float
) -> tuple[Figure, Axes]:
    figure = new_figure(width, height, synthetic=synthetic, fixed=True)
    return figure, figure.subplots(gridspec_kw=margins(figure, **inches))


def _short(name: str, most: int = 28) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"
