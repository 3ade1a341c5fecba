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
_FIRST_EAST_ASIAN_LETTER = "\u1100"


def new_figure(
    width: float, height: float, *, synthetic: bool = False, fixed: bool = False
) -> Figure:
    """Return an empty figure, sized in inches, and stamped if it will show synthetic data.

    A `fixed` one takes its `margins` from the caller. Finding them takes twice as long as drawing
    the figure.
    """
    figure = Figure(figsize=(width, height), layout=None if fixed else "constrained")
    if synthetic:
        stamp = figure.text(0.5, 0.5, "SYNTHETIC", ha="center", va="center", rotation=12)
        stamp.set(size=28, color=GREY, alpha=0.25)
    return figure


def one_panel(
    width: float, height: float, *, synthetic: bool, **inches: float
) -> tuple[Figure, Axes]:
    """Return a fixed figure and its one panel, with these `margins`."""
    figure = new_figure(width, height, synthetic=synthetic, fixed=True)
    return figure, figure.subplots(gridspec_kw=margins(figure, **inches))


def margins(
    figure: Figure,
    left: float = 0.7,
    bottom: float = 0.55,
    right: float = 0.2,
    top: float = 0.1,
    **spacing: float,
) -> dict[str, float]:
    """Return margins in inches, and any `wspace` or `hspace`, as a `gridspec_kw`."""
    width, height = figure.get_size_inches()
    return {
        "left": left / width,
        "bottom": bottom / height,
        "right": 1 - right / width,
        "top": 1 - top / height,
        **spacing,
    }


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure whole or not at all, in the format of the path's suffix."""
    for axes in figure.axes:
        for side in axes.spines.keys() & {"top", "right"}:
            axes.spines[side].set_visible(False)
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.fonttype": "none"}),
        atomic(path) as scratch,
    ):
        # Odd or long names cause these.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(scratch, dpi=130)


def colour(number: int) -> str:
    """Return the colour of the class with this number."""
    return PALETTE[number % len(PALETTE)]


def for_xml(text: str) -> str:
    """Replace control characters, one of which would make a whole SVG or Word file unreadable."""
    return _NOT_IN_XML.sub("\ufffd", text)


def plain(text: str) -> str:
    """Escape a user's text for Matplotlib.

    It would read dollar signs as mathematics, and hide a label that starts with an underscore.
    """
    escaped = for_xml(text).replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def text_inches(labels: Iterable[str], points: float) -> float:
    """Return room enough for the longest line of these labels, at this font size."""
    lines = "\n".join(labels).splitlines()
    return max((sum(map(_ems, line)) for line in lines), default=0) * points / 72


def draw_confusion(
    axes: Axes, confusion: Sequence[Sequence[float]], classes: Sequence[str]
) -> None:
    """Draw counts of true x predicted classes, each shaded by its share of the true class."""
    counts = np.array(confusion, dtype=float)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    ticks = range(len(classes))
    axes.pcolormesh(ticks, ticks, shares, cmap="Blues", vmin=0, vmax=1.3)
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.7 else "black"
        axes.text(column, row, f"{round(count, 1):g}", ha="center", va="center", color=ink)
    names = [plain(name[:16]) for name in classes]
    axes.set_xticks(ticks, names, fontsize=9)
    axes.set_yticks(ticks, names, fontsize=9)
    axes.invert_yaxis()
    axes.set(xlabel="Predicted", ylabel="True")


def _ems(letter: str) -> float:
    """Return a generous width for one letter."""
    is_wide = letter in "mw" or letter.isupper() or letter >= _FIRST_EAST_ASIAN_LETTER
    return 0.9 if is_wide else 0.6
