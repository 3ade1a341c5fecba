"""What can be wrong with a signal that reads well."""

from typing import Any

import numpy as np
from scipy.signal import welch

from neurofold.recordings.types import Finding, Recording

_FLAT = 0.9  # the share of samples that equal the one before
_CLIPPED = 0.001  # the share of samples that stay at the highest or lowest value
_PLAUSIBLE = (0.1, 10_000.0)  # SD in µV


def typical_amplitude(recording: Recording) -> float:
    """The median SD of the channels that have a signal, in µV."""
    spreads = np.nan_to_num(recording.data, posinf=0, neginf=0).std(axis=1)
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def check_quality(name: str, recording: Recording) -> list[Finding]:
    data = recording.data

    def named(mask: Any) -> str:
        return ", ".join(channel for channel, is_named in zip(recording.channels, mask, strict=True) if is_named)

    is_missing = ~np.isfinite(data)
    if is_missing.any():
        message = f"it has {is_missing.sum():,} NaN or infinite samples, in {named(is_missing.any(axis=1))}."
        return [Finding(name, "nan", message)]
    stays = data[:, 1:] == data[:, :-1]
    is_flat = stays.mean(axis=1) > _FLAT
    if is_flat.all():
        return [Finding(name, "dead", f"it is dead: {stays.mean():.1%} of it is flat.")]
    at_rail = (data == data.max(axis=1, keepdims=True)) | (data == data.min(axis=1, keepdims=True))
    clipped = np.where(is_flat, 0, (stays & at_rail[:, 1:]).mean(axis=1))
    is_clipped = clipped > max(_CLIPPED, 5 / data.shape[1])
    amplitude, hum = typical_amplitude(recording), _mains(recording)
    found = {
        "flat_channel": is_flat.any() and f"{named(is_flat)} is flat.",
        "clipped": is_clipped.any() and f"{named(is_clipped)} saturates for up to {clipped.max():.1%} of the time.",
        "mains": hum and f"{hum[0]} Hz hum is {hum[1]:.0%} of its power; signal.notch={hum[0]} removes it.",
        "amplitude": not _PLAUSIBLE[0] <= amplitude <= _PLAUSIBLE[1]
        and f"an SD of {amplitude:.3g} µV is implausible; check its unit.",
    }
    return [Finding(name, kind, str(message)) for kind, message in found.items() if message]


def _mains(recording: Recording) -> tuple[int, float] | None:
    """A line at 50 or 60 Hz that stands far above its neighbours and holds a tenth of the power."""
    segment = round(recording.rate)
    if recording.rate <= 110 or recording.data.shape[1] < segment:
        return None
    frequencies, density = welch(recording.data, recording.rate, nperseg=segment, noverlap=0)
    density = density.mean(axis=0)
    for mains in (50, 60):
        distance = np.abs(frequencies - mains)
        line, beside = density[distance < 1.5], density[(distance > 2.5) & (distance < 10)]
        if line.size and line.max() > 20 * np.median(beside) and line.sum() > 0.1 * density.sum():
            return mains, float(line.sum() / density.sum())
    return None
