"""Draw the pictures of the manual beside this file: python docs/pictures/draw.py"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from neurofold import dsp

TRAIN, TEST, INK, PALE = "#92c5de", "#d6604d", "#1d2733", "#eef3f8"
BLUE = "#2166ac"


def people_apart() -> Figure:
    people, windows = 5, 10
    by_window = np.zeros((people, windows), bool)
    for person, tested in enumerate([(1, 6), (3, 8), (0, 5), (4, 9), (2, 7)]):
        by_window[person, list(tested)] = True
    by_person = np.zeros((people, windows), bool)
    by_person[3] = True
    splits = {
        "Windows dealt at random\nThe model has met everyone it is tested on.": by_window,
        "People kept apart\nThe test person is new to the model.": by_person,
    }
    figure = Figure(figsize=(9, 3), layout="constrained")
    for axes, (title, is_tested) in zip(figure.subplots(1, 2), splits.items(), strict=True):
        for (person, window), tested in np.ndenumerate(is_tested):
            colour = TEST if tested else TRAIN
            axes.add_patch(Rectangle((window, person - 0.4), 0.9, 0.8, color=colour, lw=0))
        axes.set(xlim=(-0.1, windows), ylim=(people - 0.5, -0.5), xticks=[])
        axes.set_xlabel("Windows of the recording")
        axes.set_yticks(range(people), [f"Person {number + 1}" for number in range(people)])
        axes.set_title(title, fontsize=11)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    legend = [Patch(color=TRAIN, label="Training"), Patch(color=TEST, label="Test")]
    figure.legend(handles=legend, loc="outside right center", frameon=False)
    return figure


def file_to_verdict() -> Figure:
    steps = [
        ("Files", "a table says whose\neach recording is", "dataset"),
        ("Windows", "checked, cleaned\nand cut", "signal"),
        ("Examples", "signals, images or\nfeatures, in HDF5", "representation"),
        ("Folds", "people dealt into\ntraining and test", "protocol"),
        ("Predictions", "a new model\nfor each fold", "model"),
        ("Verdict", "against chance and\nthe confounds", "dataset.adjust_for"),
    ]
    figure = Figure(figsize=(10.5, 1.9), layout="constrained")
    axes = figure.subplots()
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for place, (name, words, key) in enumerate(steps):
        box = Rectangle((place - 0.43, 0.3), 0.86, 0.68, facecolor=PALE, edgecolor=INK, lw=0.8)
        axes.add_patch(box)
        axes.text(place, 0.82, name, weight="bold", size=12, color=INK, **centred)
        axes.text(place, 0.53, words, size=9.5, color=INK, **centred)
        axes.text(place, 0.15, key, size=9.5, family="monospace", color=BLUE, **centred)
        if place:
            arrow = {"arrowstyle": "->", "color": INK, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (place - 0.43, 0.64), (place - 0.57, 0.64), arrowprops=arrow)
    axes.set(xlim=(-0.45, len(steps) - 0.55), ylim=(0, 1))
    axes.set_axis_off()
    return figure


def decomposition() -> Figure:
    rate = 256
    seconds = np.arange(2 * rate) / rate
    slow = 20 * np.sin(2 * np.pi * 2 * seconds)
    alpha = 12 * np.sin(2 * np.pi * 10 * seconds) * (1 + 0.4 * np.sin(2 * np.pi * seconds))
    burst = 10 * np.sin(2 * np.pi * 32 * seconds) * np.exp(-(((seconds - 1.2) / 0.25) ** 2))
    signal = slow + alpha + burst
    rows = {"Signal": signal}
    for number, mode in enumerate(dsp.vmd(signal, 3), 1):
        rows[f"Mode {number}"] = mode
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle("A synthetic signal and its three VMD modes, in µV", fontsize=11)
    panels = figure.subplots(len(rows), sharex=True)
    for axes, (name, values) in zip(panels, rows.items(), strict=True):
        axes.plot(seconds, values, lw=1, color=INK if name == "Signal" else BLUE)
        axes.set(ylabel=name, xlim=(0, 2))
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("Time (s)")
    return figure


if __name__ == "__main__":
    for draw in (people_apart, file_to_verdict, decomposition):
        draw().savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=110)
