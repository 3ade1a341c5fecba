"""Which named measures differ between the classes, by person.

Each is tested by Mann and Whitney's U test. The measures of the whole recording are one family of
tests, over all pairs of classes, under Holm's correction. Single channels are a second family, and
one counts only if its measure differs over all channels too. So where nothing differs, the chance
of any claim is at most ALPHA.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from neurofold.evaluation.confounds.univariate import PERSON
from neurofold.evaluation.intervals import Estimate, from_standard_error
from neurofold.evaluation.metrics import Flags, Floats
from neurofold.evaluation.significance import ALPHA, holm
from neurofold.prep.measures import CHANNEL_SEPARATOR, MEASURES

FEWEST_PEOPLE = 3  # of each class, for a test
_KEPT_SHARE = 0.5  # of a difference, that must be left among people alike in a confound
_QUANTILES = {"median": 0.5, "lower_quartile": 0.25, "upper_quartile": 0.75}


def measures_by_person(measures: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """Return each person's means, indexed by subject and label, in the order of `MEASURES`."""
    columns = []
    for name in MEASURES:
        columns += [column for column in measures if column.partition(CHANNEL_SEPARATOR)[0] == name]
    by_recording = measures[columns].reindex(recordings["recording"])
    by_recording.index = pd.MultiIndex.from_frame(recordings[PERSON])
    return by_recording.groupby(level=PERSON).mean()


def differences_table(
    people: pd.DataFrame, classes: Sequence[str], confounds: Mapping[str, pd.Series] | None = None
) -> pd.DataFrame:
    """Return a row for each measure, channel and pair of classes.

    `channel` is empty for the measure of all channels. `people` is as from `measures_by_person`,
    and each of `confounds` has the same index.
    """
    rows = []
    for against, label in itertools.combinations(classes, 2):
        rows += _compare_classes(people, label, against)
    table = pd.DataFrame(rows)
    if table.empty:
        return table
    is_whole = table["channel"] == ""
    table["holm_p"] = table.groupby(is_whole)["p"].transform(lambda family: holm(family.tolist()))
    table["differs"] = False
    table["could_be_explained_by"] = ""

    significant = table[table["holm_p"] < ALPHA]
    for (measure, label, against), group in significant.groupby(["measure", "class", "against"]):
        if not is_whole[group.index].any():
            continue
        values = people[measure][people.index.isin([label, against], level="label")].dropna()
        is_first = values.index.isin([label], level="label")
        names = []
        for name, confound in (confounds or {}).items():
            if _could_explain(confound.reindex(values.index), values, is_first):
                names.append(name)
        table.loc[group.index, "differs"] = True
        table.loc[group.index, "could_be_explained_by"] = "; ".join(names)
    return table


def hedges_g(first: Floats, second: Floats) -> Estimate:
    """Return the difference of the means in pooled standard deviations s, less its bias.

    With n = n_1 + n_2 people, Hedges' g and its standard error are

        g  = (mean_1 - mean_2) / s * (1 - 3 / (4 n - 9))
        se = √(n / (n_1 n_2) + g² / (2 n))
    """
    n_1, n_2 = len(first), len(second)
    n = n_1 + n_2
    squares = n_1 * first.var() + n_2 * second.var()
    if min(n_1, n_2) < 2 or not squares:
        return Estimate()
    pooled_sd = math.sqrt(squares / (n - 2))
    g = float((first.mean() - second.mean()) / pooled_sd * (1 - 3 / (4 * n - 9)))
    return from_standard_error(g, math.sqrt(n / (n_1 * n_2) + g**2 / (2 * n)))


