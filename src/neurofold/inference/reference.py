"""A clinic's own controls, by which a saved run is adapted to that clinic. They are never scored.

They give the gain of the clinic's device, and the normal values of each feature for each muscle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from neurofold.config.preparation import Modality
from neurofold.datasets.acquisition import band_level
from neurofold.datasets.labels import is_control_name
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.datasets.recording_check import CheckedRecording, examine
from neurofold.dsp.batches import Floats
from neurofold.errors import NeurofoldError
from neurofold.inference.normal_values import Adaptation, NormalValues
from neurofold.inference.predictor import Predictor, TrainedOn
from neurofold.inference.screening import (
    Scale,
    Screened,
    flag_of,
    recognised_names,
    require_channels,
    screen,
)
from neurofold.io.recordings import Entry
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.notes import Note, Severity
from neurofold.prep.pipeline import Examples
from neurofold.storage.exports import Export
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once

MUSCLE = "muscle"  # the column by which normal values are kept apart
FEWEST_PEOPLE = 3
_ENOUGH_PEOPLE = 10
_FAILURES_SHOWN = 3
_LEAST_GAIN = 2.0  # a gain within this factor of 1 is left to the normal values
# Release 0.1 left every gain to them. Its models keep their predictions as far as that can work.
_LEAST_GAIN_IN_0_1 = 10.0


@dataclass(frozen=True)
class Reference:
    """A clinic's controls, and the adaptation that follows from them."""

    listed: list[Screened]
    controls: list[Screened]  # the listed recordings that are sound, and give the normal values
    examples: list[Examples]  # of each of the controls
    muscles: set[str]  # of the controls; "" stands for one that is not named
    scale: Scale
    pooled: Adaptation  # for a recording whose muscle has no normal values of its own
    by_muscle: dict[str, Adaptation]
    notes: list[Note]
    control_names: tuple[str, ...]

    def adaptation_for(self, entry: Entry) -> Adaptation:
        """Return the adaptation for a recording's muscle."""
        return self.by_muscle.get(muscle_of(entry), self.pooled)

    def lacks(self, muscle: str) -> bool:
        """Return whether the reference is known to have too few controls for this muscle."""
        return any(self.muscles) and muscle not in ("", *self.by_muscle)

    def people_among(self, entries: Sequence[Entry], read: Sequence[Screened] = ()) -> set[str]:
        """Return who of `entries` is in the reference, by a shared file or the same subject id.

        Those of their recordings that have been `read` are also recognised by their signal.
        """
        files, ids = set(), set()
        for screened in self.listed:
            entry = screened.entry
            files.add(entry.path.resolve())
            # Without a table, a file's name stands in for its person, and folders may reuse a name.
            if entry.subject not in (entry.path.name, entry.recording):
                ids.add(entry.subject.casefold())
        copies = recognised_names(read, [screened.fingerprint for screened in self.listed])

        people = set()
        for entry in entries:
            is_listed = entry.path.resolve() in files or entry.subject.casefold() in ids
            if is_listed or entry.recording in copies:
                people.add(entry.subject)
        return people


def read_reference(
    predictor: Predictor,
    entries: Sequence[Entry],
    inputs: Sequence[Entry],
    control_name: str | None = None,
) -> Reference:
    """Read and check a clinic's controls, and work out how they adapt the run.

    A file that is also among the `inputs` has the covariates that it has there. `control_name` is
    the clinic's name for its controls, if that is an unusual one.
    """
    trained = _training_controls(predictor)
    control_names = (predictor.run.info.classes[0], control_name or "")
    remedy = "If these are controls by another name, remove its label column."
    require_controls(entries, control_names, remedy)
    entries = _with_covariates_of(inputs, entries)
    scale = _expected_scale(predictor, entries, trained)

    listed, controls, examples, notes = [], [], [], []
    screen_entry = partial(screen, predictor, scale=scale)
    for screened, prepared in parallel_map(screen_entry, entries, most=recordings_at_once()):
        listed.append(screened)
        # Normal values need sound signals, so even a flaw that would keep a label leaves one out.
        flaws = screened.objections or screened.having(Severity.FLAW)
        if flaws:
            text = f"{screened.entry.recording} is left out of the reference: {flag_of(flaws[0])}"
            notes.append(Note(text, kind="left_out_of_reference"))
        elif prepared:
            controls.append(screened)
            examples.append(prepared.examples.first)
    _require_readable(predictor, listed)
    _require_no_training_patient(predictor, listed)
    people = len({control.entry.subject for control in controls})
    if people < FEWEST_PEOPLE:
        heading = (
            f"reference= has sound recordings of {people} people. "
            f"It needs {FEWEST_PEOPLE}, and {_ENOUGH_PEOPLE} or more are advisable."
        )
        raise NeurofoldError("\n".join([heading, *notes]))

    muscles = {muscle_of(control.entry) for control in controls}
    pooled = _fit_adaptation(controls, trained, muscles)
    by_muscle = {}
    for muscle in sorted(muscles - {""}):
        adaptation = _fit_adaptation(controls, trained, {muscle})
        if adaptation.new.people >= FEWEST_PEOPLE:
            by_muscle[muscle] = adaptation
    notes += _describe(len(controls), people, by_muscle if len(muscles) > 1 else {}, scale.gain)
    return Reference(
        listed, controls, examples, muscles, scale, pooled, by_muscle, notes, control_names
    )


