"""Figures of power by frequency: median spectra of groups, and the wavelet methods' band powers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import Profiles
from neurofold.report.figures.drawing import GREY, colour, new_figure, one_panel, plain, save_figure
from neurofold.storage.runs import PROFILES, Run
from neurofold.storage.tables import write_table

BAND_POWER_PEOPLE = "band_power_people.csv"
POWER_ESTIMATES = ("fft", "cross", "burg")
_ESTIMATE_TITLES = {
    "fft": "FFT",
    "cross": "Cross spectrum",
    "burg": "Maximum entropy (Burg)",
    "entropy": "Shannon entropy",
}


def class_spectra_figure(run: Run) -> Figure | None:
    """Draw each class's median spectrum. None for a run of format 1, which kept no spectra."""
    profiles = Profiles.read(run.folder / PROFILES)
    if profiles is None:
        return None
    figure, axes = one_panel(9, 3.4, synthetic=run.info.synthetic, left=0.8)
    groups = by_class(profiles.spectra, run.recordings["label"].tolist(), run.info.classes)
    draw_spectra(axes, profiles.frequencies, groups)
    return figure


def shift_figure(
    frequencies: Floats,
    spectra: Mapping[str, Floats],
    distances: Mapping[str, Floats],
    *,
    synthetic: bool,
) -> Figure:
    """Draw new recordings beside the training cohort: their spectra, and their distances from it.

    Both mappings have the same groups. Distances are multiples of the limit for `unfamiliar`.
    """
    figure = new_figure(10, 3.8, synthetic=synthetic)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    draw_spectra(left, frequencies, spectra)
    left.set_title("Median spectrum, as recorded")
    random = np.random.default_rng(0)
    for index, values in enumerate(distances.values()):
        jitter = random.uniform(-0.25, 0.25, len(values))
        right.plot(index + jitter, values, ".", color=colour(index), alpha=0.6)
    right.axhline(1, color=GREY, ls="--")
    right.set_xticks(range(len(distances)), list(distances))
    right.set(xlim=(-0.6, len(distances) - 0.4), ylim=(0, None))
    right.set(title="Above the line: unfamiliar", ylabel="Distance from the training recordings")
    return figure


def by_class(spectra: Floats, labels: Sequence[str], classes: Sequence[str]) -> dict[str, Floats]:
    """Return the spectra of each class that has any."""
    return {name: spectra[np.asarray(labels) == name] for name in classes if name in labels}


def draw_spectra(axes: Axes, frequencies: Floats, groups: Mapping[str, Floats]) -> None:
    """Draw each group's median within its quartiles. A group is recordings x frequencies, in dB."""
    for index, (name, spectra) in enumerate(groups.items()):
        is_known = np.isfinite(spectra).mean(axis=0) >= 0.5
        if not is_known.any():
            continue
        known = frequencies[is_known]
        low, median, high = np.nanpercentile(spectra[:, is_known], (25, 50, 75), axis=0)
        axes.fill_between(known, low, high, color=colour(index), alpha=0.15, lw=0)
        axes.semilogx(known, median, color=colour(index), lw=1.3, label=plain(name))
        axes.legend(frameon=False)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")


def write_band_power(
    table: pd.DataFrame, classes: Sequence[str], folder: Path, *, synthetic: bool
) -> None:
    """Write a run's band powers by person and by class, and their figure.

    `table` has subject, label and columns named like `fft_delta`. Each person counts once.
    """
    people = table.groupby(["label", "subject"]).mean().astype(float)
    write_table(folder / BAND_POWER_PEOPLE, people.reset_index().assign(synthetic=synthetic))
    medians = people.groupby("label").median().T
    names = [name.split("_") for name in medians.index]
    summary = pd.DataFrame(names, columns=["estimate", "band"], index=medians.index)
    for name in classes:
        summary[f"median_{name}"] = medians[name]
    for name in classes[1:]:
        summary[f"percent_change_{name}"] = 100 * (medians[name] / medians[classes[0]] - 1)
    write_table(folder / "band_power.csv", summary.assign(synthetic=synthetic))
    figure = band_figure(people, classes, POWER_ESTIMATES, synthetic=synthetic)
    save_figure(figure, folder / "band_power.png")


def band_figure(
    people: pd.DataFrame, classes: Sequence[str], estimates: Sequence[str], *, synthetic: bool
) -> Figure:
    """Draw a panel for each estimate, with a dot for each person and a dash for each median."""
    figure = new_figure(2.5 + 2.5 * len(estimates), 3.2, synthetic=synthetic)
    (panels,) = figure.subplots(1, len(estimates), sharey=True, squeeze=False)
    for axes, estimate in zip(panels, estimates, strict=True):
        values = people.filter(regex=f"^{estimate}_")
        bands = [name.removeprefix(f"{estimate}_") for name in values]
        for index, name in enumerate(classes):
            x = np.arange(len(bands)) + 0.6 * ((index + 0.5) / len(classes) - 0.5)
            members = values.loc[name]
            ink = colour(index)
            axes.plot(x, members.T, ".", color=ink, alpha=0.3, ms=4)
            axes.plot(x, members.median(), "_", color=ink, ms=14, mew=2, label=plain(name))
        axes.set(title=_ESTIMATE_TITLES[estimate], xticks=range(len(bands)), xticklabels=bands)
    if "entropy" in estimates:
        panels[0].set_ylabel("Entropy (bits)")
    else:
        panels[0].set(yscale="log", ylabel="Power (µV²)")
    panels[-1].legend(frameon=False)
    return figure
