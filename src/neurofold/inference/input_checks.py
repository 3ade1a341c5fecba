"""Read one new recording for a saved run, and check that the run can make sense of it.

A recording that cross-validation would score gets a label here too. Only what cannot happen within the training
cohort costs it the label: another scale, another task, or a rate far below the cohort's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from neurofold.datasets import duplicates
from neurofold.datasets.bids import task_of
from neurofold.datasets.common_channels import NOT_STATED
from neurofold.datasets.entries import read_entry
from neurofold.datasets.findings import fault_of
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

_OUT_OF_SCALE = "out of scale"
_SCALE_MARGIN = 10.0
_LEAST_BAND = 0.2  # of the frequencies that the run's rate holds
_WHOLE_BAND = 0.9  # of the analysed band


@dataclass(frozen=True)
class Scale:
    """The amplitudes that new recordings are expected to have, in µV."""

    lowest: float
    highest: float
    whose: str
    gain: float = 1.0  # of their device against that in training; each signal is divided by it

    @classmethod
    def of_training(cls, predictor: Predictor) -> Self:
        seen = predictor.run.recordings["amplitude"]
        return cls(seen.min(), seen.max(), "the training recordings'")

    def objections_to(self, amplitude: float) -> list[Finding]:
        """Return an objection if the amplitude lies far outside the expected range."""
        if self.lowest / _SCALE_MARGIN <= amplitude <= self.highest * _SCALE_MARGIN:
            return []
        message = (
            f"its amplitude is {amplitude:.3g} µV, and {self.whose} "
            f"{self.lowest:.3g} to {self.highest:.3g} µV. Check its unit."
        )
        return [Finding(_OUT_OF_SCALE, message, severity=Severity.OBJECTION)]

    def as_in_training(self, recording: RecordingData) -> RecordingData:
        if self.gain == 1:
            return recording
        return replace(
            recording,
            data=loaded_if_small(blockwise(recording.data, lambda block: block / self.gain, 0)),
        )


@dataclass(frozen=True)
class Screened:
    """What is known of a recording before it is scored."""

    entry: Entry
    check: CheckedRecording | None  # None if it could not be read
    findings: Sequence[Finding]  # the gravest first
    profile: Floats | None = None

    def having(self, *severities: Severity) -> list[Finding]:
        """Return the findings of these severities."""
        return [finding for finding in self.findings if finding.severity in severities]

    @property
    def objections(self) -> list[Finding]:
        """Why it gets no label."""
        return self.having(Severity.FAULT, Severity.OBJECTION)

    @property
    def failed(self) -> bool:
        """Whether it could not be read or prepared at all."""
        return bool(self.having(Severity.FAULT))

    @property
    def is_out_of_scale(self) -> bool:
        """Whether its amplitude is far from the expected one."""
        return any(finding.kind == _OUT_OF_SCALE for finding in self.findings)

    @property
    def fingerprint(self) -> str:
        return duplicates.fingerprint(self.check.sketch) if self.check else ""


@dataclass(frozen=True)
class Prepared:
    recording: RecordingData  # at its own gain
    cut: CutRecording
    examples: ExampleBatches


def screen(predictor: Predictor, entry: Entry, scale: Scale) -> tuple[Screened, Prepared | None]:
    """Nothing is prepared of a recording whose probabilities would mean nothing."""
    check = None
    try:
        recording = predictor.pipeline.read(entry)
        check = examine(entry, recording, predictor.pipeline.event)
        return _prepare(predictor, check, recording, scale)
    except NeurofoldError as error:
        return Screened(entry, check, [fault_of(error, entry.recording)]), None


def flag_of(finding: Finding) -> str:
    """Return a finding as the `flag` column shows it: after its kind, unless it is an error."""
    if finding.severity is Severity.FAULT:
        return str(finding)
    return f"{finding.kind}: {finding.message}"


def require_channels(pipeline: Pipeline, entry: Entry) -> None:
    """For when no recording could be read. If this one lacks channels, say which a run for it would use."""
    wanted = pipeline.channels_read
    try:
        recording = read_entry(pipeline.entry_to_read(entry), None, pipeline.signal.span)
    except NeurofoldError:
        return
    present = (*recording.channels, *recording.set_aside, *recording.file_channels)
    shared, missing = (
        [name for name in wanted if (name in present) == is_there] for is_there in (True, False)
    )
    if shared and missing and not is_same_lone_channel(recording.channels, wanted):
        raise NeurofoldError(
            f"No recording can be scored. The run uses {len(wanted)} channels, and {entry.path} lacks "
            f"{', '.join(missing)}. Train it again on the channels that both clinics have, by adding "
            f"'dataset.channels=[{','.join(shared)}]'. If they only have other names, use dataset.channel_rename."
        )


def _prepare(
    predictor: Predictor, check: CheckedRecording, recording: RecordingData, scale: Scale
) -> tuple[Screened, Prepared | None]:
    pipeline, entry = predictor.pipeline, check.entry
    for finding in check.findings:
        if finding.kind == Exclusion.DEAD:
            return Screened(entry, check, [replace(finding, severity=Severity.OBJECTION)]), None
    if objections := scale.objections_to(check.amplitude):
        return Screened(entry, check, objections), None

    cut = pipeline.cut(entry.recording, scale.as_in_training(recording))
    examples = pipeline.example_batches(entry.recording, cut.windows)
    too_slow = _too_slow(predictor, check.rate)
    flaws = [finding for finding in check.findings if finding.severity is Severity.FLAW]
    findings = _another_task(predictor, entry) + too_slow
    findings += sorted(flaws, key=lambda flaw: flaw.kind)
    if not too_slow:
        findings += _narrow_band(predictor, check.rate)
    findings += [*recording.notes, *cut.notes]
    findings += _resampling(pipeline, check.rate)
    findings += _rejection(entry, cut)
    findings += _other_reference(predictor, recording)
    vector = profile(cut.windows, examples.first.values, pipeline.rate, pipeline.signal.band)
    return Screened(entry, check, findings, vector), Prepared(recording, cut, examples)


def _another_task(predictor: Predictor, entry: Entry) -> list[Finding]:
    task = predictor.run.settings.dataset.task
    if not task or task_of(entry.path) in ("", task):
        return []
    return [Finding("another task", f"the run was trained on {task}.", severity=Severity.OBJECTION)]


def _highest_analysed(pipeline: Pipeline) -> float:
    return min(pipeline.rate / 2, analysed_band(pipeline.signal.band, pipeline.representation)[1])


def _lacks_frequencies(predictor: Predictor, rate: float) -> bool:
    """Whether the model analyses frequencies that every training recording held, and this rate does not."""
    is_slower = rate < predictor.run.recordings["sampling_rate"].min()
    return is_slower and rate / 2 < _WHOLE_BAND * _highest_analysed(predictor.pipeline)


def _too_slow(predictor: Predictor, rate: float) -> list[Finding]:
    pipeline = predictor.pipeline
    filtered_to = (
        min(pipeline.rate / 2, pipeline.signal.band[1])
        if pipeline.signal.band
        else pipeline.rate / 2
    )
    if _lacks_frequencies(predictor, rate) and rate / 2 < _LEAST_BAND * filtered_to:
        message = _band_held(pipeline, rate)
        return [Finding("sampled too slowly", message, severity=Severity.OBJECTION)]
    return []


def _narrow_band(predictor: Predictor, rate: float) -> list[Finding]:
    has_band = _highest_analysed(predictor.pipeline) < predictor.pipeline.rate / 2
    if not has_band or not _lacks_frequencies(predictor, rate):
        return []
    return [Finding("narrow band", _band_held(predictor.pipeline, rate), severity=Severity.DOUBT)]


def _band_held(pipeline: Pipeline, rate: float) -> str:
    return f"it holds up to {rate / 2:g} Hz, and the model analyses up to {_highest_analysed(pipeline):g} Hz."


def _resampling(pipeline: Pipeline, rate: float) -> list[Finding]:
    if rate == pipeline.rate:
        return []
    message = f"Resampled from {rate:g} Hz to the run's {pipeline.rate:g} Hz."
    if rate / 2 < _highest_analysed(pipeline):
        message += " What the model saw at higher frequencies is missing."
    return [Finding("resampled_for_run", message)]


def _other_reference(predictor: Predictor, recording: RecordingData) -> list[Finding]:
    seen = set(predictor.run.recordings.get("stated_reference", ())) - {NOT_STATED}
    if not seen or recording.reference in ("", *seen) or predictor.pipeline.reference:
        return []
    message = (
        f"a file states its reference as {recording.reference}, and the training files as "
        f"{' or '.join(sorted(map(str, seen)))}. "
        "A run trained with signal.reference=average would not depend on it."
    )
    return [Finding("other_reference", message, severity=Severity.WARNING)]


def _rejection(entry: Entry, cut: CutRecording) -> list[Finding]:
    if not cut.rejected:
        return []
    message = f"signal.reject dropped {cut.rejected:.0%} as artefacts."
    return [Finding("rejected", message).about(entry.recording)]
