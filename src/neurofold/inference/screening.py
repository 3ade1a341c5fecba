"""Read one new recording for a saved run, and check that the run can make sense of it.

A recording that cross-validation would score gets a label here too. Only what cannot happen within
the training cohort costs it the label: another scale, task or kind of signal, or a far lower rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

from neurofold.datasets import duplicates
from neurofold.datasets.bids import task_of
from neurofold.datasets.common_channels import NOT_STATED
from neurofold.datasets.entries import read_entry
from neurofold.datasets.findings import fault_of
from neurofold.datasets.modality import modality_of, recognise_modality
from neurofold.datasets.recording_check import CheckedRecording, examine
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.inference.predictor import Predictor
from neurofold.io.channels import is_same_lone_channel
from neurofold.io.recordings import Entry, RecordingData
from neurofold.io.samples import blockwise, loaded_if_small
from neurofold.notes import Finding, Severity
from neurofold.prep.pipeline import CutRecording, ExampleBatches, Pipeline
from neurofold.prep.profiles import analysed_band, profile
from neurofold.storage.exclusions import Exclusion

# These kinds are words, since `flag_of` shows them. Saved tables hold them, so they cannot change.
_OUT_OF_SCALE = "out of scale"
_ANOTHER_TASK = "another task"
_OTHER_MODALITY = "another kind of signal"
_TOO_SLOW = "sampled too slowly"
_NARROW_BAND = "narrow band"

_SCALE_MARGIN = 10.0  # the factor by which an amplitude may lie outside the expected range
_LEAST_BAND = 0.2  # of the frequencies that pass the run's filter
_WHOLE_BAND = 0.9  # of the analysed band


@dataclass(frozen=True)
class Scale:
    """The amplitudes that new recordings are expected to have, in µV."""

    lowest: float
    highest: float
    origin: str  # of the range, as a message names it
    gain: float = 1.0  # of their device against that in training

    @classmethod
    def of_training(cls, predictor: Predictor) -> Self:
        """Return the range of the run's own recordings."""
        cohort = predictor.cohort_range
        return cls(cohort.lowest_amplitude, cohort.highest_amplitude, "the training recordings'")

    def objection_to(self, amplitude: float) -> Finding | None:
        """Return an objection if the amplitude lies far outside the range."""
        if self.lowest / _SCALE_MARGIN <= amplitude <= self.highest * _SCALE_MARGIN:
            return None
        message = (
            f"its amplitude is {amplitude:.3g} µV, and {self.origin} "
            f"{self.lowest:.3g} to {self.highest:.3g} µV. Check its unit."
        )
        return Finding(_OUT_OF_SCALE, message, severity=Severity.OBJECTION)

    def without_gain(self, recording: RecordingData) -> RecordingData:
        """Return the recording as the training clinic's device would have given it."""
        if self.gain == 1:
            return recording
        divided = blockwise(recording.data, lambda block: block / self.gain, 0)
        return replace(recording, data=loaded_if_small(divided))


@dataclass(frozen=True)
class Screened:
    """What is known of a recording before it is scored."""

    entry: Entry
    check: CheckedRecording | None  # None if it could not be read
    findings: Sequence[Finding]
    profile: Floats | None = None  # None if it was not prepared

    def having(self, *severities: Severity) -> list[Finding]:
        """Return the findings of these severities."""
        return [finding for finding in self.findings if finding.severity in severities]

    @property
    def objections(self) -> list[Finding]:
        """The reasons why it gets no label."""
        return self.having(Severity.FAULT, Severity.OBJECTION)

    @property
    def is_labelled(self) -> bool:
        """Whether the run gives it a label."""
        return not self.objections

    @property
    def has_failed(self) -> bool:
        """Whether it could not be read or prepared at all."""
        return bool(self.having(Severity.FAULT))

    @property
    def is_out_of_scale(self) -> bool:
        """Whether its amplitude is far from the expected one."""
        return any(finding.kind == _OUT_OF_SCALE for finding in self.findings)

    @property
    def fingerprint(self) -> str:
        """The text by which its signal is recognised. Empty if it could not be read."""
        return duplicates.fingerprint(self.check.sketch) if self.check else ""


@dataclass(frozen=True)
class Prepared:
    """A recording's signal, windows and examples, which are too large to keep for a whole batch."""

    recording: RecordingData  # at its own gain
    segments: CutRecording
    examples: ExampleBatches


def screen(predictor: Predictor, entry: Entry, scale: Scale) -> tuple[Screened, Prepared | None]:
    """Read, check and prepare one recording. An error becomes its fault.

    A recording that is dead or out of scale is not prepared: its probabilities would mean nothing.
    """
    pipeline = predictor.pipeline
    check = None
    try:
        recording = pipeline.read(entry)
        check = examine(entry, recording, pipeline.event, pipeline.modality)
        objection = _objection_if_dead(check) or scale.objection_to(check.amplitude)
        if objection:
            return Screened(entry, check, [objection]), None
        segments = pipeline.cut(entry.recording, scale.without_gain(recording))
        examples = pipeline.example_batches(entry.recording, segments.windows)
        findings = _findings(predictor, check, segments)
        band = pipeline.signal.band
        vector = profile(segments.windows, examples.first.values, pipeline.rate, band)
    except NeurofoldError as error:
        return Screened(entry, check, [fault_of(error, entry.recording)]), None
    return Screened(entry, check, findings, vector), Prepared(recording, segments, examples)


def flag_of(finding: Finding) -> str:
    """Return a finding as the `flag` column shows it: after its kind, unless it is an error."""
    if finding.severity is Severity.FAULT:
        return str(finding)
    return f"{finding.kind}: {finding.message}"


