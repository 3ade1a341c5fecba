"""Figures of what the models were given: a window of each class, and its representation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.prep.representations.images import FLOOR_DB, STEP_DB
from neurofold.report.figures.drawing import colour, margins, new_figure, plain, text_inches
from neurofold.storage.runs import PREVIEWS, Run
from neurofold.storage.tables import read_arrays

Previews = dict[str, NDArray[Any]]
_DENSE = 1000  # points beyond which a line is stored as pixels, to keep the page small


def preview_figure(run: Run) -> Figure | None:
    """Draw a window of each class above its stages, modes or image, if the run has previews."""
    try:
        previews: Previews = read_arrays(run.folder / PREVIEWS, dict)
    except NeurofoldError:
        return None
    synthetic = run.info.synthetic
    if "stages" in previews:
        names = list(previews["stage_names"])
        titles = _titles(previews, "stage_channel")
        return _traces_figure(previews["stages"], names, previews["stage_rate"], titles, synthetic)
    titles = _titles(previews, "channel")
    if previews["kind"] == "image":
        return _images_figure(previews, titles, synthetic)

    traces = previews["signals"][:, None]
    names = ["signal"]
    if previews["kind"] == "series" and len(previews["parts"]) > 1:
        is_mode = previews["parts"] != "signal"
        modes = previews["views"][:, is_mode, 0, : traces.shape[-1]]
        if modes.shape[-1] == traces.shape[-1]:
            traces = np.concatenate([traces, modes], axis=1)
            names.extend(previews["parts"][is_mode])
    return _traces_figure(traces, names, previews["rate"], titles, synthetic)


def _titles(previews: Previews, channel_key: str) -> list[str]:
    """Return each column's class, channel and recording."""
    channel = f", {previews[channel_key]}" if channel_key in previews else ""
    pairs = zip(previews["labels"], previews["recordings"], strict=True)
    return [plain(f"{label[:24]}{channel}\n{recording[:34]}") for label, recording in pairs]


def _traces_figure(
    traces: NDArray[Any], names: list[str], sfreq: NDArray[Any], titles: list[str], synthetic: bool
) -> Figure:
    """Draw classes x traces x samples. The classes share each trace's scale."""
    row_height = 0.55 if len(names) > 8 else 0.85
    figure = new_figure(10, 1.4 + row_height * len(names), synthetic=synthetic, fixed=True)
    left = 0.75 + text_inches([*names, "(µV)"], 9)
    room = margins(figure, left, top=0.5, wspace=0.05, hspace=0.2)
    grid = figure.subplots(
        len(names), len(titles), squeeze=False, sharex=True, sharey="row", gridspec_kw=room
    )
    times = np.arange(traces.shape[-1]) / sfreq
    for (row, column), axes in np.ndenumerate(grid):
        _draw_trace(axes, times, traces[column, row], column)
        axes.tick_params(labelsize=8)
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(f"{plain(name)}\n(µV)", rotation=0, ha="right", va="center", fontsize=9)
    _label_columns(grid, titles)
    figure.align_ylabels()
    return figure


def _images_figure(previews: Previews, titles: list[str], synthetic: bool) -> Figure:
    """Draw each class's window above its image, all on one scale of colours."""
    images = previews["views"][:, 0, 0].astype(float)
    rows = np.arange(images.shape[1])
    is_time_frequency = "frequencies" in previews  # the pixels of such an image are decibels
    if is_time_frequency:
        images = FLOOR_DB + STEP_DB * images
        rows = previews["frequencies"]
    figure = new_figure(10, 4.6, synthetic=synthetic)
    grid = figure.subplots(
        2, len(titles), squeeze=False, sharex=True, sharey="row", height_ratios=[1, 2]
    )
    above, below = grid
    times = np.arange(previews["signals"].shape[-1]) / previews["rate"]
    columns = np.linspace(0, times[-1], images.shape[2])
    low, high = np.percentile(images, (2, 100))
    for index, image in enumerate(images):
        _draw_trace(above[index], times, previews["signals"][index], index)
        mesh = below[index].pcolormesh(columns, rows, image, vmin=low, vmax=high, rasterized=True)
    above[0].set_ylabel("µV")
    if is_time_frequency:
        _label_frequencies(below[0], rows)
        figure.colorbar(mesh, ax=below.tolist()).set_label("Amplitude (dB above 1 µV)")
    else:
        below[0].set_ylabel("Row")
    _label_columns(grid, titles)
    return figure


def _draw_trace(axes: Axes, times: NDArray[Any], trace: NDArray[Any], class_index: int) -> None:
    axes.plot(times, trace, color=colour(class_index), lw=0.7, rasterized=len(times) > _DENSE)


def _label_frequencies(axes: Axes, frequencies: NDArray[Any]) -> None:
    """Put hertz on the y axis, in octaves if the rows are not evenly spaced, as in a scalogram."""
    if not np.allclose(np.diff(frequencies, 2), 0):
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(2), minor_locator=NullLocator())
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set(ylabel="Frequency (Hz)", ylim=frequencies[[0, -1]])


def _label_columns(grid: NDArray[Any], titles: list[str]) -> None:
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel("Time (s)")
