"""What each channel achieves alone, and where it lies on a head that is seen from above."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from neurofold.evaluation.metrics import aggregate, decide
from neurofold.evaluation.result import MethodResult
from neurofold.io.channels import canonical_channel
from neurofold.report.figures.drawing import GREY, new_figure, plain

# The 10-10 system's rows, in tenths of the way from the nasion to the inion.
_FRONT_ROWS = {"N": 0, "Fp": 1, "AF": 2, "F": 3, "FC": 4, "FT": 4, "C": 5, "T": 5}
_ROWS = _FRONT_ROWS | {"CP": 6, "TP": 6, "P": 7, "PO": 8, "O": 9, "I": 10}
_ELECTRODE = re.compile(rf"({'|'.join(_ROWS)})(z|[1-9]|10)")
_RING = 0.835  # the radius at which Fpz, T7 and Oz lie, with 1 for the head's outline
_CROWDED = 32  # with more channels than this, their discs and names are drawn smaller


def has_channels(result: MethodResult) -> bool:
    """Return whether the result scores several channels apart."""
    return "channel" in result.predictions and result.predictions["channel"].nunique() > 1


def channel_units(result: MethodResult) -> dict[str, pd.DataFrame]:
    """Return, for each channel, its decision on each person."""
    return {
        str(channel): aggregate(rows, result.info.classes, "subject", "mean")
        for channel, rows in result.predictions.groupby("channel", sort=False)
    }


def channel_table(result: MethodResult) -> pd.DataFrame:
    """Return a row for each channel, with its balanced accuracy in per cent."""
    rows = []
    for channel, predictions in result.predictions.groupby("channel", sort=False):
        row = [channel]
        for level in ("subject", "window"):
            decisions = decide(predictions, result.info.classes, level, "mean")
            row.append(round(100 * decisions.balanced_accuracy(), 1))
        rows.append(row)
    return pd.DataFrame(rows, columns=["channel", "by person", "by window"])


def scalp_figure(result: MethodResult) -> Figure | None:
    """Draw each channel's balanced accuracy by person on a head, if two places are known."""
    if not has_channels(result):
        return None
    scores = channel_table(result).set_index("channel")["by person"].dropna()
    positions = scalp_positions(scores.index)
    if len(positions) < 2:
        return None
    figure = new_figure(5.6, 4.6, synthetic=result.info.synthetic)
    axes = figure.subplots()
    draw_head(axes)
    axes.set(aspect="equal", xlim=(-1.25, 1.25), ylim=(-1.2, 1.2))
    axes.set_axis_off()

    chance = 100 / len(result.info.classes)
    size = 1.0 if len(positions) <= _CROWDED else 0.6
    x, y = np.transpose(list(positions.values()))
    placed = scores[list(positions)]
    discs = axes.scatter(
        x, y, 720 * size**2, placed, cmap="YlGnBu", vmin=chance, vmax=100, edgecolors=GREY, zorder=3
    )
    for name, position in positions.items():
        ink = "white" if scores[name] > (chance + 100) / 2 else "black"
        label = f"{plain(name)}\n{scores[name]:.0f}"
        axes.text(*position, label, ha="center", va="center", size=7.5 * size, color=ink)
    bar = figure.colorbar(discs, shrink=0.7, extend="min")
    bar.set_label("Balanced accuracy by person, from chance up")
    if unplaced := [name for name in scores.index if name not in positions]:
        axes.set_title(plain(f"No place is known for {', '.join(unplaced)}")[:70], fontsize=8)
    return figure


def scalp_positions(channels: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Return the position of each of these channels that has one."""
    positions = {}
    for name in channels:
        if position := scalp_position(name):
            positions[name] = position
    return positions


def scalp_position(channel: str) -> tuple[float, float] | None:
    """Return how far right of Cz, and in front of it, an electrode of the 10-10 system lies.

    A row runs straight from the midline to the ring, in four steps. Other names give None.
    """
    electrode = _ELECTRODE.fullmatch(canonical_channel(channel))
    if not electrode:
        return None
    letters, number = electrode.groups()
    row = _ROWS[letters]
    midline = _RING * (5 - row) / 4
    if number == "z":
        return 0.0, midline
    steps = (int(number) + 1) // 2
    side = -1 if int(number) % 2 else 1  # odd numbers are on the left
    angle = math.pi * min(max(row, 1), 9) / 10  # from the nose, to where the row meets the ring
    right = side * _RING * math.sin(angle)
    front = _RING * math.cos(angle)
    if steps == 5 or row in (0, 10):  # below the ring
        return 1.25 * right, 1.25 * front
    share = 1 if row in (1, 9) else steps / 4
    return share * right, midline + share * (front - midline)


def draw_head(axes: Axes, x: float = 0, y: float = 0) -> None:
    """Draw an outline with a radius of 1 around this point, and the nose at the top."""
    axes.add_artist(Circle((x, y), 1, fill=False, color=GREY))
    axes.plot([x - 0.1, x, x + 0.1], [y + 0.995, y + 1.12, y + 0.995], color=GREY, lw=1)
