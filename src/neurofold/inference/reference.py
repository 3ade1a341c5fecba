"""A clinic's own controls, by which a saved run is adapted to that clinic. They are never scored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from neurofold.datasets.acquisition import band_level
from neurofold.datasets.duplicates import recognised
from neurofold.datasets.labels import is_control_name
from neurofold.datasets.modality import prepared_bands
from neurofold.datasets.recording_check import CheckedRecording, examine
from neurofold.errors import NeurofoldError
from neurofold.inference.input_checks import Scale, Screened, flag_of, require_channels, screen
from neurofold.inference.normal_values import ENOUGH_PEOPLE, FEWEST_PEOPLE, Adaptation, NormalValues
from neurofold.inference.predictor import Predictor, TrainedOn
from neurofold.io.recordings import Entry
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.notes import Note, Severity
from neurofold.prep.pipeline import Examples
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once

MUSCLE = "muscle"  # the column by which normal values are kept apart
_FAILURES_SHOWN = 3
# A gain within this factor is left to the normal values. Release 0.1 left every gain to them, and its models
# keep their predictions as far as that can work.
_LEAST_GAIN, _LEAST_GAIN_IN_0_1 = 2.0, 10.0


@dataclass(frozen=True)
class Control:
    """A sound recording of the reference."""

    screened: Screened
    examples: Examples

    @property
    def entry(self) -> Entry:
        return self.screened.entry


@dataclass(frozen=True)
class Reference:
    listed: list[Screened]
    controls: list[Control]  # the listed recordings that gave the normal values
    scale: Scale
    pooled: Adaptation  # for a recording whose muscle has no normal values of its own
    by_muscle: dict[str, Adaptation]
    notes: list[Note]
    control_names: tuple[str, ...]

    def adaptation_for(self, entry: Entry) -> Adaptation:
        return self.by_muscle.get(muscle_of(entry), self.pooled)

    def lacks_muscle_of(self, entry: Entry) -> bool:
        """Whether the reference is known to have too few controls for this recording's muscle."""
        names_muscles = any(muscle_of(control.entry) for control in self.controls)
        return names_muscles and muscle_of(entry) not in ("", *self.by_muscle)

    def people_among(self, entries: Sequence[Entry], fingerprints: Sequence[str] = ()) -> set[str]:
        """Who of `entries` is in the reference: by a shared file, the same subject id or a shared signal."""
        own = [screened.entry for screened in self.listed]
        files = {entry.path.resolve() for entry in own}
        # Without a table, a file's name stands in for its person, and two folders may reuse a name.
        ids = {
            entry.subject.casefold()
            for entry in own
            if entry.subject not in (entry.path.name, entry.recording)
        }
        named = [
            entry
            for entry in entries
            if entry.path.resolve() in files or entry.subject.casefold() in ids
        ]
        is_copy = recognised(fingerprints, [screened.fingerprint for screened in self.listed])
        return {entry.subject for entry in (*named, *compress(entries, is_copy))}


def muscle_of(entry: Entry) -> str:
    """Empty if its table does not say."""
    return _muscle_name(entry.covariates.get(MUSCLE))


def read_reference(
    predictor: Predictor,
    entries: Sequence[Entry],
    inputs: Sequence[Entry],
    control: str | None = None,
) -> Reference:
    """A file that is also among the `inputs` has the covariates that it has there.

    `control` is the clinic's name for its controls, if that is an unusual one.
    """
    trained = _training_controls(predictor)
    control_names = (predictor.run.info.classes[0], control or "")
    require_controls(
        entries, control_names, "If these are controls by another name, remove its label column."
    )
    known = {entry.path.resolve(): entry.covariates for entry in inputs}
    entries = [
        replace(entry, covariates=known.get(entry.path.resolve(), {}) | entry.covariates)
        for entry in entries
    ]
    scale = _scale_of(predictor, entries, trained)
    listed, controls, notes = _screen_all(predictor, entries, scale)

    muscles = {muscle_of(control.entry) for control in controls}
    pooled = Adaptation(_normal_values(controls), _trained_values(trained, muscles))
    by_muscle = {}
    for muscle in sorted(muscles - {""}):
        values = _normal_values(
            [control for control in controls if muscle_of(control.entry) == muscle]
        )
        if values.people >= FEWEST_PEOPLE:
            by_muscle[muscle] = Adaptation(values, _trained_values(trained, {muscle}))
    notes += _describe(
        len(controls), pooled.new.people, by_muscle if len(muscles) > 1 else {}, scale.gain
    )
    return Reference(listed, controls, scale, pooled, by_muscle, notes, control_names)


def require_controls(entries: Sequence[Entry], control_names: Sequence[str], remedy: str) -> None:
    """Patients in a reference would make patients look normal. An entry without a label is taken on trust."""
    labelled_otherwise = [entry for entry in entries if entry.label not in ("", *control_names)]
    if patients := [entry for entry in labelled_otherwise if not is_control_name(entry.label)]:
        raise NeurofoldError(
            f"reference= must list controls only, and {len(patients)} recording(s) of its people have another label, "
            f"such as {patients[0].recording} ({patients[0].label}). Remove the patients from it. {remedy}"
        )


def _training_controls(predictor: Predictor) -> TrainedOn:
    """The controls that the run was trained on, or the reason why it cannot use a reference."""
    if not predictor.takes_features:
        cause = (
            "its model takes signals or images, which have no normal values. Use a run on features"
        )
        cause += ", such as experiment=recommended_emg or recommended_eeg"
    elif predictor.trained_on is None:
        cause = "it was saved without its own controls' values. Train it again"
    elif not (
        is_control := predictor.trained_on.recordings["label"] == predictor.run.info.classes[0]
    ).any():
        cause = "this fold saw no control. Choose another fold"
    else:
        return predictor.trained_on.only(is_control)
    raise NeurofoldError(
        f"The run {predictor.run.folder} cannot use a reference: {cause}, or leave reference= out."
    )


