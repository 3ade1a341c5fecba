"""The audit of covariates: the columns of the user's table, and what the files state."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.datasets.common_channels import CHANNEL_NAME
from neurofold.datasets.stated_facts import fact_in_words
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
from neurofold.evaluation.significance import ALPHA
from neurofold.io.spreadsheets.covariate_columns import (
    CODED,
    RANK,
    category_name,
    plain_name,
    stored_name,
)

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
_TICK = re.compile(r"[x1+*✓✔☑☒√]\ufe0f?|y|yes|true|ja?|oui|s[iíì]|wahr|vrai")
_BLANK = "blank"
_SAME_LENGTH = 0.02  # recordings that differ by less than this share count as equally long
_PEOPLE_A_HIDDEN_VALUE = 4  # with fewer, a coded column tells people or families, and no batches
_MOST_CODES = 8
_PEOPLE_A_CODE = 3
_MOST_INTERACTING = 10  # columns
_MOST_INTERACTING_TERMS = 4  # of each


def audit_covariates(study: Study) -> list[Confound]:
    """Return each covariate that varies or cannot be checked, but for the severity and the group.

    Who has a blank is a second family of tests, returned if it is uneven. Pairs of covariates are
    a third, and are returned only if they are named.
    """
    recordings = study.recordings
    declared = _declared_columns(recordings, study.settings.dataset)
    covariates, blanks, unchecked = [], [], []
    for column in _checkable_columns(recordings):
        if plain_name(column) in declared:
            continue
        values = with_ticks_read(column, recordings)
        if values.isna().all():
            unchecked.append(_not_checked(column, "it is empty for the scored people", study))
            continue
        covariate = _test_covariate(column, values, study)
        if study.people.contrasts(covariate.encodings[0].terms):
            covariates.append(covariate)
        elif covariate.values.isna().any():
            unchecked.append(covariate)
        blanks += _test_blanks(covariate, study)
    for column in recordings:
        name = plain_name(column)
        if column.startswith(CODED) and not (name in declared or column_called(name, recordings)):
            unchecked.append(_not_checked(column, "its values may identify people", study))
    checked = judge(covariates)
    pairs = [pair for pair in judge(_interactions(checked, study.people)) if pair.is_associated]
    return checked + [each for each in judge(blanks) if _is_uneven(each)] + pairs + unchecked


def require_columns(recordings: pd.DataFrame, dataset: DatasetSettings) -> None:
    """Refuse a `dataset.adjust_for` or `dataset.severity` that cannot be obeyed."""
    for name in severity_names(dataset.severity):
        if CODED + name.casefold() not in recordings:
            _require_column("severity", name, recordings)
    for name in dataset.adjust_for:
        column = _require_column("adjust_for", name, recordings)
        if column in severity_columns(dataset.severity, recordings):
            raise NeurofoldError(
                f"{name} is both dataset.severity and in dataset.adjust_for. Adjusting for what "
                "follows from the disease would hide the disease. Name it in one of the two."
            )
        is_known = with_ticks_read(column, recordings).notna()
        for label, subjects in recordings["subject"].groupby(recordings["label"]):
            known = subjects[is_known].nunique()
            if known < min(2, subjects.nunique()):
                raise NeurofoldError(
                    f"dataset.adjust_for names {name}, which is empty for the class {label}"
                    f"{' but for one person' if known else ''}, so people who are alike in it "
                    "cannot be found. Fill it in, or take it out of dataset.adjust_for."
                )


def severity_names(severity: object) -> list[str]:
    """Return the names in `dataset.severity`, which is one name or a list of them."""
    names = severity if isinstance(severity, list | tuple) else [severity] if severity else []
    if not all(type(name) in (str, int) for name in names):
        raise NeurofoldError(
            f"dataset.severity={severity} is not understood. Name a column, or list several, as "
            "in 'dataset.severity=[alsfrs,onset]'."
        )
    return [str(name) for name in names]


def severity_columns(severity: object, recordings: pd.DataFrame) -> list[str]:
    """Return each column that `dataset.severity` names, or the name if there is no such column."""
    columns = [column_called(name, recordings) or name for name in severity_names(severity)]
    return list(dict.fromkeys(columns))


def with_ticks_read(column: str, recordings: pd.DataFrame) -> pd.Series:
    """Return a column's values. In a column of ticks, the blanks become a category.

    Ticks are words for yes, or any one value that some people of a class have and others lack.
    """
    values = recordings[column].infer_objects()
    own = values[_is_scored(recordings)]
    if own.notna().all() or own.isna().all():
        return values
    marks = own.map(category_name, na_action="ignore").astype(object)
    is_tick = all(_TICK.fullmatch(mark.casefold()) for mark in marks.dropna().unique())
    splits_a_class = own.isna().groupby(recordings["label"]).nunique().max() > 1
    if not (is_tick or (own.nunique() == 1 and splits_a_class)):
        return values
    return marks.fillna(_BLANK).reindex(values.index)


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
    columns = {column.casefold(): column for column in _checkable_columns(recordings)}
    key = name.casefold()
    stored = stored_name(key)
    spellings = (stored + RANK, stored, key, CODED + key)
    return next((columns[each] for each in spellings if each in columns), None)


def is_category(name: str, values: pd.Series) -> bool:
    """Return whether a column is text, or whole numbers that are called a code or often repeat."""
    known = values.dropna()
    if not is_numeric_dtype(known) or is_bool_dtype(known):
        return True
    if name.endswith(RANK) or (known % 1 != 0).any() or _NAME_OF_A_QUANTITY.search(name.casefold()):
        return False
    if _NAME_OF_A_CODE.search(name.casefold()):
        return True
    return known.nunique() <= min(_MOST_CODES, len(known) / _PEOPLE_A_CODE)


def may_follow_from_disease(column: str) -> bool:
    """Return whether a column could be a clinical scale: the user's, and not known as another."""
    if not column or column in _IN_WORDS or fact_in_words(column):
        return False
    if column != plain_name(column):  # a date, or a column that may identify people
        return False
    return column.casefold() != "age" and not _NAME_OF_A_CODE.search(column.casefold())


