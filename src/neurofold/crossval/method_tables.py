"""What some methods log beyond predictions: IMF rankings, band powers and the choices of `tune`."""

from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings
from neurofold.models.imf_selection import imf_ranking
from neurofold.prep.store import Store
from neurofold.report.figures.spectra import write_band_power
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table
from neurofold.training.persistence import Fitted


def fold_ranking(settings: Settings, models: list[Fitted]) -> list[tuple[int, float]]:
    return imf_ranking(models[0].model) if settings.selection else []


def write_method_tables(
    run: Run,
    store: Store,
    rankings: dict[int, list[tuple[int, float]]],
    trials: dict[int, list[dict[str, Any]]],
) -> None:
    ranked = [
        (fold, rank, *imf)
        for fold, ranking in rankings.items()
        for rank, imf in enumerate(ranking, 1)
    ]
    if ranked:
        write_table(
            run.folder / "imf_ranking.csv",
            pd.DataFrame(ranked, columns=["fold", "rank", "imf", "score"]),
        )
    tried = [
        {
            "fold": fold,
            **trial["choice"],
            "inner_balanced_accuracy": trial["score"],
            "chosen": rank == 0,
        }
        for fold, tried_in_fold in trials.items()
        for rank, trial in enumerate(tried_in_fold)
    ]
    if tried:
        write_table(run.folder / "tuning.csv", pd.DataFrame(tried))
    features = store.info.preparation.features
    if "fft_delta" in features:
        powers = pd.DataFrame(store.read(np.arange(len(store.table))), columns=features)
        table = pd.concat([store.table[["subject", "label"]], powers], axis=1)
        write_band_power(table, run.info.classes, run.folder, synthetic=run.info.synthetic)
