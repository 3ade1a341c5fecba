"""The audit of covariates: the columns of the user's table, and what the files state."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.datasets.common_channels import CHANNEL_NAME, HAS_CHANNEL
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.confound import Confound, Study, judge
from neurofold.evaluation.confounds.remedies import covariate_remedy
from neurofold.evaluation.confounds.univariate import (
    Encoding,
    People,
    encode_number,
    orthonormal_basis,
    varies,
)
from neurofold.evaluation.metrics import Floats
from neurofold.io.spreadsheets.covariate_columns import CODED, category_name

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
_NAME_OF_A_CODE = re.compile(
    r"(?<![a-z])(site|cent(er|re)|clinic|hospital|device|scanner|machine|amplifier|batch|room"
    r"|operator|examiner|technician|muscle|sex|gender|code)(id)?(?![a-z])"
)
_NAME_OF_A_QUANTITY = re.compile(
    r"(?<![a-z])(age|years?|months?|days?|seconds|rate|duration|score|strength|dose)(?![a-z])"
)
_MOST_CODES = 8
_PEOPLE_A_CODE = 3
_MOST_INTERACTING = 10  # columns
_MOST_INTERACTING_TERMS = 4  # of each


def audit_covariates(study: Study) -> list[Confound]:
    """Return each covariate that varies or that only one class has, but for the severity.

    Pairs of covariates are a second family of tests, and are returned only if they are named.
    """
    recordings = study.recordings
    severity = column_called(study.settings.dataset.severity, recordings)
    covariates = []
    unchecked = []
    for column in covariate_columns(recordings):
        if column == severity or recordings[column].isna().all():
            continue
        covariate = _test_covariate(column, study)
        if study.people.contrasts(covariate.encodings[0].terms):
            covariates.append(covariate)
        elif covariate.values.isna().any():
            unchecked.append(covariate)
    checked = judge(covariates)
    pairs = judge(_interactions(checked, study.people))
    return checked + [pair for pair in pairs if pair.is_associated] + unchecked


def require_columns(recordings: pd.DataFrame, dataset: DatasetSettings) -> None:
    """Refuse a `dataset.adjust_for` or `dataset.severity` that cannot be obeyed."""
    for name in dataset.adjust_for:
        column = _require_column("adjust_for", name, recordings)
        if column == column_called(dataset.severity, recordings):
            raise NeurofoldError(
                f"{name} is both dataset.severity and in dataset.adjust_for. Adjusting for what "
                "follows from the disease would hide the disease. Name it in one of the two."
            )
        is_known = recordings[column].notna().groupby(recordings["label"]).any()
        if not is_known.all():
            raise NeurofoldError(
                f"dataset.adjust_for names {name}, which is empty for the class "
                f"{is_known.idxmin()}, so people who are alike in it cannot be found. Fill it in, "
                "or take it out of dataset.adjust_for."
            )
    if dataset.severity:
        _require_column("severity", dataset.severity, recordings)


def covariate_columns(recordings: pd.DataFrame) -> list[str]:
    """Return the columns that describe a person or a file, and neither name nor measure it."""
    return [
        name
        for name in recordings
        if name not in _NOT_COVARIATES and not name.startswith((COLUMN_PREFIX, CODED))
    ]


def column_called(name: str | None, recordings: pd.DataFrame) -> str | None:
    """Return the covariate that a setting names, in any case. The user's own table comes first."""
    if not name:
        return None
    columns = {column.casefold(): column for column in covariate_columns(recordings)}
    key = name.casefold()
    return columns.get(f"{key} (table)") or columns.get(key)


def is_category(name: str, values: pd.Series) -> bool:
    """Return whether a column is text, or whole numbers that are called a code or often repeat."""
    known = values.dropna()
    if not is_numeric_dtype(known) or is_bool_dtype(known):
        return True
    if (known % 1 != 0).any() or _NAME_OF_A_QUANTITY.search(name.casefold()):
        return False
    if _NAME_OF_A_CODE.search(name.casefold()):
        return True
    return known.nunique() <= min(_MOST_CODES, len(known) / _PEOPLE_A_CODE)


