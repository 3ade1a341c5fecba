"""Who took part: how many were listed, left out and analysed, and what each class is like."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from neurofold.datasets.stated_facts import fact_in_words
from neurofold.evaluation.confounds.covariates import (
    covariate_columns,
    is_category,
    with_ticks_read,
)
from neurofold.evaluation.confounds.univariate import PERSON
from neurofold.evaluation.metrics import Floats
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.storage.exclusions import Exclusion, people_wholly_in
from neurofold.storage.runs import Run

LEFT_OUT = "left out"  # steps of the flow
NOT_TESTED = "not tested"
ALL_CLASSES = "all classes"
PEOPLE = "People"  # characteristics
RECORDINGS = "Recordings"
_UNKNOWN_CLASS = "class not known"
_FROM_THE_FILES = ("sampling_rate", "seconds", "stated_reference", "channel_name")
_PERCENTILES = {
    "median": 50,
    "lower_quartile": 25,
    "upper_quartile": 75,
    "lowest": 0,
    "highest": 100,
}
_COUNTS = ("characteristic", "category", "class", "people", "count", "percent", "missing")
_COLUMNS = (*_COUNTS, "mean", "sd", *_PERCENTILES, "standardised_difference")


def flow_table(run: Run, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return the people and recordings of each class at each step, with the reason for a loss.

    In each class, listed = left out + analysed. A person is left out where their last recording
    was. "not tested" and "tested" divide the analysed, and appear only if some were never tested.
    """
    kept = run.recordings[PERSON]
    kept = kept.assign(is_tested=run.recordings["recording"].isin(predictions["recording"]))
    left_out = run.left_out[[*PERSON, "exclusion"]].replace({"label": {"": _UNKNOWN_CLASS}})
    kinds = [kind for kind in Exclusion if (left_out["exclusion"] == kind.value).any()]
    has_untested = not kept["is_tested"].all()

    others = {*kept["label"], *left_out["label"]} - set(run.info.classes)
    unknown_last = sorted(others, key=lambda name: (name == _UNKNOWN_CLASS, name))
    rows = list(_flow_steps(ALL_CLASSES, kept, left_out, kinds, has_untested))
    for name in [*run.info.classes, *unknown_last]:
        lost = left_out[left_out["label"] == name]
        if name == _UNKNOWN_CLASS:
            # A recording without a label does not make a second person of its owner.
            counted = [*kept["subject"], *left_out.drop(lost.index)["subject"]]
            lost = lost.assign(subject=lost["subject"].mask(lost["subject"].isin(counted), ""))
        rows += _flow_steps(name, kept[kept["label"] == name], lost, kinds, has_untested)
    return pd.DataFrame(rows, columns=["step", "reason", "class", "people", "recordings"])


def participants_table(
    recordings: pd.DataFrame, classes: Sequence[str], severity: Sequence[str] = ()
) -> pd.DataFrame:
    """Return a row for each characteristic, category and class.

    Standardised differences are against the first class. A person counts in every category of
    which they have a recording, as when two muscles were examined.
    """
    rows: list[dict[str, Any]] = []
    for characteristic, column in ((PEOPLE, "subject"), (RECORDINGS, "recording")):
        counts = recordings.groupby("label")[column].nunique()
        for name in classes:
            count = counts.get(name, 0)
            rows.append({"characteristic": characteristic, "class": name, "count": count})
    rows += _class_rows("Recordings a person", recordings.groupby(PERSON).size(), classes)
    if "seconds" in recordings:
        seconds = by_person(recordings["seconds"], recordings).mean()
        rows += _class_rows("Seconds a recording", seconds, classes)
    for name, values in listed_covariates(recordings, severity).items():
        if is_quantity(values):
            rows += _class_rows(name, by_person(values, recordings).mean(), classes)
            continue
        for category in sorted(values.dropna().unique()):
            is_in_category = (values == category).astype(float).where(values.notna())
            rows += _class_rows(
                name, by_person(is_in_category, recordings).max(), classes, category
            )
    table = pd.DataFrame([{"category": ""} | row for row in rows], columns=_COLUMNS)
    return table.astype(dict.fromkeys(("people", "count", "missing"), "Int64"))


