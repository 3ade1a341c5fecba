"""Apply a saved run to new recordings. `predict` and external validation both go through here."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neurofold.datasets.recording_check import RecordingCheck
from neurofold.inference.explanation import explain_recording
from neurofold.inference.input_checks import Screened, screen
from neurofold.inference.novelty import NoveltyDetector, is_shifted
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import Reference, require_controls
from neurofold.io.types import Entry
from neurofold.notes import Note
from neurofold.report.figures.spectra import shift_figure
from neurofold.system.cores import parallel_map
from neurofold.system.terminal import progress

UNFAMILIAR = "unfamiliar"
_WORTH_SAYING = 2.0  # times the amplitude in training, or that share of it


@dataclass(frozen=True)
class Scored:
    screened: Screened
    windows: pd.DataFrame | None  # each example's probabilities, with its subject and recording
    distance: float  # from the training recordings, as a multiple of the limit; NaN if it is not known

    @property
    def entry(self) -> Entry:
        return self.screened.entry

    @property
    def is_labelled(self) -> bool:
        return not self.screened.objections

    @property
    def is_unfamiliar(self) -> bool:
        return self.distance > 1

    @property
    def flag(self) -> str:
        flags = [*self.screened.objections, *([UNFAMILIAR] if self.is_unfamiliar else [])]
        return "; ".join([*(flag.removesuffix(".") for flag in flags[:-1]), *flags[-1:]])


@dataclass(frozen=True)
class ScoredBatch:
    recordings: list[Scored]
    notes: list[Note]
    shift: Figure | None  # drawn if the batch as a whole is unlike the training recordings


class Scorer:
    """Checks, prepares and scores recordings, each from one reading, and then judges them as a batch."""

    def __init__(self, predictor: Predictor, reference: Reference | None = None, explain: Path | None = None) -> None:
        predictor.pipeline, predictor.models  # noqa: B018 - a damaged run is reported once, not for each recording
        self.predictor, self.reference, self._explain = predictor, reference, explain
        self._adaptation = reference.adaptation if reference else None
        self._features = predictor.features_used(self._adaptation)
        self._novelty = _novelty_detector(predictor, self._features)
        self._turn = threading.Lock()  # neither a user's model nor matplotlib is safe in two threads

    def score_all(self, entries: Sequence[Entry]) -> ScoredBatch:
        listed = self.reference.people_among(entries) if self.reference else set()
        wanted = [entry for entry in entries if entry.subject not in listed]
        with progress() as bar:
            scored = list(bar.track(parallel_map(self.score, wanted), len(wanted), description="Scoring"))
        return self.judge(entries, scored)

    def score(self, entry: Entry) -> Scored:
        screened, prepared = screen(self.predictor, entry)
        if not prepared or screened.profile is None:
            return Scored(screened, None, math.nan)
        with self._turn:
            windows = self.predictor.score_examples(prepared.examples, self._adaptation)
            if self._explain:
                score = partial(self.predictor.score, entry.recording, adaptation=self._adaptation)
                explain_recording(self.predictor, score, entry.recording, prepared.cut, windows, self._explain)
        profile = self._adaptation(screened.profile) if self._adaptation else screened.profile
        distance = self._novelty.distance(profile[self._features]) if self._novelty else math.nan
        return Scored(screened, windows.assign(subject=entry.subject, recording=entry.recording), distance)

    def judge(self, entries: Sequence[Entry], recordings: list[Scored]) -> ScoredBatch:
        """`entries` also has those that were not scored, since they are in the reference."""
        predictor, reference = self.predictor, self.reference
        notes = [*predictor.changed_code_notes(), *(reference.notes if reference else [])]
        fingerprints = {scored.entry.recording: scored.screened.fingerprint for scored in recordings}
        known = [fingerprints.get(entry.recording, "") for entry in entries]
        if reference and (left_out := reference.people_among(entries, known)):
            recordings = [scored for scored in recordings if scored.entry.subject not in left_out]
            in_reference = [entry for entry in entries if entry.subject in left_out]
            require_controls(in_reference, reference.control_names, "If they are other people, give them other ids.")
            notes.append(Note(f"These people are in the reference, and are not scored: {', '.join(sorted(left_out))}."))
        notes += [note for scored in recordings for note in scored.screened.notes]
        measured = [scored for scored in recordings if scored.windows is not None or scored.screened.is_out_of_scale]
        shift = None
        if self._novelty is None:
            notes.append(_cannot_tell(predictor))
        elif _is_shifted(measured):
            notes.append(_shift_warning(predictor, measured, has_reference=bool(reference)))
            shift = _draw_shift(predictor, measured, self._novelty)
        return ScoredBatch(recordings, list(dict.fromkeys(notes)), shift)


def _novelty_detector(predictor: Predictor, features: list[int] | slice) -> NoveltyDetector | None:
    if predictor.trained_on is None:
        return None
    profiles = predictor.trained_on.profiles.vectors[:, features]
    return NoveltyDetector.of(profiles, predictor.trained_on.recordings["subject"].to_numpy(str))


def _cannot_tell(predictor: Predictor) -> Note:
    cause = "It was trained on too few people" if predictor.trained_on else "It was saved by an earlier neurofold"
    return Note(f"This run cannot tell whether a recording is unfamiliar. {cause}.")


def _is_odd(scored: Scored) -> bool:
    return scored.is_unfamiliar or scored.screened.is_out_of_scale


def _checks(measured: list[Scored]) -> list[RecordingCheck]:
    return [scored.screened.check for scored in measured if scored.screened.check]


def _is_shifted(measured: list[Scored]) -> bool:
    is_odd = pd.Series(
        [_is_odd(scored) for scored in measured], [scored.entry.subject for scored in measured], dtype=float
    )
    return bool(measured) and is_shifted(is_odd.groupby(level=0).mean().to_numpy())


def _shift_warning(predictor: Predictor, measured: list[Scored], *, has_reference: bool) -> Note:
    sentences = [
        f"this batch is shifted: {sum(map(_is_odd, measured))} of its {len(measured)} recordings are "
        "unlike those that the model was trained on, so the run's accuracy does not hold for them."
    ]
    ratio = np.median([check.amplitude for check in _checks(measured)]) / predictor.run.recordings["amplitude"].median()
    if not 1 / _WORTH_SAYING < ratio < _WORTH_SAYING:
        sentences.append(f"Their amplitude is typically {ratio:.3g} times that in training; check their unit.")
    if has_reference:
        sentences.append("The reference has not closed the gap. A model trained at this clinic would be safer.")
    elif predictor.takes_features:
        sentences.append("If they come from another clinic or device, give its own controls as reference=TABLE.")
    else:
        sentences.append("If they come from another clinic or device, train on recordings from there.")
    return Note.warning(" ".join(sentences))


def _draw_shift(predictor: Predictor, measured: list[Scored], novelty: NoveltyDetector) -> Figure:
    assert predictor.trained_on
    profiles = predictor.trained_on.profiles
    spectra = {
        "training": profiles.spectra,
        "new": np.array([check.acquisition.spectrum for check in _checks(measured)]),
    }
    distances = {"training": novelty.training_distances, "new": np.array([scored.distance for scored in measured])}
    return shift_figure(profiles.frequencies, spectra, distances, synthetic=predictor.run.info.synthetic)
