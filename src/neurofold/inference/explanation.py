"""Which parts of a recording drove its score. Occlusion suits every representation and model."""

import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from neurofold.config.components import representation_of
from neurofold.dsp.batches import Floats
from neurofold.inference.normal_values import Adaptation
from neurofold.inference.predictor import Predictor
from neurofold.prep.pipeline import CutRecording, Pipeline
from neurofold.prep.windows import WindowsLike, select_windows
from neurofold.report.figures.drawing import GREY, colour, new_figure, plain, save_figure
from neurofold.storage.files import digest
from neurofold.system.streams import printable

Score = Callable[[WindowsLike], pd.DataFrame]  # windows to their probabilities

_SEGMENTS = 16
_CHANNELS_DRAWN = 8
_FAINTEST_SCALE = 0.05  # of a probability; a smaller fall is drawn pale, since it decides nothing
_LONGEST_NAME = 80


def explain_recording(
    predictor: Predictor,
    adaptation: Adaptation | None,
    name: str,
    segments: CutRecording,
    scores: pd.DataFrame,
    folder: Path,
) -> None:
    """Save a figure of each window's part in the likeliest class, and of the strongest window."""
    pipeline = predictor.pipeline
    windows = segments.windows
    score = partial(predictor.score, name, adaptation=adaptation)
    column = scores[predictor.columns].mean().idxmax()
    label = f"p({plain(column.removeprefix('p_'))})"
    fall_label = f"Fall in {label} without this stretch"

    # Pooled features give all windows one probability, so only leaving some out tells them apart.
    is_pooled = representation_of(pipeline.representation).pools_windows and len(windows) > 1
    if is_pooled:
        title = fall_label
        by_window = omission(score, windows, column)
    else:
        title = "Each window's probability"
        by_window = scores.groupby("window")[column].mean().to_numpy()
    strongest = int(by_window.argmax())
    window = windows[strongest]

    figure = new_figure(9, 6, synthetic=predictor.run.info.synthetic)
    figure.suptitle(f"{plain(name)}: {label} = {scores[column].mean():.2f}")
    above, below = figure.subplots(2, height_ratios=[1, 2])
    colours = [GREY] * len(windows)
    colours[strongest] = colour(1)
    width = 0.95 * window.shape[-1] / pipeline.rate
    above.bar(segments.seconds, by_window, width=width, align="edge", color=colours)
    above.set_xlabel("Time in the recording (s)")
    above.set_title(f"{title}; the strongest is drawn below", fontsize=10)
    _draw_window(below, window, segments.seconds[strongest], pipeline)
    if not is_pooled:
        above.set(ylim=(0, 1), ylabel=label)
        falls = occlusion(score, window, column)
        limit = max(np.abs(falls).max(), _FAINTEST_SCALE)
        extent = below.axis()
        shading = below.imshow(
            falls[None], "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent, alpha=0.6
        )
        figure.colorbar(shading, ax=below).set_label(fall_label)
    save_figure(figure, folder / _file_name(name))


def occlusion(score: Score, window: Floats, column: str) -> Floats:
    """Return how much a probability falls when each of 16 segments of a window is occluded.

        fall_k = p(x) - p(x with segment k replaced by the straight line between its ends)

    The window x has the shape (channels, samples), and p is the mean of `column` over its examples.
    A line, unlike zeros, adds no step to the signal.
    """
    whole = score(window[None])[column].mean()
    falls = []
    for segment in np.array_split(np.arange(window.shape[-1]), _SEGMENTS):
        first, last = window[:, segment[0]], window[:, segment[-1]]
        occluded = window.copy()
        occluded[:, segment] = np.linspace(first, last, len(segment), axis=1)
        falls.append(whole - score(occluded[None])[column].mean())
    return np.array(falls)


def omission(score: Score, windows: WindowsLike, column: str) -> Floats:
    """Return, for each window, how much a recording's probability falls without its segment.

        fall_i = p(all windows) - p(the windows outside the segment that holds window i)

    The windows form at most 16 consecutive segments, and p is the mean of `column`.
    """
    whole = score(windows)[column].mean()
    indices = np.arange(len(windows))
    falls = np.empty(len(windows))
    for segment in np.array_split(indices, min(_SEGMENTS, len(windows))):
        others = select_windows(windows, np.delete(indices, segment))
        falls[segment] = whole - score(others)[column].mean()
    return falls


def _draw_window(axes: Axes, window: Floats, start: float, pipeline: Pipeline) -> None:
    """Draw a few evenly chosen channels of a window, one below the other."""
    count = min(len(window), _CHANNELS_DRAWN)
    rows = np.linspace(0, len(window) - 1, count).round().astype(int)
    centred = window[rows] - window[rows].mean(axis=1, keepdims=True)
    spacing = np.ptp(centred, axis=1).max()
    offsets = -np.arange(count) * spacing
    times = start + np.arange(window.shape[-1]) / pipeline.rate
    axes.plot(times, centred.T + offsets, color="black", linewidth=0.5)
    axes.set(xlim=(times[0], times[-1]), xlabel="Time (s)")
    if count > 1:
        axes.set_title(f"{count} of {len(window)} channels, {spacing:.3g} µV apart", fontsize=10)
        axes.set_yticks(offsets, [plain(pipeline.channels[row]) for row in rows])
    else:
        axes.set_ylabel("µV")


def _file_name(recording: str) -> str:
    """Return a safe name for a recording's figure. A digest keeps altered names apart."""
    stem = printable(recording, sys.getfilesystemencoding())
    stem = re.sub(r"[^\w-]+", "_", stem)[:_LONGEST_NAME]
    if stem != recording:
        stem += f"-{digest(recording)[:6]}"
    return f"{stem}.png"
