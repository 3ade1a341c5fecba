"""Figures of predictions: rankings, leakage, ROC, confusion, calibration and each person."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from neurofold.evaluation.comparison import Group
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.result import MethodResult
from neurofold.report.figures.drawing import (
    GREY,
    colour,
    draw_confusion,
    margins,
    new_figure,
    one_panel,
    plain,
    save_figure,
    text_inches,
)
from neurofold.report.figures.training import training_figure
from neurofold.report.formatting import LEVEL_NAMES, pooled_mark

_LEVEL_COLOURS = {"subject": colour(3), "window": colour(4)}
_MOST_PEOPLE_NAMED = 70


def write_run_figures(result: MethodResult, folder: Path) -> None:
    """Write a run folder's confusion.png and roc.png, and a network's training.png."""
    names = _class_name_inches(result)
    figure = new_figure(6 + 2 * names, 3.4, synthetic=result.info.synthetic, fixed=True)
    grid = margins(figure, left=names, top=0.35, wspace=(names + 0.2) / 2.8)
    left, right = figure.subplots(1, 2, gridspec_kw=grid)
    _draw_confusion(left, result, "subject")
    _draw_confusion(right, result, "window")
    save_figure(figure, folder / "confusion.png")

    figure, axes = one_panel(4.2, 4, synthetic=result.info.synthetic, top=0.35)
    _draw_roc(axes, result)
    save_figure(figure, folder / "roc.png")

    if curves := training_figure(result):
        save_figure(curves, folder / "training.png")


def ranking_figure(group: Group) -> Figure:
    """Draw each result's balanced accuracy with its interval, by person and by recording."""
    names = [result.name for result in group.results]
    return _intervals_figure(group.results, names, ("subject", "recording"))


def leakage_figure(results: Sequence[MethodResult]) -> Figure:
    """Draw one method's balanced accuracy under each protocol, by person and by window."""
    names = [result.info.protocol + (" (leaky)" if result.is_leaky else "") for result in results]
    return _intervals_figure(results, names, ("subject", "window"))


def result_figure(result: MethodResult) -> Figure:
    """Draw the ROC curve, confusion and calibration, above a dot for each person."""
    figure = new_figure(10, 6.4, synthetic=result.info.synthetic, fixed=True)
    names = _class_name_inches(result)

    def panel(left: float, right: float, bottom: float = 3.75, top: float = 0.35) -> Axes:
        return figure.subplots(gridspec_kw=margins(figure, left, bottom, right, top))

    _draw_roc(panel(0.7, 6.9), result)
    _draw_confusion(panel(3.2 + names, 3.4), result, "subject")
    _draw_calibration(panel(7.4, 0.15), result)
    _draw_people(panel(0.7, names + 0.3, bottom=1.0, top=3.65), result)
    return figure


def roc_points(is_patient: NDArray[np.bool_], scores: Floats) -> tuple[Floats, Floats]:
    """Return the false and true positive rates at each distinct score, from (0, 0) to (1, 1).

    These are the points of scikit-learn's `roc_curve`, which is slow to import.
    """
    _, rank = np.unique(-scores, return_inverse=True)
    controls = np.append(0, np.bincount(rank, ~is_patient).cumsum())
    patients = np.append(0, np.bincount(rank, is_patient).cumsum())
    return controls / controls[-1], patients / patients[-1]


def people_table(result: MethodResult) -> pd.DataFrame:
    """Return each person's mean p(patient), usual call and share of right calls, over repeats."""
    classes = result.info.classes
    units = result.units("subject")
    units["p"] = 1 - units[f"p_{classes[0]}"]
    units["right"] = units["prediction"] == units["label"]
    people = units.groupby(["subject", "label"], as_index=False).agg(
        p=("p", "mean"),
        right=("right", "mean"),
        called=("prediction", lambda calls: calls.mode()[0]),
    )
    people["class_index"] = people["label"].map(classes.index)
    return people.sort_values(["class_index", "p"], ignore_index=True)


def _class_name_inches(result: MethodResult) -> float:
    """Return the room that a confusion matrix needs on its left."""
    return 0.45 + text_inches([name[:16] for name in result.info.classes], 9)


def _by_level(result: MethodResult, level: str) -> str:
    return "by window, pooled" if pooled_mark(result, level) else f"by {LEVEL_NAMES[level]}"


