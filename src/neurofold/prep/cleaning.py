"""Re-reference and filter a recording, and tell which of its windows are artefacts."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats
from neurofold.dsp.filters import bandpass, notch
from neurofold.dsp.mains import MAINS, remove_hum
from neurofold.errors import NeurofoldError
from neurofold.recordings.channels import canonical_channel
from neurofold.recordings.types import Recording
from neurofold.settings.experiment import SignalSettings

DEFAULT_LIMIT = 3.0  # of signal.reject=true
_FLAT = 0.05  # of a channel's usual range


def reference_channels(asked: Any, channels: Sequence[str]) -> tuple[str, ...]:
    """The channels whose mean `signal.reference` subtracts, in a cohort that has `channels`."""
    if asked is None:
        return ()
    if str(asked).casefold() != "average":
        return tuple(canonical_channel(str(name)) for name in (asked if isinstance(asked, list) else [asked]))
    if len(channels) < 2:
        raise NeurofoldError("signal.reference=average would leave nothing of a single channel. Leave the key out.")
    return tuple(channels)


def rejection_limit(signal: SignalSettings) -> float:
    return DEFAULT_LIMIT if signal.reject is True else float(signal.reject)


def rereferenced(recording: Recording, channels: Sequence[str], reference: Sequence[str]) -> Recording:
    """`channels`, each minus the mean of the `reference` channels."""
    if not reference:
        return recording

    def rows(names: Sequence[str]) -> Floats:
        return recording.data[[recording.channels.index(name) for name in names]]

    return dataclasses.replace(recording, data=rows(channels) - rows(reference).mean(axis=0), channels=tuple(channels))


def filtered(recording: Recording, signal: SignalSettings) -> Floats:
    """Each continuous stretch is filtered alone, so that no trial rings into the next."""
    if not (signal.band or signal.notch or signal.mains):
        return recording.data
    result = np.empty_like(recording.data)
    for start, end in recording.stretches():
        stretch = recording.data[:, start:end]
        if signal.mains:
            stretch = remove_hum(stretch, recording.rate, MAINS if signal.mains == "auto" else [float(signal.mains)])
        if signal.notch and signal.notch < recording.rate / 2:
            stretch = notch(stretch, recording.rate, signal.notch)
        if signal.band:
            stretch = bandpass(stretch, recording.rate, signal.band[0] or None, signal.band[1])
        result[:, start:end] = stretch
    return result


def is_artefact(ranges: Floats, limit: float) -> NDArray[np.bool_]:
    """`ranges` is each window's peak-to-peak amplitude, as windows x channels. A window is an artefact if a channel
    swings `limit` times as far as it usually does in this recording, or hardly at all. Nothing depends on the unit,
    on other recordings or on a label."""
    usual = np.median(ranges, axis=0)
    return ((ranges > limit * usual) | (ranges < _FLAT * usual))[:, usual > 0].any(axis=1)


def describe_rejection(names: Iterable[str], shares: Sequence[float]) -> str:
    most, name = max(zip(shares, names, strict=True))
    if not most:
        return "signal.reject found no artefact."
    return f"signal.reject dropped {np.mean(shares):.1%} of a recording on average, and most ({most:.0%}) of {name}."
