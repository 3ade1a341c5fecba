"""Score new recordings with a finished run."""

import dataclasses
import math
import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.evaluation.aggregate import aggregate
from neurofold.recordings.bids import task_of
from neurofold.recordings.catalog import find_inputs
from neurofold.recordings.quality import check_quality, typical_amplitude
from neurofold.recordings.reading import read_entry
from neurofold.recordings.types import Entry, Recording
from neurofold.recordings.units import microvolts_in
from neurofold.settings.dataset import DatasetSettings
from neurofold.system.terminal import progress
from neurofold.workflows.saved_run import SavedRun

_UNUSABLE = ("dead", "nan")
_DOUBTFUL = ("clipped", "flat_channel")
_SCALE_MARGIN = 10.0
_LEAST_BAND = 0.2  # of the frequencies that the model saw


@dataclass(frozen=True)
class Prediction:
    """`recordings` has recording, prediction, p_<class>..., subject and flag; `people` has subject,
    prediction, p_<class>... and how many recordings decided; `windows` has a row for each example.
    A flagged recording has no prediction and does not count for its person. `failed` names the flagged
    recordings that could not be read or prepared at all."""

    recordings: pd.DataFrame
    people: pd.DataFrame
    windows: pd.DataFrame
    failed: tuple[str, ...]
    notes: tuple[str, ...]


def predict(
    model: str | os.PathLike[str],
    input: str | os.PathLike[str],
    *,
    fold: int | None = None,
    rate: float | None = None,
    unit: str | None = None,
    event: str | None = None,
    explain: str | os.PathLike[str] | None = None,
    trust: bool = False,
) -> Prediction:
    """Score a recording, a folder or a table of recordings with the run in the folder `model`.

    `fold` uses one fold's model in place of the mean of all. `rate` (Hz) and `unit` are for files that do
    not state theirs, `event` renames the event to average, and `explain` is a folder for a figure of each
    recording. `trust` allows the run to import the code that it names, if that is not built in.
    Raises `NeurofoldError` if nothing can be scored.
    """
    saved = SavedRun(Path(model).expanduser(), fold, trust=trust)
    if event:
        saved.pipeline = dataclasses.replace(saved.pipeline, event=event)
    # The training cohort's rate and unit are not assumed: a wrong guess would be a silent misreading.
    dataset = dataclasses.replace(DatasetSettings(**saved.run.config["dataset"]), rate=rate, unit=unit)
    entries, input_notes = find_inputs(Path(input).expanduser(), dataset)
    saved.models  # noqa: B018 - a damaged model is reported once, not for each recording
    scored, flags, failed, notes = [], {}, [], [*_run_notes(saved, unit), *input_notes]
    with progress() as bar:
        for entry in bar.track(entries, description="Scoring"):
            try:
                windows, flags[entry.recording] = _score(saved, entry, notes, Path(explain) if explain else None)
            except NeurofoldError as error:
                windows, flags[entry.recording] = None, str(error)
                failed.append(entry.recording)
            if windows is not None:
                scored.append(windows.assign(subject=entry.subject, recording=entry.recording))
    if len(failed) == len(entries):
        raise NeurofoldError("\n".join(flags.values()))
    columns = ["subject", "recording", "window", *saved.columns, "channel", "part"]
    windows = pd.concat(scored, ignore_index=True)[columns] if scored else pd.DataFrame(columns=columns)
    recordings = pd.DataFrame(
        [(entry.recording, entry.subject, flags[entry.recording]) for entry in entries],
        columns=["recording", "subject", "flag"],
    )
    return Prediction(*_decide(saved, windows, recordings), windows, tuple(failed), tuple(dict.fromkeys(notes)))