def adjusted_gap(values: Floats, is_first: Flags, columns: Floats) -> tuple[float, float]:
    """Regress `values` on the class and on `columns`, and return the class's coefficient and p.

    With u and v the residuals of the values and of the class on `columns` (people x terms), the
    coefficient is b = u·v / v·v. Its t-test has f = people - rank - 1 degrees of freedom, and the
    standard error √(|u - b v|² / (f v·v)).
    """
    both = np.column_stack([values, is_first])
    coefficients, _, rank, _ = np.linalg.lstsq(columns, both, rcond=None)
    value_residuals, class_residuals = (both - columns @ coefficients).T
    class_squares = class_residuals @ class_residuals
    degrees = len(values) - rank - 1
    if class_squares < 1e-9 or degrees < 1:
        return np.nan, np.nan
    gap = value_residuals @ class_residuals / class_squares
    residual_squares = np.sum((value_residuals - gap * class_residuals) ** 2)
    error = np.sqrt(residual_squares / degrees / class_squares)
    return float(gap), float(2 * stdtr(degrees, -abs(gap) / max(error, 1e-300)))


def _compare_classes(people: pd.DataFrame, label: str, against: str) -> list[dict[str, Any]]:
    """Return a row for each column that varies, and that is known in enough of both classes."""
    from scipy.stats import mannwhitneyu

    labels = people.index.get_level_values("label")
    first = people[labels == label].to_numpy(float)
    second = people[labels == against].to_numpy(float)
    if min(len(first), len(second)) < FEWEST_PEOPLE:
        return []
    # Testing all columns at once is faster. It holds for those without a gap.
    tests = np.transpose(mannwhitneyu(np.nan_to_num(first), np.nan_to_num(second)))
    rows = []
    for column, all_ours, all_theirs, test in zip(people, first.T, second.T, tests, strict=True):
        ours = all_ours[~np.isnan(all_ours)]
        theirs = all_theirs[~np.isnan(all_theirs)]
        known = np.concatenate([ours, theirs])
        if min(len(ours), len(theirs)) < FEWEST_PEOPLE or not np.ptp(known):
            continue
        is_complete = len(known) == len(first) + len(second)
        pairs_won, p = test if is_complete else mannwhitneyu(ours, theirs)
        measure, _, channel = column.partition(CHANNEL_SEPARATOR)
        effect = hedges_g(ours, theirs)
        row = {
            "measure": measure,
            "channel": channel,
            "unit": MEASURES[measure].unit,
            "class": label,
            "against": against,
            **_describe(ours, ""),
            **_describe(theirs, "against_"),
            "hedges_g": effect.value,
            "low": effect.low,
            "high": effect.high,
            "is_higher": bool(pairs_won > len(ours) * len(theirs) / 2),
            "p": float(p),
        }
        rows.append(row)
    return rows


def _describe(values: Floats, prefix: str) -> dict[str, float]:
    """Return the number of people and the quartiles, under names with this prefix."""
    ordered = np.sort(values)
    shares_below = np.linspace(0, 1, len(values))
    description: dict[str, float] = {f"{prefix}people": len(values)}
    for name, quantile in _QUANTILES.items():
        description[prefix + name] = np.interp(quantile, shares_below, ordered)
    return description


def _could_explain(confound: pd.Series, values: pd.Series, is_first: Flags) -> bool:
    """Return whether a difference fades among people alike in a confound, or there are none.

    The measure's ranks are regressed on the class, and on the confound's ranks or categories. The
    difference holds if it stays significant, and keeps half of its size.
    """
    is_known = confound.notna().to_numpy()
    if is_known.all() and confound.nunique() < 2:
        return False
    confound = confound[is_known]
    is_first = is_first[is_known]
    first = confound[is_first]
    second = confound[~is_first]
    if min(len(first), len(second)) < FEWEST_PEOPLE:
        return True
    if not pd.api.types.is_numeric_dtype(confound):
        columns = pd.get_dummies(confound).to_numpy(float)
    elif first.min() > second.max() or second.min() > first.max():
        return True
    else:
        columns = np.column_stack([np.ones(len(confound)), confound.rank()])
    ranks = values[is_known].rank().to_numpy()
    gap, p = adjusted_gap(ranks, is_first, columns)
    plain_gap = ranks[is_first].mean() - ranks[~is_first].mean()
    keeps_its_size = gap * np.sign(plain_gap) >= _KEPT_SHARE * abs(plain_gap)
    return not (p < ALPHA and keeps_its_size)
