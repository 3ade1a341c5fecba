"""Apply a saved run to new recordings. `predict` and external validation both go through here."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from threadpoolctl import threadpool_limits

from neurofold.inference.input_checks import Prepared, Scale, Screened, flag_of, screen
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import Reference, require_controls
from neurofold.inference.shift import Shift
from neurofold.io.recordings import Entry
from neurofold.notes import Finding, Note, Severity
from neurofold.system.cores import Output, parallel_map, usable_cores
from neurofold.system.memory import recordings_at_once
from neurofold.system.processes import can_fork, forked_map
from neurofold.system.terminal import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNFAMILIAR = "unfamiliar"
_FEWEST_A_PROCESS = 4  # recordings
_NO_NORMAL_VALUES = Finding(
    "other muscle", "the reference has no normal values for it.", severity=Severity.DOUBT
)


@dataclass(frozen=True)
class Scored:
    screened: Screened
    windows: pd.DataFrame | None  # each example's probabilities, with its subject and recording
    distance: (
        float  # from the training recordings, as a multiple of the limit; NaN if it is not known
    )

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
    def doubts(self) -> list[Finding]:
        """Where the recording does not suit the run, though it keeps its label."""
        doubts = self.screened.having(Severity.DOUBT)
        if self.is_unfamiliar:
            message = "it is unlike the training recordings."
            doubts.append(Finding(UNFAMILIAR, message, severity=Severity.DOUBT))
        return [replace(doubt, recordings=(self.entry.recording,)) for doubt in doubts]

    @property
    def flag(self) -> str:
        """Why the recording has no label, or what casts doubt on it, in one line."""
        findings = self.screened.objections + self.screened.having(Severity.FLAW, Severity.DOUBT)
        flags = [flag_of(finding) for finding in findings]
        if self.is_unfamiliar:
            flags.append(UNFAMILIAR)
        return "; ".join([*(flag.removesuffix(".") for flag in flags[:-1]), *flags[-1:]])


@dataclass(frozen=True)
class ScoredBatch:
    recordings: list[Scored]
    notes: list[Note]
    shift: "Figure | None"  # drawn if the batch as a whole is unlike the training recordings


class Scorer:
    """Checks, prepares and scores recordings, each from one reading, and then judges them as a batch."""

    def __init__(
        self, predictor: Predictor, reference: Reference | None = None, explain: Path | None = None
    ) -> None:
        predictor.pipeline, predictor.models  # noqa: B018 - a damaged run is reported once, not for each recording
        self.predictor, self.reference, self._explain = predictor, reference, explain
        self.scale = reference.scale if reference else Scale.of_training(predictor)
        self._features = predictor.features_used(is_adapted=bool(reference))
        self._novelty = predictor.novelty_detector(self._features)
        self._turn = (
            threading.Lock()
        )  # neither a user's model nor matplotlib is safe in two threads

    def on_all_cores(
        self, work: Callable[[Entry], Output], entries: Sequence[Entry]
    ) -> list[Output]:
        """Most of the work on a short recording is Python's own, so only processes can share it out.

        A network or a user's code may not survive a fork, and gets threads.
        """
        workers, is_users = (
            min(usable_cores(), recordings_at_once()),
            bool(self.predictor.foreign_code),
        )
        processes = min(workers, len(entries) // _FEWEST_A_PROCESS)
        with ExitStack() as running:
            if (
                processes > 1
                and can_fork()
                and not is_users
                and not self.predictor.models[0].card.is_network
            ):
                results = running.enter_context(forked_map(work, entries, processes))
            else:  # while each core has a recording, BLAS's own threads would only spin
                running.enter_context(threadpool_limits(None if is_users else 1, "blas"))
                results = parallel_map(work, entries, most=workers)
            return list(
                running.enter_context(progress()).track(
                    results, len(entries), description="Scoring"
                )
            )

    def score_all(self, entries: Sequence[Entry]) -> ScoredBatch:
        listed = self.reference.people_among(entries) if self.reference else set()
        wanted = [entry for entry in entries if entry.subject not in listed]
        return self.judge(entries, self.on_all_cores(self._read_and_score, wanted))

    def score(self, screened: Screened, prepared: Prepared | None) -> Scored:
        if not prepared or screened.profile is None:
            return Scored(screened, None, math.nan)
        entry, profile, adaptation = screened.entry, screened.profile, None
        if self.reference:
            adaptation = self.reference.adaptation_for(entry)
            profile = adaptation(profile)
            if self.reference.lacks_muscle_of(entry):
                screened = replace(screened, findings=[*screened.findings, _NO_NORMAL_VALUES])
        with self._turn:
            windows = self.predictor.score_examples(prepared.examples, adaptation)
            if self._explain:
                from neurofold.inference.explanation import explain_recording

                score = partial(self.predictor.score, entry.recording, adaptation=adaptation)
                explain_recording(
                    self.predictor, score, entry.recording, prepared.cut, windows, self._explain
                )
        distance = self._novelty.distance(profile[self._features]) if self._novelty else math.nan
        return Scored(
            screened, windows.assign(subject=entry.subject, recording=entry.recording), distance
        )

    def judge(
        self, entries: Sequence[Entry], recordings: list[Scored], severity: str | None = None
    ) -> ScoredBatch:
        """`entries` also has those that were not scored, since they are in the reference.

        `severity` is a covariate in which controls are meant to differ from the rest.
        """
        notes = self.predictor.changed_code_notes()
        if self.reference:
            recordings, reference_notes = self._without_reference(
                self.reference, entries, recordings, severity
            )
            notes += reference_notes
        for scored in recordings:
            remarks = scored.screened.having(Severity.REMARK, Severity.WARNING)
            notes += [finding.as_note() for finding in remarks]
        figure = None
        if self._novelty is None:
            cause = (
                "trained on too few people"
                if self.predictor.trained_on
                else "saved by an earlier neurofold"
            )
            notes.append(
                Note(f"This run cannot tell whether a recording is unfamiliar. It was {cause}.")
            )
        shift = Shift.among(
            [scored.screened for scored in recordings], [scored.distance for scored in recordings]
        )
        if shift:
            notes.append(shift.warning(self.predictor, has_reference=bool(self.reference)))
            figure = shift.figure(self.predictor, self._novelty) if self._novelty else None
        return ScoredBatch(recordings, list(dict.fromkeys(notes)), figure)

    def _read_and_score(self, entry: Entry) -> Scored:
        return self.score(*screen(self.predictor, entry, self.scale))

    def _without_reference(
        self,
        reference: Reference,
        entries: Sequence[Entry],
        recordings: list[Scored],
        severity: str | None,
    ) -> tuple[list[Scored], list[Note]]:
        """The recordings of those who are not in the reference, and all that is to be said of it."""
        from neurofold.inference.reference_audit import unlike_controls, unlike_inputs

        fingerprints = {
            scored.entry.recording: scored.screened.fingerprint for scored in recordings
        }
        people = reference.people_among(
            entries, [fingerprints.get(entry.recording, "") for entry in entries]
        )
        theirs = [entry for entry in entries if entry.subject in people]
        require_controls(
            theirs, reference.control_names, "If they are other people, give them other ids."
        )
        others = [scored for scored in recordings if scored.entry.subject not in people]
        notes = [*reference.notes, *unlike_controls(self.predictor, reference)]
        labelled = [scored.screened for scored in others if scored.is_labelled]
        notes += unlike_inputs(
            reference, labelled, ignored=[severity.casefold()] if severity else []
        )
        if people:
            notes.append(
                Note(
                    f"These people are in the reference, and are not scored: {', '.join(sorted(people))}."
                )
            )
        return others, notes
