"""Tejaswini, Sreerama Reddy and Cyril Prasanna Raj (2020): band powers after wavelet denoising."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import diric

from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Table
from neurofold.report.figures.signals import preview_figure
from neurofold.report.figures.spectra import BAND_POWER_PEOPLE, POWER_ESTIMATES, band_figure
from neurofold.report.papers.paper import (
    Paper,
    Published,
    captioned,
    paired_table,
    setting,
    two_class_rates,
)
from neurofold.storage.tables import read_table

_BANDS = ("gamma", "beta", "alpha", "theta", "delta")  # in the paper's order
_ALPHA_HZ = 10
# Tables 1 to 4: the denoising, the estimate of power, and both in words.
_POWER_TABLES = {
    1: ("dwt", "fft", "by FFT after the DWT"),
    2: ("dtcwt", "fft", "by FFT after the DTCWT"),
    3: ("dtcwt", "cross", "by cross spectrum after the DTCWT"),
    4: ("dtcwt", "burg", "by maximum entropy (Burg) after the DTCWT"),
}
_PUBLISHED_POWERS = Path(__file__).with_name("tejaswini_powers.csv")  # the paper states no unit


def _lay_out(results: Sequence[MethodResult]) -> Iterator[Block]:
    """Yield the accuracies, each person's band powers, two remarks on them, and the figures."""
    results = sorted(results, key=lambda result: result.info.title)
    yield _accuracy_table(results)
    by_denoising = {}
    powers = {}
    for result in results:
        path = result.runs[0].folder / BAND_POWER_PEOPLE
        if path.exists():
            denoising = setting(result, "representation.name")
            by_denoising[denoising] = result
            powers[denoising] = read_table(path).set_index(["label", "subject"])
    if not powers:
        return
    preferred = "dtcwt" if "dtcwt" in powers else "dwt"
    shown = by_denoising[preferred]
    for number, (denoising, _, _) in _POWER_TABLES.items():
        if denoising in powers:
            yield _power_table(number, powers[denoising], shown)
    if len(powers) == 2:
        yield _agreement(powers["dtcwt"], powers["dwt"])
    yield _smoothing_loss(shown)

    caption = "Figure 4: the denoising, and the five bands of its result."
    yield from captioned("figure-4", caption, preview_figure(shown.runs[0]))
    info = shown.info
    figure = band_figure(powers[preferred], info.classes, POWER_ESTIMATES, synthetic=info.synthetic)
    caption = "Figures 6 to 8: each person's band power, and each class's median."
    yield from captioned("figures-6-to-8", caption, figure)
    figure = band_figure(powers[preferred], info.classes, ["entropy"], synthetic=info.synthetic)
    caption = "Figure 9: each band's Shannon entropy, which the networks do not use."
    yield from captioned("figure-9", caption, figure)


def _accuracy_table(results: Sequence[MethodResult]) -> Table:
    """Return each result's accuracy by window, beside the published one."""
    rows = []
    for result in results:
        cells = PAPER.paired_cells(result, two_class_rates(result, "window", ["accuracy"]))
        rows.append([result.info.title, str(result.scores.window.n), *cells])
    caption = (
        "Accuracy on the examples held out. The paper's 100 is for the DTCWT, and tells the same "
        "patients' rest from their task (dataset.labelling=rest_task). It has no figure for "
        "patients against controls."
    )
    return paired_table("accuracy", caption, ["Method", "Examples tested"], ["Accuracy"], rows)


def _power_table(number: int, people: pd.DataFrame, result: MethodResult) -> Table:
    """Return each person's band powers, with the published ones under the paper's labelling."""
    _, estimate, title = _POWER_TABLES[number]
    classes = result.info.classes
    is_comparable = result.settings.dataset.labelling == "rest_task"
    ours = people[[f"{estimate}_{band}" for band in _BANDS]]
    published = read_table(_PUBLISHED_POWERS).set_index(["table", "label", "subject"])
    theirs = published.sort_index().loc[number]
    rows = []
    for label in classes:
        for subject, powers in ours.loc[label].iterrows():
            cells = [f"{power:.3g}" for power in powers]
            if is_comparable and (label, subject) in theirs.index:
                cells = _bracketed(cells, [f"{power:.2f}" for power in theirs.loc[label, subject]])
            rows.append([str(subject), label, *cells])
    for label in classes[1:]:
        cells = _changes(ours, classes[0], label)
        if is_comparable:
            cells = _bracketed(cells, _changes(theirs, classes[0], label))
        rows.append(["Change of the median", f"{classes[0]} to {label}", *cells])
    caption = f"Table {number}: each person's band power in µV², {title}."
    if is_comparable:
        caption += (
            " Brackets hold the published values. Their unit is not stated, so compare the last "
            "row only."
        )
    header = ["Person", "Class", *map(str.capitalize, _BANDS)]
    return Table(header, rows, name=f"table-{number}", caption=caption)


def _bracketed(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    return [f"{cell} ({published})" for cell, published in zip(ours, theirs, strict=True)]


def _changes(powers: pd.DataFrame, before: str, after: str) -> list[str]:
    """Return the change of each band's median from one class to another, in per cent."""
    ratios = powers.loc[after].median() / powers.loc[before].median()
    return [f"{100 * (ratio - 1):+.0f} %" for ratio in ratios]


def _agreement(dtcwt: pd.DataFrame, dwt: pd.DataFrame) -> str:
    """Say how little the band powers of the two transforms differ."""
    columns = [f"fft_{band}" for band in _BANDS]
    gaps = 100 * (dtcwt[columns] / dwt[columns] - 1).abs().median()
    listed = ", ".join(f"{gap:.1f} % in {band}" for band, gap in zip(_BANDS, gaps, strict=True))
    return (
        f"The DTCWT's and the DWT's band powers differ by a median of {listed}. Both transforms "
        "only remove what lies above the bands, so a gap between their scores is no evidence for "
        "either."
    )


def _smoothing_loss(result: MethodResult) -> str:
    """Say how much alpha power the paper's moving average leaves.

    Over n samples, its gain at the angular frequency w is sin(n w / 2) / (n sin(w / 2)).
    """
    samples = setting(result, "representation.smoothing")
    sfreq = result.info.preparation.rate
    gain = float(diric(2 * np.pi * _ALPHA_HZ / sfreq, samples))
    return (
        f"At {sfreq:g} Hz, the moving average of {samples} samples leaves {100 * gain**2:.0f} % of "
        f"the power at {_ALPHA_HZ} Hz, and less of the faster bands. These tables show the powers "
        "after it."
    )


PAPER = Paper(
    name="tejaswini",
    authors="Tejaswini, Sreerama Reddy and Cyril Prasanna Raj",
    experiments=("dtcwt_ffnn", "dwt_ffnn"),
    dataset="bnci_p300",
    cohort="8 people with ALS of BNCI 008-2014, at rest and in a task",
    sweeps=("experiment=dtcwt_ffnn,dwt_ffnn dataset.labelling=rest_task,diagnosis",),
    settings={"protocol.unit": "window", "protocol.folds": 1, "model.name": "band_ffnn"},
    published=(
        Published(
            {"representation.name": "dtcwt", "dataset.labelling": "rest_task"}, {"accuracy": 100}
        ),
    ),
    lay_out=_lay_out,
)
