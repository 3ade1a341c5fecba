"""The whole audit for confounds, of a cohort before training or of a finished run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from neurofold.config.settings import Settings
from neurofold.datasets.targets import column_of
from neurofold.evaluation.confounds.acquisition import audit_acquisition
from neurofold.evaluation.confounds.confound import Confound, Study
from neurofold.evaluation.confounds.covariates import (
    WITHOUT_LABEL,
    audit_covariates,
    column_called,
    severity_names,
)
from neurofold.evaluation.confounds.univariate import People
from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import Profiles
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.runs import PROFILES, Run

SIDES = ("lower", "higher")  # of the median split of a target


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


def audit_target(
    recordings: pd.DataFrame, settings: Settings, spectra: Floats | None = None
) -> dict[Confound, pd.DataFrame]:
    """Return all that was checked against the target, each with the recordings' sides in its test.

    Someone who declines has visits on both sides, which hides what goes with their usual level. So
    whole people are compared too, and the stronger finding is kept. A class with one value of the
    target takes no part. The time of the visit is checked only if `dataset.adjust_for` names it.
    """
    dataset = settings.dataset
    own = [name.casefold() for name in (dataset.target, dataset.visit) if name]
    own = [name for name in own if name not in map(str.casefold, dataset.adjust_for)]
    declared = replace(dataset, severity=[*severity_names(dataset.severity), *own])
    target = target_in(recordings, settings)
    varies = (target.groupby(recordings["label"]).transform("nunique") > 1).to_numpy()
    if varies.any():
        recordings = recordings[varies].reset_index(drop=True)
        spectra = None if spectra is None else spectra[varies]
    tables = [with_sides(recordings, settings)]
    if dataset.visit:
        tables.append(with_sides(recordings, settings, by_person=True))
    sides = {}
    for sided in tables:
        for confound in audit_confounds(sided, SIDES, replace(settings, dataset=declared), spectra):
            sides[confound] = sided
    strongest: dict[str, Confound] = {}
    for confound in sides:
        strongest[confound.name] = min(strongest.get(confound.name, confound), confound, key=_rank)
    return {confound: sides[confound] for confound in strongest.values()}


def with_sides(
    recordings: pd.DataFrame, settings: Settings, *, by_person: bool = False
) -> pd.DataFrame:
    """Return the recordings, labelled by whether their target is above their class's middle."""
    target = target_in(recordings, settings)
    if by_person:
        target = target.groupby(recordings["subject"]).transform("mean")
    ranks = target.groupby(recordings["label"]).rank(pct=True)
    middle = ranks.groupby(recordings["label"]).transform("mean")
    return recordings.assign(label=np.where(ranks > middle + 1e-9, SIDES[1], SIDES[0]))


def target_in(recordings: pd.DataFrame, settings: Settings) -> pd.Series:
    """Return each recording's value of `dataset.target`."""
    return recordings[column_of(settings.dataset.target or "")].astype(float)


def _rank(confound: Confound) -> tuple[bool, float]:
    """Return a key that puts the stronger finding first."""
    return not confound.is_associated, confound.association.p if confound.association else 2.0