def _run_notes(saved: SavedRun, unit: str | None) -> list[str]:
    info, trained_in = saved.run.info, saved.run.config["dataset"]["unit"]
    notes = saved.changed_code_notes()
    if unit and trained_in and microvolts_in(unit) != microvolts_in(trained_in):
        notes.append(f"Warning: unit={unit}, and the run was trained with dataset.unit={trained_in}. Check it.")
    if info.synthetic:
        notes.append("SYNTHETIC: this model was trained on the demo cohort, and says nothing about patients.")
    if info.shared_subjects:
        notes.append("This run shared people between training and test, so its scores overstate its accuracy.")
    return notes


def _score(saved: SavedRun, entry: Entry, notes: list[str], explain: Path | None) -> tuple[pd.DataFrame | None, str]:
    """The recording's examples with their probabilities, unless it is unusable, and its flag."""
    recording = read_entry(entry, saved.pipeline.channels)
    findings = check_quality(entry.recording, recording)
    unusable = [f"{found.kind}: {found.message}" for found in findings if found.kind in _UNUSABLE]
    if reasons := unusable or _out_of_scale(saved, recording):
        return None, "; ".join(reasons)
    cut = saved.pipeline.cut(entry.recording, recording)
    notes += [*recording.notes, *cut.notes]
    if recording.rate != saved.pipeline.rate:
        lost = " What the model saw at higher frequencies is missing." if recording.rate < saved.pipeline.rate else ""
        notes.append(f"Resampled from {recording.rate:g} Hz to the run's {saved.pipeline.rate:g} Hz.{lost}")
    windows = saved.score(entry.recording, cut.windows)
    if explain:
        from neurofold.workflows.explanation import explain_recording

        explain_recording(saved, entry.recording, cut, windows, explain)
    doubts = [f"{found.kind}: {found.message}" for found in findings if found.kind in _DOUBTFUL]
    task = saved.run.config["dataset"]["task"]
    if task and task_of(entry.path) not in ("", task):
        doubts.append(f"another task: the run was trained on {task}.")
    return windows, "; ".join([*doubts, *_too_slow(saved, recording)])


def _too_slow(saved: SavedRun, recording: Recording) -> list[str]:
    band = saved.pipeline.signal.band
    highest = min(saved.pipeline.rate / 2, band[1] if band else math.inf)
    if recording.rate / 2 >= _LEAST_BAND * highest:
        return []
    return [f"sampled too slowly: it holds up to {recording.rate / 2:g} Hz, and the model saw up to {highest:g} Hz."]


def _out_of_scale(saved: SavedRun, recording: Recording) -> list[str]:
    amplitude, seen = typical_amplitude(recording), saved.run.recordings["amplitude"]
    if seen.min() / _SCALE_MARGIN <= amplitude <= seen.max() * _SCALE_MARGIN:
        return []
    return [
        f"out of scale: its amplitude is {amplitude:.3g} µV, and the training recordings' "
        f"{seen.min():.3g} to {seen.max():.3g} µV. Check its unit."
    ]


def _decide(saved: SavedRun, windows: pd.DataFrame, recordings: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    info = saved.run.info

    def decisions(rows: pd.DataFrame, level: str) -> pd.DataFrame:
        columns = [level, "prediction", *saved.columns]
        if rows.empty:
            return pd.DataFrame(columns=columns).astype({level: str, **dict.fromkeys(saved.columns, float)})
        return aggregate(rows, info.classes, level, info.aggregation)[columns]

    is_sound = recordings["flag"] == ""
    by_recording = recordings.merge(decisions(windows, "recording"), how="left", on="recording")
    by_recording["prediction"] = by_recording["prediction"].where(is_sound, "")
    counts = is_sound.groupby(recordings["subject"]).sum().rename("recordings").reset_index()
    sound_windows = windows[windows["recording"].isin(recordings.loc[is_sound, "recording"])]
    by_person = counts.merge(decisions(sound_windows, "subject"), how="left", on="subject").fillna({"prediction": ""})
    return (
        by_recording[["recording", "prediction", *saved.columns, "subject", "flag"]],
        by_person[["subject", "prediction", *saved.columns, "recordings"]],
    )
