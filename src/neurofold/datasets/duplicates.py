"""Find the same signal under two names, and stretches that recordings share.

Landmarks are a channel's locally steepest steps. The gaps between a dozen of them do not change with gain,
offset, polarity, cropping or a format's rounding, and never recur by chance; their hashes are compared.
"""

import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Span, block_spans, blocks

Sketch = NDArray[np.uint64]
_REACH, _GAPS = 12, 12
_SKETCH_SIZE, _FINGERPRINT_SIZE = 1024, 32
_FEWEST_SHARED = 3
_MIXERS = np.cumprod(np.full(_GAPS, 0x9E3779B97F4A7C15, np.uint64))


def sketch(recording: RecordingData) -> Sketch:
    """The smallest hashes, so that two recordings keep the same ones of what they share."""
    found = np.empty(0, np.uint64)
    latest = [
        np.empty((2, 0)) for _ in recording.channels
    ]  # of each channel's landmarks, to go on from
    for start, stop in block_spans(recording.data):
        first = max(start - _REACH, 0)
        for row, channel in enumerate(recording.data[:, first : stop + _REACH + 1]):
            landmarks = np.hstack([latest[row], _landmarks(channel, first, (start, stop))])
            latest[row] = landmarks[:, -_GAPS:]
            below = found[-1] if len(found) == _SKETCH_SIZE else np.iinfo(np.uint64).max
            found = np.union1d(found, _hashes(landmarks, below))[:_SKETCH_SIZE].copy()
    if len(found) >= _FEWEST_SHARED:
        return found
    # Too regular or too short for landmarks: only an exact copy can be recognised.
    crc, adler = 0, 1
    for block in blocks(recording.data):
        content = np.ascontiguousarray(block).tobytes()
        crc, adler = zlib.crc32(content, crc), zlib.adler32(content, adler)
    return np.sort(_MIXERS[:_FEWEST_SHARED] * np.uint64(crc << 32 | adler))


def _landmarks(channel: NDArray[np.float64], first: int, within: Span) -> NDArray[np.float64]:
    """Positions above heights, of the steepest steps `within` a span. `channel` starts at the sample `first`."""
    steps = np.abs(np.diff(channel))
    at = np.flatnonzero((steps == maximum_filter1d(steps, 2 * _REACH + 1)) & (steps > 0))
    at = at[(within[0] <= at + first) & (at + first < within[1])]
    return np.array([at + first, steps[at]])


def _hashes(landmarks: NDArray[np.float64], below: int) -> Sketch:
    """One for each run of a dozen gaps between landmarks, if it is `below` that value."""
    gaps, rises = np.diff(landmarks)
    if len(gaps) < _GAPS:
        return np.empty(0, np.uint64)
    hashes = sliding_window_view((2 * gaps + (rises > 0)).astype(np.uint64), _GAPS) @ _MIXERS
    is_small = hashes < below
    # Hum and calibration pulses repeat their gaps, and are alike in everyone.
    is_irregular = (np.diff(np.sort(sliding_window_view(gaps, _GAPS)[is_small])) > 0).sum(
        axis=1
    ) >= 7
    return hashes[is_small][is_irregular]


def fingerprint(hashes: Sketch) -> str:
    """Text to keep with a run, by which the recording is known again in another cohort."""
    return " ".join(
        f"{int(value) >> 8 & 0xFFFFFFFFFF:010x}" for value in hashes[:_FINGERPRINT_SIZE]
    )


def recognised(fingerprints: Sequence[str], known: Sequence[str]) -> list[bool]:
    """For each of `fingerprints`, whether it is that of a `known` recording."""
    seen = {word for text in known for word in text.split()}
    return [sum(word in seen for word in text.split()) >= 2 for text in fingerprints]


def shared_pairs(sketches: Sequence[Sketch]) -> list[tuple[int, int, float]]:
    """Pairs of recordings, with the share of the shorter one that is in both. Of many that share a stretch,
    each is paired with the next, which keeps the work linear."""
    if not sketches:
        return []
    hashes = np.concatenate(sketches)
    order = np.argsort(hashes, kind="stable")
    owners = np.repeat(np.arange(len(sketches), dtype=np.int32), list(map(len, sketches)))[order]
    repeats = np.flatnonzero(np.diff(hashes[order]) == 0)
    pairs = []
    for (one, other), count in sorted(
        Counter(zip(owners[repeats].tolist(), owners[repeats + 1].tolist(), strict=True)).items()
    ):
        if count >= _FEWEST_SHARED:
            a, b = sketches[one], sketches[other]
            comparable = min(
                np.searchsorted(both, min(a[-1], b[-1]), side="right") for both in (a, b)
            )
            pairs.append((one, other, len(np.intersect1d(a, b)) / int(comparable)))
    return pairs
