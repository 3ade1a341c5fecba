"""Score screened recordings with a saved run, and judge whether the batch as a whole is shifted.

`predict` and external validation both go through here.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from neurofold.inference.novelty import is_shifted
from neurofold.inference.predictor import UNCHECKED_BY_A_COPY, Predictor
from neurofold.inference.reference import Reference, muscle_of, require_controls
from neurofold.inference.screening import Prepared, Scale, Screened, flag_of, screen
from neurofold.io.recordings import Entry
from neurofold.notes import Finding, Note, Severity
from neurofold.storage.exports import Export
from neurofold.system.cores import parallel_map, usable_cores
from neurofold.system.memory import recordings_at_once
from neurofold.system.processes import can_fork, forked_map
from neurofold.system.terminal import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_A_PROCESS = 4  # recordings
_NOTABLE_RATIO = 2.0  # between a batch's amplitude and that in training, either way
_UNFAMILIAR = Finding(
    "unfamiliar", "it is unlike the training recordings.", severity=Severity.DOUBT
)
_NO_NORMAL_VALUES = Finding(
    "other muscle", "the reference has no normal values for it.", severity=Severity.DOUBT
)


@dataclass(frozen=True)
class Scored(Screened):
    """A screened recording, with its scores if it could be prepared."""

    windows: pd.DataFrame | None = None  # each example's probabilities, subject and recording
    distance: float = math.nan  # from the training recordings, as a multiple of the limit
    # Of its cleaned signal. Only an external validation takes these, for its report.
    clinical_measures: dict[str, float] = field(default_factory=dict)
    cleaned_measures: dict[str, float] = field(default_factory=dict)

    @property
    def is_unfamiliar(self) -> bool:
        """Whether it lies further from the training recordings than new people usually do."""
        return self.distance > 1

    @property
    def doubts(self) -> list[Finding]:
        """The ways in which the recording does not suit the run, though it keeps its label."""
        doubts = self.having(Severity.DOUBT)
        if self.is_unfamiliar:
            doubts.append(_UNFAMILIAR)
        return [replace(doubt, recordings=(self.entry.recording,)) for doubt in doubts]

    @property
    def flag(self) -> str:
        """Why the recording has no label, or what casts doubt on it, in one line."""
        findings = self.objections + self.having(Severity.FLAW, Severity.DOUBT)
        flags = [flag_of(finding) for finding in findings]
        if self.is_unfamiliar:
            flags.append(_UNFAMILIAR.kind)
        clauses = [flag.removesuffix(".") for flag in flags[:-1]]
        return "; ".join(clauses + flags[-1:])


@dataclass(frozen=True)
class ScoredBatch:
    """The recordings of everyone outside the reference, and what is said of them together."""

    recordings: list[Scored]
    notes: list[Note]
    shift: "Figure | None"  # drawn if the batch as a whole is unlike the training recordings
    is_shifted: bool  # which a run without profiles finds too, and cannot draw


class Scorer:
    """Screens and scores recordings, each from one reading, and then reviews them as a batch.

    A `reference` adapts the run to another clinic. `explain` is a folder for each score's figure.
    """

    def __init__(
        self, predictor: Predictor, reference: Reference | None = None, explain: Path | None = None
    ) -> None:
        # Loading both here reports a damaged run once, and not for each recording.
        predictor.pipeline, predictor.models  # noqa: B018
        self.predictor = predictor
        self.reference = reference
        self.scale = reference.scale if reference else Scale.of_training(predictor)
        self._explain = explain
        self._features = predictor.features_used(is_adapted=bool(reference))
        self._novelty = predictor.novelty_detector(self._features)
        self._lock = threading.Lock()  # neither a user's model nor matplotlib is thread-safe

    def outside_reference(self, entries: Sequence[Entry]) -> list[Entry]:
        """Return the recordings of those people whom the reference does not list."""
        listed = self.reference.people_among(entries) if self.reference else set()
        return [entry for entry in entries if entry.subject not in listed]

    def score_all(self, entries: Sequence[Entry]) -> list[Scored]:
        """Screen and score recordings on all cores, in processes where that is safe.

        Most of the work on a short recording is Python's own, which threads cannot share out. But
        neither torch nor a user's code is sure to survive a fork.
        """
        workers = min(usable_cores(), recordings_at_once())
        processes = min(workers, len(entries) // _FEWEST_A_PROCESS)
        has_users_code = bool(self.predictor.foreign_code)
        uses_torch = self.predictor.models[0].learner.uses_devices
        with ExitStack() as stack:
            if processes > 1 and can_fork() and not has_users_code and not uses_torch:
                results = stack.enter_context(forked_map(self._read_and_score, entries, processes))
            else:
                # While each core has a recording, BLAS's own threads would only spin.
                stack.enter_context(threadpool_limits(None if has_users_code else 1, "blas"))
                results = parallel_map(self._read_and_score, entries, most=workers)
            bar = stack.enter_context(progress())
            return list(bar.track(results, len(entries), description="Scoring"))

    def score(self, screened: Screened, prepared: Prepared) -> Scored:
        """Give one recording its probabilities, and its distance from the training recordings."""
        entry = screened.entry
        profile = np.asarray(screened.profile)
        adaptation = None
        if self.reference:
            adaptation = self.reference.adaptation_for(entry)
            profile = adaptation(profile)
            if self.reference.lacks(muscle_of(entry)):
                screened = replace(screened, findings=[*screened.findings, _NO_NORMAL_VALUES])
        with self._lock:
            windows = self.predictor.score_examples(prepared.examples, adaptation)
            if self._explain:
                from neurofold.inference.explanation import explain_recording

                name = entry.recording
                explain_recording(
                    self.predictor, adaptation, name, prepared.segments, windows, self._explain
                )
        windows = windows.assign(subject=entry.subject, recording=entry.recording)
        distance = self._novelty.distance(profile[self._features]) if self._novelty else math.nan
        return Scored(**vars(screened), windows=windows, distance=distance)

    def review(
        self, entries: Sequence[Entry], recordings: list[Scored], severity: object = None
    ) -> ScoredBatch:
        """Set the reference's people aside, gather the notes, and look for a shift.

        `entries` also has the recordings that were not scored, since they are in the reference.
        `severity` names the covariates in which controls are meant to differ from the rest.
        """
        notes = self.predictor.changed_code_notes()
        if self.reference:
            from neurofold.inference.reference_audit import audit_reference

            # Only now that the signals are read can a copy under another name be recognised.
            people = self.reference.people_among(entries, recordings)
            theirs = [entry for entry in entries if entry.subject in people]
            remedy = "If they are other people, give them other ids."
            require_controls(theirs, self.reference.control_names, remedy)
            recordings = [scored for scored in recordings if scored.entry.subject not in people]
            notes += self.reference.notes
            notes += audit_reference(self.predictor, self.reference, recordings, severity)
            if people:
                ids = ", ".join(sorted(people))
                notes.append(Note(f"These people are in the reference, and are not scored: {ids}."))

        for scored in recordings:
            for finding in scored.having(Severity.REMARK, Severity.WARNING):
                notes.append(finding.as_note())
        if isinstance(self.predictor.run, Export):
            notes.append(UNCHECKED_BY_A_COPY)
        elif not self._novelty:
            cause = "saved by an earlier neurofold"
            if self.predictor.trained_on:
                cause = "trained on too few people"
            text = f"This run cannot tell whether a recording is unfamiliar. It was {cause}."
            notes.append(Note(text))
        warnings, figure = self._find_shift(recordings)
        return ScoredBatch(
            recordings, list(dict.fromkeys(notes + warnings)), figure, bool(warnings)
        )

    def _read_and_score(self, entry: Entry) -> Scored:
        screened, prepared = screen(self.predictor, entry, self.scale)
        return self.score(screened, prepared) if prepared else Scored(**vars(screened))

    def _find_shift(self, recordings: list[Scored]) -> tuple[list[Note], "Figure | None"]:
        """Return one warning and one picture, if the batch is unlike the training recordings."""
        subjects, amplitudes, spectra, distances, is_outlier = [], [], [], [], []
        for scored in recordings:
            if scored.check and (scored.windows is not None or scored.is_out_of_scale):
                subjects.append(scored.entry.subject)
                amplitudes.append(scored.check.amplitude)
                spectra.append(scored.check.acquisition.spectrum)
                distances.append(scored.distance)
                is_outlier.append(scored.is_unfamiliar or scored.is_out_of_scale)
        if not subjects or not is_shifted(subjects, is_outlier):
            return [], None

        warning = Note.warning(
            f"this batch is shifted: {sum(is_outlier)} of its {len(subjects)} recordings are "
            "unlike those that the model was trained on, so the run's accuracy may not hold for "
            f"them. {self._shift_advice(amplitudes)}"
        )
        trained_on = self.predictor.trained_on
        if not trained_on or not self._novelty:
            return [warning], None

        from neurofold.report.figures.spectra import shift_figure

        return [warning], shift_figure(
            trained_on.profiles.frequencies,
            {"training": trained_on.profiles.spectra, "new": np.array(spectra)},
            {"training": self._novelty.training_distances, "new": np.array(distances)},
            synthetic=self.predictor.run.info.synthetic,
        )

    def _shift_advice(self, amplitudes: list[float]) -> str:
        """Return what can be done about a shifted batch, whose recordings have these amplitudes."""
        if self.reference:
            return (
                "The reference has not closed the gap. "
                "A model trained at this clinic would be safer."
            )
        predictor = self.predictor
        remedy = "train on recordings from there"
        if predictor.takes_features and predictor.trained_on and not predictor.target:
            remedy = "give its own controls as reference=TABLE"
        advice = f"If they come from another clinic or device, {remedy}."
        ratio = np.median(amplitudes) / predictor.cohort_range.median_amplitude
        if 1 / _NOTABLE_RATIO < ratio < _NOTABLE_RATIO:
            return advice
        return (
            f"Their amplitude is typically {ratio:.3g} times that in training; check their unit. "
            + advice
        )
