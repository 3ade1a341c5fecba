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

from neurofold.recordings.types import Recording

Sketch = NDArray[np.uint64]
_REACH, _GAPS = 12, 12
_SKETCH_SIZE, _FINGERPRINT_SIZE = 1024, 32
_FEWEST_SHARED = 3
_MIXERS = np.cumprod(np.full(_GAPS, 0x9E3779B97F4A7C15, np.uint64))


def sketch(recording: Recording) -> Sketch:
    """The smallest hashes, so that two recordings keep the same ones of what they share."""
    hashes = []
    for channel in recording.data:
        steps = np.abs(np.diff(channel))
        at = np.flatnonzero((steps == maximum_filter1d(steps, 2 * _REACH + 1)) & (steps > 0))
        if len(at) > _GAPS:
            gaps = np.diff(at)
            # Hum and calibration pulses repeat their gaps, and are alike in everyone.
            is_irregular = (np.diff(np.sort(sliding_window_view(gaps, _GAPS))) > 0).sum(axis=1) >= 7
            codes = (2 * gaps + (np.diff(steps[at]) > 0)).astype(np.uint64)
            hashes.append(sliding_window_view(codes, _GAPS)[is_irregular] @ _MIXERS)
    found = np.unique(np.concatenate([np.empty(0, np.uint64), *hashes]))[:_SKETCH_SIZE].copy()
    if len(found) >= _FEWEST_SHARED:
        return found
    # Too regular or too short for landmarks: only an exact copy can be recognised.
    content = np.ascontiguousarray(recording.data).tobytes()
    return np.sort(_MIXERS[:_FEWEST_SHARED] * np.uint64(zlib.crc32(content) << 32 | zlib.adler32(content)))


def fingerprint(own: Sketch) -> str:
    """Text to keep with a run, by which the recording is known again in another cohort."""
    return " ".join(f"{int(value) >> 8 & 0xFFFFFFFFFF:010x}" for value in own[:_FINGERPRINT_SIZE])


def recognised(fingerprints: Sequence[str], known: Sequence[str]) -> list[bool]:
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
            comparable = min(np.searchsorted(own, min(a[-1], b[-1]), side="right") for own in (a, b))
            pairs.append((one, other, len(np.intersect1d(a, b)) / int(comparable)))
    return pairs
