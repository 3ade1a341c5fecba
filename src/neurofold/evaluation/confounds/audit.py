"""The whole audit for confounds, of a cohort before training or of a finished run."""

from collections.abc import Sequence

import pandas as pd

from neurofold.config.settings import Settings
from neurofold.evaluation.confounds.acquisition import audit_acquisition
from neurofold.evaluation.confounds.confound import Confound, Study
from neurofold.evaluation.confounds.covariates import WITHOUT_LABEL, audit_covariates, column_called
from neurofold.evaluation.confounds.univariate import People
from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import Profiles
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.runs import PROFILES, Run


def audit_confounds(
    recordings: pd.DataFrame,
    classes: Sequence[str],
    settings: Settings,
    spectra: Floats | None = None,
) -> list[Confound]:
    """Return all that was checked: first what is associated with the label, by falling score.

    `spectra` are as recorded, with a row for each recording, or for the first ones only.
    """
    recordings = recordings.reset_index(drop=True)
    people = People(recordings, classes)
    if spectra is not None:
        spectra = people.means(pd.DataFrame(spectra).reindex(recordings.index))
    study = Study(recordings, people, settings, spectra)
    checked = audit_covariates(study) + audit_acquisition(study)
    return sorted(checked, key=lambda each: (not each.is_associated, -(each.score or 0)))


def audit_run(run: Run) -> list[Confound]:
    """Audit a run's recordings, together with those of the people who got no label."""
    recordings = run.recordings
    profiles = Profiles.read(run.folder / PROFILES)
    spectra = profiles.spectra if profiles and len(profiles.spectra) == len(recordings) else None
    lost = people_without_label(run)
    if len(lost):
        known = lost[lost.columns.intersection(recordings.columns)].dropna(axis=1, how="all")
        # The copy is in one piece. Otherwise pandas warns when a column is added.
        recordings = pd.concat([recordings, known]).copy()
        recordings[WITHOUT_LABEL] = ["no"] * len(run.recordings) + ["yes"] * len(known)
    return audit_confounds(recordings, run.info.classes, run.settings, spectra)


def people_without_label(run: Run) -> pd.DataFrame:
    """Return the failed recordings of those whom the user wanted scored, and who got no label."""
    failures = [kind.value for kind in Exclusion if kind.is_failure]
    people = run.people_left_out
    lost = people.loc[people["exclusion"].isin(failures), "subject"]
    failed = run.left_out[run.left_out["exclusion"].isin(failures)]
    return failed[failed["subject"].isin(lost) & failed["label"].isin(run.info.classes)]


def columns_asked(run: Run) -> list[str]:
    """Return the columns of `dataset.adjust_for`, and the site if whole sites were left out."""
    names = list(run.settings.dataset.adjust_for)
    if run.info.protocol == "site":
        names.append("site")
    columns = [column_called(name, run.recordings) for name in names]
    return [column for column in columns if column]
