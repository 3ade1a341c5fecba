"""Is a column of the user's table, or something that the files state, tied to the label?"""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.datasets.common_channels import CHANNEL_NAME, HAS_CHANNEL
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.finding import Confound, Remedy
from neurofold.evaluation.confounds.remedies import reference_remedy
from neurofold.evaluation.confounds.univariate import (
    People,
    View,
    number_views,
    orthonormal,
    varies,
)
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.significance import ALPHA, holm
from neurofold.io.spreadsheets.covariate_columns import category_name

WITHOUT_LABEL = "without_label"  # a column that the audit is given when some people got no label
_NOT_COVARIATES = ("recording", "subject", "label", "fingerprint", "amplitude")
_IN_WORDS = {
    "level": "contraction level",
    "sampling_rate": "sampling rate",
    "seconds": "recording length",
    "stated_reference": "the stated reference",
    CHANNEL_NAME: "the channel's name",
    WITHOUT_LABEL: "getting no label",
}
_CODE = re.compile(
    r"(?<![a-z])(site|cent(er|re)|clinic|hospital|device|scanner|machine|amplifier|batch|room|operator|examiner"
    r"|technician|muscle|sex|gender|code)(id)?(?![a-z])"
)
_QUANTITY = re.compile(
    r"(?<![a-z])(age|years?|months?|days?|seconds|rate|duration|score|strength|dose)(?![a-z])"
)
_MOST_CODES = 8
_PEOPLE_A_CODE = 3
_MOST_PAIRED = 10  # columns


def covariate_columns(recordings: pd.DataFrame) -> list[str]:
    """The columns that describe a person or a file, as opposed to naming it or measuring its signal."""
    return [
        name
        for name in recordings
        if name not in _NOT_COVARIATES and not name.startswith(COLUMN_PREFIX)
    ]


def is_category(name: str, values: pd.Series) -> bool:
    """Text is, and so are whole numbers that are called a code or that are few and often repeated."""
    known = values.dropna()
    if not pd.api.types.is_numeric_dtype(known) or pd.api.types.is_bool_dtype(known):
        return True
    if (known % 1 != 0).any() or _QUANTITY.search(name.casefold()):
        return False
    return bool(_CODE.search(name.casefold())) or known.nunique() <= min(
        _MOST_CODES, len(known) / _PEOPLE_A_CODE
    )


def may_follow_from_disease(column: str) -> bool:
    """Whether it could be a clinical scale: a column of the user's that is not known to be something else."""
    is_ours = column in _IN_WORDS or column.startswith(HAS_CHANNEL)
    return (
        bool(column)
        and not is_ours
        and column.casefold() != "age"
        and not _CODE.search(column.casefold())
    )


def column_called(name: str | None, recordings: pd.DataFrame) -> str | None:
    """The covariate that a setting names, in any case."""
    columns = {column.casefold(): column for column in covariate_columns(recordings)}
    return columns.get(f"{name} (table)".casefold(), columns.get(name.casefold())) if name else None


def require_columns(recordings: pd.DataFrame, dataset: DatasetSettings) -> None:
    """Refuse a `dataset.adjust_for` or `dataset.severity` that cannot be obeyed."""
    asked = [("adjust_for", name) for name in dataset.adjust_for]
    for key, name in [*asked, *([("severity", dataset.severity)] if dataset.severity else [])]:
        column = column_called(name, recordings)
        if column is None:
            raise NeurofoldError(
                f"dataset.{key} names {name}, which is no covariate of this cohort. It has "
                f"{', '.join(covariate_columns(recordings))}. Correct the name, or add that column to the table. "
                "A column that may identify people is not read."
            )
        if key == "severity":
            continue
        if column == column_called(dataset.severity, recordings):
            raise NeurofoldError(
                f"{name} is both dataset.severity and in dataset.adjust_for. Adjusting for what follows from the "
                "disease would hide the disease. Name it in one of the two."
            )
        is_known = recordings[column].notna().groupby(recordings["label"]).any()
        if not is_known.all():
            raise NeurofoldError(
                f"dataset.adjust_for names {name}, which is empty for the class {is_known.idxmin()}, so people who "
                "are alike in it cannot be found. Fill it in, or take it out of dataset.adjust_for."
            )


