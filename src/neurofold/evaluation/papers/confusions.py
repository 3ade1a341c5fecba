"""Confusion matrices side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from neurofold.evaluation.drawing import new_figure, plain

_IN_A_ROW = 4


class Confusion(NamedTuple):
    """Counts of true x called classes."""

    title: str
    classes: Sequence[str]
    counts: Sequence[Sequence[float]]


def confusion_figure(confusions: Sequence[Confusion], *, synthetic: bool) -> Figure:
    """Each cell has its count, and is shaded by its share of the true class."""
    columns = min(len(confusions), _IN_A_ROW)
    rows = -(-len(confusions) // columns)
    figure = new_figure(2.7 * columns, 2.7 * rows, synthetic=synthetic)
    for position, confusion in enumerate(confusions, 1):
        axes = figure.add_subplot(rows, columns, position)
        counts = np.array(confusion.counts, dtype=float)
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            ink = "white" if shares[row, column] > 0.6 else "black"
            axes.text(column, row, f"{round(count, 1):g}", ha="center", va="center", color=ink)
        names = [plain(name) for name in confusion.classes]
        axes.set_xticks(range(len(names)), names)
        axes.set_yticks(range(len(names)), names, rotation=90, va="center")
        axes.set(xlabel="Called", ylabel="True")
        axes.set_title(plain(confusion.title), fontsize=10)
    return figure
