"""Figures of predictions: rankings, ROC, confusion, calibration, people, leakage and shuffled labels."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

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
    plain,
    save_figure,
    text_inches,
)
from neurofold.report.formatting import LEVEL_NAMES, pooled_mark

_LEVEL_COLOURS = {"subject": colour(3), "window": colour(4)}
_PEOPLE_NAMED = 70


def write_run_figures(result: MethodResult, folder: Path) -> None:
    """Write a run folder's confusion.png and roc.png."""
    names = _class_name_inches(result)
    figure = new_figure(6 + 2 * names, 3.4, synthetic=result.info.synthetic, fixed=True)
    panels = figure.subplots(
        1, 2, gridspec_kw=margins(figure, left=names, top=0.35) | {"wspace": (names + 0.2) / 2.8}
    )
    for axes, level in zip(panels, ("subject", "window"), strict=True):
        _confusion(axes, result, level)
    save_figure(figure, folder / "confusion.png")
    figure = new_figure(4.2, 4, synthetic=result.info.synthetic, fixed=True)
    _roc(figure.subplots(gridspec_kw=margins(figure, top=0.35)), result)
    save_figure(figure, folder / "roc.png")


def ranking_figure(group: Group) -> Figure:
    """Each result's balanced accuracy with its interval, by person and by recording."""
    return _interval_bars(
        group.results, [result.name for result in group.results], ("subject", "recording")
    )


def leakage_figure(results: Sequence[MethodResult]) -> Figure:
    """One method under each protocol, by person and by window."""
    names = [
        f"{result.info.protocol} (leaky)" if result.is_leaky else result.info.protocol
        for result in results
    ]
    return _interval_bars(results, names, ("subject", "window"))


def result_figure(result: MethodResult) -> Figure:
    """The ROC curve, confusion and calibration, above a dot for each person."""
    figure = new_figure(10, 6.4, synthetic=result.info.synthetic, fixed=True)
    names = _class_name_inches(result)

    def panel(left: float, right: float, bottom: float = 3.75, top: float = 0.35) -> Axes:
        return figure.subplots(gridspec_kw=margins(figure, left, bottom, right, top))

    _roc(panel(0.7, 6.9), result)
    _confusion(panel(3.2 + names, 3.4), result, "subject")
    _calibration(panel(7.4, 0.15), result)
    _people(panel(0.7, names + 0.3, bottom=1.0, top=3.65), result)
    return figure


def roc_points(is_patient: NDArray[np.bool_], scores: Floats) -> tuple[Floats, Floats]:
    """The shares of controls and of patients at or above each score, from (0, 0) to (1, 1)."""
    _, rank = np.unique(-scores, return_inverse=True)
    controls, patients = (
        np.append(0, np.bincount(rank, rows).cumsum()) for rows in (~is_patient, is_patient)
    )
    return controls / controls[-1], patients / patients[-1]


def people_table(result: MethodResult) -> pd.DataFrame:
    """Each person's probability of being a patient, their usual call, and how often it was right, over repeats."""
    units, classes = result.units("subject"), result.info.classes
    units = units.assign(
        p=1 - units[f"p_{classes[0]}"], right=units["prediction"] == units["label"]
    )
    people = units.groupby(["subject", "label"], as_index=False).agg(
        p=("p", "mean"),
        right=("right", "mean"),
        called=("prediction", lambda calls: calls.mode()[0]),
    )
    return people.assign(rank=people["label"].map(classes.index)).sort_values(
        ["rank", "p"], ignore_index=True
    )


def _class_name_inches(result: MethodResult) -> float:
    """What a confusion matrix needs on its left."""
    return 0.45 + text_inches([name[:16] for name in result.info.classes], 9)


def _by_level(result: MethodResult, level: str) -> str:
    return "by window, pooled" if pooled_mark(result, level) else f"by {LEVEL_NAMES[level]}"


