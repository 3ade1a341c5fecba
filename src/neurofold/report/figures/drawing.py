"""One look for all figures, and users' text kept as text in them."""

import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurofold.storage.files import atomic

PALETTE = ("#2166ac", "#b2182b", "#e08214", "#1b7837", "#762a83", "#666666")
GREY = "#8a939c"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def colour(number: int) -> str:
    """The colour of the class with this number."""
    return PALETTE[number % len(PALETTE)]


def for_xml(text: str) -> str:
    """One control character in a name would make a whole SVG or Word file unreadable."""
    return _NOT_IN_XML.sub("\ufffd", text)


def plain(text: str) -> str:
    """Matplotlib would read dollar signs as mathematics, and hide a label that starts with an underscore."""
    escaped = for_xml(text).replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def new_figure(
    width: float, height: float, *, synthetic: bool = False, fixed: bool = False
) -> Figure:
    """An empty figure, sized in inches, and stamped if it will show synthetic data.

    A `fixed` one takes its `margins` from the caller. Finding them takes twice as long as drawing the figure.
    """
    figure = Figure(figsize=(width, height), layout=None if fixed else "constrained")
    if synthetic:
        figure.text(
            0.5,
            0.5,
            "SYNTHETIC",
            size=28,
            color=GREY,
            alpha=0.25,
            ha="center",
            va="center",
            rotation=12,
        )
    return figure


def margins(
    figure: Figure, left: float = 0.7, bottom: float = 0.55, right: float = 0.2, top: float = 0.1
) -> dict[str, float]:
    """Margins in inches, as the `gridspec_kw` of a fixed figure's `subplots`."""
    width, height = figure.get_size_inches()
    return {
        "left": left / width,
        "bottom": bottom / height,
        "right": 1 - right / width,
        "top": 1 - top / height,
    }


def text_inches(labels: Iterable[str], points: float) -> float:
    """Room enough for the longest line of these labels."""
    lines = [line for label in labels for line in label.splitlines()]
    return max((sum(map(_ems, line)) for line in lines), default=0) * points / 72


def _ems(letter: str) -> float:
    is_wide = (
        letter in "mw" or letter.isupper() or letter >= "\u1100"
    )  # East Asian scripts begin there
    return 0.9 if is_wide else 0.6


def draw_confusion(
    axes: Axes, confusion: Sequence[Sequence[float]], classes: Sequence[str]
) -> None:
    """True x predicted classes. Each cell has its count, and is shaded by its share of the true class."""
    counts, places = np.array(confusion, dtype=float), range(len(classes))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    axes.pcolormesh(places, places, shares, cmap="Blues", vmin=0, vmax=1.3)
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.7 else "black"
        axes.text(column, row, f"{round(count, 1):g}", ha="center", va="center", color=ink)
    names = [plain(name[:16]) for name in classes]
    axes.set_xticks(places, names, fontsize=9)
    axes.set_yticks(places, names, fontsize=9)
    axes.invert_yaxis()
    axes.set(xlabel="Predicted", ylabel="True")


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure whole or not at all, in the format of the path's suffix."""
    for axes in figure.axes:
        axes.spines[[side for side in ("top", "right") if side in axes.spines]].set_visible(False)
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.fonttype": "none"}),
        atomic(path) as scratch,
    ):
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|constrained_layout not applied"
        )  # odd or long names
        figure.savefig(scratch, dpi=130)
