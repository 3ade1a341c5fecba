"""Who took part: each class's people, recordings and covariates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from neurofold.evaluation.clinical.effects import standardised_difference
from neurofold.evaluation.confounds.covariates import HAS_CHANNEL, covariate_columns, is_category
from neurofold.io.spreadsheets.covariate_columns import category_name

PERSON = [
    "subject",
    "label",
]  # someone with two labels, such as rest and task, counts in each class
_FROM_THE_FILES = ("sampling_rate", "seconds", "stated_reference", "channel_name")
_COLUMNS = (
    *("characteristic", "category", "class", "people", "count", "percent", "missing"),
    *(
        "mean",
        "sd",
        "median",
        "lower_quartile",
        "upper_quartile",
        "lowest",
        "highest",
        "standardised_difference",
    ),
)
PEOPLE, RECORDINGS = "People", "Recordings"


def listed_covariates(
    recordings: pd.DataFrame, severity: str | None = None
) -> dict[str, pd.Series]:
    """The cohort table's further columns, with a value for each recording: floats, or text for categories."""
    covariates = {}
    for name in covariate_columns(recordings):
        values = recordings[name].infer_objects()
        if name in _FROM_THE_FILES or name.startswith(HAS_CHANNEL) or values.isna().all():
            continue
        is_grade = name == severity and pd.api.types.is_numeric_dtype(values)
        if is_grade or not is_category(name, values):
            covariates[name] = values.astype(float)
        else:
            covariates[name] = values.map(category_name, na_action="ignore").astype(object)
    return covariates


def is_quantity(values: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(values)


def by_person(values: pd.Series, recordings: pd.DataFrame) -> pd.Series:
    """The mean over each person's recordings, indexed by subject and label."""
    return values.groupby([recordings[column] for column in PERSON]).mean()


def participants_table(
    recordings: pd.DataFrame, classes: Sequence[str], severity: str | None = None
) -> pd.DataFrame:
    """A row for each characteristic, category and class. Standardised differences are against the first class.

    A person counts in every category of which they have a recording, as when two muscles were examined.
    """
    rows: list[dict[str, Any]] = []
    for characteristic, column in ((PEOPLE, "subject"), (RECORDINGS, "recording")):
        counts = recordings.groupby("label")[column].nunique()
        rows += [
            {"characteristic": characteristic, "class": name, "count": counts.get(name, 0)}
            for name in classes
        ]
    rows += _quantity_rows(
        "Recordings a person", recordings.groupby(PERSON).size().astype(float), classes
    )
    if "seconds" in recordings:
        rows += _quantity_rows(
            "Seconds a recording", by_person(recordings["seconds"], recordings), classes
        )
    for name, values in listed_covariates(recordings, severity).items():
        if is_quantity(values):
            rows += _quantity_rows(name, by_person(values, recordings), classes)
            continue
        for category in sorted(values.dropna().unique()):
            is_member = np.ceil(
                by_person((values == category).astype(float).where(values.notna()), recordings)
            )
            rows += _category_rows(name, category, is_member, classes)
    table = pd.DataFrame([{"category": ""} | row for row in rows], columns=_COLUMNS)
    return table.astype(dict.fromkeys(("people", "count", "missing"), "Int64"))


def _quantity_rows(
    characteristic: str, people: pd.Series, classes: Sequence[str]
) -> Iterator[dict[str, Any]]:
    for row, known in _class_rows(characteristic, people, classes, is_share=False):
        if len(known):
            names = ("lowest", "lower_quartile", "median", "upper_quartile", "highest")
            row |= dict(zip(names, np.percentile(known, (0, 25, 50, 75, 100)), strict=True))
            row |= {"mean": known.mean(), "sd": known.std(ddof=1) if len(known) > 1 else np.nan}
        yield row


def _category_rows(
    characteristic: str, category: str, is_member: pd.Series, classes: Sequence[str]
) -> Iterator[dict[str, Any]]:
    for row, known in _class_rows(characteristic, is_member, classes, is_share=True):
        yield row | {
            "category": category,
            "count": known.sum(),
            "percent": 100 * known.mean() if len(known) else None,
        }


def _class_rows(
    characteristic: str, people: pd.Series, classes: Sequence[str], *, is_share: bool
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """For each class, what every kind of row has, and the values that are known."""
    labels, values = people.index.get_level_values("label"), people.to_numpy(float)
    is_known = ~np.isnan(values)
    controls = values[is_known & (labels == classes[0])]
    for name in classes:
        known = values[is_known & (labels == name)]
        row = {"characteristic": characteristic, "class": name, "people": len(known)}
        row["missing"] = int((labels == name).sum()) - len(known)
        if name != classes[0]:
            row["standardised_difference"] = standardised_difference(
                known, controls, is_share=is_share
            )
        yield row, known
