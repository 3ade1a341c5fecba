"""Which parts of a recording drove its score. Occlusion works for every representation and model."""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from neurofold.config.components import representation_of
from neurofold.inference.predictor import Predictor
from neurofold.prep.pipeline import CutRecording, Pipeline
from neurofold.prep.windows import WindowsLike, select_windows
from neurofold.report.figures.drawing import GREY, colour, new_figure, plain, save_figure
from neurofold.storage.files import digest
from neurofold.system.streams import printable

Score = Callable[[WindowsLike], pd.DataFrame]  # windows to their probabilities
_STRETCHES = 16
_CHANNELS_DRAWN = 8
_FAINTEST_SCALE = 0.05  # of a probability; a smaller fall is drawn pale, since it decides nothing


def occlusion(score: Score, window: NDArray[np.float64], column: str) -> NDArray[np.float64]:
    """For each stretch of the window, how much `column` falls when a straight line replaces it."""
    whole = score(window[None])[column].mean()
    falls = []
    for stretch in np.array_split(np.arange(window.shape[-1]), _STRETCHES):
        occluded = window.copy()
        occluded[:, stretch] = np.linspace(
            window[:, stretch[0]], window[:, stretch[-1]], len(stretch), axis=1
        )
        falls.append(whole - score(occluded[None])[column].mean())
    return np.array(falls)


def omission(score: Score, windows: WindowsLike, column: str) -> NDArray[np.float64]:
    """For each window, how much the recording's `column` falls when its stretch of windows is left out."""
    whole = score(windows)[column].mean()
    falls = np.empty(len(windows))
    for stretch in np.array_split(np.arange(len(windows)), min(_STRETCHES, len(windows))):
        others = select_windows(windows, np.delete(np.arange(len(windows)), stretch))
        falls[stretch] = whole - score(others)[column].mean()
    return falls


def explain_recording(
    predictor: Predictor,
    score: Score,
    name: str,
    cut: CutRecording,
    scores: pd.DataFrame,
    folder: Path,
) -> None:
    column, pipeline = scores[predictor.columns].mean().idxmax(), predictor.pipeline
    label = f"p({plain(column.removeprefix('p_'))})"
    fall = f"Fall in {label} without this stretch"
    # Pooled features give all windows one probability, so what tells them apart is leaving them out.
    is_pooled = representation_of(pipeline.representation).pools_windows and len(cut.windows) > 1
    if is_pooled:
        by_window = omission(score, cut.windows, column)
    else:
        by_window = scores.groupby("window")[column].mean().to_numpy()
    strongest = int(by_window.argmax())
    window, starts = cut.windows[strongest], np.array(cut.seconds)

    figure = new_figure(9, 6, synthetic=predictor.run.info.synthetic)
    above, below = figure.subplots(2, height_ratios=[1, 2])
    figure.suptitle(f"{plain(name)}: {label} = {scores[column].mean():.2f}")
    colours = [colour(1) if at == strongest else GREY for at in range(len(starts))]
    above.bar(
        starts,
        by_window,
        width=0.95 * window.shape[-1] / pipeline.rate,
        align="edge",
        color=colours,
    )
    above.set_xlabel("Time in the recording (s)")
    title = fall if is_pooled else "Each window's probability"
    above.set_title(f"{title}; the strongest is drawn below", fontsize=10)
    _draw_window(below, window, starts[strongest], pipeline)
    if not is_pooled:
        above.set(ylim=(0, 1), ylabel=label)
        falls = occlusion(score, window, column)
        limit, extent = (
            max(float(np.abs(falls).max()), _FAINTEST_SCALE),
            (*below.get_xlim(), *below.get_ylim()),
        )
        shading = below.imshow(
            falls[None], "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent, alpha=0.6
        )
        figure.colorbar(shading, ax=below).set_label(fall)

    stem = re.sub(r"[^\w-]+", "_", printable(name, sys.getfilesystemencoding()))[:80]
    save_figure(
        figure, folder / (f"{stem}.png" if stem == name else f"{stem}-{digest(name)[:6]}.png")
    )


def _draw_window(axes: Axes, window: NDArray[np.float64], start: float, pipeline: Pipeline) -> None:
    rows = np.linspace(0, len(window) - 1, min(len(window), _CHANNELS_DRAWN)).round().astype(int)
    shown = window[rows] - window[rows].mean(axis=1, keepdims=True)
    spacing = np.ptp(shown, axis=1).max()
    offsets = -np.arange(len(shown)) * spacing
    time = start + np.arange(window.shape[-1]) / pipeline.rate
    axes.plot(time, (shown + offsets[:, None]).T, color="black", linewidth=0.5)
    axes.set(xlim=(time[0], time[-1]), xlabel="Time (s)")
    if len(shown) > 1:
        axes.set_title(
            f"{len(shown)} of {len(window)} channels, {spacing:.3g} µV apart", fontsize=10
        )
        axes.set_yticks(offsets, [plain(pipeline.channels[row]) for row in rows])
    else:
        axes.set_ylabel("µV")
