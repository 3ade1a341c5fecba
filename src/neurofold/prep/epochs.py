"""Where a recording's windows and trials start."""

import bisect

from neurofold.io.recordings import RecordingData


def window_starts(recording: RecordingData, samples: int, overlap: float) -> list[int]:
    """The first sample of each window. None spans a break."""
    step = max(1, round(samples * (1 - overlap)))
    return [
        at for start, end in recording.stretches() for at in range(start, end - samples + 1, step)
    ]


def event_starts(
    recording: RecordingData, samples: int, event: str | None
) -> tuple[list[int], int]:
    """The events that a whole epoch follows, and how many others there were."""
    onsets = [found.sample for found in recording.events_called(event)]
    ends = [*recording.breaks, recording.data.shape[1]]
    whole = [
        at for at in onsets if 0 <= at <= ends[bisect.bisect_right(recording.breaks, at)] - samples
    ]
    return whole, len(onsets) - len(whole)
