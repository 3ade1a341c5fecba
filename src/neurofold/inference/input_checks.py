"""Read one new recording for a saved run, and check that the run can make sense of it."""

import math
from dataclasses import dataclass

import pandas as pd

from neurofold.datasets import duplicates
from neurofold.datasets.acquisition import measure_acquisition
from neurofold.datasets.bids import task_of
from neurofold.datasets.common_channels import NOT_STATED
from neurofold.datasets.quality import check_quality, typical_amplitude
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
    objections: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    failed: bool = False  # it could not be read or prepared at all
    is_out_of_scale: bool = False
    amplitude: float = math.nan
    fingerprint: str = ""
    spectrum: Floats | None = None
    profile: Floats | None = None


@dataclass(frozen=True)
class Prepared:
    cut: Segments
    examples: ExampleBatches


def screen(saved: Predictor, entry: Entry) -> tuple[Screened, Prepared | None]:
    """Nothing is prepared of a recording whose probabilities would mean nothing."""
    try:
        return _screen(saved, entry)
    except NeurofoldError as error:
        return Screened(entry, (str(error),), failed=True), None


def _screen(saved: Predictor, entry: Entry) -> tuple[Screened, Prepared | None]:
    pipeline = saved.pipeline
    recording = pipeline.read(entry)
    amplitude = typical_amplitude(recording)
    quality = check_quality(entry.recording, recording, amplitude)
    findings = {found.kind: f"{found.kind}: {found.message}" for found in quality}
    if "dead" in findings:
        return Screened(entry, (findings["dead"],)), None
    spectrum = measure_acquisition(recording).spectrum
    if objection := _out_of_scale(amplitude, saved.run.recordings["amplitude"]):
        return Screened(entry, objection, is_out_of_scale=True, amplitude=amplitude, spectrum=spectrum), None

    cut = pipeline.cut(entry.recording, recording)
    examples = pipeline.example_batches(entry.recording, cut.windows)
    doubts = [findings[kind] for kind in _DOUBTFUL if kind in findings]
    screened = Screened(
        entry,
        objections=(*doubts, *_another_task(saved, entry), *_too_slow(saved, recording)),
        notes=(
            *recording.notes,
            *cut.notes,
            *_resampling(saved, recording),
            *_rejection(entry, cut),
            *_other_reference(saved, recording),
        ),
        amplitude=amplitude,
        fingerprint=duplicates.fingerprint(duplicates.sketch(recording)),
        spectrum=spectrum,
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


def _another_task(saved: Predictor, entry: Entry) -> list[str]:
    task = saved.run.config["dataset"]["task"]
    return [f"another task: the run was trained on {task}."] if task and task_of(entry.path) not in ("", task) else []


def _too_slow(saved: Predictor, recording: RecordingData) -> list[str]:
    band = saved.pipeline.signal.band
    highest = min(saved.pipeline.rate / 2, band[1] if band else math.inf)
    if recording.rate / 2 >= _LEAST_BAND * highest:
        return []
    return [f"sampled too slowly: it holds up to {recording.rate / 2:g} Hz, and the model saw up to {highest:g} Hz."]


def _resampling(saved: Predictor, recording: RecordingData) -> list[Note]:
    rate = saved.pipeline.rate
    if recording.rate == rate:
        return []
    lost = " What the model saw at higher frequencies is missing." if recording.rate < rate else ""
    return [Note(f"Resampled from {recording.rate:g} Hz to the run's {rate:g} Hz.{lost}")]


def _other_reference(saved: Predictor, recording: RecordingData) -> list[Note]:
    seen = set(saved.run.recordings.get("stated_reference", ())) - {NOT_STATED}
    if not seen or recording.reference in ("", *seen) or saved.pipeline.reference:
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
