"""Score a finished run on another labelled cohort. The result is a run folder without models."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.experiment import Settings
from neurofold.config.stages import versions_of
from neurofold.crossval.results import write_results
from neurofold.crossval.run_folder import folder_name, write_run_folder
from neurofold.datasets.acquisition import FREQUENCIES
from neurofold.datasets.catalog import find_inputs
from neurofold.datasets.duplicates import recognised
from neurofold.datasets.left_out import left_out_row, left_out_rows
from neurofold.datasets.recording_check import Needs
from neurofold.datasets.survey import Survey, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.inference.batch import UNFAMILIAR, ScoredBatch, score_batch
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import read_reference
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.io.types import Cohort
from neurofold.notes import Note
from neurofold.prep.build import cohort_of, recording_digests
from neurofold.prep.profiles import Profiles
from neurofold.report.announce import announce_data
from neurofold.report.figures.drawing import save_figure
from neurofold.storage import runs
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.files import digest
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say
from neurofold.tracking.mlflow_logger import Tracker

_REASONS_SHOWN = 3


def validate_externally(saved: Predictor, settings: Settings, reference: Path | None = None) -> Run:
    """Of `settings`, only the data set and the folders are used. `reference` lists the other clinic's controls."""
    source, workspace = saved.run.info, Workspace.at(settings.work_dir)
    saved.pipeline = dataclasses.replace(saved.pipeline, event=settings.dataset.event or saved.pipeline.event)
    cohort = cohort_of(settings)
    labels = _matching_labels(cohort, saved)
    controls = find_inputs(reference, settings.dataset)[0] if reference else ()
    sources = recording_digests(cohort)
    key = digest(
        [
            [source.uid, saved.pipeline.event, versions_of("reading", "preparation", "scoring")],
            [sources, settings.dataset.exclude, settings.dataset.on_fault],
            recording_digests(dataclasses.replace(cohort, entries=controls)),
        ]
    )
    run = Run(workspace.runs / folder_name(source.experiment, cohort.name, "external", key=key))
    with workspace.lock(run.folder.name):
        if not run.finished:
            control = settings.dataset.control and class_name(settings.dataset.control)
            adapting = read_reference(saved, controls, control) if controls else None
            survey = _survey(saved, cohort, settings)
            batch = score_batch(saved, survey.entries, adapting)
            labelled = _labelled_names(batch)
            info = dataclasses.replace(
                source,
                key=key,
                recipe=key,
                source_key=source.key,
                data_digest=digest([sources[name] for name in labelled]),
                title=source.title + (" with a reference" if adapting else ""),
                dataset=cohort.name,
                protocol="external",
                synthetic=source.synthetic or cohort.synthetic,
                reference_people=adapting.adaptation.new.people if adapting else 0,
            )
            run.write_left_out(_left_out(cohort, survey, batch, labels))
            _write_run(run, info, _config(saved, settings), saved, survey, batch, labels)
        announce_data(run.info)
        if (run.folder / runs.SHIFT).exists():
            say(f"Picture of the shift: {run.folder / runs.SHIFT}")
        Tracker(run, workspace).finish()
    return run


def _survey(saved: Predictor, cohort: Cohort, settings: Settings) -> Survey:
    pipeline, samples = saved.pipeline, saved.pipeline.window_samples
    dataset = dataclasses.replace(settings.dataset, channels=list(pipeline.channels_read), event=pipeline.event)
    seconds = (lambda _: samples / pipeline.rate) if samples else None
    needs = Needs(seconds, events=pipeline.signal.epochs == "erp", classes=False, span=pipeline.signal.span)
    survey = survey_cohort(cohort, dataset, needs)
    survey.require_sound()
    return survey


def _labelled_names(batch: ScoredBatch) -> list[str]:
    names = [one.entry.recording for one in batch.recordings if one.is_labelled]
    if not names:
        reasons = [f"{one.entry.recording}: {one.flag}" for one in batch.recordings[:_REASONS_SHOWN]]
        raise NeurofoldError(
            "\n".join(["No recording of this cohort can be scored.", *(reasons or ["All are in the reference."])])
        )
    return names


