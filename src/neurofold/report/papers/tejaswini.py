"""Tejaswini, Sreerama Reddy and Cyril Prasanna Raj (2020): band powers after wavelet denoising."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import diric

from neurofold.evaluation.result import MethodResult
from neurofold.report.figures.band_power import PEOPLE_FILE, band_figure, read_people
from neurofold.report.figures.signals import preview_figure
from neurofold.report.papers.paper import (
    Block,
    Paper,
    Plate,
    Published,
    Table,
    paired_cells,
    paired_header,
    setting,
    two_class_rates,
)
from neurofold.storage.tables import read_table

_BANDS = ("gamma", "beta", "alpha", "theta", "delta")  # in the paper's order
_PUBLISHED_POWERS = Path(__file__).with_name(
    "tejaswini_powers.csv"
)  # Tables 1 to 4, in units that it does not state
_ALPHA_HZ = 10


class _PowerTable(NamedTuple):
    number: int
    denoising: str
    estimate: str
    title: str


_POWER_TABLES = (
    _PowerTable(1, "dwt", "fft", "by FFT after the DWT"),
    _PowerTable(2, "dtcwt", "fft", "by FFT after the DTCWT"),
    _PowerTable(3, "dtcwt", "cross", "by cross spectrum after the DTCWT"),
    _PowerTable(4, "dtcwt", "burg", "by maximum entropy (Burg) after the DTCWT"),
)


def _lay_out(paper: Paper, results: Sequence[MethodResult]) -> list[Block]:
    results = sorted(results, key=lambda result: result.info.title)
    blocks: list[Block] = [_accuracy_table(paper, results)]
    by_denoising = {
        setting(r, "representation.name"): r
        for r in results
        if (r.runs[0].folder / PEOPLE_FILE).exists()
    }
    people = {name: read_people(result.runs[0].folder) for name, result in by_denoising.items()}
    if not people:
        return blocks
    shown = by_denoising.get("dtcwt") or by_denoising["dwt"]
    is_papers_labelling = setting(shown, "dataset.labelling") == "rest_task"
    for table in _POWER_TABLES:
        if table.denoising in people:
            blocks.append(
                _power_table(
                    table, people[table.denoising], shown.info.classes, is_papers_labelling
                )
            )
    if len(people) == 2:
        blocks.append(_agreement(people["dtcwt"], people["dwt"]))
    blocks.append(_smoothing_loss(shown))

    powers, info = people[setting(shown, "representation.name")], shown.info
    power_figure = band_figure(
        powers, info.classes, ("fft", "cross", "burg"), synthetic=info.synthetic
    )
    entropy_figure = band_figure(powers, info.classes, ("entropy",), synthetic=info.synthetic)
    return [
        *blocks,
        Plate(
            "figure-4",
            "Figure 4: the denoising, and the five bands of its result.",
            preview_figure(shown.runs[0]),
        ),
        Plate(
            "figures-6-to-8",
            "Figures 6 to 8: each person's band power, and each class's median.",
            power_figure,
        ),
        Plate(
            "figure-9",
            "Figure 9: each band's Shannon entropy, which the networks do not use.",
            entropy_figure,
        ),
    ]


def _accuracy_table(paper: Paper, results: Sequence[MethodResult]) -> Table:
    rows = []
    for result in results:
        ours = two_class_rates(result, "window", ["accuracy"])
        rows.append(
            [result.info.title, str(result.scores.window.n), *paired_cells(paper, result, ours)]
        )
    caption = (
        "Accuracy on the examples held out. The paper's 100 is for the DTCWT, and tells the same patients' rest "
        "from their task (dataset.labelling=rest_task). It has no figure for patients against controls."
    )
    return Table(
        "accuracy", caption, paired_header(["Method", "Examples tested"], ["accuracy"]), rows
    )


def _power_table(
    table: _PowerTable, people: pd.DataFrame, classes: Sequence[str], with_published: bool
) -> Table:
    ours = people[[f"{table.estimate}_{band}" for band in _BANDS]].set_axis(_BANDS, axis="columns")
    published = (
        read_table(_PUBLISHED_POWERS)
        .set_index(["table", "label", "subject"])
        .sort_index()
        .loc[table.number]
    )
    theirs = published if with_published else published.iloc[:0]
    rows = []
    for label in classes:
        for subject, powers in ours.loc[label].iterrows():
            cells = [f"{power:.3g}" for power in powers]
            if (label, subject) in theirs.index:
                pairs = zip(cells, theirs.loc[label, subject], strict=True)
                cells = [f"{cell} ({power:.2f})" for cell, power in pairs]
            rows.append([str(subject), label, *cells])
    for label in classes[1:]:
        cells = _changes(ours, classes[0], label)
        if with_published:
            cells = [
                f"{a} ({b})"
                for a, b in zip(cells, _changes(theirs, classes[0], label), strict=True)
            ]
        rows.append(["Change of the median", f"{classes[0]} to {label}", *cells])
    caption = f"Table {table.number}: each person's band power in µV², {table.title}."
    if with_published:
        caption += " Brackets hold the published values. Their unit is not stated, so compare the last row only."
    return Table(
        f"table-{table.number}", caption, ["Person", "Class", *map(str.capitalize, _BANDS)], rows
    )


def _changes(powers: pd.DataFrame, before: str, after: str) -> list[str]:
    ratios = powers.loc[after].median() / powers.loc[before].median()
    return [f"{100 * (ratio - 1):+.0f} %" for ratio in ratios]


def _agreement(dtcwt: pd.DataFrame, dwt: pd.DataFrame) -> str:
    columns = [f"fft_{band}" for band in _BANDS]
    gaps = 100 * (dtcwt[columns] / dwt[columns] - 1).abs().median()
    listed = ", ".join(f"{gap:.1f} % in {band}" for band, gap in zip(_BANDS, gaps, strict=True))
    return (
        f"The DTCWT's and the DWT's band powers differ by a median of {listed}. Both transforms only remove what "
        "lies above the bands, so a gap between their scores is no evidence for either."
    )


def _smoothing_loss(result: MethodResult) -> str:
    samples, rate = setting(result, "representation.smoothing"), result.info.preparation.rate
    gain = float(
        diric(2 * np.pi * _ALPHA_HZ / rate, samples)
    )  # the frequency response of a moving average
    return (
        f"At {rate:g} Hz, the moving average of {samples} samples leaves {100 * gain**2:.0f} % of the power at "
        f"{_ALPHA_HZ} Hz, and less of the faster bands. These tables show the powers after it."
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
