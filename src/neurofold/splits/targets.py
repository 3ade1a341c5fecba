"""The number to predict and the time of its visit, as columns of a table of examples.

Scoring needs these names too, so this stays apart from folds.py, which loads scikit-learn.
"""

import math

import numpy as np
import pandas as pd

from neurofold.config.settings import DatasetSettings, ProtocolSettings
from neurofold.datasets.targets import column_of
from neurofold.splits.groups import independent_unit

# A user's own columns may well be called `target` and `visit`.
TARGET = "dataset.target"
VISIT = "dataset.visit"

_SMALLEST_STRATUM = 5


def with_target(
    table: pd.DataFrame, recordings: pd.DataFrame, dataset: DatasetSettings
) -> pd.DataFrame:
    """Return a table that has a column `recording` with each row's target, and any visit."""
    by_recording = recordings.set_index("recording")
    columns = {}
    for column, name in ((TARGET, dataset.target), (VISIT, dataset.visit)):
        if name:
            columns[column] = table["recording"].map(by_recording[column_of(name)]).astype(float)
    return table.assign(**columns)


def with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its columns `target` and `visit`, as predictions call them."""
    return table.rename(columns={TARGET: "target", VISIT: "visit"})


def targets_by_person(table: pd.DataFrame) -> pd.Series:
    """Return each person's mean target, in which each of their visits counts once."""
    visit = ["subject", VISIT] if VISIT in table else ["subject"]
    return table.drop_duplicates(visit).groupby("subject")[TARGET].mean()


def strata_by_target(table: pd.DataFrame, protocol: ProtocolSettings) -> pd.Series:
    """Return each row's stratum: a run of people with neighbouring targets, one for each fold."""
    unit = table[independent_unit(table)]
    means = table["subject"].map(targets_by_person(table)).groupby(unit).mean()
    size = max(protocol.folds or 0, _SMALLEST_STRATUM)
    if protocol.folds == 1:  # a hold-out takes at least one of each stratum
        size = max(size, math.ceil(1 / protocol.test_fraction))
    n_strata = 1 if protocol.name == "site" else max(1, len(means) // size)
    numbers = np.floor((means.rank(method="first") - 1) * n_strata / len(means)).astype(int) + 1
    return unit.map(numbers).map("in the target's range {}".format)
