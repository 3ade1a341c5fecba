"""What can be wrong with a signal that reads well. Each measure is gathered a block at a time."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.fft import prev_fast_len

from neurofold.dsp.spectra import periodogram, segments_of
from neurofold.io.samples import Block, block_spans, blocks
from neurofold.io.types import Finding, RecordingData

_FLAT = 0.9  # the share of samples that equal the one before
_CLIPPED = 0.001  # the share of samples that stay at the highest or lowest value
_PLAUSIBLE = (0.1, 10_000.0)  # SD in µV
_SLOWEST_FOR_HUM = 110  # Hz


class _Rail:
    """Each channel's highest value so far, and how many samples have stayed at it."""

    def __init__(self, channels: int) -> None:
        self.level, self.stays = np.full(channels, -np.inf), np.zeros(channels)

    def add(self, block: Block, stays: NDArray[np.bool_]) -> None:
        level = np.maximum(self.level, block.max(axis=1))
        earlier = np.where(level > self.level, 0, self.stays)
        self.level, self.stays = (
            level,
            earlier + (stays & (block[:, 1:] == level[:, None])).sum(axis=1),
        )


def typical_amplitude(recording: RecordingData) -> float:
    """The median SD of the channels that have a signal, in µV."""
    by_block = [
        (block.shape[1], block.mean(axis=1), block.var(axis=1)) for block in blocks(recording.data)
    ]
    lengths, means, variances = map(np.array, zip(*by_block, strict=True))
    weights = lengths / lengths.sum()
    spreads = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def check_quality(
    name: str, recording: RecordingData, amplitude: float | None = None
) -> list[Finding]:
    """The findings of one recording. A caller that knows its `typical_amplitude` saves reading it once more."""

    def named(mask: Iterable[bool]) -> str:
        return ", ".join(
            channel for channel, is_named in zip(recording.channels, mask, strict=True) if is_named
        )

    staying, at_rail, density = _measure(recording)
    is_flat = staying > _FLAT
    if is_flat.all():
        return [Finding(name, "dead", f"it is dead: {staying.mean():.1%} of it is flat.")]
    clipped = np.where(is_flat, 0, at_rail)
    is_clipped = clipped > max(_CLIPPED, 5 / recording.data.shape[1])
    amplitude = typical_amplitude(recording) if amplitude is None else amplitude
    messages = {}
    if is_flat.any():
        messages["flat_channel"] = f"{named(is_flat)} is flat."
    if is_clipped.any():
        messages["clipped"] = (
            f"{named(is_clipped)} saturates for up to {clipped.max():.1%} of the time."
        )
    if hum := _mains(density, recording.rate):
        messages["mains"] = (
            f"{hum[0]} Hz hum is {hum[1]:.0%} of its power; add signal.mains={hum[0]}."
        )
    if not _PLAUSIBLE[0] <= amplitude <= _PLAUSIBLE[1]:
        messages["amplitude"] = f"an SD of {amplitude:.3g} µV is implausible; check its unit."
    return [Finding(name, kind, message) for kind, message in messages.items()]


def _measure(recording: RecordingData) -> tuple[Block, Block, Block]:
    """For each channel, the shares of samples that stay as they were and that stay at an extreme; and the
    spectrum of all, in bins of about a hertz and of any scale."""
    (channels, length), segment = recording.data.shape, _segment(recording.rate)
    staying, top, bottom = np.zeros(channels), _Rail(channels), _Rail(channels)
    density = np.zeros(segment // 2 + 1)
    for start, stop in block_spans(recording.data, segment):
        block = recording.data[:, max(start - 1, 0) : stop]
        stays = block[:, 1:] == block[:, :-1]
        staying += stays.sum(axis=1)
        top.add(block, stays)
        bottom.add(-block, stays)
        if recording.rate > _SLOWEST_FOR_HUM and stop - start >= segment:
            _, densities = periodogram(
                segments_of(block[:, start - stop :], segment, segment), recording.rate
            )
            density += densities.sum(axis=(0, 1))
    return staying / (length - 1), (top.stays + bottom.stays) / (length - 1), density


def _segment(rate: float) -> int:
    """About a second. A length with a large prime factor, such as 23,438, would take ten times as long."""
    return prev_fast_len(max(1, round(rate)), real=True)


def _mains(density: Block, rate: float) -> tuple[int, float] | None:
    """A line at 50 or 60 Hz that stands far above its neighbours and holds a tenth of the power."""
    frequencies = np.fft.rfftfreq(_segment(rate), 1 / rate)
    for mains in (50, 60) if density.any() else ():
        distance = np.abs(frequencies - mains)
        line, beside = density[distance < 1.5], density[(distance > 2.5) & (distance < 10)]
        if line.size and line.max() > 20 * np.median(beside) and line.sum() > 0.1 * density.sum():
            return mains, float(line.sum() / density.sum())
    return None
