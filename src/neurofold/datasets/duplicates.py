"""Find the same signal under two names, and segments that recordings share.

Landmarks are a channel's locally steepest steps. The gaps between a dozen of them do not change
with gain, offset, polarity, cropping or a format's rounding, and never recur by chance. Each such
run of gaps is hashed, and a recording's smallest hashes are its sketch.
"""

import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from neurofold.dsp.batches import Floats
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import block_spans, blocks

Sketch = NDArray[np.uint64]  # sorted and distinct

_RADIUS = 12  # samples on each side, among which a landmark is the steepest step
_GAPS = 12  # in one hash
_FEWEST_DISTINCT_GAPS = 8
_SKETCH_SIZE = 1024
_FINGERPRINT_SIZE = 32
_FEWEST_SHARED = 3  # hashes
_MIXERS = np.cumprod(np.full(_GAPS, 0x9E3779B97F4A7C15, np.uint64))


def sketch(recording: RecordingData) -> Sketch:
    """Return the smallest hashes, so that two recordings keep the same ones of what they share."""
    smallest = np.empty(0, np.uint64)
    carried = [np.empty((2, 0))] * len(recording.channels)  # the last landmarks of earlier blocks
    for start, stop in block_spans(recording.data):
        first = max(start - _RADIUS, 0)
        for row, channel in enumerate(recording.data[:, first : stop + _RADIUS + 1]):
            landmarks = np.hstack([carried[row], _landmarks(channel, first, start, stop)])
            carried[row] = landmarks[:, -_GAPS:]
            limit = smallest[-1] if len(smallest) == _SKETCH_SIZE else np.iinfo(np.uint64).max
            smallest = np.union1d(smallest, _hashes(landmarks, limit))[:_SKETCH_SIZE].copy()
    if len(smallest) >= _FEWEST_SHARED:
        return smallest

    # Too regular or too short for landmarks: only an exact copy can be recognised.
    crc = 0
    adler = 1
    for block in blocks(recording.data):
        content = block.tobytes()
        crc = zlib.crc32(content, crc)
        adler = zlib.adler32(content, adler)
    return np.sort(_MIXERS[:_FEWEST_SHARED] * np.uint64(crc << 32 | adler))


def shared_pairs(sketches: Sequence[Sketch]) -> list[tuple[int, int, float]]:
    """Return the indices of pairs of recordings, and the share of the shorter that is in both.

    Of many that share a segment, each is paired with the next, which keeps the work linear.
    """
    if not sketches:
        return []
    hashes = np.concatenate(sketches)
    order = np.argsort(hashes, kind="stable")
    sizes = [len(each) for each in sketches]
    owners = np.repeat(np.arange(len(sketches), dtype=np.int32), sizes)[order]
    repeats = np.flatnonzero(np.diff(hashes[order]) == 0)
    n_shared = Counter(zip(owners[repeats].tolist(), owners[repeats + 1].tolist(), strict=True))
    pairs = []
    for (first, second), count in sorted(n_shared.items()):
        if count >= _FEWEST_SHARED:
            pairs.append((first, second, _overlap(sketches[first], sketches[second])))
    return pairs


def fingerprint(hashes: Sketch) -> str:
    """Return text to keep with a run, by which the recording is known again in another cohort."""
    words = hashes[:_FINGERPRINT_SIZE].tolist()
    return " ".join(f"{word >> 8 & 0xFFFFFFFFFF:010x}" for word in words)


def recognised(fingerprints: Sequence[str], known: Sequence[str]) -> list[bool]:
    """Return whether each of `fingerprints` shares at least two words with the `known` ones."""
    seen = set(" ".join(known).split())
    return [len(seen.intersection(text.split())) >= 2 for text in fingerprints]


def _landmarks(channel: Floats, first: int, start: int, stop: int) -> Floats:
    """Return the positions and heights (2, n) of the steepest steps from `start` to `stop`.

    `channel` begins at the sample `first`.
    """
    steps = np.abs(np.diff(channel))
    is_steepest = (steps == maximum_filter1d(steps, 2 * _RADIUS + 1)) & (steps > 0)
    positions = np.flatnonzero(is_steepest) + first
    positions = positions[(start <= positions) & (positions < stop)]
    return np.array([positions, steps[positions - first]])


def _hashes(landmarks: Floats, limit: int) -> Sketch:
    """Return the hash of each run of a dozen gaps between landmarks, if it is below `limit`.

    It is Σ (2 g + r) m^k modulo 2^64, over the run's gaps g, numbered k from 1. r is 1 where the
    next landmark is the higher, and else 0.
    """
    gaps, rises = np.diff(landmarks)
    if len(gaps) < _GAPS:
        return np.empty(0, np.uint64)
    symbols = (2 * gaps + (rises > 0)).astype(np.uint64)
    hashes = sliding_window_view(symbols, _GAPS) @ _MIXERS
    is_small = hashes < limit
    # Hum and calibration pulses repeat their gaps, and are alike in everyone.
    sorted_gaps = np.sort(sliding_window_view(gaps, _GAPS)[is_small])
    n_distinct = 1 + np.count_nonzero(np.diff(sorted_gaps), axis=1)
    return hashes[is_small][n_distinct >= _FEWEST_DISTINCT_GAPS]


def _overlap(first: Sketch, second: Sketch) -> float:
    """Return |A ∩ B| / min(|A|, |B|), among the hashes up to which both sketches are complete."""
    limit = min(first[-1], second[-1])
    n_comparable = min(np.count_nonzero(first <= limit), np.count_nonzero(second <= limit))
    return len(np.intersect1d(first, second)) / int(n_comparable)