def _intervals_figure(
    results: Sequence[MethodResult], names: Sequence[str], levels: tuple[str, str]
) -> Figure:
    """Draw a panel for each level, with a row for each result."""
    info = results[0].info
    labels = [plain(textwrap.fill(name, 44)) for name in names]
    left = 0.2 + text_inches(labels, 9)
    row_height = 0.19 + 0.15 * max(label.count("\n") or 1 for label in labels)
    height = 0.9 + row_height * len(results)
    figure = new_figure(max(9, left + 6.6), height, synthetic=info.synthetic, fixed=True)
    panels = figure.subplots(1, 2, sharey=True, gridspec_kw=margins(figure, left, wspace=0.12))
    for axes, level in zip(panels, levels, strict=True):
        for row, result in enumerate(results):
            _draw_interval(axes, row, result, level)
        axes.axvline(100 / len(info.classes), color=GREY, ls=":")
        label = f"Balanced accuracy {_by_level(results[0], level)} (%)"
        axes.set(xlim=(0, 100), ylim=(len(results) - 0.5, -0.5), xlabel=label)
    panels[0].set_yticks(range(len(names)), labels, fontsize=9)
    return figure


def _draw_interval(axes: Axes, row: int, result: MethodResult, level: str) -> None:
    """Draw the balanced accuracy on its interval, and a tick for each permutation's."""
    value, low, high = 100 * np.array(result.scores[level].balanced_accuracy)
    ink = colour(1 if result.is_leaky else 0)
    if not np.isnan(value):
        axes.plot([low, high], [row, row], color=ink, alpha=0.35, lw=7, solid_capstyle="butt")
        axes.plot(value, row, "o", color=ink, clip_on=False)
    if test := result.shuffles(level):
        shuffled = 100 * np.array(test.shuffled)
        axes.plot(shuffled, np.full_like(shuffled, row), "|", color="k", ms=9, alpha=0.6)


def _draw_roc(axes: Axes, result: MethodResult) -> None:
    """Draw the curve of any patient against control, by person and by window."""
    control = result.info.classes[0]
    caveat = "Biased low across folds" if result.scores.subject.auroc_is_biased else None
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    for level, ink in _LEVEL_COLOURS.items():
        units = result.units(level)
        is_patient = units["label"] != control
        if is_patient.nunique() == 2:
            scores = 1 - units[f"p_{control}"].to_numpy()
            rates = roc_points(is_patient.to_numpy(), scores)
            axes.plot(*rates, color=ink, label=_by_level(result, level))
            axes.legend(loc="lower right", frameon=False, title=caveat)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity", title="ROC, patient against control")


def _draw_confusion(axes: Axes, result: MethodResult, level: str) -> None:
    draw_confusion(axes, result.scores[level].confusion, result.info.classes)
    axes.set_title(f"Confusion {_by_level(result, level)}")


def _draw_calibration(axes: Axes, result: MethodResult) -> None:
    """Draw the calibration by person, with equal classes and with the cohort's own mix."""
    people = result.scores.subject
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    for label, bins, style, ink in (
        ("equal classes", people.balanced_calibration, "o-", _LEVEL_COLOURS["subject"]),
        ("this cohort's mix", people.calibration, ".--", GREY),
    ):
        predicted = [point.predicted for point in bins]
        observed = [point.observed for point in bins]
        axes.plot(predicted, observed, style, color=ink, ms=5, label=label)
    axes.legend(frameon=False)
    axes.set(xlabel="Predicted p(patient)", ylabel="Share who are patients")
    axes.set_title("Calibration by person")


def _draw_people(axes: Axes, result: MethodResult) -> None:
    """Draw a dot for each person, which is hollow if they were mostly called wrongly."""
    people = people_table(result)
    for class_index, members in people.groupby("class_index"):
        ink = colour(class_index)
        faces = [ink if right >= 0.5 else "white" for right in members["right"]]
        scores = members["p"]
        axes.scatter(members.index, scores, 45, faces, edgecolors=ink, clip_on=False, zorder=3)
        axes.plot([], [], "o", color=ink, label=plain(members["label"].iloc[0][:16]))
    axes.axhline(0.5, color=GREY, ls=":")
    axes.set_xticks([])
    if len(people) <= _MOST_PEOPLE_NAMED:
        for index, name in enumerate(people["subject"]):  # as ticks, they take ten times as long
            label = axes.text(index, -0.04, plain(name[:14]), transform=axes.get_xaxis_transform())
            label.set(rotation=90, size=7, ha="center", va="top")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    axes.set(ylim=(0, 1), ylabel="p(patient)", title="Each person (hollow: called wrongly)")
