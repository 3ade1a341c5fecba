"""What else, besides the disease, tells the classes apart: covariates, and the way the signal was acquired."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from neurofold.evaluation.confounds.acquisition import audit_acquisition
from neurofold.evaluation.confounds.covariates import audit_covariates
from neurofold.evaluation.confounds.finding import Confound

__all__ = ["Confound", "audit_confounds"]


def audit_confounds(
    recordings: pd.DataFrame, classes: Sequence[str], model_score: float | None, *configs: dict[str, Any]
) -> list[Confound]:
    """All that could be checked: those that are tied to the label first, and the most predictive first among them.

    `configs` holds the settings of the runs. A cause counts as removed only if every one of them removes it.
    """
    found = [*audit_covariates(recordings, classes, configs), *audit_acquisition(recordings, classes, configs)]
    found.sort(key=lambda confound: (not confound.is_tied, -confound.score))
    return [confound.beside_model(model_score) for confound in found]
