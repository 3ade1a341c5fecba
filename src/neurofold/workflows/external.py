"""Score a finished run on another labelled cohort. The result is a run folder without models."""

import dataclasses
import uuid

import pandas as pd
import yaml

from neurofold.errors import NeurofoldError
from neurofold.prep.build import cohort_of, source_digests
from neurofold.recordings.duplicates import recognised
from neurofold.recordings.reading import read_entry
from neurofold.recordings.survey import Needs, survey_cohort
from neurofold.recordings.types import Cohort
from neurofold.settings.experiment import Settings
from neurofold.storage import runs
from neurofold.storage.files import digest, write_text
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import progress
from neurofold.training.tracking import Tracker
from neurofold.workflows.announce import announce_data
from neurofold.workflows.results import write_results
from neurofold.workflows.run_folder import folder_name, versions
from neurofold.workflows.saved_run import SavedRun


def validate_externally(saved: SavedRun, settings: Settings) -> Run:
    """Of `settings`, only the data set and the folders are used."""
    source, workspace = saved.run.info, Workspace.at(settings.work_dir)
    pipeline = saved.pipeline = dataclasses.replace(
        saved.pipeline, event=settings.dataset.event or saved.pipeline.event
    )
    dataset = dataclasses.replace(
        settings.dataset, channels=list(pipeline.channels), event=pipeline.event, resample=pipeline.rate
    )
    cohort = cohort_of(settings)
    labels = _matching_labels(cohort, saved)
    samples = pipeline.window_samples
    seconds = (lambda _: samples / pipeline.rate) if samples else None
    survey = survey_cohort(cohort, dataset, Needs(seconds, pipeline.signal.epochs == "erp", classes=False))
    survey.require_sound()
    sources = source_digests(cohort)
    data_digest = digest([sources[entry.recording] for entry in survey.entries])
    key = digest([source.uid, data_digest, pipeline.event])
    run = Run(workspace.runs / folder_name(source.experiment, cohort.name, "external", key=key))
    with workspace.lock(run.folder.name):
        if not run.finished:
            scored, notes = [], [f"Scored by the run {saved.run.folder.name}, trained on {source.dataset}."]
            with progress() as bar:
                for entry in bar.track(survey.entries, description="Scoring"):
                    cut = pipeline.cut(entry.recording, read_entry(entry, pipeline.channels))
                    owner = {
                        "subject": entry.subject,
                        "recording": entry.recording,
                        "label": labels[entry.label],
                    }
                    scored.append(saved.score(entry.recording, cut.windows).assign(**owner, fold=0, repeat=0))
                    notes += cut.notes
            recordings = survey.recordings.assign(label=survey.recordings["label"].map(labels))
            shared, warnings = _overlap(recordings, saved.run.recordings)
            config = saved.run.config | {
                "dataset": dataclasses.asdict(dataset),
                "data_dir": settings.data_dir,
            }
            config["protocol"] = config["protocol"] | {"name": "external"}
            write_text(run.folder / runs.CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
            write_table(run.folder / runs.RECORDINGS, recordings)
            splits = recordings.assign(fold=0, role="test")[["fold", "role", "subject", "recording"]]
            write_table(run.folder / runs.SPLITS, splits)
            info = dataclasses.replace(
                source,
                key=key,
                recipe=key,
                data_digest=data_digest,
                dataset=cohort.name,
                protocol="external",
                synthetic=source.synthetic or cohort.synthetic,
                shared_subjects=shared,
                excluded=survey.excluded,
                findings=[dataclasses.asdict(finding) for finding in survey.findings],
                notes=list(dict.fromkeys([*warnings, *notes, *survey.notes])),
                versions=versions(),
                uid=uuid.uuid4().hex,
            )
            run.write_info(info)
            write_results(run, pd.concat(scored))
        announce_data(run.info)
        Tracker(run, workspace).finish()
    return run


def _matching_labels(cohort: Cohort, saved: SavedRun) -> dict[str, str]:
    """The run's class for each of the cohort's: by name in any case, or control for control."""
    classes = saved.run.info.classes
    by_name = {name.casefold(): name for name in classes}
    if cohort.has_control:
        by_name.setdefault(cohort.classes[0].casefold(), classes[0])
    if unknown := [name for name in cohort.classes if name.casefold() not in by_name]:
        raise NeurofoldError(
            f"The run {saved.run.folder} knows the classes {', '.join(classes)}, and this cohort has "
            f"{', '.join(unknown)}. Rename the labels in its table, or leave some out with dataset.classes."
        )
    return {name: by_name[name.casefold()] for name in cohort.classes}


def _overlap(new: pd.DataFrame, trained_on: pd.DataFrame) -> tuple[int, list[str]]:
    """How many people are certainly in both cohorts, and warnings about those and about namesakes."""
    same_signal = set(new.loc[recognised(new["fingerprint"], trained_on["fingerprint"]), "subject"])
    is_namesake = new["subject"].str.casefold().isin(trained_on["subject"].str.casefold())
    namesakes = set(new.loc[is_namesake, "subject"]) - same_signal
    warnings = []
    if same_signal:
        warnings.append(
            f"Warning: the cohorts overlap. {len(same_signal)} people have recordings that the run was "
            f"trained on ({', '.join(sorted(same_signal))}), so this is not an external validation."
        )
    if namesakes:
        warnings.append(
            f"Warning: the cohorts may overlap. {len(namesakes)} people have the same id in both "
            f"({', '.join(sorted(namesakes))}); if they are the same people, these scores are inflated."
        )
    return len(same_signal), warnings