def _interval_bars(
    results: Sequence[MethodResult], names: Sequence[str], levels: tuple[str, str]
) -> Figure:
    info = results[0].info
    labels = [plain(textwrap.fill(name, 44)) for name in names]
    left, row_height = (
        0.2 + text_inches(labels, 9),
        0.19 + 0.15 * max(label.count("\n") or 1 for label in labels),
    )
    figure = new_figure(
        max(9, left + 6.6), 0.9 + row_height * len(results), synthetic=info.synthetic, fixed=True
    )
    panels = figure.subplots(
        1, 2, sharey=True, gridspec_kw=margins(figure, left) | {"wspace": 0.12}
    )
    for axes, level in zip(panels, levels, strict=True):
        for row, result in enumerate(results):
            _interval_bar(axes, row, result, level)
        axes.axvline(100 / len(info.classes), color=GREY, ls=":")
        label = f"Balanced accuracy {_by_level(results[0], level)} (%)"
        axes.set(xlim=(0, 100), ylim=(len(results) - 0.5, -0.5), xlabel=label)
    panels[0].set_yticks(range(len(names)), labels, fontsize=9)
    return figure


def _interval_bar(axes: Axes, row: int, result: MethodResult, level: str) -> None:
    estimate, ink = result.scores[level].balanced_accuracy, colour(1 if result.is_leaky else 0)
    if estimate.value is not None and estimate.interval:
        axes.plot(
            100 * np.array(estimate.interval),
            [row, row],
            color=ink,
            alpha=0.35,
            lw=7,
            solid_capstyle="butt",
        )
        axes.plot(100 * estimate.value, row, "o", color=ink, clip_on=False)
    if shuffles := result.shuffles(level):
        shuffled = 100 * np.array(shuffles.shuffled)
        axes.plot(shuffled, np.full_like(shuffled, row), "|", color="k", ms=9, alpha=0.6)


def _roc(axes: Axes, result: MethodResult) -> None:
    control = result.info.classes[0]
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    for level, ink in _LEVEL_COLOURS.items():
        units = result.units(level)
        is_patient = units["label"] != control
        if is_patient.nunique() == 2:
            false_alarms, hits = roc_points(
                is_patient.to_numpy(), 1 - units[f"p_{control}"].to_numpy()
            )
            axes.plot(false_alarms, hits, color=ink, label=_by_level(result, level))
            caveat = "Biased low across folds" if result.scores.subject.auroc_is_biased else None
            axes.legend(loc="lower right", frameon=False, title=caveat)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity", title="ROC, patient against control")


def _confusion(axes: Axes, result: MethodResult, level: str) -> None:
    draw_confusion(axes, result.scores[level].confusion, result.info.classes)
    axes.set_title(f"Confusion {_by_level(result, level)}")


def _calibration(axes: Axes, result: MethodResult) -> None:
    people = result.scores.subject
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    curves = (
        ("equal classes", people.balanced_calibration, "o-", _LEVEL_COLOURS["subject"]),
        ("this cohort's mix", people.calibration, ".--", GREY),
    )
    for label, bins, style, ink in curves:
        predicted, observed = (
            [point.predicted for point in bins],
            [point.observed for point in bins],
        )
        axes.plot(predicted, observed, style, color=ink, ms=5, label=label)
    axes.legend(frameon=False)
    axes.set(
        xlabel="Predicted p(patient)",
        ylabel="Share who are patients",
        title="Calibration by person",
    )


def _people(axes: Axes, result: MethodResult) -> None:
    people = people_table(result)
    for rank, members in people.groupby("rank"):
        ink = colour(rank)
        faces = [ink if right >= 0.5 else "white" for right in members["right"]]
        axes.scatter(
            members.index, members["p"], 45, faces, edgecolors=ink, clip_on=False, zorder=3
        )
        axes.plot([], [], "o", color=ink, label=plain(members["label"].iloc[0][:16]))
    axes.axhline(0.5, color=GREY, ls=":")
    axes.set_xticks([])
    below_axis: dict[str, Any] = {
        "transform": axes.get_xaxis_transform(),
        "rotation": 90,
        "size": 7,
        "ha": "center",
        "va": "top",
    }
    for place, name in enumerate(people["subject"] if len(people) <= _PEOPLE_NAMED else ()):
        axes.text(
            place, -0.04, plain(name[:14]), **below_axis
        )  # a tick for each would take ten times as long
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    axes.set(ylim=(0, 1), ylabel="p(patient)", title="Each person (hollow: called wrongly)")
