"""Confusion matrices side by side."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from neurofold.report.figures.drawing import draw_confusion, new_figure, plain

_IN_A_ROW = 4


class Confusion(NamedTuple):
    """Counts of true x called classes."""

    title: str
    classes: Sequence[str]
    counts: Sequence[Sequence[float]]


def confusion_figure(confusions: Sequence[Confusion], *, synthetic: bool) -> Figure:
    """A panel for each matrix."""
    columns = min(len(confusions), _IN_A_ROW)
    rows = -(-len(confusions) // columns)
    figure = new_figure(3.2 * columns, 2.7 * rows, synthetic=synthetic)
    for position, confusion in enumerate(confusions, 1):
        axes = figure.add_subplot(rows, columns, position)
        draw_confusion(axes, confusion.counts, confusion.classes)
        axes.set_title(plain(confusion.title), fontsize=10)
    return figure
