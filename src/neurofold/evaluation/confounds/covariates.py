"""Is a column of the user's table, the sampling rate, the length or the stated reference tied to the label?"""

from collections.abc import Sequence

import pandas as pd

from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.evaluation.confounds.finding import Configs, Confound, Remedy
from neurofold.evaluation.confounds.univariate import can_be_checked, p_value, univariate_score
from neurofold.evaluation.significance import ALPHA, holm

_NOT_COVARIATES = ("recording", "subject", "label", "fingerprint", "amplitude")
_IN_WORDS = {
    "level": "contraction level",
    "sampling_rate": "sampling rate",
    "seconds": "recording length",
    "stated_reference": "the stated reference",
}
# Of the way from chance to perfect. A tie that is nearly perfect matters however few the people are.
_NEARLY_PERFECT = 0.8


def audit_covariates(recordings: pd.DataFrame, classes: Sequence[str], configs: Configs) -> list[Confound]:
    """Every covariate that varies and is known in two classes or more."""
    variables = {}
    for column in recordings.columns.difference(_NOT_COVARIATES):
        known = recordings[recordings[column].notna()]
        values = known[column].round(3) if pd.api.types.is_numeric_dtype(known[column]) else known[column]
        if not column.startswith(COLUMN_PREFIX) and can_be_checked(values, known["subject"], known["label"]):
            variables[column] = (values, known["subject"], known["label"])
    corrected = holm([min(1.0, p_value(*variable)) for variable in variables.values()])

    confounds = []
    for (column, (values, subjects, labels)), p in zip(variables.items(), corrected, strict=True):
        alone = univariate_score(values, subjects, labels, classes)
        present = [name for name in classes if (labels == name).any()]
        confounds.append(
            Confound(
                name=_IN_WORDS.get(column, column),
                score=alone.score,
                spread="; ".join(f"{name}: {_describe(values[labels == name])}" for name in present),
                is_tied=alone.is_uneven and (p < ALPHA or alone.progress >= _NEARLY_PERFECT),
                may_be_chance=alone.is_uneven and p >= ALPHA,
                is_uneven=alone.is_uneven,
                task=alone.task,
                remedy=_remedy(column, values, configs),
            )
        )
    return confounds


def _remedy(column: str, values: pd.Series, configs: Configs) -> Remedy | None:
    if column == "stated_reference":
        return Remedy.among(configs, "signal.reference=average", lambda config: bool(config["signal"]["reference"]))
    if column == "seconds" and values.min() >= 1:
        start = max(((config["signal"]["span"] or [0])[0] or 0 for config in configs), default=0)
        return Remedy(f"signal.span=[{start:g},{start + int(values.min()):g}]")
    return None


def _describe(values: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values):
        return "–".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
    return ", ".join(f"{share:.0%} {name}" for name, share in values.value_counts(normalize=True).head(3).items())
