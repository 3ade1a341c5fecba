"""Survey and score another clinic's labelled cohort, for an external validation.

A recording counts exactly when `predict` would give it a label.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.acquisition import FREQUENCIES
from neurofold.datasets.recording_check import CheckedRecording, Needs, check_recording
from neurofold.datasets.survey import Survey, left_out_row, left_out_rows, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.inference.conformal import summarise_target
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import Reference
from neurofold.inference.scorer import Scored, ScoredBatch, Scorer
from neurofold.inference.screening import Prepared, Screened, require_channels
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding, Note, Severity
from neurofold.prep.measures import measure
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.profiles import Profiles, measure_cleaned, with_cleaned_measures
from neurofold.splits.targets import with_plain_names, with_target
from neurofold.storage.exclusions import Exclusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REASONS_SHOWN = 3
_IN_REFERENCE = Finding(Exclusion.IN_REFERENCE, "its person is in the reference.")


class NothingLabelledError(NeurofoldError):
    """The run objects to every recording of a cohort that could be read."""


@dataclass(frozen=True)
class ScoredCohort:
    """A scored batch with its labels, as the tables of a run. The labels are the run's classes."""

    recordings: pd.DataFrame  # those that count
    predictions: pd.DataFrame
    measures: pd.DataFrame
    profiles: Profiles
    findings: list[Finding]
    excluded: dict[str, Finding]  # why a recording is left out, by the survey or by the model
    left_out: list[dict[str, Any]]
    notes: list[Note]
    shift: "Figure | None"


def match_classes(cohort: Cohort, predictor: Predictor) -> dict[str, str]:
    """Return the run's class for each of the cohort's: by name, or else control for control."""
    if predictor.target:  # its models know no classes
        return {name: name for name in cohort.classes}
    classes = predictor.run.info.classes
    by_name = {name.casefold(): name for name in classes}
    if cohort.has_control:
        by_name.setdefault(cohort.classes[0].casefold(), classes[0])
    unknown = [name for name in cohort.classes if name.casefold() not in by_name]
    if unknown:
        raise NeurofoldError(
            f"The run {predictor.folder} knows the classes {', '.join(classes)}, "
            f"and this cohort has {', '.join(unknown)}. "
            f"Map a label with 'dataset.rename={{{unknown[0]}:{classes[-1]}}}', "
            "or leave it out with dataset.classes."
        )
    return {name: by_name[name.casefold()] for name in cohort.classes}


def score_cohort(
    predictor: Predictor,
    reference: Reference | None,
    cohort: Cohort,
    classes: dict[str, str],
    dataset: DatasetSettings,
) -> ScoredCohort:
    """Score a cohort, and survey it as one for training would be. Each recording is read once."""
    scorer = _MeasuringScorer(predictor, reference)
    pipeline = predictor.pipeline
    dataset = replace(dataset, channels=list(pipeline.channels_read), event=pipeline.event)
    needs = _needs_of(pipeline)

    wanted = []
    for entry in scorer.outside_reference(cohort.entries):
        is_excluded = entry.subject in dataset.exclude or entry.recording in dataset.exclude
        if entry.label and not is_excluded:
            wanted.append(entry)
    by_name = {scored.entry.recording: scored for scored in scorer.score_all(wanted)}

    def check(entry: Entry, channels: Sequence[str] | None) -> CheckedRecording | Finding:
        if scored := by_name.get(entry.recording):
            return scored.check or scored.objections[0]
        return check_recording(pipeline.entry_to_read(entry), channels, dataset, needs)

    # The recordings were measured as the run's own were, and each says if it is of another kind.
    survey = survey_cohort(cohort, replace(dataset, modality=pipeline.modality), needs, check=check)
    if cohort.entries and not survey.kept:
        require_channels(pipeline, cohort.entries[0])
    survey.require_sound()

    kept = [by_name[entry.recording] for entry in survey.entries if entry.recording in by_name]
    batch = scorer.review(survey.entries, kept, dataset.severity)
    tables = _tabulate(cohort, classes, survey, batch)
    if not predictor.target:
        return tables
    predictions = with_target(tables.predictions, tables.recordings, dataset)
    predictions = with_plain_names(predictions)
    guess = summarise_target(predictor.run).guess
    return replace(tables, predictions=predictions.assign(guess=guess))


