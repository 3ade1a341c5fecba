"""What decides a store's examples, and what is merely said about them."""

import dataclasses

from neurofold.components.fingerprint import source_digests
from neurofold.config.components import representation_of
from neurofold.config.settings import ONLY_FOR_REPORTS, Settings, deciding_keys
from neurofold.config.stages import versions_of
from neurofold.io.recordings import Cohort
from neurofold.prep.store import StoreInfo
from neurofold.storage.files import digest

_DECIDE_NO_EXAMPLE = ("table", "title", *ONLY_FOR_REPORTS)


def store_key(settings: Settings, kind: str, cohort: Cohort, recordings: dict[str, str]) -> str:
    """`recordings` has a digest of each one's content, person and label. Covariates decide no example."""
    keys, representation = deciding_keys(settings), representation_of(settings.representation)
    dataset = {
        key: value for key, value in keys["dataset"].items() if key not in _DECIDE_NO_EXAMPLE
    }
    # A user's code may read a file that is not watched, so `rerun` computes its features again too.
    rerun = {"rerun": settings.rerun} if settings.rerun and representation.foreign_code else {}
    return digest(
        {
            "recordings": recordings,
            "cohort": [
                cohort.classes,
                cohort.synthetic,
                [fault.recordings for fault in cohort.faults],
            ],
            "dataset": dataset,
            "signal": keys.get("signal"),
            "representation": [
                settings.representation,
                kind,
                source_digests(representation.foreign_code),
            ],
            "stages": versions_of("reading", "preparation"),
        }
        | rerun
    )


def covariate_names(cohort: Cohort) -> list[str]:
    return list(dict.fromkeys(name for entry in cohort.entries for name in entry.covariates))


def with_current_table(info: StoreInfo, cohort: Cohort) -> StoreInfo:
    """`info` with the covariates and notes that the cohort has today, in place of those that it was stored with."""
    names, covariates = (
        covariate_names(cohort),
        {entry.recording: entry.covariates for entry in cohort.entries},
    )
    recordings = []
    for row in info.recordings:
        measured = {name: value for name, value in row.items() if name not in info.covariates}
        recordings.append(
            measured | {name: covariates[row["recording"]].get(name) for name in names}
        )
    notes = list(dict.fromkeys([*cohort.notes, *info.notes]))
    return dataclasses.replace(info, recordings=recordings, covariates=names, notes=notes)
