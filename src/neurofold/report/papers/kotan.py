"""Kotan, Van Schependom, Nagels and Akan: three ways to choose the IMFs of a multivariate EMD."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Table
from neurofold.report.figures.signals import preview_figure
from neurofold.report.formatting import DASH, mean_and_sd
from neurofold.report.papers.paper import (
    Paper,
    Published,
    captioned,
    paired_table,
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


def _published() -> list[Published]:
    """Return a row for each classifier and selection of Table III."""
    rows = []
    for model, cells in _ACCURACIES.items():
        for selection, (mean, sd) in zip(_SELECTIONS, cells, strict=True):
            settings = {"model.name": model, "selection": selection}
            rows.append(Published(settings, {"accuracy": mean}, {"accuracy": sd}))
    return rows


def _lay_out(results: Sequence[MethodResult]) -> Iterator[Block]:
    """Yield the accuracies, the rankings of the IMFs, and an example of the IMFs."""
    yield _accuracy_table(results)
    rankings = _read_rankings(results)
    kept = results[0].settings.imfs_kept
    if rankings:
        yield _ranking_table(rankings, kept)
    if "power" in rankings and "correlation" in rankings:
        yield _agreement(rankings["power"], rankings["correlation"], kept)
    caption = (
        "Figure 2: the start of one recording of each class, and its IMFs. Those that it lacks are "
        "flat."
    )
    yield from captioned("figure-2", caption, preview_figure(results[0].runs[0]))


def _accuracy_table(results: Sequence[MethodResult]) -> Table:
    """Return a row for each classifier, with its accuracy under each selection."""
    by_cell = defaultdict(list)
    for result in results:
        by_cell[setting(result, "model.name"), result.settings.selection].append(result)
    rows = []
    for model in sorted({model for model, _ in by_cell}):
        row = [model]
        for selection in _SELECTIONS:
            matching = by_cell[model, selection]
            if not matching:
                row += [DASH, DASH]
                continue
            accuracies = []
            for result in matching:
                people = result.scores.subject
                repeat_sd = people.variation["accuracy"].repeat_sd
                accuracies.append(mean_and_sd(people.accuracy.value, repeat_sd))
            row += PAPER.paired_cells(matching[0], {"accuracy": "; ".join(accuracies)})
        rows.append(row)
    caption = (
        f"Table III: accuracy by person, as mean ± SD over {results[0].scores.subject.repeats} "
        "repeats. The paper has 100 repeats."
    )
    return paired_table("table-3", caption, ["Classifier"], _SELECTIONS.values(), rows)


def _read_rankings(results: Sequence[MethodResult]) -> dict[str, pd.DataFrame]:
    """Return each selection's fold, rank and IMF. The classifier has no part in the ranking."""
    paths = {}
    for result in results:
        paths[result.settings.selection] = result.runs[0].folder / "imf_ranking.csv"
    rankings = {}
    for selection in _SELECTIONS:
        if selection in paths and paths[selection].exists():
            rankings[selection] = read_table(paths[selection])
    return rankings


def _ranking_table(rankings: dict[str, pd.DataFrame], kept: int) -> Table:
    """Return the IMFs in the order of each selection, beside the published order."""
    columns: list[Sequence[int]] = []
    for selection, ranking in rankings.items():
        mean_ranks = ranking.groupby("imf")["rank"].mean().sort_values(kind="stable")
        columns += [list(mean_ranks.index), _RANKINGS[selection]]
    rows = []
    for rank, imfs in enumerate(itertools.zip_longest(*columns, fillvalue=DASH), 1):
        rows.append([f"{rank} (kept)" if rank <= kept else str(rank), *map(str, imfs)])
    caption = (
        "Tables I and II: the IMFs in order of their mean rank over the folds. An IMF's number "
        "depends on the sampling rate, which was 250 Hz in the paper."
    )
    headings = [_SELECTIONS[selection] for selection in rankings]
    return paired_table("tables-1-and-2", caption, ["Rank"], headings, rows)


def _agreement(power: pd.DataFrame, correlation: pd.DataFrame, kept: int) -> str:
    """Say in how many folds the two selections keep the same IMFs."""

    def kept_by_fold(ranking: pd.DataFrame) -> pd.Series:
        return ranking[ranking["rank"] <= kept].groupby("fold")["imf"].agg(frozenset)

    by_power = kept_by_fold(power)
    by_correlation = kept_by_fold(correlation)
    same = sum(imfs == by_correlation.get(fold) for fold, imfs in by_power.items())
    return (
        f"Power and correlation keep the same {kept} IMFs in {same} of {len(by_power)} folds. "
        "They are nearly one method: IMFs are almost orthogonal, so an IMF's squared correlation "
        "with the signal is close to its share of the power."
    )


PAPER = Paper(
    name="kotan",
    authors="Kotan, Van Schependom, Nagels and Akan",
    experiments=("memd_imf",),
    dataset=None,
    cohort=(
        "100 people with multiple sclerosis, cognitively impaired or intact, whose recordings are "
        "private"
    ),
    sweeps=("experiment=memd_imf selection=power,correlation,psd model=knn,mlp,random_forest",),
    settings={
        "protocol.unit": "subject",
        "protocol.folds": 10,
        "representation.name": "memd",
        "imfs_kept": 4,
    },
    published=_published(),
    lay_out=_lay_out,
)
