"""A clinic's own controls, by which a saved run is adapted to that clinic. They are never scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from neurofold.datasets.duplicates import recognised
from neurofold.datasets.labels import is_control_name
from neurofold.errors import NeurofoldError
from neurofold.inference.input_checks import Screened, screen
from neurofold.inference.normal_values import ENOUGH_PEOPLE, FEWEST_PEOPLE, Adaptation, NormalValues
from neurofold.inference.predictor import Predictor, TrainedOn
from neurofold.io.types import Entry
from neurofold.notes import Note
from neurofold.system.cores import parallel_map

_FAILURES_SHOWN = 3


@dataclass(frozen=True)
class Reference:
    recordings: list[Screened]
    adaptation: Adaptation
    notes: list[Note]
    control_names: tuple[str, ...]

    def people_among(self, entries: Sequence[Entry], fingerprints: Sequence[str] = ()) -> set[str]:
        """Who of `entries` is in the reference: by a shared file, the same subject id or a shared signal."""
        own = [control.entry for control in self.recordings]
        files = {entry.path.resolve() for entry in own}
        # Without a table, a file's name stands in for its person, and two folders may reuse a name.
        ids = {entry.subject.casefold() for entry in own if entry.subject != entry.path.name}
        listed = [entry for entry in entries if entry.path.resolve() in files or entry.subject.casefold() in ids]
        is_copy = recognised(fingerprints, [control.fingerprint for control in self.recordings])
        return {entry.subject for entry in (*listed, *compress(entries, is_copy))}


def read_reference(predictor: Predictor, entries: Sequence[Entry], control: str | None = None) -> Reference:
    """`control` is the clinic's name for its controls, if that is an unusual control."""
    trained_on = _adaptable(predictor)
    control_names = (predictor.run.info.classes[0], control or "")
    require_controls(entries, control_names, "If these are controls by another name, remove its label column.")
    screened = [control for control, _ in parallel_map(lambda entry: screen(predictor, entry), entries)]
    if failed := [control.objections[0] for control in screened if control.failed]:
        heading = f"{len(failed)} recording(s) of reference= cannot be used, such as:"
        raise NeurofoldError("\n".join([heading, *failed[:_FAILURES_SHOWN]]))
    _require_no_training_patient(predictor, screened)
    sound = [control for control in screened if not control.objections]
    notes = [
        Note(f"{control.entry.recording} is left out of the reference: {control.objections[0]}")
        for control in screened
        if control.objections
    ]
    people = np.array([control.entry.subject for control in sound])
    if len(set(people)) < FEWEST_PEOPLE:
        need = f"It needs {FEWEST_PEOPLE}, and {ENOUGH_PEOPLE} or more are advisable."
        raise NeurofoldError(
            "\n".join([f"reference= has sound recordings of {len(set(people))} people. {need}", *notes])
        )

    is_control = (trained_on.recordings["label"] == predictor.run.info.classes[0]).to_numpy()
    trained = NormalValues.of(
        trained_on.profiles.vectors[is_control], trained_on.recordings["subject"].to_numpy(str)[is_control]
    )
    new = NormalValues.of(np.array([control.profile for control in sound]), people)
    notes.append(Note(f"The features were adapted to this clinic by {len(sound)} recordings of {new.people} controls."))
    if new.people < ENOUGH_PEOPLE:
        notes.append(Note.warning(f"{new.people} controls give uncertain normal values. Use {ENOUGH_PEOPLE} or more."))
    return Reference(screened, Adaptation(new, trained), notes, control_names)


def require_controls(entries: Sequence[Entry], control_names: Sequence[str], remedy: str) -> None:
    """Patients in a reference would make patients look normal. An entry without a label is taken on trust."""
    patients = [
        entry for entry in entries if entry.label not in ("", *control_names) and not is_control_name(entry.label)
    ]
    if patients:
        raise NeurofoldError(
            f"reference= must list controls only, and {len(patients)} recording(s) of its people have another label, "
            f"such as {patients[0].recording} ({patients[0].label}). Remove the patients from it. {remedy}"
        )


def _require_no_training_patient(predictor: Predictor, screened: Sequence[Screened]) -> None:
    trained_on = predictor.run.recordings
    patients = trained_on.loc[trained_on["label"] != predictor.run.info.classes[0], "fingerprint"].tolist()
    is_patient = recognised([control.fingerprint for control in screened], patients)
    if names := [control.entry.recording for control, known in zip(screened, is_patient, strict=True) if known]:
        raise NeurofoldError(
            f"reference= must list controls only, and the run was trained on {', '.join(names)} as patients. "
            "Remove them from the reference."
        )


def _adaptable(predictor: Predictor) -> TrainedOn:
    """What the run was trained on, or the reason why it cannot use a reference."""
    if not predictor.takes_features:
        cause = "its model takes signals or images, which have no normal values. Use a run on features"
        cause += ", such as experiment=recommended_emg or recommended_eeg"
    elif predictor.trained_on is None:
        cause = "it was saved without its own controls' values. Train it again"
    elif not (predictor.trained_on.recordings["label"] == predictor.run.info.classes[0]).any():
        cause = "this fold saw no control. Choose another fold"
    else:
        return predictor.trained_on
    raise NeurofoldError(f"The run {predictor.run.folder} cannot use a reference: {cause}, or leave reference= out.")