def require_controls(entries: Sequence[Entry], control_names: Sequence[str], remedy: str) -> None:
    """Refuse patients in a reference, where they would make other patients look normal.

    A recording without a label is taken on trust.
    """
    patients = []
    for entry in entries:
        if entry.label not in ("", *control_names) and not is_control_name(entry.label):
            patients.append(entry)
    if patients:
        raise NeurofoldError(
            f"reference= must list controls only, and {len(patients)} recording(s) of its people "
            f"have another label, such as {patients[0].recording} ({patients[0].label}). "
            f"Remove the patients from it. {remedy}"
        )


def muscle_of(entry: Entry) -> str:
    """Return a recording's muscle, or an empty string if its table does not say."""
    return _muscle_name(entry.covariates.get(MUSCLE))


def _muscle_name(cell: object) -> str:
    return "" if pd.isna(cell) else category_name(cell).casefold()


def _training_controls(predictor: Predictor) -> TrainedOn:
    """Return the controls that the run was trained on, or say why it cannot use a reference."""
    if not predictor.takes_features:
        cause = (
            "its model takes signals or images, which have no normal values. "
            "Use a run on features, such as experiment=recommended_emg or recommended_eeg"
        )
    elif isinstance(predictor.run, Export):
        cause = "an exported copy holds none of its own controls' values. Use the run itself"
    elif predictor.trained_on is None:
        cause = "it was saved without its own controls' values. Train it again"
    else:
        is_control = predictor.trained_on.recordings["label"] == predictor.run.info.classes[0]
        if is_control.any():
            return predictor.trained_on.only(is_control)
        cause = "this fold saw no control. Choose another fold"
    raise NeurofoldError(
        f"The run {predictor.folder} cannot use a reference: {cause}, or leave reference= out."
    )


def _with_covariates_of(inputs: Sequence[Entry], entries: Sequence[Entry]) -> list[Entry]:
    """Return `entries`, each with the further covariates that its file has among the `inputs`."""
    by_file = {entry.path.resolve(): entry.covariates for entry in inputs}
    completed = []
    for entry in entries:
        covariates = by_file.get(entry.path.resolve(), {}) | entry.covariates
        completed.append(replace(entry, covariates=covariates))
    return completed


def _expected_scale(predictor: Predictor, entries: Sequence[Entry], trained: TrainedOn) -> Scale:
    """Return where the training recordings would lie on this clinic's device.

    Their range is multiplied by the ratio of the median amplitudes of both clinics' controls. That
    ratio is also the gain, if the spectra cannot give one.
    """
    pipeline = predictor.pipeline
    training = Scale.of_training(predictor)

    def check_of(entry: Entry) -> CheckedRecording | None:
        try:
            return examine(entry, pipeline.read(entry), pipeline.event, pipeline.modality)
        except NeurofoldError:
            return None  # screening says why

    amplitudes, spectra = [], []
    for check in parallel_map(check_of, entries, most=recordings_at_once()):
        if check and check.amplitude > 0:
            amplitudes.append(check.amplitude)
            spectra.append(check.acquisition.spectrum)
    if not amplitudes:
        return training

    ratio = float(np.median(amplitudes) / trained.recordings["amplitude"].median())
    # All EMG is read in a needle's band, as far as its rate goes, as it was for every saved model.
    band = MODALITY_BANDS[Modality.NEEDLE_EMG if pipeline.modality.is_emg else Modality.EEG].body
    gain = _spectral_gain(np.array(spectra), trained.profiles.spectra, band) or ratio
    least = _LEAST_GAIN if pipeline.readers else _LEAST_GAIN_IN_0_1
    if 1 / least < gain < least:
        gain = 1.0
    origin = "the reference leads one to expect"
    return Scale(training.lowest * ratio, training.highest * ratio, origin, gain)


