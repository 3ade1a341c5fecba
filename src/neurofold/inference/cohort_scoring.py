"""Check and score a labelled cohort with a saved run. A recording counts exactly when `predict` would label it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.acquisition import FREQUENCIES
from neurofold.datasets.recording_check import CheckedRecording, Needs, check_recording
from neurofold.datasets.survey import Survey, left_out_row, left_out_rows, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.inference.batch import Scored, ScoredBatch, Scorer
from neurofold.inference.input_checks import require_channels, screen
from neurofold.inference.predictor import Predictor
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding, Severity
from neurofold.prep.measures import measure
from neurofold.prep.profiles import Profiles, measure_cleaned, with_cleaned_measures
from neurofold.storage.exclusions import Exclusion

_REASONS_SHOWN = 3
_IN_REFERENCE = Finding(Exclusion.IN_REFERENCE, "its person is in the reference.")


@dataclass(frozen=True)
class Measured:
    """What a report needs of a recording's cleaned signal."""

    clinical: dict[str, float]
    cleaned: dict[str, float]


@dataclass(frozen=True)
class ScoredCohort:
    """The tables of an external validation. Their labels are the run's classes."""

    cohort: Cohort
    classes: dict[str, str]  # the run's class for each of the cohort's
    survey: Survey
    batch: ScoredBatch
    measured: dict[str, Measured]

    @cached_property
    def labelled(self) -> list[Scored]:
        return [scored for scored in self.batch.recordings if scored.is_labelled]

    @cached_property
    def names(self) -> list[str]:
        return [scored.entry.recording for scored in self.labelled]

    @cached_property
    def recordings(self) -> pd.DataFrame:
        table = self.survey.recordings[self._is_labelled]
        table = table.assign(label=table["label"].map(self.classes))
        return with_cleaned_measures(table, [self.measured[name].cleaned for name in self.names])

    @property
    def measures(self) -> pd.DataFrame:
        return pd.DataFrame(
            [{"recording": name, **self.measured[name].clinical} for name in self.names]
        )

    @property
    def profiles(self) -> Profiles:
        vectors = np.array([scored.screened.profile for scored in self.labelled])
        return Profiles(vectors, self.survey.spectra[self._is_labelled], FREQUENCIES)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        windows = pd.concat([scored.windows for scored in self.labelled], ignore_index=True)
        labels = self.recordings.set_index("recording")["label"]
        return windows.assign(label=windows["recording"].map(labels), fold=0, repeat=0)

    @property
    def excluded(self) -> dict[str, Finding]:
        """Why each recording is left out, by the survey or by the model."""
        excluded = dict(self.survey.excluded)
        for scored in self.batch.recordings:
            if not scored.is_labelled:
                name = scored.entry.recording
                kind = scored.screened.objections[0].kind
                excluded[name] = Finding(kind, scored.flag, (name,), Severity.OBJECTION)
        return excluded

    @property
    def left_out(self) -> list[dict[str, Any]]:
        """The rows of `left_out.csv`."""
        rows = left_out_rows(self.cohort, self.survey.excluded)
        excluded = self.excluded
        entries = {entry.recording: entry for entry in self.survey.entries}
        for measures in self.survey.recordings[~self._is_labelled].to_dict("records"):
            name = measures["recording"]
            rows.append(measures | left_out_row(entries[name], excluded.get(name, _IN_REFERENCE)))
        return [
            row | {"label": self.classes.get(row.get("label", ""), row.get("label"))}
            for row in rows
        ]

    @property
    def findings(self) -> list[Finding]:
        """Those of the recordings that have a label."""
        names = set(self.names)
        findings = [finding for finding in self.survey.findings if finding.recording in names]
        for scored in self.labelled:
            findings += scored.doubts
        return findings

    @cached_property
    def _is_labelled(self) -> Any:
        return self.survey.recordings["recording"].isin(self.names).to_numpy()


def score_cohort(
    scorer: Scorer, cohort: Cohort, classes: dict[str, str], dataset: DatasetSettings
) -> ScoredCohort:
    """The survey is given the scorer's own check, so that each recording is read once."""
    predictor, pipeline = scorer.predictor, scorer.predictor.pipeline
    dataset = dataclasses.replace(
        dataset, channels=list(pipeline.channels_read), event=pipeline.event
    )
    needs = _needs_of(predictor)
    in_reference = scorer.reference.people_among(cohort.entries) if scorer.reference else set()
    wanted = [
        entry for entry in cohort.entries if entry.label and entry.subject not in in_reference
    ]
    wanted = [
        entry for entry in wanted if {entry.subject, entry.recording}.isdisjoint(dataset.exclude)
    ]
    scored, measured = {}, {}
    for outcome, measures in scorer.on_all_cores(partial(_score_and_measure, scorer), wanted):
        scored[outcome.entry.recording] = outcome
        measured[outcome.entry.recording] = measures

    def check(entry: Entry, channels: Sequence[str] | None) -> CheckedRecording | Finding:
        if entry.recording not in scored:
            return check_recording(pipeline.entry_to_read(entry), channels, dataset, needs)
        screened = scored[entry.recording].screened
        return screened.check or screened.objections[0]

    survey = survey_cohort(cohort, dataset, needs, check=check)
    if cohort.entries and not survey.kept:
        require_channels(pipeline, cohort.entries[0])
    survey.require_sound()
    kept = [scored[entry.recording] for entry in survey.entries if entry.recording in scored]
    result = ScoredCohort(
        cohort, classes, survey, scorer.judge(survey.entries, kept, dataset.severity), measured
    )
    if not result.labelled:
        raise NeurofoldError(_why_nothing_is_labelled(result.batch))
    return result


def matching_classes(cohort: Cohort, predictor: Predictor) -> dict[str, str]:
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


def _needs_of(predictor: Predictor) -> Needs:
    pipeline, samples = predictor.pipeline, predictor.pipeline.window_samples
    seconds = (lambda _: samples / pipeline.rate) if samples else None
    return Needs(
        seconds, events=pipeline.signal.epochs == "erp", classes=False, span=pipeline.signal.span
    )


def _score_and_measure(scorer: Scorer, entry: Entry) -> tuple[Scored, Measured]:
    pipeline = scorer.predictor.pipeline
    screened, prepared = screen(scorer.predictor, entry, scorer.scale)
    scored = scorer.score(screened, prepared)
    if not prepared:
        return scored, Measured({}, {})
    # A report gives amplitudes as they were recorded, whatever gain the model was given.
    windows = (
        prepared.cut
        if scorer.scale.gain == 1
        else pipeline.cut(entry.recording, prepared.recording)
    ).windows
    return scored, Measured(
        measure(windows, pipeline, prepared.recording.rate), measure_cleaned(windows, pipeline)
    )


def _why_nothing_is_labelled(batch: ScoredBatch) -> str:
    reasons = [
        f"{scored.entry.recording}: {scored.flag}" for scored in batch.recordings[:_REASONS_SHOWN]
    ]
    warnings = [note for note in batch.notes if not note.is_remark]
    return "\n".join(
        [
            "No recording of this cohort can be scored.",
            *(reasons or ["All are in the reference."]),
            *warnings,
        ]
    )