class _MeasuringScorer(Scorer):
    """A scorer that also takes a report's measures, while it has each recording's signal."""

    def score(self, screened: Screened, prepared: Prepared) -> Scored:
        """Score one recording, and measure its cleaned windows."""
        scored = super().score(screened, prepared)
        pipeline = self.predictor.pipeline
        segments = prepared.segments
        if self.scale.gain != 1:  # a report gives amplitudes as they were recorded
            segments = pipeline.cut(screened.entry.recording, prepared.recording)
        return replace(
            scored,
            clinical_measures=measure(segments.windows, pipeline),
            cleaned_measures=measure_cleaned(segments.windows, pipeline),
        )


def _needs_of(pipeline: Pipeline) -> Needs:
    """Return what the run's preprocessing asks of each recording."""
    signal = pipeline.signal
    needs = Needs(events=signal.epochs == "erp", classes=False, span=signal.span)
    needs = replace(needs, annotation=signal.annotation, repairs=pipeline.repairs)
    if not pipeline.window_samples:
        return needs
    seconds = pipeline.window_samples / pipeline.rate
    return replace(needs, seconds=lambda _sfreq, _modality: seconds)


def _tabulate(
    cohort: Cohort, classes: dict[str, str], survey: Survey, batch: ScoredBatch
) -> ScoredCohort:
    """Join what the survey and the model say of each recording."""
    excluded = dict(survey.excluded)
    names, tables, vectors, clinical, cleaned, doubts = [], [], [], [], [], []
    for scored in batch.recordings:
        name = scored.entry.recording
        if not scored.is_labelled:
            kind = scored.objections[0].kind
            excluded[name] = Finding(kind, scored.flag, (name,), Severity.OBJECTION)
            continue
        names.append(name)
        tables.append(scored.windows)
        vectors.append(scored.profile)
        clinical.append({"recording": name, **scored.clinical_measures})
        cleaned.append(scored.cleaned_measures)
        doubts += scored.doubts
    if not names:
        raise NothingLabelledError(_why_nothing_is_labelled(batch))

    is_counted = survey.recordings["recording"].isin(names).to_numpy()
    recordings = survey.recordings[is_counted]
    recordings = recordings.assign(label=recordings["label"].map(classes))
    labels = recordings.set_index("recording")["label"]
    windows = pd.concat(tables, ignore_index=True)
    findings = [finding for finding in survey.findings if finding.recording in labels.index]

    # A recording that passed the survey keeps its measures, though it does not count.
    left_out = left_out_rows(cohort, survey.excluded)
    for entry, measures in zip(survey.entries, survey.recordings.to_dict("records"), strict=True):
        if entry.recording not in labels.index:
            reason = excluded.get(entry.recording, _IN_REFERENCE)
            left_out.append(measures | left_out_row(entry, reason))
    for row in left_out:
        if row.get("label") in classes:
            row["label"] = classes[row["label"]]

    return ScoredCohort(
        recordings=with_cleaned_measures(recordings, cleaned),
        predictions=windows.assign(label=windows["recording"].map(labels), fold=0, repeat=0),
        measures=pd.DataFrame(clinical),
        profiles=Profiles(np.array(vectors), survey.spectra[is_counted], FREQUENCIES),
        findings=findings + doubts,
        excluded=excluded,
        left_out=left_out,
        notes=survey.notes + batch.notes,
        shift=batch.shift,
    )


def _why_nothing_is_labelled(batch: ScoredBatch) -> str:
    """Return the error for a batch without a label, with the first reasons and every warning."""
    lines = ["No recording of this cohort can be scored."]
    for scored in batch.recordings[:_REASONS_SHOWN]:
        lines.append(f"{scored.entry.recording}: {scored.flag}")
    if not batch.recordings:
        lines.append("All are in the reference.")
    lines += [note for note in batch.notes if not note.is_remark]
    return "\n".join(lines)
