"""A batch that is unlike the training recordings as a whole: one warning, and one picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from neurofold.datasets.recording_check import CheckedRecording
from neurofold.inference.input_checks import Screened
from neurofold.inference.novelty import NoveltyDetector, is_shifted
from neurofold.inference.predictor import Predictor
from neurofold.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORTH_SAYING = 2.0  # times the amplitude in training, or that share of it


@dataclass(frozen=True)
class Shift:
    checks: list[CheckedRecording]  # of the recordings that have a signal
    distances: list[float]
    odd: int  # how many of them are unfamiliar or out of scale

    @classmethod
    def among(cls, recordings: Sequence[Screened], distances: Sequence[float]) -> Self | None:
        """None if the batch is not shifted."""
        checks, measured, is_odd = [], [], []
        for screened, distance in zip(recordings, distances, strict=True):
            if screened.check and (screened.profile is not None or screened.is_out_of_scale):
                checks.append(screened.check)
                measured.append(distance)
                is_odd.append(distance > 1 or screened.is_out_of_scale)
        people = [check.entry.subject for check in checks]
        return cls(checks, measured, sum(is_odd)) if checks and is_shifted(people, is_odd) else None

    def warning(self, predictor: Predictor, *, has_reference: bool) -> Note:
        sentences = [
            f"this batch is shifted: {self.odd} of its {len(self.checks)} recordings are "
            "unlike those that the model was trained on, so the run's accuracy does not hold for them."
        ]
        ratio = (
            np.median([check.amplitude for check in self.checks])
            / predictor.run.recordings["amplitude"].median()
        )
        if has_reference:
            sentences.append(
                "The reference has not closed the gap. A model trained at this clinic would be safer."
            )
        else:
            if not 1 / _WORTH_SAYING < ratio < _WORTH_SAYING:
                sentences.append(
                    f"Their amplitude is typically {ratio:.3g} times that in training; check their unit."
                )
            can_adapt = predictor.takes_features and predictor.trained_on
            remedy = (
                "give its own controls as reference=TABLE"
                if can_adapt
                else "train on recordings from there"
            )
            sentences.append(f"If they come from another clinic or device, {remedy}.")
        return Note.warning(" ".join(sentences))

    def figure(self, predictor: Predictor, novelty: NoveltyDetector) -> "Figure":
        from neurofold.report.figures.spectra import shift_figure

        assert predictor.trained_on
        profiles = predictor.trained_on.profiles
        spectra = {
            "training": profiles.spectra,
            "new": np.array([check.acquisition.spectrum for check in self.checks]),
        }
        distances = {"training": novelty.training_distances, "new": np.array(self.distances)}
        return shift_figure(
            profiles.frequencies, spectra, distances, synthetic=predictor.run.info.synthetic
        )
