"""The score within each sex, age band, site or other group of people, and how it follows the disease's severity."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.clinical.effects import Estimated, rank_correlation
from neurofold.evaluation.clinical.participants import (
    PERSON,
    by_person,
    is_quantity,
    listed_covariates,
)
from neurofold.evaluation.clinical.thresholds import out_of_fold_people
from neurofold.evaluation.confounds.covariates import column_called
from neurofold.evaluation.intervals import intervals_of
from neurofold.evaluation.metrics import confusion_metrics
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.tallies import Decisions

FEWEST_PEOPLE = 8  # of a class, for any figure
METRICS = ("balanced_accuracy", "sensitivity", "specificity")
NOT_KNOWN = "not known"
_PEOPLE_A_BAND, _MOST_BANDS = 12, 4  # of the smallest class


@dataclass(frozen=True)
class Subgroup:
    covariate: str
    name: str
    people: dict[str, int]  # of each class
    estimates: dict[
        str, Estimated
    ]  # of METRICS; undefined where a class that it needs has too few people


@dataclass(frozen=True)
class SeverityTrend:
    """The patients of one class whose severity is known."""

    label: str
    people: pd.DataFrame  # severity and score
    missing: int
    correlation: Estimated
    p: float


def severity_column(result: MethodResult) -> str | None:
    run = result.described_run
    asked = run.settings.dataset.severity
    return column_called(asked, run.recordings) or asked


def subgroups_of(result: MethodResult) -> list[Subgroup]:
    """The same models and calls, counted within each subgroup.

    A category, such as the muscle, may differ between a person's recordings, so it selects recordings.
    """
    recordings, severity = result.described_run.recordings, severity_column(result)
    recordings = recordings[recordings["recording"].isin(result.predictions["recording"])]
    subgroups = []
    for covariate, values in listed_covariates(recordings).items():
        if covariate == severity or values.nunique() < 2:
            continue
        for name, is_member in (
            _bands(values, recordings) if is_quantity(values) else _categories(values)
        ):
            subgroups.append(_subgroup(result, covariate, name, recordings[is_member]))
        if values.notna().groupby(recordings["label"]).any().all() and values.isna().any():
            subgroups.append(_subgroup(result, covariate, NOT_KNOWN, recordings[values.isna()]))
    return subgroups


def lying_apart(subgroups: list[Subgroup]) -> list[tuple[Subgroup, Subgroup, str]]:
    """Each two subgroups of one covariate whose intervals for a metric do not overlap, the lower first."""
    found = []
    for lower, higher in itertools.permutations(subgroups, 2):
        if lower.covariate == higher.covariate:
            apart = [
                name for name in METRICS if lower.estimates[name].high < higher.estimates[name].low
            ]
            found += [(lower, higher, name) for name in apart]
    return found


def severities_of(result: MethodResult, column: str) -> list[SeverityTrend]:
    """For each disorder apart, since a scale may mean different things in two of them."""
    recordings = result.described_run.recordings
    people = out_of_fold_people(result).set_index(PERSON)
    people = people.assign(
        severity=by_person(recordings[column].astype(float), recordings)
    ).reset_index()
    found = []
    for label in result.info.classes[1:]:
        members = people.loc[people["label"] == label, ["severity", "score"]]
        known, correlation, p = members.dropna(), Estimated(), np.nan
        if len(known) >= FEWEST_PEOPLE:
            correlation, p = rank_correlation(
                known["severity"].to_numpy(), known["score"].to_numpy()
            )
        found.append(SeverityTrend(label, known, len(members) - len(known), correlation, p))
    return found


def _categories(values: pd.Series) -> Iterator[tuple[str, pd.Series]]:
    for category in sorted(values.dropna().unique()):
        yield category, values == category


def _bands(values: pd.Series, recordings: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Bands of about equally many people, named by their lowest and highest values. No score has a say in them."""
    people = by_person(values, recordings).dropna()
    count = np.clip(people.groupby("label").size().min() // _PEOPLE_A_BAND, 2, _MOST_BANDS)
    edges = np.unique(np.quantile(people, np.arange(1, count) / count, method="lower"))
    own_mean = values.groupby([recordings[column] for column in PERSON]).transform("mean")
    # An edge belongs to the band below it, unless that would leave no band above.
    bands = np.searchsorted(edges, own_mean, side="right" if edges[0] == people.max() else "left")
    for band in np.unique(bands[own_mean.notna()]):
        is_member = own_mean.notna() & (bands == band)
        ends = (f"{end:.5g}" for end in (own_mean[is_member].min(), own_mean[is_member].max()))
        yield " to ".join(dict.fromkeys(ends)), is_member


def _subgroup(
    result: MethodResult, covariate: str, name: str, recordings: pd.DataFrame
) -> Subgroup:
    info, counts = result.info, recordings.groupby("label")["subject"].nunique()
    people = {label: int(counts.get(label, 0)) for label in info.classes}
    controls, *patients = people.values()
    fewest = {
        "balanced_accuracy": min(people.values()),
        "sensitivity": sum(patients),
        "specificity": controls,
    }
    estimates = dict.fromkeys(METRICS, Estimated())
    if answerable := [metric for metric in METRICS if fewest[metric] >= FEWEST_PEOPLE]:
        rows = result.predictions[result.predictions["recording"].isin(recordings["recording"])]
        decisions = Decisions.of(
            aggregate(rows, info.classes, "subject", info.aggregation), info.classes
        )
        values = confusion_metrics(decisions.confusions().sum(axis=0))
        intervals = intervals_of(decisions, result.design_effect)
        for metric in answerable:
            value, (low, high) = float(values[metric]), intervals[metric]
            estimates[metric] = Estimated(value, min(low, value), max(high, value))
    return Subgroup(covariate, name, people, estimates)
