"""What a few of a cohort's recordings tell before all are read.

They tell the kind of signal, by which an experiment's settings are chosen, and whether a method
can suit the cohort at all. What is wrong with the table or a file is left to the survey, which
reports all faults together.
"""

from dataclasses import replace

from neurofold.config.components import ANY_KIND, built_in, representation_of
from neurofold.config.preparation import Modality, SignalKind
from neurofold.config.settings import Settings
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import modality_of
from neurofold.datasets.survey import Survey, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry, RecordingData
from neurofold.notes import Note
from neurofold.prep.build import cohort_of
from neurofold.prep.planning import mismatch_warnings, needs_of, plan_pipeline
from neurofold.prep.probe import Probe

_MOST_CLASSES = 3
_MOST_UNREADABLE = 3
_FAULTS_OF_THE_METHOD = ("too_short", "no_events", "missing_event", "mixed_events", "short_trials")


def signal_kind(settings: Settings) -> SignalKind | None:
    """Return the kind of the cohort's signal, or None if none of it can be read."""
    try:
        recordings = [recording for _, recording in _sample(cohort_of(settings), settings)]
    except (NeurofoldError, OSError):
        return None
    if not recordings:
        return None
    modality = modality_of(recordings, settings.dataset.modality).modality
    has_events = modality is Modality.EEG and any(map(_has_events, recordings))
    return SignalKind(modality, min(recording.rate for recording in recordings), has_events)


def require_suitable(settings: Settings) -> None:
    """Refuse a method that needs longer recordings, events or a higher rate than the cohort has."""
    try:
        cohort = cohort_of(settings)
    except (NeurofoldError, OSError):
        return
    entries = tuple(entry for entry, _ in _sample(cohort, settings))
    sample = replace(cohort, entries=entries, faults=())
    needs = replace(needs_of(settings), classes=False)
    survey = survey_cohort(sample, replace(settings.dataset, exclude=[]), needs)
    for fault in survey.faults:
        if fault.kind in _FAULTS_OF_THE_METHOD:
            raise NeurofoldError(str(fault))
    if survey.kept and not survey.faults:
        try_method(survey, settings)


def try_method(survey: Survey, settings: Settings) -> list[Note]:
    """Prepare a made-up signal, which shows a band that the rate cannot hold. Return any warnings.

    A user's code is not run.
    """
    pipeline = plan_pipeline(settings, ANY_KIND, survey)
    warnings = mismatch_warnings(pipeline)
    if representation_of(settings.representation).foreign_code:
        pipeline = replace(pipeline, representation=built_in("representation")["raw"])
    Probe.of(pipeline, name="a recording of this cohort")
    return warnings


def _sample(cohort: Cohort, settings: Settings) -> list[tuple[Entry, RecordingData]]:
    """Read the first readable recording of each class."""
    dataset = settings.dataset
    by_class: dict[str, tuple[Entry, RecordingData]] = {}
    n_unreadable = 0
    for entry in cohort.entries:
        if len(by_class) == _MOST_CLASSES or n_unreadable == _MOST_UNREADABLE:
            break
        if entry.label in by_class or {entry.subject, entry.recording} & set(dataset.exclude):
            continue
        try:
            by_class[entry.label] = entry, read_entry(entry, dataset.channels, settings.signal.span)
        except NeurofoldError:
            n_unreadable += 1
    return list(by_class.values())


def _has_events(recording: RecordingData) -> bool:
    """Return whether there is something to average. A text that stands once is a remark."""
    names = [event.name for event in recording.events]
    return bool(recording.event_fault) or len(set(names)) < len(names)