def may_follow_from_disease(column: str) -> bool:
    """Return whether a column could be a clinical scale: the user's, and not known as another."""
    if not column or column in _IN_WORDS or column.startswith(HAS_CHANNEL):
        return False
    return column.casefold() != "age" and not _NAME_OF_A_CODE.search(column.casefold())


def _require_column(key: str, name: str, recordings: pd.DataFrame) -> str:
    """Return the covariate that `dataset.<key>` names, or raise."""
    if column := column_called(name, recordings):
        return column
    raise NeurofoldError(
        f"dataset.{key} names {name}, which is no covariate of this cohort. It has "
        f"{', '.join(covariate_columns(recordings))}. Correct the name, or add that column to the "
        "table. A column that may identify people is not read."
    )


def _test_covariate(column: str, study: Study) -> Confound:
    """Encode one column by person, and test its association with the label."""
    people = study.people
    values = study.recordings[column].infer_objects()
    if is_category(column, values):
        values = values.map(category_name, na_action="ignore")
        shares, levels = _category_shares(values, people)
        usual = levels[np.nan_to_num(shares).argmax(axis=1)]
        by_person = pd.Series(usual, people.index).where(np.isfinite(shares[:, 0]))
        encodings = [Encoding(shares)]
    else:
        values = values.round(3)
        by_person = pd.Series(people.means(values)[:, 0], people.index)
        encodings = encode_number(by_person.to_numpy())
        may_be_codes = values.nunique() <= len(by_person) / _PEOPLE_A_CODE
        if may_be_codes and len(encodings) > 1:
            shares, _ = _category_shares(values, people)
            encodings.append(Encoding(shares, encodings[-1].tests))
    spreads = []
    for label in people.classes:
        known = values[study.recordings["label"] == label].dropna()
        if len(known):
            spreads.append(f"{label}: {_describe_values(known)}")
    name = _IN_WORDS.get(column, column.replace(HAS_CHANNEL, "having the channel "))
    association = people.association(encodings)
    remedy = covariate_remedy(column, study)
    return Confound(
        name, by_person, "; ".join(spreads), association, encodings, column, remedy=remedy
    )


def _category_shares(values: pd.Series, people: People) -> tuple[Floats, np.ndarray]:
    """Return the share of each person's recordings in each category, and the categories."""
    dummies = pd.get_dummies(values, dtype=float).where(values.notna(), axis=0)
    return people.means(dummies), dummies.columns.to_numpy()


def _describe_values(values: pd.Series) -> str:
    """Return the range of numbers, or the shares of the three commonest categories."""
    if is_numeric_dtype(values):
        ends = [f"{values.min():g}", f"{values.max():g}"]
        return "–".join(dict.fromkeys(ends))
    commonest = values.value_counts(normalize=True).head(3)
    return ", ".join(f"{share:.0%} {name}" for name, share in commonest.items())


def _interactions(covariates: Sequence[Confound], people: People) -> list[Confound]:
    """Test the products of each two covariates' terms, less what the two explain alone.

    Two columns may each be balanced, as when each clinic gave its patients another device. Only
    covariates that have few terms, and are known for everyone, are paired.
    """
    bases = []
    for covariate in covariates:
        terms = covariate.encodings[0].terms
        if np.isfinite(terms).all() and terms.shape[1] <= _MOST_INTERACTING_TERMS:
            bases.append((covariate.name, _centred_basis(terms)))
    pairs = []
    for (first, left), (second, right) in itertools.combinations(bases[:_MOST_INTERACTING], 2):
        main_effects = _centred_basis(np.hstack([left, right]))
        products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        interaction = _centred_basis(products - main_effects @ (main_effects.T @ products))
        if varies(interaction):
            pair = Confound(
                name=f"{first} together with {second}",
                values=pd.Series(interaction[:, 0], people.index),
                spread="the combination is uneven",
                association=people.association([Encoding(interaction)]),
                encodings=[Encoding(np.hstack([main_effects, interaction]))],
            )
            pairs.append(pair)
    return pairs


def _centred_basis(terms: Floats) -> Floats:
    return orthonormal_basis(terms - terms.mean(axis=0), scale=np.abs(terms).max(initial=1))