def _left_out(cohort: Cohort, survey: Survey, batch: ScoredBatch, labels: dict[str, str]) -> list[dict[str, Any]]:
    rows, scored = left_out_rows(cohort, survey.excluded), {one.entry.recording: one for one in batch.recordings}
    for entry, measures in zip(survey.entries, survey.recordings.to_dict("records"), strict=True):
        if entry.recording not in scored:
            rows.append(measures | left_out_row(entry, Exclusion.IN_REFERENCE, "its person is in the reference."))
        elif not scored[entry.recording].is_labelled:
            rows.append(measures | left_out_row(entry, Exclusion.NO_LABEL, scored[entry.recording].flag))
    return [row | {"label": labels.get(row.get("label", ""), row.get("label"))} for row in rows]


def _config(saved: Predictor, settings: Settings) -> dict[str, Any]:
    config = saved.run.config | {"dataset": dataclasses.asdict(settings.dataset), "data_dir": settings.data_dir}
    return config | {"protocol": config["protocol"] | {"name": "external"}}


def _write_run(
    run: Run,
    info: RunInfo,
    config: dict[str, Any],
    saved: Predictor,
    survey: Survey,
    batch: ScoredBatch,
    labels: dict[str, str],
) -> None:
    """A recording counts exactly when `predict` would give it a label."""
    labelled = [one for one in batch.recordings if one.is_labelled]
    is_kept = survey.recordings["recording"].isin(_labelled_names(batch)).to_numpy()
    recordings = survey.recordings[is_kept].assign(label=lambda table: table["label"].map(labels))
    splits = recordings.assign(fold=0, role="test")[["fold", "role", "subject", "recording"]]
    vectors = np.array([one.screened.profile for one in labelled])
    profiles = Profiles(vectors, survey.spectra[is_kept], FREQUENCIES)
    if batch.shift:
        save_figure(batch.shift, run.folder / runs.SHIFT)

    shared, warnings = _overlap(recordings, saved.run.recordings)
    flagged = {one.entry.recording: one.flag for one in batch.recordings if not one.is_labelled}
    findings = [dataclasses.asdict(one) for one in survey.findings if one.recording in set(recordings["recording"])]
    findings += [
        {"recording": one.entry.recording, "kind": UNFAMILIAR, "message": "it is unlike the training recordings."}
        for one in labelled
        if one.is_unfamiliar
    ]
    origin = Note(f"Scored by the run {saved.run.folder.name}, trained on {saved.run.info.dataset}.")
    info = dataclasses.replace(
        info,
        shared_subjects=shared,
        excluded=survey.excluded | flagged,
        findings=findings,
        notes=list(dict.fromkeys([*warnings, origin, *survey.notes, *batch.notes])),
    )
    write_run_folder(run, info, config=config, splits=splits, recordings=recordings, profiles=profiles)
    tables = [one.windows.assign(label=labels[one.entry.label]) for one in labelled if one.windows is not None]
    write_results(run, pd.concat(tables).assign(fold=0, repeat=0))


def _matching_labels(cohort: Cohort, saved: Predictor) -> dict[str, str]:
    """The run's class for each of the cohort's: by name in any case, or control for control."""
    classes = saved.run.info.classes
    by_name = {name.casefold(): name for name in classes}
    if cohort.has_control:
        by_name.setdefault(cohort.classes[0].casefold(), classes[0])
    if unknown := [name for name in cohort.classes if name.casefold() not in by_name]:
        raise NeurofoldError(
            f"The run {saved.run.folder} knows the classes {', '.join(classes)}, and this cohort has "
            f"{', '.join(unknown)}. Map a label with 'dataset.rename={{{unknown[0]}:{classes[-1]}}}', "
            "or leave it out with dataset.classes."
        )
    return {name: by_name[name.casefold()] for name in cohort.classes}


def _overlap(new: pd.DataFrame, trained_on: pd.DataFrame) -> tuple[int, list[Note]]:
    """How many people are certainly in both cohorts, and warnings about those and about namesakes."""
    same_signal = set(new.loc[recognised(new["fingerprint"], trained_on["fingerprint"]), "subject"])
    is_namesake = new["subject"].str.casefold().isin(trained_on["subject"].str.casefold())
    namesakes = set(new.loc[is_namesake, "subject"]) - same_signal
    warnings = []
    if same_signal:
        warnings.append(
            Note.warning(
                f"the cohorts overlap. {len(same_signal)} people have recordings that the run was "
                f"trained on ({', '.join(sorted(same_signal))}), so this is not an external validation."
            )
        )
    if namesakes:
        warnings.append(
            Note.warning(
                f"the cohorts may overlap. {len(namesakes)} people have the same id in both "
                f"({', '.join(sorted(namesakes))}); if they are the same people, these scores are inflated."
            )
        )
    return len(same_signal), warnings