def listed_covariates(
    recordings: pd.DataFrame, severity: Sequence[str] = ()
) -> dict[str, pd.Series]:
    """Return the cohort table's further columns by recording: floats, or text for categories."""
    covariates = {}
    for name in covariate_columns(recordings):
        values = with_ticks_read(name, recordings)
        if name in _FROM_THE_FILES or fact_in_words(name) or values.isna().all():
            continue
        is_grade = name in severity and pd.api.types.is_numeric_dtype(values)
        if is_grade or not is_category(name, values):
            covariates[name] = values.astype(float)
        else:
            covariates[name] = values.map(category_name, na_action="ignore").astype(object)
    return covariates


def is_quantity(values: pd.Series) -> bool:
    """Return whether one of the `listed_covariates` is a number, and no category."""
    return pd.api.types.is_float_dtype(values)


def by_person(values: pd.Series, recordings: pd.DataFrame) -> SeriesGroupBy:
    """Group one value a recording by subject and label."""
    return values.groupby([recordings[column] for column in PERSON])


def standardised_difference(first: Floats, second: Floats, ddof: int) -> float:
    """Return (mean_1 - mean_2) / √((var_1 + var_2) / 2), as in Austin (2009).

    `ddof` is 1 for a quantity. For a share, whose values are 0 or 1, it is 0.
    """
    if min(len(first), len(second)) <= ddof:
        return math.nan
    spread = math.sqrt((first.var(ddof=ddof) + second.var(ddof=ddof)) / 2)
    gap = float(first.mean() - second.mean())
    if spread > 1e-12 * abs(first.mean()):
        return gap / spread
    return 0.0 if math.isclose(first.mean(), second.mean()) else math.copysign(math.inf, gap)


def _flow_steps(
    name: str,
    kept: pd.DataFrame,
    left_out: pd.DataFrame,
    kinds: Sequence[Exclusion],
    has_untested: bool,
) -> Iterator[tuple[str, str, str, int, int]]:
    """Yield the rows of `flow_table` for one class."""
    people = kept["subject"].nunique()
    lost_people = []
    if len(left_out):
        lost_people = people_wholly_in(left_out, kept["subject"].tolist())["exclusion"].tolist()
    lost_recordings = left_out["exclusion"].tolist()
    yield "listed", "", name, people + len(lost_people), len(kept) + len(left_out)
    for kind in kinds:
        counts = lost_people.count(kind.value), lost_recordings.count(kind.value)
        yield LEFT_OUT, kind.words, name, *counts
    yield "analysed", "", name, people, len(kept)
    if has_untested:
        tested = kept[kept["is_tested"]]
        tested_people = tested["subject"].nunique()
        yield NOT_TESTED, "in no test part", name, people - tested_people, len(kept) - len(tested)
        yield "tested", "", name, tested_people, len(tested)


def _class_rows(
    characteristic: str, people: pd.Series, classes: Sequence[str], category: str | None = None
) -> Iterator[dict[str, Any]]:
    """Yield each class's summary of one number a person. For a `category`, that is 0 or 1."""
    labels = people.index.get_level_values("label")
    values = people.to_numpy(float)
    is_known = ~np.isnan(values)
    controls = values[is_known & (labels == classes[0])]
    for name in classes:
        known = values[is_known & (labels == name)]
        row = {
            "characteristic": characteristic,
            "class": name,
            "people": len(known),
            "missing": (labels == name).sum() - len(known),
        }
        if name != classes[0]:
            ddof = 1 if category is None else 0
            row["standardised_difference"] = standardised_difference(known, controls, ddof)
        if category is not None:
            percent = 100 * known.mean() if len(known) else None
            row.update(category=category, count=known.sum(), percent=percent)
        elif len(known):
            row.update(mean=known.mean(), sd=known.std(ddof=1) if len(known) > 1 else np.nan)
            for statistic, percentile in _PERCENTILES.items():
                row[statistic] = np.percentile(known, percentile)
        yield row
