"""Whether a method suits a cohort, as far as can be told before any example is made."""

from neurofold.config.components import representation_of
from neurofold.datasets.modality import named_as_eeg
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline

_SLOWEST_FOR_MOTOR_UNITS = 1000.0  # Hz; a motor unit's potential lasts about ten milliseconds


def mismatch_warnings(pipeline: Pipeline) -> list[Note]:
    return [*_idle_notch(pipeline), *_needle_method_on_eeg(pipeline)]


def _idle_notch(pipeline: Pipeline) -> list[Note]:
    notch = pipeline.signal.notch
    if not notch or notch < pipeline.rate / 2:
        return []
    return [
        Note(
            f"signal.notch={notch:g} is not applied: at {pipeline.rate:g} Hz, "
            f"a signal ends at {pipeline.rate / 2:g} Hz."
        )
    ]


def _needle_method_on_eeg(pipeline: Pipeline) -> list[Note]:
    """A warning if a method for needle EMG is given what looks like EEG."""
    if representation_of(pipeline.representation).name != "motor_units":
        return []
    method = "representation=motor_units, as in recommended_emg, is for needle EMG"
    if sites := named_as_eeg(pipeline.channels):
        return [
            Note.warning(
                f"{method}, and {', '.join(sites[:3])} look(s) like EEG. For EEG, use experiment=recommended_eeg."
            )
        ]
    if pipeline.rate < _SLOWEST_FOR_MOTOR_UNITS:
        return [
            Note.warning(
                f"{method}, and {pipeline.rate:g} Hz is too slow for that. For EEG, use experiment=recommended_eeg."
            )
        ]
    return []