def recognised_names(recordings: Sequence[Screened], known: Sequence[str]) -> list[str]:
    """Return the names of the recordings whose signal has one of the `known` fingerprints."""
    is_known = duplicates.recognised([screened.fingerprint for screened in recordings], known)
    return [screened.entry.recording for screened in compress(recordings, is_known)]


def require_channels(pipeline: Pipeline, entry: Entry) -> None:
    """Refuse a recording that has only some of the run's channels, and say which to train on.

    This explains why no recording of a batch could be read, so other errors are left to the caller.
    """
    try:
        recording = read_entry(pipeline.entry_to_read(entry), None, pipeline.signal.span)
    except NeurofoldError:
        return
    wanted = pipeline.channels_read
    present = {*recording.channels, *recording.set_aside, *recording.file_channels}
    shared = [name for name in wanted if name in present]
    missing = [name for name in wanted if name not in present]
    if shared and missing and not is_same_lone_channel(recording.channels, wanted):
        raise NeurofoldError(
            f"No recording can be scored. The run uses {len(wanted)} channels, and {entry.path} "
            f"lacks {', '.join(missing)}. Train it again on the channels that both clinics have, "
            f"by adding 'dataset.channels=[{','.join(shared)}]'. "
            "If they only have other names, use dataset.channel_rename."
        )


def _objection_if_dead(check: CheckedRecording) -> Finding | None:
    for finding in check.findings:
        if finding.kind == Exclusion.DEAD:
            return replace(finding, severity=Severity.OBJECTION)
    return None


def _findings(
    predictor: Predictor, check: CheckedRecording, segments: CutRecording
) -> list[Finding]:
    """Return all that is to be said of a prepared recording, in the order in which it is shown."""
    pipeline = predictor.pipeline
    findings = []
    task = predictor.run.settings.dataset.task
    if task and task_of(check.entry.path) not in ("", task):
        message = f"the run was trained on {task}."
        findings.append(Finding(_ANOTHER_TASK, message, severity=Severity.OBJECTION))

    findings += _other_modality(predictor, check)
    flaws = [finding for finding in check.findings if finding.severity is Severity.FLAW]
    findings += sorted(flaws, key=lambda flaw: flaw.kind)
    findings += _missing_band(predictor, check.rate)
    findings += [*check.notes, *segments.notes]

    if check.rate != pipeline.rate:
        message = f"Resampled from {check.rate:g} Hz to the run's {pipeline.rate:g} Hz."
        if check.rate / 2 < _highest_analysed(pipeline):
            message += " What the model saw at higher frequencies is missing."
        findings.append(Finding("resampled_for_run", message))
    if segments.rejected:
        message = f"signal.reject dropped {segments.rejected:.0%} as artefacts."
        findings.append(Finding("rejected", message).about(check.entry.recording))
    return findings + _other_reference(predictor, check.reference)


def _other_modality(predictor: Predictor, check: CheckedRecording) -> list[Finding]:
    """Return a finding if the recording is recognised as another kind of signal than the run's.

    It is an objection, unless only the rate tells one kind of EMG from the other.
    """
    pipeline = predictor.pipeline
    own = modality_of([check])
    # The run's own files may have looked like that too, if dataset.modality overruled them.
    trained_rate = predictor.cohort_range.lowest_rate
    looked_like = recognise_modality(trained_rate, pipeline.channels).modality
    if own.is_guess or own.modality in (pipeline.modality, looked_like):
        return []
    by_rate_alone = own == recognise_modality(check.rate, ["unnamed"]) or (
        own.modality.is_emg == pipeline.modality.is_emg and not own.is_stated
    )
    message = f"it looks like {own.modality.words}, and the run is for {pipeline.modality.words}."
    severity = Severity.DOUBT if by_rate_alone else Severity.OBJECTION
    return [Finding(_OTHER_MODALITY, message, severity=severity)]


def _missing_band(predictor: Predictor, sfreq: float) -> list[Finding]:
    """Return a finding if the model analyses frequencies that only slower sampling has lost.

    It is an objection if little of the band is left, and otherwise a doubt.
    """
    pipeline = predictor.pipeline
    nyquist = sfreq / 2
    analysed = _highest_analysed(pipeline)
    is_slower = sfreq < predictor.cohort_range.lowest_rate
    if not is_slower or nyquist >= _WHOLE_BAND * analysed:
        return []

    message = f"it holds up to {nyquist:g} Hz, and the model analyses up to {analysed:g} Hz."
    passed = pipeline.rate / 2
    if pipeline.signal.band:
        passed = min(passed, pipeline.signal.band[1])
    if nyquist < _LEAST_BAND * passed:
        return [Finding(_TOO_SLOW, message, severity=Severity.OBJECTION)]
    if analysed < pipeline.rate / 2:  # the model has a band of its own
        return [Finding(_NARROW_BAND, message, severity=Severity.DOUBT)]
    return []


def _highest_analysed(pipeline: Pipeline) -> float:
    """Return the highest frequency that the model looks at, in Hz."""
    _, highest = analysed_band(pipeline.signal.band, pipeline.representation)
    return min(pipeline.rate / 2, highest)


def _other_reference(predictor: Predictor, stated: str) -> list[Finding]:
    """Return a warning if a file states a reference electrode that no training file stated."""
    in_training = set(predictor.run.recordings.get("stated_reference", ())) - {NOT_STATED}
    if not stated or not in_training or stated in in_training or predictor.pipeline.reference:
        return []
    names = sorted(str(name) for name in in_training)
    message = (
        f"a file states its reference as {stated}, and the training files as {' or '.join(names)}. "
        "A run trained with signal.reference=average would not depend on it."
    )
    return [Finding("other_reference", message, severity=Severity.WARNING)]
