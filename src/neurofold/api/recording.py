"""A recording that is in memory already."""

import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.mne_objects import source_from_mne
from neurofold.io.recordings import Channel, ChannelData, Event, Source
from neurofold.io.units import microvolts_in


@dataclass(frozen=True, eq=False)
class Recording:
    """One person's signal, for `cross_validate` and `predict`.

    Parameters
    ----------
    signal : mne.io.Raw, mne.Epochs or array
        An MNE object's bad channels, bad spans and events are honoured. An array has the shape
        (samples,), (channels, samples) or (trials, channels, samples).
    subject : str or int, optional
        The person's id, which keeps their recordings together. Training needs it.
    label : str or int, optional
        The person's class. Training needs it, unless ``dataset.target`` names a number to predict.
    rate : float, optional
        An array's sampling rate, in Hz. An array needs it.
    unit : str, optional
        An array's unit: "uV", "mV", "V", or the size of a count, such as "0.25uV". An array
        needs it.
    channels : list of str, optional
        A name for each of an array's channels. Without it they are numbered.
    events : list of (float, str), optional
        For an array, each event's time in seconds from the first sample, and its name.
    covariates : dict, optional
        Facts such as ``{"age": 61}``, which are checked as confounds, like further columns of
        a table. ``dataset.target`` and ``dataset.visit`` name their columns among these.
    """

    signal: Any = field(repr=False)
    _: KW_ONLY
    subject: str | int | None = None
    label: str | int | None = None
    rate: float | None = None
    unit: str | None = None
    channels: Sequence[str] | None = None
    events: Sequence[tuple[float, str]] | None = field(default=None, repr=False)
    covariates: Mapping[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        source_of_recording(self)  # a mistake shows on the line that made it


def source_of_recording(recording: Recording) -> Source:
    """Return the recording as a file's reader would give it, or say what is wrong with it."""
    mne = sys.modules.get("mne")  # whoever has an MNE object has loaded it
    try:
        if not mne or not isinstance(recording.signal, mne.io.BaseRaw | mne.BaseEpochs):
            return _source_from_array(recording)
        for key in ("rate", "unit", "channels", "events"):
            if getattr(recording, key) is not None:
                raise NeurofoldError(f"an MNE object states its {key}. Leave {key}= out.")
        return source_from_mne(recording.signal)
    except NeurofoldError as error:
        owner = "" if recording.subject is None else f" of {recording.subject}"
        raise error.located_at(f"The Recording{owner}") from None


def _source_from_array(recording: Recording) -> Source:
    """Check what is stated of an array. Its trials are joined, with a break between each two."""
    trials = _as_trials(recording.signal)
    n_trials, n_channels, n_samples = trials.shape
    if not isinstance(recording.rate, numbers.Real) or not 0 < float(recording.rate) < math.inf:
        raise NeurofoldError(
            "an array does not state its sampling rate. Give it in Hz, as in rate=256."
        )
    sfreq = float(recording.rate)
    microvolts = microvolts_in(recording.unit) if isinstance(recording.unit, str) else None
    if not microvolts:
        raise NeurofoldError('an array does not state its unit. Give unit="uV", "mV" or "V".')
    names = recording.channels
    if names is None:
        names = [f"ch{index + 1}" for index in range(n_channels)]
    if isinstance(names, str) or len(names) != n_channels:
        raise NeurofoldError(
            f"its array has {n_channels} channel(s). Give channels= a list of as many names."
        )

    length = n_trials * n_samples
    starts = tuple(range(0, length, n_samples))
    events: tuple[Event, ...] = ()
    if recording.events is not None:
        events = _as_events(recording.events, sfreq, length)
    elif n_trials > 1:
        events = tuple(Event(start, "trial") for start in starts)

    def load(rows: list[int]) -> ChannelData:
        joined = np.hstack(list(trials[:, rows])).astype(np.float64)
        return ChannelData(joined * microvolts, sfreq, events, breaks=starts[1:])

    return Source(tuple(Channel(str(name)) for name in names), load)


def _as_trials(signal: Any) -> np.ndarray:
    """Return the signal with the shape (trials, channels, samples)."""
    try:
        values = np.asarray(signal)
    except (ValueError, TypeError, RuntimeError):
        values = np.empty(0)  # which is refused next
    if values.dtype.kind not in "fiu" or values.ndim not in (1, 2, 3) or not values.size:
        raise NeurofoldError(
            f"its signal is a {type(signal).__name__} that holds no array of real numbers with one "
            "to three axes. Give such an array, or an MNE Raw or Epochs. Files go in a table."
        )
    trials = values.reshape((1,) * (3 - values.ndim) + values.shape)
    if trials.shape[1] > trials.shape[2]:
        raise NeurofoldError(
            f"its array of shape {values.shape} has more channels than samples. Transpose it."
        )
    return trials


def _as_events(pairs: Sequence[tuple[float, str]], sfreq: float, length: int) -> tuple[Event, ...]:
    """Return pairs of seconds and a name as the events of a signal of `length` samples."""
    try:
        events = tuple(Event(round(float(seconds) * sfreq), str(name)) for seconds, name in pairs)
    except (TypeError, ValueError, OverflowError):
        raise NeurofoldError(
            'events= takes pairs of seconds and a name, as in [(1.5, "target")].'
        ) from None
    if not all(0 <= event.sample < length for event in events):
        raise NeurofoldError(
            f"an event lies outside its {length / sfreq:g} s. Give times in seconds, not samples."
        )
    return events
