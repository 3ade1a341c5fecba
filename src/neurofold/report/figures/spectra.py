"""Median spectra of groups of recordings: of each class, and of a new batch beside the training cohort."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import Profiles
from neurofold.report.figures.drawing import GREY, colour, margins, new_figure, plain
from neurofold.storage import runs
from neurofold.storage.runs import Run


def draw_spectra(axes: Axes, frequencies: Floats, groups: Mapping[str, Floats]) -> None:
    """Each group is recordings x frequencies, in dB. The band around a median holds half of the recordings."""
    for number, (name, spectra) in enumerate(groups.items()):
        is_known = np.isfinite(spectra).mean(axis=0) >= 0.5
        if is_known.any():
            low, median, high = np.nanpercentile(spectra[:, is_known], (25, 50, 75), axis=0)
            axes.fill_between(
                frequencies[is_known], low, high, color=colour(number), alpha=0.15, lw=0
            )
            axes.semilogx(
                frequencies[is_known], median, color=colour(number), lw=1.3, label=plain(name)
            )
            axes.legend(frameon=False)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")


def by_class(spectra: Floats, labels: Sequence[str], classes: Sequence[str]) -> dict[str, Floats]:
    return {name: spectra[np.asarray(labels) == name] for name in classes if name in set(labels)}


def class_spectra_figure(run: Run) -> Figure | None:
    """None for a run of format 1, which kept no spectra."""
    profiles = Profiles.read(run.folder / runs.PROFILES)
    if profiles is None:
        return None
    figure = new_figure(9, 3.4, synthetic=run.info.synthetic, fixed=True)
    groups = by_class(profiles.spectra, run.recordings["label"].tolist(), run.info.classes)
    draw_spectra(
        figure.subplots(gridspec_kw=margins(figure, left=0.8)), profiles.frequencies, groups
    )
    return figure


def shift_figure(
    frequencies: Floats,
    spectra: Mapping[str, Floats],
    distances: Mapping[str, Floats],
    *,
    synthetic: bool,
) -> Figure:
    """Both mappings have the same groups. Distances are multiples of the limit for `unfamiliar`."""
    figure = new_figure(10, 3.8, synthetic=synthetic)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    draw_spectra(left, frequencies, spectra)
    left.set_title("Median spectrum, as recorded")
    jitter = np.random.default_rng(0)
    for number, values in enumerate(distances.values()):
        right.plot(
            number + jitter.uniform(-0.25, 0.25, len(values)),
            values,
            ".",
            color=colour(number),
            alpha=0.6,
        )
    right.axhline(1, color=GREY, ls="--")
    right.set_xticks(range(len(distances)), list(distances))
    right.set(
        xlim=(-0.6, len(distances) - 0.4),
        ylim=(0, None),
        ylabel="Distance from the training recordings",
    )
    right.set_title("Above the line: unfamiliar")
    return figure
