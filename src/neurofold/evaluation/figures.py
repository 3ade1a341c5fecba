"""Figures of predictions: rankings, ROC, confusion, calibration, people, leakage and shuffled labels."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.comparison import Group, Result
from neurofold.evaluation.drawing import GREY, colour, new_figure, plain, save_figure
from neurofold.evaluation.verdicts import shuffled_scores
from neurofold.storage.runs import RunInfo

_LEVEL_NAMES = {"window": "by window", "subject": "by person"}
_PEOPLE_NAMED = 70


def write_run_figures(info: RunInfo, predictions: pd.DataFrame, metrics: dict[str, Any], folder: Path) -> None:
    figure = new_figure(7, 3.4, synthetic=info.synthetic)
    for axes, level in zip(figure.subplots(1, 2), _LEVEL_NAMES, strict=True):
        _confusion(axes, info, metrics, level)
    save_figure(figure, folder / "confusion.png")
    figure = new_figure(4.2, 4, synthetic=info.synthetic)
    _roc(figure.subplots(), info, predictions)
    save_figure(figure, folder / "roc.png")


def ranking_figure(group: Group) -> Figure:
    return _interval_bars([(result.name, result) for result in group.results], group.info.synthetic)


def leakage_figure(results: Sequence[Result]) -> Figure:
    rows = [(result.info.protocol + " (leaky)" * bool(result.info.shared_subjects), result) for result in results]
    return _interval_bars(rows, results[0].info.synthetic)


def _interval_bars(rows: Sequence[tuple[str, Result]], synthetic: bool) -> Figure:
    figure = new_figure(9, 1.1 + 0.34 * len(rows), synthetic=synthetic)
    both = figure.subplots(1, 2, sharey=True)
    for axes, level in zip(both, ("subject", "window"), strict=True):
        for at, (_, result) in enumerate(rows):
            scores, ink = result.metrics[level], colour(int(result.info.shared_subjects > 0))
            if interval := scores["intervals"]["balanced_accuracy"]:
                axes.plot(100 * np.array(interval), [at, at], color=ink, alpha=0.35, lw=7, solid_capstyle="butt")
                axes.plot(100 * scores["balanced_accuracy"], at, "o", color=ink, clip_on=False)
            if shuffled := shuffled_scores(result, level):
                axes.plot(100 * np.array(shuffled), np.full(len(shuffled), at), "|", color="k", ms=9, alpha=0.6)
        axes.axvline(100 / len(rows[0][1].info.classes), color=GREY, ls=":")
        axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5), xlabel=f"Balanced accuracy {_LEVEL_NAMES[level]} (%)")
    both[0].set_yticks(range(len(rows)), [plain(textwrap.fill(name, 44)) for name, _ in rows], fontsize=9)
    return figure


def result_figure(result: Result) -> Figure:
    figure = new_figure(10, 6.4, synthetic=result.info.synthetic)
    above, below = figure.subfigures(2, 1, squeeze=False, facecolor="none")[:, 0]
    roc, confusion, calibration = above.subplots(1, 3)
    _roc(roc, result.info, result.predictions)
    _confusion(confusion, result.info, result.metrics, "subject")
    _calibration(calibration, result.metrics)
    _people(below.subplots(), result)
    return figure


def _roc(axes: Axes, info: RunInfo, predictions: pd.DataFrame) -> None:
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    for at, (level, name) in enumerate(_LEVEL_NAMES.items()):
        units = aggregate(predictions, info.classes, level, info.aggregation)
        is_patient = units["label"] != info.classes[0]
        if is_patient.nunique() == 2:
            axes.plot(
                *roc_curve(is_patient, 1 - units[f"p_{info.classes[0]}"])[:2],
                color=colour(4 - at),
                label=name,
            )
            axes.legend(loc="lower right", frameon=False)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity", title="ROC, patient against control")


def _confusion(axes: Axes, info: RunInfo, metrics: dict[str, Any], level: str) -> None:
    counts = np.array(metrics[level]["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    axes.pcolormesh(range(len(counts)), range(len(counts)), shares, cmap="Blues", vmin=0, vmax=1.3)
    for (row, column), count in np.ndenumerate(counts):
        axes.text(
            column,
            row,
            f"{round(count, 1):g}",
            ha="center",
            va="center",
            color="w" if shares[row, column] > 0.7 else "k",
        )
    names = [plain(name[:16]) for name in info.classes]
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    axes.set(xlabel="Predicted", ylabel="True", title=f"Confusion {_LEVEL_NAMES[level]}")


def _calibration(axes: Axes, metrics: dict[str, Any]) -> None:
    axes.plot([0, 1], [0, 1], color=GREY, ls=":")
    for at, level in enumerate(_LEVEL_NAMES):
        bins = pd.DataFrame(metrics[level]["calibration"])
        axes.plot(bins["predicted"], bins["observed"], "o-", color=colour(4 - at), ms=4)
    axes.set(xlabel="Predicted p(patient)", ylabel="Share who are", title="Calibration")


def people_table(result: Result) -> pd.DataFrame:
    """Each person's probability of being a patient, their usual call, and how often it was right, over repeats."""
    units, classes = result.units("subject"), result.info.classes
    units = units.assign(p=1 - units[f"p_{classes[0]}"], right=units["prediction"] == units["label"])
    people = units.groupby(["subject", "label"], as_index=False).agg(
        p=("p", "mean"), right=("right", "mean"), called=("prediction", lambda calls: calls.mode()[0])
    )
    return people.assign(rank=people["label"].map(classes.index)).sort_values(["rank", "p"], ignore_index=True)


def _people(axes: Axes, result: Result) -> None:
    people = people_table(result)
    for rank, own in people.groupby("rank"):
        ink = colour(rank)
        faces = [ink if right >= 0.5 else "white" for right in own["right"]]
        axes.scatter(own.index, own["p"], 45, faces, edgecolors=ink, clip_on=False, zorder=3)
        axes.plot([], [], "o", color=ink, label=plain(own["label"].iloc[0]))
    axes.axhline(0.5, color=GREY, ls=":")
    names = [plain(name[:14]) for name in people["subject"]] if len(people) <= _PEOPLE_NAMED else []
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set(ylim=(0, 1), ylabel="p(patient)", title="Each person (hollow: called wrongly)")