def _checkable_columns(recordings: pd.DataFrame) -> list[str]:
    """Return the covariates, and the coded columns whose values many people share."""
    columns = covariate_columns(recordings)
    for column in recordings:
        if not column.startswith(CODED) or stored_name(plain_name(column)) + RANK in columns:
            continue
        people = recordings.groupby(column)["subject"].nunique()
        if people.empty or people.mean() >= _PEOPLE_A_HIDDEN_VALUE:
            columns.append(column)
    return columns


def _declared_columns(recordings: pd.DataFrame, dataset: DatasetSettings) -> set[str]:
    """Return the plain names of the columns that are no confounds: the severity, and the group.

    The folds already keep a family apart. A group such as the site is still checked.
    """
    names = severity_names(dataset.severity)
    group = (dataset.group or "").casefold()
    if not _NAME_OF_A_CODE.search(group) and group not in map(str.casefold, dataset.adjust_for):
        names.append(group)
    return {plain_name(column_called(name, recordings) or name.casefold()) for name in names}


def _is_scored(recordings: pd.DataFrame) -> pd.Series:
    """Return which rows are not of people without a label, whose files gave no facts."""
    return recordings.get(WITHOUT_LABEL, pd.Series("no", recordings.index)) == "no"


def _require_column(key: str, name: str, recordings: pd.DataFrame) -> str:
    """Return the covariate that `dataset.<key>` names, or raise."""
    if column := column_called(name, recordings):
        return column
    raise NeurofoldError(
        f"dataset.{key} names {name}, which is no covariate of this cohort. It has "
        f"{', '.join(covariate_columns(recordings))}. Correct the name, or add that column to the "
        "table. A column that may identify people cannot be used, unless many share each value."
    )


def _not_checked(column: str, why: str, study: Study) -> Confound:
    """Return a column of which the audit has no values."""
    values = pd.Series(np.nan, study.people.index)
    return Confound(plain_name(column), values, "", None, (), column, why_unchecked=why)


def _test_blanks(covariate: Confound, study: Study) -> list[Confound]:
    """Test who has a value at all, if some of the scored people have none.

    A class in which nobody has one takes no part: a scale for patients does not apply to controls.
    """
    people = study.people
    is_known = covariate.values.notna().to_numpy()
    is_scored = people.means(_is_scored(study.recordings))[:, 0] > 0
    takes_part = is_scored & np.isin(people.labels, people.labels[is_known])
    if is_known[takes_part].all():
        return []
    states = pd.Series(np.where(is_known, "filled in", _BLANK)).where(takes_part)
    by_row = states.iloc[people.person_of_row].reset_index(drop=True)
    tested = _test_covariate(covariate.column, by_row, study)
    return [replace(tested, name=f"having a value for {covariate.name}", remedy=None)]


def _is_uneven(confound: Confound) -> bool:
    association = confound.association
    return association is not None and (association.is_imbalanced or association.p < ALPHA)


def _alike_lengths(seconds: pd.Series) -> pd.Series:
    """Return the lengths, with each replaced by the commonest one that is within 2 % of it."""
    alike = pd.Series(np.nan, seconds.index)
    for length in seconds.value_counts().index:
        alike[alike.isna() & ((seconds - length).abs() <= _SAME_LENGTH * length)] = length
    return alike


def _test_covariate(column: str, values: pd.Series, study: Study) -> Confound:
    """Encode one column by person, and test its association with the label."""
    people = study.people
    if is_category(column, values):
        values = values.map(category_name, na_action="ignore")
        shares, levels = _category_shares(values, people)
        usual = levels[np.nan_to_num(shares).argmax(axis=1)]
        by_person = pd.Series(usual, people.index).where(np.isfinite(shares[:, 0]))
        encodings = [Encoding(shares)]
    else:
        if column in _IN_WORDS:
            values = values.round(3)
        compared = _alike_lengths(values) if column == "seconds" else values
        by_person = pd.Series(people.means(compared)[:, 0], people.index)
        encodings = encode_number(by_person.to_numpy())
        may_be_codes = compared.nunique() <= len(by_person) / _PEOPLE_A_CODE
        if may_be_codes and len(encodings) > 1:
            shares, _ = _category_shares(compared, people)
            encodings.append(Encoding(shares, encodings[-1].tests))
    spreads = []
    for label in people.classes:
        known = values[study.recordings["label"] == label].dropna()
        if len(known):
            unit = "ranks " if column.endswith(RANK) and is_numeric_dtype(known) else ""
            spreads.append(f"{label}: {unit}{_describe_values(known)}")
    name = _IN_WORDS.get(column, fact_in_words(column) or plain_name(column))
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
