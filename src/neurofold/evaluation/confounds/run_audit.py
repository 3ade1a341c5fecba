"""The audit of a finished run, which sees the people who got no label too."""

import pandas as pd

from neurofold.evaluation.confounds import Confound, audit_confounds
from neurofold.evaluation.confounds.covariates import WITHOUT_LABEL, column_called
from neurofold.evaluation.confounds.univariate import Contrast
from neurofold.evaluation.tallies import Decisions
from neurofold.prep.profiles import Profiles
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.runs import PROFILES, Run


def audit_run(run: Run, decisions: Decisions) -> list[Confound]:
    """`decisions` are by person. A confound is set beside the model's score on the same two classes."""
    classes, recordings, lost = run.info.classes, run.recordings, people_without_label(run)
    profiles = Profiles.read(run.folder / PROFILES)
    spectra = profiles.spectra if profiles and len(profiles.spectra) == len(recordings) else None
    if len(lost):
        known = lost[lost.columns.intersection(recordings.columns)].dropna(axis=1, how="all")
        recordings = pd.concat(
            [recordings, known]
        ).copy()  # in one piece, or pandas warns of the next line
        recordings[WITHOUT_LABEL] = ["no"] * len(run.recordings) + ["yes"] * len(known)

    def model_score(contrast: Contrast) -> float | None:
        first, second = (
            [classes.index(name) for name in names] for names in (contrast.first, contrast.second)
        )
        return decisions.balanced_accuracy_between(first, second)

    return audit_confounds(recordings, classes, model_score, run.config, spectra=spectra)


def people_without_label(run: Run) -> pd.DataFrame:
    """The left-out recordings of the people whom the user wanted scored, and of whom nothing was."""
    left_out, people = run.left_out, run.people_left_out
    failures = [kind.value for kind in Exclusion if kind.is_failure]
    is_lost = left_out["subject"].isin(people.loc[people["exclusion"].isin(failures), "subject"])
    return left_out[
        is_lost & left_out["exclusion"].isin(failures) & left_out["label"].isin(run.info.classes)
    ]


def columns_asked(run: Run) -> list[str]:
    """Those of `dataset.adjust_for`, and the site if whole sites were left out: it is judged within sites."""
    names = [*run.settings.dataset.adjust_for, *(["site"] if run.info.protocol == "site" else [])]
    return [column for name in names if (column := column_called(name, run.recordings))]
