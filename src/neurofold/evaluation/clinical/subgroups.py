"""The score within each sex, age band, site or other subgroup, and how it follows severity."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from neurofold.evaluation.clinical.participants import by_person, is_quantity, listed_covariates
from neurofold.evaluation.clinical.thresholds import out_of_fold_people
from neurofold.evaluation.confounds.covariates import severity_columns
from neurofold.evaluation.confounds.univariate import PERSON
from neurofold.evaluation.intervals import Estimate, estimate_metrics, from_standard_error
from neurofold.evaluation.metrics import Floats, confusion_metrics, decide
from neurofold.evaluation.result import MethodResult

FEWEST_PEOPLE = 8  # of a class, for any figure
METRICS = ("balanced_accuracy", "sensitivity", "specificity")
NOT_KNOWN = "not known"
_PEOPLE_A_BAND = 12  # of the smallest class
_MOST_BANDS = 4


@dataclass(frozen=True)
class Subgroup:
    """The people with one category or band of a covariate, and their scores."""

    covariate: str
    name: str
    people: dict[str, int]  # of each class
    estimates: dict[str, Estimate]  # of METRICS; undefined where a class has too few people


@dataclass(frozen=True)
class SeverityTrend:
    """How the score follows the severity, among the patients of one class."""

    label: str
    people: pd.DataFrame  # severity and score, of those whose severity is known
    missing: int
    correlation: Estimate  # undefined for categories
    p: float


def subgroups_of(result: MethodResult) -> list[Subgroup]:
    """Count the same models' calls within each subgroup.

    A category, such as the muscle, may differ between a person's recordings, so it selects
    recordings.
    """
    recordings = result.described_run.recordings
    recordings = recordings[recordings["recording"].isin(result.predictions["recording"])]
    severity = severity_of(result)
    subgroups = []
    for covariate, values in listed_covariates(recordings).items():
        if covariate in severity or values.nunique() < 2:
            continue
        for name, is_member in _partition(values, recordings):
            subgroups.append(_score_subgroup(result, covariate, name, recordings[is_member]))
    return subgroups


def lying_apart(subgroups: list[Subgroup]) -> list[tuple[Subgroup, Subgroup, str]]:
    """Return (lower, higher, metric) where two subgroups of a covariate have disjoint intervals."""
    apart = []
    for lower, higher in itertools.permutations(subgroups, 2):
        if lower.covariate != higher.covariate:
            continue
        for metric in METRICS:
            if lower.estimates[metric].high < higher.estimates[metric].low:
                apart.append((lower, higher, metric))
    return apart


def severity_of(result: MethodResult) -> list[str]:
    """Return the columns that a result's `dataset.severity` names."""
    run = result.described_run
    return severity_columns(run.settings.dataset.severity, run.recordings)


def severities_of(result: MethodResult, values: pd.Series) -> list[SeverityTrend]:
    """Return the trend of each disorder apart, since a scale may mean different things in two.

    `values` are one of the `listed_covariates`. Of categories, a person has their commonest.
    """
    own = by_person(values, result.described_run.recordings)
    people = out_of_fold_people(result).set_index(PERSON)
    if is_quantity(values):
        people["severity"] = own.mean()
    else:
        people["severity"] = own.agg(lambda theirs: theirs.mode().get(0))
    people = people.reset_index()
    trends = []
    for label in result.info.classes[1:]:
        members = people.loc[people["label"] == label, ["severity", "score"]]
        known = members.dropna()
        if is_quantity(values):
            correlation, p = rank_correlation(*known.to_numpy().T)
        else:
            correlation, p = Estimate(), _kruskal_wallis_p(known)
        trends.append(SeverityTrend(label, known, len(members) - len(known), correlation, p))
    return trends


def _kruskal_wallis_p(people: pd.DataFrame) -> float:
    """Return the p of equal scores in all categories, or NaN for too few people or a constant."""
    from scipy.stats import kruskal

    if len(people) < FEWEST_PEOPLE or people.nunique().min() < 2:
        return math.nan
    return float(kruskal(*(scores for _, scores in people.groupby("severity")["score"])).pvalue)


def rank_correlation(first: Floats, second: Floats) -> tuple[Estimate, float]:
    """Return Spearman's ρ of n people, and its p. Both are undefined for too few, or a constant.

    The interval is Bonett and Wright's (2000): tanh(atanh(ρ) ± Z √((1 + ρ² / 2) / (n - 3))).
    """
    from scipy.stats import spearmanr

    if len(first) < FEWEST_PEOPLE or not (np.ptp(first) and np.ptp(second)):
        return Estimate(), math.nan
    rho, p = spearmanr(first, second)
    fisher_z = math.atanh(np.clip(rho, -1 + 1e-12, 1 - 1e-12))
    error = math.sqrt((1 + rho**2 / 2) / (len(first) - 3))
    _, low, high = from_standard_error(fisher_z, error)
    return Estimate(float(rho), math.tanh(low), math.tanh(high)), float(p)


def _partition(values: pd.Series, recordings: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Yield each subgroup's name and which recordings are in it.

    Those whose value is unknown are a subgroup too, unless that holds for a whole class.
    """
    if is_quantity(values):
        yield from _bands(values, recordings)
    else:
        for category in sorted(values.dropna().unique()):
            yield category, values == category
    is_known_in_class = values.notna().groupby(recordings["label"]).any()
    if values.isna().any() and is_known_in_class.all():
        yield NOT_KNOWN, values.isna()


def _bands(values: pd.Series, recordings: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Yield bands of about equally many people, named by their lowest and highest values.

    No score has a say in them.
    """
    people = by_person(values, recordings).mean().dropna()
    smallest_class = people.groupby("label").size().min()
    count = np.clip(smallest_class // _PEOPLE_A_BAND, 2, _MOST_BANDS)
    edges = np.unique(np.quantile(people, np.arange(1, count) / count, method="lower"))
    own_mean = by_person(values, recordings).transform("mean")
    # An edge belongs to the band below it, unless that would leave no band above.
    bands = np.searchsorted(edges, own_mean, side="right" if edges[0] == people.max() else "left")
    for band in np.unique(bands[own_mean.notna()]):
        is_member = own_mean.notna() & (bands == band)
        ends = [f"{own_mean[is_member].min():.5g}", f"{own_mean[is_member].max():.5g}"]
        yield " to ".join(dict.fromkeys(ends)), is_member


def _score_subgroup(
    result: MethodResult, covariate: str, name: str, recordings: pd.DataFrame
) -> Subgroup:
    """Score these recordings by person, in each metric for which they have enough people."""
    info = result.info
    counts = recordings.groupby("label")["subject"].nunique()
    people = {label: int(counts.get(label, 0)) for label in info.classes}
    controls, *patients = people.values()
    people_behind = {
        "balanced_accuracy": min(controls, *patients),
        "sensitivity": sum(patients),
        "specificity": controls,
    }
    estimates = dict.fromkeys(METRICS, Estimate())
    answerable = [metric for metric in METRICS if people_behind[metric] >= FEWEST_PEOPLE]
    if answerable:
        rows = result.predictions[result.predictions["recording"].isin(recordings["recording"])]
        decisions = decide(rows, info.classes, "subject", info.aggregation)
        values = confusion_metrics(decisions.confusions().sum(axis=0))
        intervals = estimate_metrics(decisions, result.design_effect)
        for metric in answerable:
            estimates[metric] = intervals[metric].around(float(values[metric]))
    return Subgroup(covariate, name, people, estimates)
