"""What is decided before any example is made.

That is what each recording must have, the pipeline for this cohort, whether its method suits the
cohort, and how many recordings fit in memory at once.
"""

import math
from dataclasses import replace
from functools import partial

from neurofold.config.preparation import Modality, band_within, prepared_rate
from neurofold.config.settings import Settings
from neurofold.config.stages import READERS_REVISION
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import band_for_baseline, window_seconds
from neurofold.datasets.recording_check import Needs
from neurofold.datasets.survey import Survey
from neurofold.errors import NeurofoldError
from neurofold.io import samples
from neurofold.io.recordings import ABSENT, REPAIRABLE
from neurofold.notes import Note
from neurofold.prep.cleaning import reference_channels
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.probe import PROBE_WINDOWS, Probe
from neurofold.prep.representations import kind_of
from neurofold.prep.windows import window_step, windows_per_batch
from neurofold.system.memory import recordings_at_once, require_memory

_SHORTEST_WINDOW = 16  # samples
_SLOWEST_FOR_MOTOR_UNITS = 1000.0  # Hz; a motor unit's potential lasts about ten milliseconds
_SAMPLE_BYTES = 8
_SIGNAL_COPIES = 4  # held while a signal is filtered or its spectrum is taken
_EXAMPLE_COPIES = 2  # as the representation gives them, and as they are stored


def needs_of(settings: Settings) -> Needs:
    """Return what the survey must find in each recording for these settings."""
    epochs = settings.signal.epochs
    seconds = None if epochs == "whole" else partial(window_seconds, settings)
    signal = settings.signal
    return Needs(
        seconds,
        events=epochs == "erp",
        classes=not settings.dataset.target,
        span=signal.span,
        annotation=signal.annotation,
    )


def plan_pipeline(settings: Settings, kind: str, survey: Survey) -> Pipeline:
    """Settle what the settings leave to the cohort: the channels, the rate and the window."""
    signal = settings.signal
    reference = reference_channels(signal.reference, survey.channels)
    channels = _choose_channels(survey, reference, signal.max_channels)
    _require_reference(survey, reference, signal.span)

    sfreq = prepared_rate(survey.rate, signal)
    if band := unstated_band(settings, survey.modality, sfreq):
        signal = replace(signal, band=band)

    length = None
    if signal.epochs != "whole":
        length = int(window_seconds(settings, survey.rate, survey.modality) * sfreq + 1e-6)
        if length < _SHORTEST_WINDOW:
            raise NeurofoldError(
                f"A window of {length} samples is too short. Raise signal.window_seconds."
            )
    # A model that met no file with an absent channel refuses one, as being of another montage.
    has_absent = any(ABSENT in checked.repairs.values() for checked in survey.kept)
    return Pipeline(
        rate=sfreq,
        channels=channels,
        window_samples=length,
        event=settings.dataset.event,
        kind=kind,
        signal=signal,
        representation=settings.representation,
        reference=reference,
        readers=READERS_REVISION,
        modality=survey.modality,
        repairs=tuple(flaw for flaw in REPAIRABLE if has_absent or flaw != ABSENT),
    )


def unstated_band(settings: Settings, modality: Modality, sfreq: float) -> list[float] | None:
    """Return the band that the baseline's features need, if no key gives them one."""
    band = band_for_baseline(modality, sfreq)
    if not band or settings.signal.band or settings.representation["name"] != "spectral":
        return None
    return band_within(band, sfreq)


def notes_on_plan(pipeline: Pipeline, survey: Survey) -> list[Note]:
    """Return the `mismatch_warnings`, and a note if only some of the channels are used."""
    notes = mismatch_warnings(pipeline)
    limit = pipeline.signal.max_channels
    if limit and limit < len(survey.channels):
        names = ", ".join(pipeline.channels)
        notes.append(Note(f"Only the channels {names} are used (signal.max_channels)."))
    return notes


