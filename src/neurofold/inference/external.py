"""Score a finished run on another labelled cohort. The result is a run folder without models."""

import dataclasses
from collections.abc import Sequence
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
from neurofold.datasets.recording_check import Needs, RecordingCheck, check_recording
from neurofold.datasets.survey import Survey, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.inference.batch import UNFAMILIAR, Scored, ScoredBatch, Scorer
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import read_reference
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.io.types import Cohort, Entry, Fault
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


def validate_externally(predictor: Predictor, settings: Settings, reference: Path | None = None) -> Run:
    """Of `settings`, only the data set and the folders are used. `reference` lists the other clinic's controls."""
    source, workspace = predictor.run.info, Workspace.at(settings.work_dir)
    predictor = dataclasses.replace(predictor, event=settings.dataset.event)
    cohort = cohort_of(settings)
    labels = _matching_labels(cohort, predictor)
    controls = find_inputs(reference, settings.dataset)[0] if reference else ()
    sources = recording_digests(cohort)
    key = digest(
        [
            [source.uid, predictor.pipeline.event, versions_of("reading", "preparation", "scoring")],
            [sources, settings.dataset.exclude, settings.dataset.on_fault],
            recording_digests(dataclasses.replace(cohort, entries=controls)),
        ]
    )
    run = Run(workspace.runs / folder_name(source.experiment, cohort.name, "external", key=key))
    with workspace.lock(run.folder.name):
        if not run.finished:
            control = settings.dataset.control and class_name(settings.dataset.control)
            adapting = read_reference(predictor, controls, control) if controls else None
            survey, batch = _survey_and_score(Scorer(predictor, adapting), cohort, settings)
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
            _write_run(run, info, _config(predictor, settings), predictor, survey, batch, labels)
        announce_data(run.info)
        if (run.folder / runs.SHIFT).exists():
            say(f"Picture of the shift: {run.folder / runs.SHIFT}")
        Tracker(run, workspace).finish()
    return run


def _survey_and_score(scorer: Scorer, cohort: Cohort, settings: Settings) -> tuple[Survey, ScoredBatch]:
    pipeline, samples = scorer.predictor.pipeline, scorer.predictor.pipeline.window_samples
    dataset = dataclasses.replace(settings.dataset, channels=list(pipeline.channels_read), event=pipeline.event)
    seconds = (lambda _: samples / pipeline.rate) if samples else None
    needs = Needs(seconds, events=pipeline.signal.epochs == "erp", classes=False, span=pipeline.signal.span)
    listed = scorer.reference.people_among(cohort.entries) if scorer.reference else set()
    by_name: dict[str, Scored] = {}

    def check(entry: Entry, channels: Sequence[str] | None) -> RecordingCheck | Fault:
        if entry.subject in listed or not entry.label:
            return check_recording(pipeline.entry_to_read(entry), channels, dataset, needs)
        scored = by_name[entry.recording] = scorer.score(entry)
        return scored.screened.check or Fault(scored.flag, (entry.recording,))

    survey = survey_cohort(cohort, dataset, needs, check=check)
    survey.require_sound()
    kept = [by_name[entry.recording] for entry in survey.entries if entry.recording in by_name]
    return survey, scorer.judge(survey.entries, kept)


def _labelled_names(batch: ScoredBatch) -> list[str]:
    names = [scored.entry.recording for scored in batch.recordings if scored.is_labelled]
    if not names:
        reasons = [f"{scored.entry.recording}: {scored.flag}" for scored in batch.recordings[:_REASONS_SHOWN]]
        raise NeurofoldError(
            "\n".join(["No recording of this cohort can be scored.", *(reasons or ["All are in the reference."])])
        )
    return names


def _left_out(cohort: Cohort, survey: Survey, batch: ScoredBatch, labels: dict[str, str]) -> list[dict[str, Any]]:
    rows, by_name = (
        left_out_rows(cohort, survey.excluded),
        {scored.entry.recording: scored for scored in batch.recordings},
    )
    for entry, measures in zip(survey.entries, survey.recordings.to_dict("records"), strict=True):
        if entry.recording not in by_name:
            rows.append(measures | left_out_row(entry, Exclusion.IN_REFERENCE, "its person is in the reference."))
        elif not by_name[entry.recording].is_labelled:
            rows.append(measures | left_out_row(entry, Exclusion.NO_LABEL, by_name[entry.recording].flag))
    return [row | {"label": labels.get(row.get("label", ""), row.get("label"))} for row in rows]


def _config(predictor: Predictor, settings: Settings) -> dict[str, Any]:
    config = predictor.run.config | {"dataset": dataclasses.asdict(settings.dataset), "data_dir": settings.data_dir}
    return config | {"protocol": config["protocol"] | {"name": "external"}}


def _write_run(
    run: Run,
    info: RunInfo,
    config: dict[str, Any],
    predictor: Predictor,
    survey: Survey,
    batch: ScoredBatch,
    labels: dict[str, str],
) -> None:
    """A recording counts exactly when `predict` would give it a label."""
    labelled = [scored for scored in batch.recordings if scored.is_labelled]
    is_kept = survey.recordings["recording"].isin(_labelled_names(batch)).to_numpy()
    recordings = survey.recordings[is_kept].assign(label=lambda table: table["label"].map(labels))
    splits = recordings.assign(fold=0, role="test")[["fold", "role", "subject", "recording"]]
    vectors = np.array([scored.screened.profile for scored in labelled])
    profiles = Profiles(vectors, survey.spectra[is_kept], FREQUENCIES)
    if batch.shift:
        save_figure(batch.shift, run.folder / runs.SHIFT)

    shared, warnings = _overlap(recordings, predictor.run.recordings)
    flagged = {scored.entry.recording: scored.flag for scored in batch.recordings if not scored.is_labelled}
    findings = [
        dataclasses.asdict(found) for found in survey.findings if found.recording in set(recordings["recording"])
    ]
    findings += [
        {"recording": scored.entry.recording, "kind": UNFAMILIAR, "message": "it is unlike the training recordings."}
        for scored in labelled
        if scored.is_unfamiliar
    ]
    origin = Note(f"Scored by the run {predictor.run.folder.name}, trained on {predictor.run.info.dataset}.")
    info = dataclasses.replace(
        info,
        shared_subjects=shared,
        excluded=survey.excluded | flagged,
        findings=findings,
        notes=list(dict.fromkeys([*warnings, origin, *survey.notes, *batch.notes])),
    )
    write_run_folder(run, info, config=config, splits=splits, recordings=recordings, profiles=profiles)
    tables = [
        scored.windows.assign(label=labels[scored.entry.label]) for scored in labelled if scored.windows is not None
    ]
    write_results(run, pd.concat(tables).assign(fold=0, repeat=0))


def _matching_labels(cohort: Cohort, predictor: Predictor) -> dict[str, str]:
    """The run's class for each of the cohort's: by name in any case, or control for control."""
    classes = predictor.run.info.classes
    by_name = {name.casefold(): name for name in classes}
    if cohort.has_control:
        by_name.setdefault(cohort.classes[0].casefold(), classes[0])
    if unknown := [name for name in cohort.classes if name.casefold() not in by_name]:
        raise NeurofoldError(
            f"The run {predictor.run.folder} knows the classes {', '.join(classes)}, and this cohort has "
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
