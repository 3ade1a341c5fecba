"""The band powers and entropies of `representation=dtcwt` and `dwt`, by person and by class."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neurofold.report.figures.drawing import colour, new_figure, plain, save_figure
from neurofold.storage.tables import read_table, write_table

PEOPLE_FILE = "band_power_people.csv"
_TITLES = {
    "fft": "FFT",
    "cross": "Cross spectrum",
    "burg": "Maximum entropy (Burg)",
    "entropy": "Shannon entropy",
}


def write_band_power(
    table: pd.DataFrame, classes: Sequence[str], folder: Path, *, synthetic: bool
) -> None:
    """`table` has subject, label and columns named like `fft_delta`. Each person counts once."""
    people = table.groupby(["label", "subject"]).mean().astype(float)
    write_table(folder / PEOPLE_FILE, people.reset_index().assign(synthetic=synthetic))
    medians = people.groupby("label").median().loc[list(classes)].T
    names = [name.split("_") for name in medians.index]
    summary = pd.DataFrame(names, columns=["estimate", "band"], index=medians.index)
    for name in classes:
        summary[f"median_{name}"] = medians[name]
    for name in classes[1:]:
        summary[f"percent_change_{name}"] = 100 * (medians[name] / medians[classes[0]] - 1)
    write_table(folder / "band_power.csv", summary.assign(synthetic=synthetic))
    save_figure(
        band_figure(people, classes, ("fft", "cross", "burg"), synthetic=synthetic),
        folder / "band_power.png",
    )


def read_people(folder: Path) -> pd.DataFrame:
    """A run's band powers, indexed by label and subject."""
    return (
        read_table(folder / PEOPLE_FILE).set_index(["label", "subject"]).drop(columns="synthetic")
    )


def band_figure(
    people: pd.DataFrame, classes: Sequence[str], estimates: Sequence[str], *, synthetic: bool
) -> Figure:
    """A panel for each estimate, with a dot for each person and a dash for each class's median."""
    figure = new_figure(2.5 + 2.5 * len(estimates), 3.2, synthetic=synthetic)
    (panels,) = figure.subplots(1, len(estimates), sharey=True, squeeze=False)
    for axes, estimate in zip(panels, estimates, strict=True):
        values = people.filter(regex=f"^{estimate}_")
        bands = [name.removeprefix(f"{estimate}_") for name in values]
        for at, name in enumerate(classes):
            places = np.arange(len(bands)) + 0.6 * ((at + 0.5) / len(classes) - 0.5)
            axes.plot(places, values.loc[name].T, ".", color=colour(at), alpha=0.3, ms=4)
            axes.plot(
                places,
                values.loc[name].median(),
                "_",
                color=colour(at),
                ms=14,
                mew=2,
                label=plain(name),
            )
        axes.set(title=_TITLES[estimate], xticks=range(len(bands)), xticklabels=bands)
    if "entropy" in estimates:
        panels[0].set_ylabel("Entropy (bits)")
    else:
        panels[0].set(yscale="log", ylabel="Power (µV²)")
    panels[-1].legend(frameon=False)
    return figure