def _spectral_gain(new: Floats, trained: Floats, band: tuple[float, float]) -> float | None:
    """Return the gain of the new clinic's device, from the spectra of both clinics' controls.

    The spectra are in dB, of shape (recordings, frequencies). With L a recording's mean level at
    those frequencies of `band` that every recording holds (None if there are none):

        gain = 10 ^ ((median(L_new) - median(L_trained)) / 20)

    Drift and hum can dominate an amplitude, but not the band in which the body's signal lies.
    """
    is_shared = np.isfinite(new).all(axis=0) & np.isfinite(trained).all(axis=0)
    mask = np.where(is_shared, 0, np.nan)
    new_level = np.median(band_level(new + mask, band))
    trained_level = np.median(band_level(trained + mask, band))
    decibels = new_level - trained_level
    return float(10 ** (decibels / 20)) if np.isfinite(decibels) else None


def _require_readable(predictor: Predictor, listed: Sequence[Screened]) -> None:
    """Refuse a reference with a recording that could not be read or prepared."""
    faults = [str(screened.objections[0]) for screened in listed if screened.has_failed]
    if not faults:
        return
    if len(faults) == len(listed):
        require_channels(predictor.pipeline, listed[0].entry)
    heading = f"{len(faults)} recording(s) of reference= cannot be used, such as:"
    raise NeurofoldError("\n".join([heading, *faults[:_FAILURES_SHOWN]]))


def _require_no_training_patient(predictor: Predictor, listed: Sequence[Screened]) -> None:
    """Refuse a reference with a signal that the run knows as a patient's."""
    recordings = predictor.run.recordings
    patients = recordings[recordings["label"] != predictor.run.info.classes[0]]
    names = recognised_names(listed, patients["fingerprint"].tolist())
    if names:
        raise NeurofoldError(
            "reference= must list controls only, and the run was trained on "
            f"{', '.join(names)} as patients. Remove them from the reference."
        )


def _fit_adaptation(controls: list[Screened], trained: TrainedOn, muscles: set[str]) -> Adaptation:
    """Return the adaptation between both clinics' controls in these muscles.

    If the run has too few controls for any of the muscles, all of its controls stand in.
    """
    profiles, subjects = [], []
    for control in controls:
        if muscle_of(control.entry) in muscles:
            profiles.append(control.profile)
            subjects.append(control.entry.subject)

    if MUSCLE in trained.recordings and "" not in muscles:
        names = trained.recordings[MUSCLE].map(_muscle_name)
        people = trained.recordings["subject"].groupby(names).nunique()
        if all(people.get(muscle, 0) >= FEWEST_PEOPLE for muscle in muscles):
            trained = trained.only(names.isin(muscles))
    trained_subjects = trained.recordings["subject"].to_numpy(str)
    return Adaptation(
        new=NormalValues.of(np.array(profiles), np.array(subjects)),
        trained=NormalValues.of(trained.profiles.vectors, trained_subjects),
    )


def _describe(
    recordings: int, people: int, by_muscle: dict[str, Adaptation], gain: float
) -> list[Note]:
    """Return notes on how the run was adapted, and a warning if the controls are few."""
    text = (
        f"The features were adapted to this clinic by {recordings} recordings of {people} controls."
    )
    notes = [Note(text)]
    fewest = people
    muscles = []
    for muscle, adaptation in by_muscle.items():
        muscles.append(f"{muscle} ({adaptation.new.people} controls)")
        fewest = min(fewest, adaptation.new.people)
    if muscles:
        notes.append(Note(f"These muscles have normal values of their own: {', '.join(muscles)}."))
    if gain != 1:
        text = (
            f"The controls' signals are {gain:.3g} times those in training, "
            "so all were divided by that."
        )
        notes.append(Note(text))
    if fewest < _ENOUGH_PEOPLE:
        text = f"{fewest} controls give uncertain normal values. Use {_ENOUGH_PEOPLE} or more."
        notes.append(Note.warning(text))
    return notes
