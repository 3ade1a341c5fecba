"""Figures of what the models were given: example windows, and band power by class."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurofold.evaluation.drawing import colour, new_figure, plain, save_figure
from neurofold.storage import runs
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table

_DENSE = 2000  # points beyond which a line is stored as pixels, to keep the page small


def preview_figure(run: Run) -> Figure | None:
    """A window of each class, above its modes or its image. None if the run has no readable previews."""
    try:
        with np.load(run.folder / runs.PREVIEWS, allow_pickle=False) as stored:
            previews = dict(stored)
    except (OSError, ValueError, zipfile.BadZipFile):
        return None
    kind, parts, labels = str(previews["kind"]), previews["parts"], previews["labels"]
    rows = 1 + (kind == "image" or (kind == "series" and len(parts) > 1))
    figure = new_figure(10, 2.2 * rows, synthetic=run.info.synthetic)
    grid = figure.subplots(rows, len(labels), squeeze=False, sharex="col", sharey="row")
    for at, (signal, view) in enumerate(zip(previews["signals"], previews["views"], strict=True)):
        time = np.arange(len(signal)) / previews["rate"]
        grid[0, at].plot(time, signal, color=colour(at), lw=0.6, rasterized=len(signal) > _DENSE)
        grid[0, at].set_title(plain(f"{labels[at]}: {previews['recordings'][at]}"[:48]), fontsize=10)
        grid[-1, at].set_xlabel("Time (s)")
        if kind == "image":
            limits = dict(zip(("vmin", "vmax"), np.percentile(previews["views"], (2, 100)), strict=True))
            grid[1, at].imshow(view[0, 0], aspect="auto", origin="lower", extent=(0, time[-1], 0, 1), **limits)
            grid[1, 0].set(yticks=[0, 1], yticklabels=["low", "high"], ylabel="Frequency")
        elif rows == 2:
            _modes(
                grid[1, at],
                time,
                view[:, 0, : len(time)],
                parts,
                float(np.ptp(previews["views"])),
                colour(at),
            )
    grid[0, 0].set_ylabel("µV")
    return figure


def _modes(axes: Axes, time: np.ndarray, modes: np.ndarray, names: Sequence[str], gap: float, ink: str) -> None:
    offsets = -0.7 * gap * np.arange(len(modes))
    axes.plot(time, (modes + offsets[:, None]).T, color=ink, lw=0.6, rasterized=len(time) > _DENSE)
    axes.set_yticks(offsets, [plain(name) for name in names])


def write_band_power(table: pd.DataFrame, classes: Sequence[str], folder: Path, *, synthetic: bool) -> None:
    """`table` has subject, label and columns named like `fft_delta`. Each person counts once."""
    people = table.groupby(["label", "subject"]).mean().astype(float)
    medians = people.groupby("label").median().loc[list(classes)].T
    names = [name.split("_") for name in medians.index]
    summary = pd.DataFrame(names, columns=["estimate", "band"], index=medians.index)
    for name in classes:
        summary[f"median_{name}"] = medians[name]
    for name in classes[1:]:
        summary[f"percent_change_{name}"] = 100 * (medians[name] / medians[classes[0]] - 1)
    write_table(folder / "band_power.csv", summary.assign(synthetic=synthetic))

    figure = new_figure(10, 3.2, synthetic=synthetic)
    estimates = [name for name in summary["estimate"].unique() if name != "entropy"]
    panels = figure.subplots(1, len(estimates), sharey=True)
    for axes, estimate in zip(panels, estimates, strict=True):
        own = summary[summary["estimate"] == estimate]
        for at, name in enumerate(classes):
            places = np.arange(len(own)) + 0.6 * ((at + 0.5) / len(classes) - 0.5)
            axes.plot(places, people.loc[name, own.index].T, ".", color=colour(at), alpha=0.3, ms=4)
            axes.plot(places, own[f"median_{name}"], "_", color=colour(at), ms=14, mew=2, label=plain(name))
        axes.set(yscale="log", title=estimate, xticks=range(len(own)), xticklabels=own["band"])
    panels[0].set_ylabel("Power (µV²): people, median")
    panels[-1].legend(frameon=False)
    save_figure(figure, folder / "band_power.png")
