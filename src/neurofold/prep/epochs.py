"""Where a recording's windows and trials start."""

import numpy as np
from numpy.typing import NDArray

from neurofold.recordings.types import Recording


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
