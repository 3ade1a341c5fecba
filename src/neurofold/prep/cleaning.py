"""Re-reference and filter a recording, and tell which of its windows are artefacts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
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
from neurofold.prep.windows import WindowsLike, batches

DEFAULT_LIMIT = 3.0  # of signal.reject=true
_FLAT = 0.05  # of a channel's usual range


def reference_channels(asked: Any, channels: Sequence[str]) -> tuple[str, ...]:
    """Return the channels whose mean `signal.reference` subtracts, in a cohort of `channels`."""
    if asked is None:
        return ()
    if str(asked).casefold() != "average":
        names = asked if isinstance(asked, list) else [asked]
        return tuple(canonical_channel(str(name)) for name in names)
    if len(channels) < 2:
        raise NeurofoldError(
            "signal.reference=average would leave nothing of a single channel. Leave the key out."
        )
    return tuple(channels)


def rereferenced(
    recording: RecordingData, channels: Sequence[str], reference: Sequence[str]
) -> RecordingData:
    """Return `channels`, each minus the mean of the `reference` channels."""
    if not reference:
        return recording
    kept = [recording.channels.index(name) for name in channels]
    subtracted = [recording.channels.index(name) for name in reference]

    def read(start: int, stop: int) -> Floats:
        block = recording.data[:, start:stop]
        return block[kept] - block[subtracted].mean(axis=0)

    data = Samples((len(kept), recording.data.shape[1]), read)
    return replace(recording, data=loaded_if_small(data), channels=tuple(channels))


def filtered(recording: RecordingData, signal: SignalSettings) -> RecordingData:
    """Filter each continuous segment alone, so that no trial rings into the next."""
    if not (signal.band or signal.notch or signal.mains):
        return recording
    segments = []
    for span in recording.segments():
        segments.append(_filter_segment(part_of(recording.data, span), recording.rate, signal))
    return replace(recording, data=loaded_if_small(end_to_end(segments)))


def rejection_limit(signal: SignalSettings) -> float:
    """Return how many times its usual range a channel may swing."""
    return DEFAULT_LIMIT if signal.reject is True else float(signal.reject)


def is_artefact(windows: WindowsLike, limit: float) -> NDArray[np.bool_]:
    """Return for each window whether a channel swings too far in it, or hardly at all.

    A channel's peak-to-peak range may be `limit` times its median over this recording's windows.
    Nothing depends on the unit, on other recordings or on a label.
    """
    ranges = np.vstack([np.ptp(batch, axis=-1) for batch in batches(windows)])
    usual = np.median(ranges, axis=0)
    is_unusual = (ranges > limit * usual) | (ranges < _FLAT * usual)
    return is_unusual[:, usual > 0].any(axis=1)


def describe_rejection(names: Iterable[str], shares: Sequence[float]) -> Note:
    """Return a note on the shares of these recordings that `signal.reject` dropped."""
    largest, name = max(zip(shares, names, strict=True))
    if not largest:
        return Note("signal.reject found no artefact.")
    return Note(
        f"signal.reject dropped {np.mean(shares):.1%} of a recording on average. "
        f"The largest loss was {largest:.0%}, in {name}."
    )


def _filter_segment(segment: Signal, sfreq: float, signal: SignalSettings) -> Signal:
    """Remove the hum, then apply the notch and the band-pass.

    A long segment is filtered in blocks, with margins so wide that the cuts leave no trace.
    """
    notch_hz = signal.notch if signal.notch and signal.notch < sfreq / 2 else None
    margin = ringing_samples(sfreq, signal.band, notch_hz)
    if signal.mains:
        candidates = MAINS if signal.mains == "auto" else [float(signal.mains)]
        hum = find_hum(segment, sfreq, candidates)
        segment = blockwise(segment, hum.removed_from, 2 * hum.segment, hum.hop)

    def linear_filters(block: Floats) -> Floats:
        if notch_hz:
            block = notch(block, sfreq, notch_hz)
        if signal.band:
            block = bandpass(block, sfreq, signal.band[0] or None, signal.band[1])
        return block

    return blockwise(segment, linear_filters, margin)
