"""Re-reference and filter a recording, and tell which of its windows are artefacts."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.config.settings import SignalSettings
from neurofold.dsp.batches import Floats
from neurofold.dsp.filters import bandpass, notch, ringing_samples
from neurofold.dsp.mains import MAINS, find_hum
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Samples, Signal, blockwise, end_to_end, loaded_if_small, part_of
from neurofold.notes import Note

DEFAULT_LIMIT = 3.0  # of signal.reject=true
_FLAT = 0.05  # of a channel's usual range


def reference_channels(asked: Any, channels: Sequence[str]) -> tuple[str, ...]:
    """The channels whose mean `signal.reference` subtracts, in a cohort that has `channels`."""
    if asked is None:
        return ()
    if str(asked).casefold() != "average":
        return tuple(
            canonical_channel(str(name)) for name in (asked if isinstance(asked, list) else [asked])
        )
    if len(channels) < 2:
        raise NeurofoldError(
            "signal.reference=average would leave nothing of a single channel. Leave the key out."
        )
    return tuple(channels)


def rejection_limit(signal: SignalSettings) -> float:
    return DEFAULT_LIMIT if signal.reject is True else float(signal.reject)


def rereferenced(
    recording: RecordingData, channels: Sequence[str], reference: Sequence[str]
) -> RecordingData:
    """`channels`, each minus the mean of the `reference` channels."""
    if not reference:
        return recording

    kept, subtracted = (
        [recording.channels.index(name) for name in names] for names in (channels, reference)
    )

    def read(start: int, stop: int) -> Floats:
        block = recording.data[:, start:stop]
        return block[kept] - block[subtracted].mean(axis=0)

    data = loaded_if_small(Samples((len(kept), recording.data.shape[1]), read))
    return dataclasses.replace(recording, data=data, channels=tuple(channels))


def filtered(recording: RecordingData, signal: SignalSettings) -> Signal:
    """Each continuous stretch is filtered alone, so that no trial rings into the next."""
    if not (signal.band or signal.notch or signal.mains):
        return recording.data
    stretches = [part_of(recording.data, span) for span in recording.stretches()]
    return loaded_if_small(
        end_to_end([_filtered_stretch(stretch, recording.rate, signal) for stretch in stretches])
    )


def _filtered_stretch(stretch: Signal, rate: float, signal: SignalSettings) -> Signal:
    """A part of a long stretch is filtered with so much on each side that the cuts leave no trace in it."""
    notch_at = signal.notch if signal.notch and signal.notch < rate / 2 else None
    margin = ringing_samples(rate, signal.band, notch_at)
    if signal.mains:
        hum = find_hum(stretch, rate, MAINS if signal.mains == "auto" else [float(signal.mains)])
        stretch = blockwise(stretch, hum.removed_from, 2 * hum.segment, hum.hop)

    def linear_filters(block: Floats) -> Floats:
        block = notch(block, rate, notch_at) if notch_at else block
        return (
            bandpass(block, rate, signal.band[0] or None, signal.band[1]) if signal.band else block
        )

    return blockwise(stretch, linear_filters, margin)


def is_artefact(ranges: Floats, limit: float) -> NDArray[np.bool_]:
    """`ranges` is each window's peak-to-peak amplitude, as windows x channels. A window is an artefact if a channel
    swings `limit` times as far as it usually does in this recording, or hardly at all. Nothing depends on the unit,
    on other recordings or on a label."""
    usual = np.median(ranges, axis=0)
    return np.asarray(
        ((ranges > limit * usual) | (ranges < _FLAT * usual))[:, usual > 0].any(axis=1)
    )


def describe_rejection(names: Iterable[str], shares: Sequence[float]) -> Note:
    most, name = max(zip(shares, names, strict=True))
    if not most:
        return Note("signal.reject found no artefact.")
    return Note(
        f"signal.reject dropped {np.mean(shares):.1%} of a recording on average. "
        f"The largest loss was {most:.0%}, in {name}."
    )