def mismatch_warnings(pipeline: Pipeline) -> list[Note]:
    """Return notes on a notch that does nothing, and on a recipe for another modality."""
    notes = []
    sfreq = pipeline.rate
    notch = pipeline.signal.notch
    if notch and notch >= sfreq / 2:
        reason = f"at {sfreq:g} Hz, a signal ends at {sfreq / 2:g} Hz"
        notes.append(Note(f"signal.notch={notch:g} is not applied: {reason}."))

    name = pipeline.component.name
    modality = pipeline.modality
    if name == "covariance" and modality.is_emg:
        text = (
            "representation=covariance, as in recommended_eeg, is for EEG, and leaves the muscle "
            f"out of {modality.words}. Use experiment=recommended_emg."
        )
    elif name == "motor_units" and not modality.is_emg:
        text = (
            "representation=motor_units, as in recommended_emg, is for needle EMG, and this is "
            "EEG. Use experiment=recommended_eeg."
        )
    elif name == "motor_units" and (
        modality is Modality.SURFACE_EMG or sfreq < _SLOWEST_FOR_MOTOR_UNITS
    ):
        text = (
            f"representation=motor_units is for needle EMG. In {modality.words} at {sfreq:g} Hz, "
            "its potentials are not those of single motor units."
        )
    else:
        return notes
    return [*notes, Note.warning(text)]


def threads_to_prepare(pipeline: Pipeline, survey: Survey, probe: Probe | None) -> int:
    """Return how many recordings fit in memory at once. Raise if the longest does not."""
    longest = max(survey.kept, key=lambda check: check.seconds)
    needed = bytes_to_prepare(pipeline, round(longest.seconds * pipeline.rate), probe)
    work = f"Preparing {longest.entry.recording} as {pipeline.component}"
    if pipeline.window_samples is None:
        work += ", all at once for signal.epochs=whole,"
    remedy = (
        "Use fewer channels (signal.max_channels), less time (signal.span) "
        "or a lower rate (signal.max_rate)"
    )
    require_memory(needed, work, remedy)
    return recordings_at_once(2 * needed)  # since the estimate is a low one


def bytes_to_prepare(pipeline: Pipeline, n_times: int, probe: Probe | None) -> int:
    """Estimate the memory that a recording of `n_times` samples takes.

    The estimate is a low one, so that work which fits is not refused. The probe tells the size of
    an example.
    """
    representation = pipeline.component
    length = pipeline.window_samples or n_times
    window_values = len(pipeline.channels) * length
    n_windows = n_probe_windows = 1
    if pipeline.window_samples and pipeline.signal.epochs != "erp":
        step = window_step(length, pipeline.signal.overlap)
        n_windows = max(1, (n_times - length) // step + 1)
        n_probe_windows = PROBE_WINDOWS

    batch_size = n_windows
    takes_one_array = representation.pools_windows and not representation.is_built_in
    if n_windows * window_values > samples.BLOCK_VALUES and not takes_one_array:
        batch_size = windows_per_batch(window_values)
    signal_bytes = _SIGNAL_COPIES * _SAMPLE_BYTES * batch_size * window_values
    if probe is None:
        return signal_bytes

    # A recording's features are held together, and its series or images a batch at a time.
    shape = tuple(probe.shape.tolist())
    if representation.pools_windows:
        n_held = 1
    elif kind_of(shape[1:]) == "features":
        n_held = n_windows
    else:
        n_held = batch_size
    bytes_per_window = math.prod(shape) * probe.values.itemsize // n_probe_windows
    return signal_bytes + _EXAMPLE_COPIES * n_held * bytes_per_window


def _choose_channels(
    survey: Survey, reference: tuple[str, ...], limit: int | None
) -> tuple[str, ...]:
    """Return at most `limit` of the cohort's channels: the middle one of each equal share."""
    # Against itself, a channel is flat.
    channels = tuple(name for name in survey.channels if (name,) != reference)
    if not channels:
        raise NeurofoldError(
            f"signal.reference={reference[0]} is the only channel. Leave the key out."
        )
    if not limit or limit >= len(channels):
        return channels
    return tuple(channels[odd * len(channels) // (2 * limit)] for odd in range(1, 2 * limit, 2))


def _require_reference(
    survey: Survey, reference: tuple[str, ...], span: list[float | None] | None
) -> None:
    """Refuse a reference that the files lack. It need not be among the channels that are used."""
    unseen = [name for name in reference if name not in survey.channels]
    if not unseen:
        return
    entry = survey.entries[0]
    sound = [name for name in survey.channels if name not in survey.kept[0].repairs]
    try:
        read_entry(entry, [*sound, *unseen], span)
    except NeurofoldError:
        raise NeurofoldError(
            f"signal.reference names {', '.join(unseen)}, which {entry.path} does not have. Write "
            f"signal.reference=average, or name channels such as {', '.join(survey.channels[:4])}."
        ) from None
