"""What each channel achieves alone, for experiments whose examples are single channels."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.scoring import decide
from neurofold.evaluation.tallies import Decisions
from neurofold.report.figures.drawing import GREY, new_figure, plain
from neurofold.report.figures.scalp import draw_head, scalp_position

_CROWDED = 32  # with more channels than this, their discs and names are drawn smaller


def has_channels(result: MethodResult) -> bool:
    """Whether the result scores several channels apart."""
    return "channel" in result.predictions and result.predictions["channel"].nunique() > 1


def channel_units(result: MethodResult) -> dict[str, pd.DataFrame]:
    """For each channel, its decision on each person."""
    by_channel = result.predictions.groupby("channel", sort=False)
    return {
        str(channel): aggregate(rows, result.info.classes, "subject", "mean")
        for channel, rows in by_channel
    }


def channel_table(result: MethodResult) -> pd.DataFrame:
    """A row for each channel, with its balanced accuracy in per cent."""
    classes, people = result.info.classes, channel_units(result)
    rows = []
    for channel, predictions in result.predictions.groupby("channel", sort=False):
        by_person = Decisions.of(people[str(channel)], classes).balanced_accuracy()
        by_window = decide(predictions, classes, "window", "mean").balanced_accuracy()
        rows.append((channel, round(100 * by_person, 1), round(100 * by_window, 1)))
    return pd.DataFrame(rows, columns=["channel", "by person", "by window"])


def scalp_figure(result: MethodResult) -> Figure | None:
    """Each channel's balanced accuracy by person, at its place on the head. None if no two places are known."""
    if not has_channels(result):
        return None
    scores = channel_table(result).set_index("channel")["by person"].dropna()
    places = {name: place for name in scores.index if (place := scalp_position(name))}
    placed = scores[list(places)]
    if len(placed) < 2:
        return None
    figure = new_figure(5.6, 4.6, synthetic=result.info.synthetic)
    axes = figure.subplots()
    draw_head(axes)
    axes.set(aspect="equal", xlim=(-1.25, 1.25), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    x, y = np.transpose(list(places.values()))
    chance, size = 100 / len(result.info.classes), 1.0 if len(placed) <= _CROWDED else 0.6
    discs = axes.scatter(
        x, y, 720 * size**2, placed, cmap="YlGnBu", vmin=chance, vmax=100, edgecolors=GREY, zorder=3
    )
    for left, up, (name, value) in zip(x, y, placed.items(), strict=True):
        ink = "white" if value > (chance + 100) / 2 else "black"
        axes.text(
            left,
            up,
            f"{plain(name)}\n{value:.0f}",
            ha="center",
            va="center",
            size=7.5 * size,
            color=ink,
        )
    figure.colorbar(discs, shrink=0.7, extend="min").set_label(
        "Balanced accuracy by person, from chance up"
    )
    if unplaced := [name for name in scores.index if name not in placed.index]:
        axes.set_title(plain(f"No place is known for {', '.join(unplaced)}")[:70], fontsize=8)
    return figure
