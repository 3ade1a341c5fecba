"""Read one new recording for a saved run, and check that the run can make sense of it."""

import math
from dataclasses import dataclass

import pandas as pd

from neurofold.datasets import duplicates
from neurofold.datasets.bids import task_of
from neurofold.datasets.common_channels import NOT_STATED
from neurofold.datasets.recording_check import RecordingCheck, examine
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.inference.predictor import Predictor
from neurofold.io.types import Entry, RecordingData
from neurofold.notes import Note
from neurofold.prep.pipeline import ExampleBatches, Segments
from neurofold.prep.profiles import profile

_DOUBTFUL = ("clipped", "flat_channel")
_SCALE_MARGIN = 10.0
_LEAST_BAND = 0.2  # of the frequencies that the model saw


@dataclass(frozen=True)
class Screened:
    """What is known of a recording before it is scored. One with `objections` gets no label."""

    entry: Entry
    check: RecordingCheck | None  # None if it could not be read
    objections: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    failed: bool = False  # it could not be read or prepared at all
    is_out_of_scale: bool = False
    profile: Floats | None = None

    @property
    def fingerprint(self) -> str:
        return duplicates.fingerprint(self.check.sketch) if self.check else ""


@dataclass(frozen=True)
class Prepared:
    cut: Segments
    examples: ExampleBatches


def screen(predictor: Predictor, entry: Entry) -> tuple[Screened, Prepared | None]:
    """Nothing is prepared of a recording whose probabilities would mean nothing."""
    check = None
    try:
        recording = predictor.pipeline.read(entry)
        check = examine(entry, recording, predictor.pipeline.event)
        return _prepare(predictor, check, recording)
    except NeurofoldError as error:
        return Screened(entry, check, (str(error),), failed=True), None


def _prepare(predictor: Predictor, check: RecordingCheck, recording: RecordingData) -> tuple[Screened, Prepared | None]:
    pipeline, entry = predictor.pipeline, check.entry
    findings = {found.kind: f"{found.kind}: {found.message}" for found in check.findings}
    if "dead" in findings:
        return Screened(entry, check, (findings["dead"],)), None
    if objection := _out_of_scale(check.amplitude, predictor.run.recordings["amplitude"]):
        return Screened(entry, check, objection, is_out_of_scale=True), None

    cut = pipeline.cut(entry.recording, recording)
    examples = pipeline.example_batches(entry.recording, cut.windows)
    doubts = [findings[kind] for kind in _DOUBTFUL if kind in findings]
    screened = Screened(
        entry,
        check,
        objections=(*doubts, *_another_task(predictor, entry), *_too_slow(predictor, recording)),
        notes=(
            *recording.notes,
            *cut.notes,
            *_resampling(predictor, recording),
            *_rejection(entry, cut),
            *_other_reference(predictor, recording),
        ),
        profile=profile(cut.windows, examples.first.values, pipeline.rate, pipeline.signal.band),
    )
    return screened, Prepared(cut, examples)


def _out_of_scale(amplitude: float, seen: pd.Series) -> tuple[str, ...]:
    if seen.min() / _SCALE_MARGIN <= amplitude <= seen.max() * _SCALE_MARGIN:
        return ()
    return (
        f"out of scale: its amplitude is {amplitude:.3g} µV, and the training recordings' "
        f"{seen.min():.3g} to {seen.max():.3g} µV. Check its unit.",
    )


def _another_task(predictor: Predictor, entry: Entry) -> list[str]:
    task = predictor.run.config["dataset"]["task"]
    return [f"another task: the run was trained on {task}."] if task and task_of(entry.path) not in ("", task) else []


def _too_slow(predictor: Predictor, recording: RecordingData) -> list[str]:
    band = predictor.pipeline.signal.band
    highest = min(predictor.pipeline.rate / 2, band[1] if band else math.inf)
    if recording.rate / 2 >= _LEAST_BAND * highest:
        return []
    return [f"sampled too slowly: it holds up to {recording.rate / 2:g} Hz, and the model saw up to {highest:g} Hz."]


def _resampling(predictor: Predictor, recording: RecordingData) -> list[Note]:
    rate = predictor.pipeline.rate
    if recording.rate == rate:
        return []
    lost = " What the model saw at higher frequencies is missing." if recording.rate < rate else ""
    return [Note(f"Resampled from {recording.rate:g} Hz to the run's {rate:g} Hz.{lost}")]


def _other_reference(predictor: Predictor, recording: RecordingData) -> list[Note]:
    seen = set(predictor.run.recordings.get("stated_reference", ())) - {NOT_STATED}
    if not seen or recording.reference in ("", *seen) or predictor.pipeline.reference:
        return []
    return [
        Note.warning(
            f"a file states its reference as {recording.reference}, and the training files as "
            f"{' or '.join(sorted(map(str, seen)))}. "
            "A run trained with signal.reference=average would not depend on it."
        )
    ]


def _rejection(entry: Entry, cut: Segments) -> list[Note]:
    return [Note(f"{entry.recording}: signal.reject dropped {cut.rejected:.0%} as artefacts.")] if cut.rejected else []
