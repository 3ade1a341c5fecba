"""Figures of a predicted number: against the true one, and each person's course over time."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neurofold.evaluation.regression_result import RegressionResult
from neurofold.report.figures.drawing import GREY, colour, margins, new_figure, one_panel, plain

MOST_COURSES = 48
_COURSES_A_ROW = 8


def visits_table(result: RegressionResult) -> pd.DataFrame:
    """Return each visit's target, and its prediction as a mean over repeats."""
    table = result.by_visit.table
    visit = [key for key in ("label", "subject", "visit") if key in table]
    return table.groupby(visit)[["target", "predicted"]].mean().reset_index()


def predicted_figure(result: RegressionResult) -> Figure:
    """Draw a dot for each person's visit, in the colour of their class."""
    visits = visits_table(result)
    figure, axes = one_panel(4.8, 4.6, synthetic=result.info.synthetic, left=0.8)
    values = visits[["target", "predicted"]].to_numpy()
    ends = [values.min(), values.max()]
    axes.plot(ends, ends, color=GREY, ls=":")
    for index, name in enumerate(result.info.classes):
        true, predicted = values[visits["label"] == name].T
        axes.scatter(true, predicted, 24, color=colour(index), alpha=0.7, label=plain(name[:16]))
    if len(result.info.classes) > 1:
        axes.legend(frameon=False)
    target = plain(result.target or "")
    axes.set(xlabel=f"True {target}", ylabel=f"Predicted {target}")
    return figure


def courses_figure(result: RegressionResult) -> Figure:
    """Draw the true and the predicted course of the first `MOST_COURSES` with several visits."""
    visits = visits_table(result).sort_values("visit")
    visits = visits[visits.duplicated("subject", keep=False)]
    people = list(visits.groupby("subject"))[:MOST_COURSES]
    rows = math.ceil(len(people) / _COURSES_A_ROW)
    figure = new_figure(10, 0.9 + 1.3 * rows, synthetic=result.info.synthetic, fixed=True)
    grid = margins(figure, left=0.8, bottom=0.7, top=0.3, wspace=0.1, hspace=0.35)
    columns = min(len(people), _COURSES_A_ROW)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, gridspec_kw=grid)
    for axes, (subject, own) in zip(np.ravel(panels), people, strict=False):
        ink = colour(result.info.classes.index(own["label"].iloc[0]))
        axes.plot(own["visit"], own["target"], "k.-", lw=1)
        axes.plot(own["visit"], own["predicted"], "o--", color=ink, ms=4, lw=1)
        axes.set_title(plain(str(subject)[:14]), fontsize=8, pad=2)
        axes.tick_params(labelsize=8)
    for index in range(len(people), rows * columns):
        np.ravel(panels)[index].set_axis_off()
        np.ravel(panels)[index - columns].tick_params(labelbottom=True)
    dataset = result.settings.dataset
    figure.supxlabel(plain(dataset.visit or ""), fontsize=10)
    figure.supylabel(plain(dataset.target or ""), fontsize=10)
    return figure