def audit_covariates(
    recordings: pd.DataFrame, people: People, config: Mapping[str, Any]
) -> list[Confound]:
    """Every covariate that varies or that only one class has, but for the severity, and pairs that act together."""
    severity = column_called(config.get("dataset", {}).get("severity"), recordings)
    described = [
        _described(column, recordings, people, config)
        for column in covariate_columns(recordings)
        if column != severity and recordings[column].notna().any()
    ]
    checked = [confound for confound in described if confound.tie]
    unchecked = [
        confound for confound in described if not people.contrasts(confound.views[0].terms)
    ]
    together = [
        confound for confound in _judged(_interactions(checked, people)) if confound.is_tied
    ]
    judged = _judged(checked)
    return [
        *judged,
        *together,
        *(confound for confound in unchecked if confound.values.isna().any()),
    ]


def _described(
    column: str, recordings: pd.DataFrame, people: People, config: Mapping[str, Any]
) -> Confound:
    values = recordings[column].infer_objects()
    if is_category(column, values):
        values = values.map(category_name, na_action="ignore")
        shares, levels = _shares(values, people)
        usual = pd.Series(levels[np.nan_to_num(shares).argmax(axis=1)], people.index)
        by_person, views = usual.where(np.isfinite(shares[:, 0])), [View(shares)]
    else:
        values = values.round(3)
        by_person = pd.Series(people.means(values)[:, 0], people.index)
        views = number_views(by_person.to_numpy())
        if (
            len(views) > 1 and values.nunique() <= len(by_person) / _PEOPLE_A_CODE
        ):  # they may be codes after all
            views.append(View(_shares(values, people)[0], views[-1].tests))
    by_class = {name: values[recordings["label"] == name].dropna() for name in people.classes}
    return Confound(
        name=_IN_WORDS.get(column, column.replace(HAS_CHANNEL, "having the channel ")),
        values=by_person,
        spread="; ".join(
            f"{name}: {_describe(known)}" for name, known in by_class.items() if len(known)
        ),
        tie=people.tie(views),
        views=tuple(views),
        column=column,
        remedy=_remedy(column, recordings, people, config),
    )


def _shares(values: pd.Series, people: People) -> tuple[Floats, np.ndarray]:
    """People x categories: the share of each person's recordings. And the categories."""
    dummies = pd.get_dummies(values, dtype=float).where(values.notna(), axis=0)
    return people.means(dummies), dummies.columns.to_numpy()


def _judged(checked: Sequence[Confound]) -> list[Confound]:
    ties = [confound.tie for confound in checked if confound.tie]
    judged = []
    for confound, tie, p in zip(checked, ties, holm([tie.p for tie in ties]), strict=True):
        is_tied = tie.is_uneven and tie.is_firm(p)
        judged.append(
            dataclasses.replace(
                confound, is_tied=is_tied, may_be_chance=tie.is_uneven and p >= ALPHA
            )
        )
    return judged


def _interactions(checked: Sequence[Confound], people: People) -> list[Confound]:
    """Two columns may each be even between the classes, as when each clinic gave its patients another device."""
    complete = [confound for confound in checked if np.isfinite(confound.views[0].terms).all()]
    simple = [
        confound for confound in complete if confound.views[0].terms.shape[1] <= _MOST_CODES / 2
    ]
    found = []
    for first, second in itertools.combinations(simple[:_MOST_PAIRED], 2):
        left, right = (_basis(confound.views[0].terms) for confound in (first, second))
        alone = _basis(np.hstack([left, right]))
        products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        beyond = _basis(products - alone @ (alone.T @ products))
        if beyond.size and varies(beyond) and (tie := people.tie([View(beyond)])):
            name, values = (
                f"{first.name} together with {second.name}",
                pd.Series(beyond[:, 0], people.index),
            )
            views = (View(np.hstack([alone, beyond])),)
            found.append(Confound(name, values, "the combination is uneven", tie, views))
    return found


def _basis(terms: Floats) -> Floats:
    return orthonormal(
        terms - terms.mean(axis=0), scale=max(1.0, float(np.abs(terms).max(initial=0)))
    )


def _remedy(
    column: str, recordings: pd.DataFrame, people: People, config: Mapping[str, Any]
) -> Remedy | None:
    if column == "stated_reference":
        return reference_remedy(recordings, people, config)
    if column == "seconds" and (shortest := int(recordings[column].min())) >= 1:
        start = (config.get("signal", {}).get("span") or [0])[0] or 0
        return Remedy(f"To remove it, add signal.span=[{start:g},{start + shortest:g}].")
    return None


def _describe(values: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values):
        return "–".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
    return ", ".join(
        f"{share:.0%} {name}" for name, share in values.value_counts(normalize=True).head(3).items()
    )
