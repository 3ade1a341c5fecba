"""What else, besides the disease, tells the classes apart: covariates, and the way the signal was acquired."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from neurofold.evaluation.confounds.acquisition import audit_acquisition
from neurofold.evaluation.confounds.covariates import audit_covariates
from neurofold.evaluation.confounds.finding import Confound
from neurofold.evaluation.confounds.univariate import Contrast, People
from neurofold.evaluation.metrics import Floats

__all__ = ["Confound", "audit_confounds"]


def audit_confounds(
    recordings: pd.DataFrame,
    classes: Sequence[str],
    model_score: Callable[[Contrast], float | None] | None = None,
    config: Mapping[str, Any] | None = None,
    *,
    spectra: Floats | None = None,
) -> list[Confound]:
    """All that was checked: those that are tied to the label first, and the most predictive first among them.

    `config` holds the run's settings. `spectra` are those of the first recordings, or of all, as recorded.
    """
    recordings = recordings.reset_index(drop=True)
    people, config = People(recordings, classes), config or {}
    by_person = (
        None if spectra is None else people.means(pd.DataFrame(spectra).reindex(recordings.index))
    )
    found = [
        *audit_covariates(recordings, people, config),
        *audit_acquisition(recordings, people, config, by_person),
    ]
    found.sort(key=lambda confound: (not confound.is_tied, -(confound.score or 0)))
    return [
        dataclasses.replace(confound, model_score=model_score(confound.tie.contrast))
        if model_score and confound.is_tied and confound.tie
        else confound
        for confound in found
    ]
