"""Kotan, Van Schependom, Nagels and Akan: three ways to choose the IMFs of a multivariate EMD."""

import itertools
from collections.abc import Sequence

import pandas as pd

from neurofold.evaluation.result import MethodResult
from neurofold.report.figures.signals import preview_figure
from neurofold.report.papers.paper import (
    Block,
    Paper,
    Plate,
    Published,
    Table,
    mean_and_sd,
    setting,
)
from neurofold.storage.tables import read_table

_SELECTIONS = {"power": "Power", "correlation": "Correlation", "psd": "PSD"}
_RANKINGS = {  # Table I
    "power": (4, 3, 7, 9, 5, 8, 6, 10, 2, 11, 14, 12, 13, 1),
    "correlation": (4, 3, 5, 7, 8, 6, 9, 2, 10, 11, 12, 1, 13, 14),
    "psd": (4, 3, 5, 2, 6, 7, 8, 9, 10, 11, 1, 12, 13, 14),
}
_ACCURACIES = {  # Table III: the mean and SD under each selection
    "knn": ((77, 2.6), (76, 2.1), (73, 2.6)),
    "mlp": ((67, 4.2), (68, 4.0), (70, 4.2)),
    "random_forest": ((73, 3.5), (75, 3.2), (74, 3.1)),
}


def _lay_out(paper: Paper, results: Sequence[MethodResult]) -> list[Block]:
    rankings = _rankings(results)
    blocks: list[Block] = [_accuracy_table(paper, results)]
    if rankings:
        blocks.append(_ranking_table(rankings, setting(results[0], "imfs_kept")))
    if {"power", "correlation"} <= set(rankings):
        blocks.append(
            _agreement(rankings["power"], rankings["correlation"], setting(results[0], "imfs_kept"))
        )
    caption = "Figure 2: the start of one recording of each class, and its IMFs. Those that it lacks are flat."
    return [*blocks, Plate("figure-2", caption, preview_figure(results[0].runs[0]))]


def _accuracy_table(paper: Paper, results: Sequence[MethodResult]) -> Table:
    rows = []
    for model in sorted({setting(result, "model.name") for result in results}):
        row = [model]
        for selection in _SELECTIONS:
            found = [
                r
                for r in results
                if (setting(r, "model.name"), setting(r, "selection")) == (model, selection)
            ]
            accuracies = [result.scores.subject.accuracy for result in found]
            theirs = paper.figures_for(found[0]) if found else None
            row.append(
                "; ".join(
                    mean_and_sd(accuracy.value, accuracy.repeat_sd) for accuracy in accuracies
                )
                or "–"
            )
            row.append(theirs.text("accuracy") if theirs else "–")
        rows.append(row)
    repeats = results[0].scores.subject.repeats
    caption = f"Table III: accuracy by person, as mean ± SD over {repeats} repeats. The paper has 100 repeats."
    header = [
        "Classifier",
        *(name for title in _SELECTIONS.values() for name in (title, "Published")),
    ]
    return Table("table-3", caption, header, rows)


def _rankings(results: Sequence[MethodResult]) -> dict[str, pd.DataFrame]:
    """For each selection, its fold, rank and IMF. The classifier has no part in the ranking."""
    paths = {
        setting(result, "selection"): result.runs[0].folder / "imf_ranking.csv"
        for result in results
    }
    return {
        name: read_table(paths[name])
        for name in _SELECTIONS
        if name in paths and paths[name].exists()
    }


def _ranking_table(rankings: dict[str, pd.DataFrame], kept: int) -> Table:
    header = ["Rank"]
    columns: list[Sequence[int]] = []
    for selection, ranking in rankings.items():
        header += [_SELECTIONS[selection], "Published"]
        columns += [
            list(ranking.groupby("imf")["rank"].mean().sort_values(kind="stable").index),
            _RANKINGS[selection],
        ]
    rows = [
        [f"{rank} (kept)" if rank <= kept else str(rank), *map(str, imfs)]
        for rank, imfs in enumerate(itertools.zip_longest(*columns, fillvalue="–"), 1)
    ]
    caption = (
        "Tables I and II: the IMFs in order of their mean rank over the folds. An IMF's number depends on the "
        "sampling rate, which was 250 Hz in the paper."
    )
    return Table("tables-1-and-2", caption, header, rows)


def _agreement(power: pd.DataFrame, correlation: pd.DataFrame, kept: int) -> str:
    by_power, by_correlation = (
        ranking[ranking["rank"] <= kept].groupby("fold")["imf"].agg(frozenset)
        for ranking in (power, correlation)
    )
    same = sum(imfs == by_correlation.get(fold) for fold, imfs in by_power.items())
    return (
        f"Power and correlation keep the same {kept} IMFs in {same} of {len(by_power)} folds. They are nearly one "
        "method: IMFs are almost orthogonal, so an IMF's squared correlation with the signal is close to its share "
        "of the power."
    )


PAPER = Paper(
    name="kotan",
    authors="Kotan, Van Schependom, Nagels and Akan",
    experiments=("memd_imf",),
    dataset=None,
    cohort="100 people with multiple sclerosis, cognitively impaired or intact, whose recordings are private",
    sweeps=("experiment=memd_imf selection=power,correlation,psd model=knn,mlp,random_forest",),
    settings={
        "protocol.unit": "subject",
        "protocol.folds": 10,
        "representation.name": "memd",
        "imfs_kept": 4,
    },
    published=tuple(
        Published(
            {"model.name": model, "selection": selection}, {"accuracy": mean}, {"accuracy": sd}
        )
        for model, cells in _ACCURACIES.items()
        for selection, (mean, sd) in zip(_SELECTIONS, cells, strict=True)
    ),
    lay_out=_lay_out,
)
