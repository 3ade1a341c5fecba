"""What else, besides the disease, tells the classes apart: covariates, and the way the signal was acquired."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from neurofold.evaluation.confounds.acquisition import audit_acquisition
from neurofold.evaluation.confounds.covariates import audit_covariates
from neurofold.evaluation.confounds.finding import Confound

__all__ = ["Confound", "audit_confounds"]


def audit_confounds(
    recordings: pd.DataFrame, classes: Sequence[str], model_score: float | None, config: dict[str, Any] | None = None
) -> list[Confound]:
    """All that could be checked: those that are tied to the label first, and the most predictive first among them.

    `config` holds the run's settings, by which a finding says whether the run removes its cause.
    """
    found = [*audit_covariates(recordings, classes, config), *audit_acquisition(recordings, classes, config)]
    found.sort(key=lambda confound: (not confound.is_tied, -confound.score))
    return [confound.beside_model(model_score) for confound in found]
