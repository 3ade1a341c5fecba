"""Apply a saved run to new recordings. `predict` and external validation both go through here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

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


def score_batch(
    saved: Predictor, entries: Sequence[Entry], reference: Reference | None = None, explain: Path | None = None
) -> ScoredBatch:
    """Check, prepare and score each recording, and then judge the batch as a whole."""
    saved.pipeline, saved.models  # noqa: B018 - a damaged run is reported once, not for each recording
    saved.adaptation = reference.adaptation if reference else None
    familiarity = _familiarity(saved)
    listed = reference.people_among([Screened(entry) for entry in entries]) if reference else set()
    wanted = [entry for entry in entries if entry.subject not in listed]
    scored = _score_each(saved, wanted, familiarity, explain)
    copied = reference.people_among([one.screened for one in scored]) if reference else set()
    scored = [one for one in scored if one.entry.subject not in copied]

    notes = [*saved.changed_code_notes(), *(reference.notes if reference else [])]
    if reference and (left_out := listed | copied):
        in_reference = [entry for entry in entries if entry.subject in left_out]
        require_controls(in_reference, reference.control_names, "If they are other people, give them other ids.")
        notes.append(Note(f"These people are in the reference, and are not scored: {', '.join(sorted(left_out))}."))
    notes += [note for one in scored for note in one.screened.notes]
    shift = None
    if familiarity is None:
        notes.append(_cannot_tell(saved))
    elif _is_shifted(scored):
        notes.append(_shift_warning(saved, scored))
        shift = _draw_shift(saved, scored, familiarity)
    return ScoredBatch(scored, list(dict.fromkeys(notes)), shift)


def _score_each(
    saved: Predictor, entries: list[Entry], familiarity: NoveltyDetector | None, explain: Path | None
) -> list[Scored]:
    scored = []
    with progress() as bar:
        results = parallel_map(lambda entry: screen(saved, entry), entries)
        for screened, prepared in bar.track(results, len(entries), description="Scoring"):
            entry, windows, distance = screened.entry, None, math.nan
            if prepared:
                windows = saved.score_examples(prepared.examples)
                if explain:
                    explain_recording(saved, entry.recording, prepared.cut, windows, explain)
                windows = windows.assign(subject=entry.subject, recording=entry.recording)
            if familiarity and screened.profile is not None:
                profile = saved.adaptation(screened.profile) if saved.adaptation else screened.profile
                distance = familiarity.distance(profile[saved.features_used])
            scored.append(Scored(screened, windows, distance))
    return scored


def _familiarity(saved: Predictor) -> NoveltyDetector | None:
    if saved.trained_on is None:
        return None
    profiles = saved.trained_on.profiles.vectors[:, saved.features_used]
    return NoveltyDetector.of(profiles, saved.trained_on.recordings["subject"].to_numpy(str))


def _cannot_tell(saved: Predictor) -> Note:
    cause = "It was trained on too few people" if saved.trained_on else "It was saved by an earlier neurofold"
    return Note(f"This run cannot tell whether a recording is unfamiliar. {cause}.")


def _is_odd(one: Scored) -> bool:
    return one.is_unfamiliar or one.screened.is_out_of_scale


def _measured(scored: list[Scored]) -> list[Scored]:
    return [one for one in scored if one.screened.spectrum is not None]


def _is_shifted(scored: list[Scored]) -> bool:
    measured = _measured(scored)
    is_odd = pd.Series([_is_odd(one) for one in measured], [one.entry.subject for one in measured], dtype=float)
    return bool(measured) and is_shifted(is_odd.groupby(level=0).mean().to_numpy())


def _shift_warning(saved: Predictor, scored: list[Scored]) -> Note:
    measured = _measured(scored)
    sentences = [
        f"this batch is shifted: {sum(map(_is_odd, measured))} of its {len(measured)} recordings are "
        "unlike those that the model was trained on, so the run's accuracy does not hold for them."
    ]
    ratio = np.median([one.screened.amplitude for one in measured]) / saved.run.recordings["amplitude"].median()
    if not 1 / _WORTH_SAYING < ratio < _WORTH_SAYING:
        sentences.append(f"Their amplitude is typically {ratio:.3g} times that in training; check their unit.")
    if saved.adaptation:
        sentences.append("The reference has not closed the gap. A model trained at this clinic would be safer.")
    elif saved.takes_features:
        sentences.append("If they come from another clinic or device, give its own controls as reference=TABLE.")
    else:
        sentences.append("If they come from another clinic or device, train on recordings from there.")
    return Note.warning(" ".join(sentences))


def _draw_shift(saved: Predictor, scored: list[Scored], familiarity: NoveltyDetector) -> Figure:
    assert saved.trained_on
    profiles, measured = saved.trained_on.profiles, _measured(scored)
    spectra = {"training": profiles.spectra, "new": np.array([one.screened.spectrum for one in measured])}
    distances = {"training": familiarity.training_distances, "new": np.array([one.distance for one in measured])}
    return shift_figure(profiles.frequencies, spectra, distances, synthetic=saved.run.info.synthetic)
