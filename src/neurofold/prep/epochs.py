"""Filter a recording and cut it into windows, or average it into an ERP."""

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.filters import bandpass, notch
from neurofold.recordings.types import Recording
from neurofold.settings.experiment import SignalSettings


def filtered(recording: Recording, signal: SignalSettings) -> NDArray[np.float64]:
    """Each continuous stretch is filtered alone, so that no trial rings into the next."""
    if not signal.band and not signal.notch:
        return recording.data
    result = np.empty_like(recording.data)
    for start, end in recording.stretches():
        stretch = recording.data[:, start:end]
        if signal.notch and signal.notch < recording.rate / 2:
            stretch = notch(stretch, recording.rate, signal.notch)
        if signal.band:
            stretch = bandpass(stretch, recording.rate, signal.band[0] or None, signal.band[1])
        result[:, start:end] = stretch
    return result


def window_starts(recording: Recording, samples: int, overlap: float) -> list[int]:
    step = max(1, round(samples * (1 - overlap)))
    return [at for start, end in recording.stretches() for at in range(start, end - samples + 1, step)]


def event_starts(recording: Recording, samples: int, event: str | None) -> tuple[list[int], int]:
    """The events that a whole epoch follows, and how many others there were."""
    onsets = [found.sample for found in recording.events_called(event)]
    stretches = recording.stretches()
    whole = [at for at in onsets if any(start <= at <= end - samples for start, end in stretches)]
    return whole, len(onsets) - len(whole)


def cut(data: NDArray[np.float64], starts: list[int], samples: int) -> NDArray[np.float64]:
    return np.stack([data[:, at : at + samples] for at in starts])
