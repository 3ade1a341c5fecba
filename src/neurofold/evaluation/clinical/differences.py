"""Which named measures differ between the classes, by person.

The measures of the whole recording are one family of tests, over all pairs of classes, under Holm's correction.
Single channels are a second family, and one counts only if its measure differs over all channels too. So where
nothing differs, the chance of any claim is at most ALPHA.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from neurofold.evaluation.clinical.effects import hedges_g
from neurofold.evaluation.clinical.participants import PERSON
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.significance import ALPHA, holm
from neurofold.prep.measures import CHANNEL_SEPARATOR, MEASURES

FEWEST_PEOPLE = 3  # of each class, for a test
_KEPT_SHARE = 0.5  # of a difference, that must be left among people alike in a confound
_DESCRIBED = ("people", "median", "lower_quartile", "upper_quartile")


def measures_by_person(measures: pd.DataFrame, recordings: pd.DataFrame) -> pd.DataFrame:
    """The mean over each person's recordings, indexed by subject and label, in the order of `MEASURES`."""
    columns = [
        column
        for name in MEASURES
        for column in measures
        if column.partition(CHANNEL_SEPARATOR)[0] == name
    ]
    ordered = (
        measures[columns]
        .reindex(recordings["recording"])
        .set_axis(pd.MultiIndex.from_frame(recordings[PERSON]))
    )
    return ordered.groupby(level=PERSON).mean()


def differences_table(
    people: pd.DataFrame, classes: Sequence[str], confounds: Mapping[str, pd.Series] | None = None
) -> pd.DataFrame:
    """A row for each measure, channel and pair of classes. `channel` is empty for the measure of all channels.

    `people` is as from `measures_by_person`, and each of `confounds` has the same index.
    """
    rows = []
    for against, label in itertools.combinations(classes, 2):
        rows += _compare(people, label, against)
    if not rows:
        return pd.DataFrame()
    table = pd.DataFrame(rows)
    is_whole = table["channel"] == ""
    table["holm_p"] = table.groupby(is_whole)["p"].transform(lambda family: holm(family.tolist()))
    is_significant = table["holm_p"] < ALPHA
    whole_differs = (is_whole & is_significant).groupby(
        [table["measure"], table["class"], table["against"]]
    )
    table["differs"] = is_significant & whole_differs.transform("any")

    explanations = {}
    for measure, label, against in table.loc[
        is_whole & table["differs"], ["measure", "class", "against"]
    ].to_numpy():
        values = people[measure][people.index.isin([label, against], level="label")].dropna()
        is_first = values.index.isin([label], level="label")
        names = [
            name
            for name, confound in (confounds or {}).items()
            if could_explain(confound.reindex(values.index), values.to_numpy(), is_first)
        ]
        explanations[measure, label, against] = "; ".join(names)
    keys = zip(table["measure"], table["class"], table["against"], strict=True)
    table["could_be_explained_by"] = np.where(
        table["differs"], [explanations.get(key, "") for key in keys], ""
    )
    return table


def could_explain(confound: pd.Series, values: Floats, is_first: np.ndarray) -> bool:
    """Whether the difference fades among people alike in the confound, or there are no such people to compare.

    The measure's ranks are regressed on the class and on the confound's ranks or categories.
    """
    is_known = confound.notna().to_numpy()
    confound, is_first = confound[is_known], is_first[is_known]
    if confound.nunique() < 2 and is_known.all():
        return False
    if min(is_first.sum(), (~is_first).sum()) < FEWEST_PEOPLE:
        return True
    if pd.api.types.is_numeric_dtype(confound):
        first, second = confound[is_first], confound[~is_first]
        if first.min() > second.max() or second.min() > first.max():
            return True
        columns = np.column_stack([np.ones(len(confound)), confound.rank()])
    else:
        columns = pd.get_dummies(confound).to_numpy(float)
    ranks = pd.Series(values[is_known]).rank().to_numpy()
    gap, p = adjusted_gap(ranks, is_first, columns)
    plain_gap = ranks[is_first].mean() - ranks[~is_first].mean()
    return not (p < ALPHA and gap * np.sign(plain_gap) >= _KEPT_SHARE * abs(plain_gap))


def adjusted_gap(values: Floats, is_first: np.ndarray, columns: Floats) -> tuple[float, float]:
    """The class's coefficient and its p, in a linear regression of `values` on it and on `columns`."""
    both = np.column_stack([values, is_first])
    fitted, _, rank, _ = np.linalg.lstsq(columns, both, rcond=None)
    value_left, class_left = (both - columns @ fitted).T
    class_squares, degrees = class_left @ class_left, len(values) - rank - 1
    if class_squares < 1e-9 or degrees < 1:
        return np.nan, np.nan
    gap = value_left @ class_left / class_squares
    error = np.sqrt(np.sum((value_left - gap * class_left) ** 2) / degrees / class_squares)
    return float(gap), float(2 * stdtr(degrees, -abs(gap) / max(error, 1e-300)))


def _compare(people: pd.DataFrame, label: str, against: str) -> list[dict[str, object]]:
    from scipy.stats import mannwhitneyu

    first, second = (
        people[people.index.isin([name], level="label")].to_numpy(float)
        for name in (label, against)
    )
    if min(len(first), len(second)) < FEWEST_PEOPLE:
        return []
    all_at_once = np.transpose(
        mannwhitneyu(np.nan_to_num(first), np.nan_to_num(second))
    )  # faster than one by one
    rows = []
    for at, column in enumerate(people.columns):
        ours, theirs = (side[~np.isnan(side[:, at]), at] for side in (first, second))
        if min(len(ours), len(theirs)) < FEWEST_PEOPLE or not np.ptp(
            np.concatenate([ours, theirs])
        ):
            continue
        is_complete = len(ours) + len(theirs) == len(first) + len(second)
        (measure, _, channel), effect = column.partition(CHANNEL_SEPARATOR), hedges_g(ours, theirs)
        row: dict[str, object] = {
            "measure": measure,
            "channel": channel,
            "unit": MEASURES[measure].unit,
        }
        row |= (
            {"class": label, "against": against}
            | _describe(ours, "")
            | _describe(theirs, "against_")
        )
        row |= {"hedges_g": effect.value, "low": effect.low, "high": effect.high}
        pairs_won, p = all_at_once[at] if is_complete else mannwhitneyu(ours, theirs)
        rows.append(
            row | {"is_higher": bool(pairs_won > len(ours) * len(theirs) / 2), "p": float(p)}
        )
    return rows


def _describe(values: Floats, prefix: str) -> dict[str, object]:
    quartiles = np.interp((0.5, 0.25, 0.75), np.linspace(0, 1, len(values)), np.sort(values))
    return {
        prefix + name: value
        for name, value in zip(_DESCRIBED, (len(values), *quartiles), strict=True)
    }
