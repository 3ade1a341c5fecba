"""Figures of what the models were given: a window of each class, and what the representation made of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from neurofold.errors import NeurofoldError
from neurofold.prep.representations.images import FLOOR_DB, STEP_DB
from neurofold.report.figures.drawing import colour, margins, new_figure, plain, text_inches
from neurofold.storage import runs
from neurofold.storage.arrays import read_arrays
from neurofold.storage.runs import Run

Previews = dict[str, NDArray[Any]]
_DENSE = 1000  # points beyond which a line is stored as pixels, to keep the page small


def preview_figure(run: Run) -> Figure | None:
    """A window of each class, above its stages, modes or image. None if the run has no readable previews."""
    try:
        previews: Previews = read_arrays(run.folder / runs.PREVIEWS, dict)
    except NeurofoldError:
        return None
    synthetic = run.info.synthetic
    if "stages" in previews:
        titles = _titles(previews, "stage_channel")
        return _traces(
            previews["stages"],
            list(previews["stage_names"]),
            previews["stage_rate"],
            titles,
            synthetic,
        )
    if previews["kind"] == "image":
        return _images(previews, synthetic)
    signals, names = previews["signals"][:, None], ["signal"]
    if previews["kind"] == "series" and len(previews["parts"]) > 1:
        is_mode = previews["parts"] != "signal"
        modes = previews["views"][:, is_mode, 0, : signals.shape[-1]]
        if modes.shape[-1] == signals.shape[-1]:
            signals, names = (
                np.concatenate([signals, modes], axis=1),
                [*names, *previews["parts"][is_mode]],
            )
    return _traces(signals, names, previews["rate"], _titles(previews, "channel"), synthetic)


def _titles(previews: Previews, channel_key: str) -> list[str]:
    channel = f", {previews[channel_key]}" if channel_key in previews else ""
    pairs = zip(previews["labels"], previews["recordings"], strict=True)
    return [plain(f"{label[:24]}{channel}\n{recording[:34]}") for label, recording in pairs]


def _traces(
    signals: NDArray[Any], names: list[str], rate: NDArray[Any], titles: list[str], synthetic: bool
) -> Figure:
    """`signals` is classes x traces x samples. The classes share each trace's scale."""
    figure = new_figure(
        10, 1.4 + (0.55 if len(names) > 8 else 0.85) * len(names), synthetic=synthetic, fixed=True
    )
    room = margins(figure, left=0.75 + text_inches([*names, "(µV)"], 9), top=0.5) | {
        "wspace": 0.05,
        "hspace": 0.2,
    }
    grid = figure.subplots(
        len(names), len(titles), squeeze=False, sharex=True, sharey="row", gridspec_kw=room
    )
    time = np.arange(signals.shape[-1]) / rate
    for (row, column), axes in np.ndenumerate(grid):
        axes.plot(
            time, signals[column, row], color=colour(column), lw=0.7, rasterized=len(time) > _DENSE
        )
        axes.tick_params(labelsize=8)
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(f"{plain(name)}\n(µV)", rotation=0, ha="right", va="center", fontsize=9)
    _label_columns(grid, titles)
    figure.align_ylabels()
    return figure


def _images(previews: Previews, synthetic: bool) -> Figure:
    titles, images = _titles(previews, "channel"), previews["views"][:, 0, 0].astype(float)
    frequencies = previews.get(
        "frequencies"
    )  # known for scalograms and spectrograms, whose pixels are decibels
    if frequencies is not None:
        images = FLOOR_DB + STEP_DB * images
    figure = new_figure(10, 4.6, synthetic=synthetic)
    grid = figure.subplots(
        2, len(titles), squeeze=False, sharex=True, sharey="row", height_ratios=[1, 2]
    )
    time = np.arange(previews["signals"].shape[-1]) / previews["rate"]
    low, high = np.percentile(images, (2, 100))
    rows = np.arange(images.shape[1]) if frequencies is None else frequencies
    for column, (signal, image) in enumerate(zip(previews["signals"], images, strict=True)):
        grid[0, column].plot(
            time, signal, color=colour(column), lw=0.7, rasterized=len(time) > _DENSE
        )
        columns = np.linspace(0, time[-1], image.shape[1])
        mesh = grid[1, column].pcolormesh(
            columns, rows, image, vmin=low, vmax=high, rasterized=True
        )
    grid[0, 0].set_ylabel("µV")
    if frequencies is None:
        grid[1, 0].set_ylabel("Row")
    else:
        _frequency_axis(grid[1, 0], frequencies)
        figure.colorbar(mesh, ax=grid[1].tolist()).set_label("Amplitude (dB above 1 µV)")
    _label_columns(grid, titles)
    return figure


def _frequency_axis(axes: Axes, frequencies: NDArray[Any]) -> None:
    if not np.allclose(
        np.diff(frequencies, 2), 0
    ):  # a scalogram's rows are evenly spaced in octaves
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(2), minor_locator=NullLocator())
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set(ylabel="Frequency (Hz)", ylim=frequencies[[0, -1]])


def _label_columns(grid: NDArray[Any], titles: list[str]) -> None:
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title, fontsize=10)
        bottom.set_xlabel("Time (s)")