def _scale_of(predictor: Predictor, entries: Sequence[Entry], trained: TrainedOn) -> Scale:
    """Where the training recordings would lie on this clinic's device, judged from the controls of both."""
    pipeline, training = predictor.pipeline, Scale.of_training(predictor)

    def checked(entry: Entry) -> CheckedRecording | None:
        try:
            return examine(entry, pipeline.read(entry), pipeline.event)
        except NeurofoldError:
            return None  # screening says why

    checks = [
        check
        for check in parallel_map(checked, entries, most=recordings_at_once())
        if check and check.amplitude > 0
    ]
    if not checks:
        return training
    ratio = float(
        np.median([check.amplitude for check in checks]) / trained.recordings["amplitude"].median()
    )
    # Drift and hum can dominate an amplitude, so the gain is read from the spectrum where the body's signal lies.
    band = prepared_bands(pipeline).body
    here, there = (
        np.array([check.acquisition.spectrum for check in checks]),
        trained.profiles.spectra,
    )
    in_both = np.where(np.isfinite(here).all(axis=0) & np.isfinite(there).all(axis=0), 0, np.nan)
    decibels = np.median(band_level(here + in_both, band)) - np.median(
        band_level(there + in_both, band)
    )
    gain = float(10 ** (decibels / 20)) if np.isfinite(decibels) else ratio
    least = _LEAST_GAIN if pipeline.readers else _LEAST_GAIN_IN_0_1
    whose = "the reference leads one to expect"
    return Scale(
        training.lowest * ratio,
        training.highest * ratio,
        whose,
        1.0 if 1 / least < gain < least else gain,
    )


def _screen_all(
    predictor: Predictor, entries: Sequence[Entry], scale: Scale
) -> tuple[list[Screened], list[Control], list[Note]]:
    """Normal values need sound signals, so a flaw that only casts doubt on a label leaves a control out."""
    listed, controls, notes = [], [], []
    results = parallel_map(
        lambda entry: screen(predictor, entry, scale), entries, most=recordings_at_once()
    )
    for screened, prepared in results:
        listed.append(screened)
        if flaws := screened.objections or screened.having(Severity.FLAW):
            text = f"{screened.entry.recording} is left out of the reference: {flag_of(flaws[0])}"
            notes.append(Note(text, kind="left_out_of_reference"))
        elif prepared:
            controls.append(Control(screened, prepared.examples.first))
    if failed := [str(screened.objections[0]) for screened in listed if screened.failed]:
        if len(failed) == len(listed):
            require_channels(predictor.pipeline, entries[0])
        heading = f"{len(failed)} recording(s) of reference= cannot be used, such as:"
        raise NeurofoldError("\n".join([heading, *failed[:_FAILURES_SHOWN]]))
    _require_no_training_patient(predictor, listed)
    if (people := len({control.entry.subject for control in controls})) < FEWEST_PEOPLE:
        need = f"It needs {FEWEST_PEOPLE}, and {ENOUGH_PEOPLE} or more are advisable."
        raise NeurofoldError(
            "\n".join([f"reference= has sound recordings of {people} people. {need}", *notes])
        )
    return listed, controls, notes


def _require_no_training_patient(predictor: Predictor, listed: Sequence[Screened]) -> None:
    trained_on = predictor.run.recordings
    patients = trained_on.loc[
        trained_on["label"] != predictor.run.info.classes[0], "fingerprint"
    ].tolist()
    is_patient = recognised([screened.fingerprint for screened in listed], patients)
    if names := [screened.entry.recording for screened in compress(listed, is_patient)]:
        raise NeurofoldError(
            f"reference= must list controls only, and the run was trained on {', '.join(names)} as patients. "
            "Remove them from the reference."
        )


def _normal_values(controls: Sequence[Control]) -> NormalValues:
    profiles = np.array([control.screened.profile for control in controls])
    return NormalValues.of(profiles, np.array([control.entry.subject for control in controls]))


def _trained_values(trained: TrainedOn, muscles: set[str]) -> NormalValues:
    """Those of the training controls in these muscles, or in all if the run lacks any of them."""
    if MUSCLE in trained.recordings and "" not in muscles:
        names = trained.recordings[MUSCLE].map(_muscle_name)
        people = trained.recordings["subject"].groupby(names).nunique()
        if all(people.get(muscle, 0) >= FEWEST_PEOPLE for muscle in muscles):
            trained = trained.only(names.isin(muscles))
    return NormalValues.of(trained.profiles.vectors, trained.recordings["subject"].to_numpy(str))


def _muscle_name(cell: object) -> str:
    return "" if pd.isna(cell) else category_name(cell).casefold()


def _describe(
    recordings: int, people: int, by_muscle: dict[str, Adaptation], gain: float
) -> list[Note]:
    notes = [
        Note(
            f"The features were adapted to this clinic by {recordings} recordings of {people} controls."
        )
    ]
    counts = {muscle: adaptation.new.people for muscle, adaptation in by_muscle.items()}
    if counts:
        listed = ", ".join(f"{muscle} ({count} controls)" for muscle, count in counts.items())
        notes.append(Note(f"These muscles have normal values of their own: {listed}."))
    if gain != 1:
        notes.append(
            Note(
                f"The controls' signals are {gain:.3g} times those in training, so all were divided by that."
            )
        )
    if (fewest := min([people, *counts.values()])) < ENOUGH_PEOPLE:
        notes.append(
            Note.warning(
                f"{fewest} controls give uncertain normal values. Use {ENOUGH_PEOPLE} or more."
            )
        )
    return notes
