"""The 1-D dual-tree complex wavelet transform (DTCWT), its inverse, and wavelet denoising.

The transform is Kingsbury's (2001), from its published filters: the near-symmetric (5, 7)-tap pair
at level 1, and the 10-tap Q-shift pair below it. Two real wavelet trees, half a sample apart, give
the real and the imaginary part of each coefficient, whose magnitude then hardly changes with a
shift of the signal.
"""

from dataclasses import dataclass

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import correlate1d

from neurofold.dsp.batches import Floats, as_signals, pad_time, require_count, require_positive

_ANALYSIS_LOW = np.array([-1, 5, 12, 5, -1]) / 20
_ANALYSIS_HIGH = np.array([3, -15, -73, 170, -73, -15, 3]) / 280
_SYNTHESIS_LOW = np.array([-3, -15, 73, 170, 73, -15, -3]) / 280
_SYNTHESIS_HIGH = np.array([-1, -5, 12, -5, -1]) / 20
_Q_SHIFT_LOW = np.array(
    [
        0.051130405283831656,
        -0.013975370246888838,
        -0.10983605166597087,
        0.26383956105893763,
        0.7666284677930372,
        0.5636557101270515,
        0.0008736226952170968,
        -0.1002312195074762,
        -0.0016896812725281543,
        -0.006181881892116438,
    ]
)
_Q_SHIFT_HIGH = _Q_SHIFT_LOW * (-1.0) ** np.arange(1, 11)

# The two trees lie interleaved, so 20 samples give a low-pass and a high-pass value for each.
_BANK = np.zeros((20, 4))
_BANK[0::2, 0] = _Q_SHIFT_LOW
_BANK[1::2, 1] = _Q_SHIFT_LOW[::-1]
_BANK[1::2, 2] = _Q_SHIFT_HIGH
_BANK[0::2, 3] = _Q_SHIFT_HIGH[::-1]


@dataclass(frozen=True)
class DualTree:
    """The coefficients of a dual-tree complex wavelet transform, in the unit of the signal.

    Parameters
    ----------
    lowpass : numpy.ndarray of float64, shape (..., about length / 2^(levels-1))
        What lies below the coarsest level, with the two trees interleaved.
    highpasses : tuple of numpy.ndarray of complex128
        An array for each level, the finest first. That of level k has the shape
        (..., about length / 2^k).
    length : int
        The signal's number of samples.
    """

    lowpass: Floats
    highpasses: tuple[NDArray[np.complex128], ...]
    length: int


def dtcwt(x: ArrayLike, levels: int = 6) -> DualTree:
    """Take the dual-tree complex wavelet transform (Kingsbury, 2001) of signals of any length.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    levels : int
        The number of levels. Level k holds the frequencies from 1/2^(k+1) to 1/2^k of the sampling
        rate.

    Returns
    -------
    DualTree
        The coefficients, in the unit of ``x``.
    """
    signals = as_signals(x)
    require_count("levels", levels)
    n_times = signals.shape[-1]
    even = pad_time(signals, (0, n_times % 2), "symmetric")
    low = correlate1d(even, _ANALYSIS_LOW)
    high = correlate1d(even, _ANALYSIS_HIGH)
    highpasses = [high[..., 0::2] + 1j * high[..., 1::2]]
    for _ in range(1, levels):
        if low.shape[-1] % 4:
            low = pad_time(low, (1, 1), "symmetric")
        frames = sliding_window_view(pad_time(low, (8, 8), "symmetric"), len(_BANK), axis=-1)
        filtered = frames[..., ::4, :] @ _BANK
        low = filtered[..., :2].reshape(*low.shape[:-1], low.shape[-1] // 2)
        highpasses.append(filtered[..., 2] + 1j * filtered[..., 3])
    return DualTree(low, tuple(highpasses), n_times)


def idtcwt(tree: DualTree) -> Floats:
    """Invert the dual-tree complex wavelet transform.

    Parameters
    ----------
    tree : DualTree
        What :func:`dtcwt` gave. Its coefficients may have been changed, as in denoising, but not
        their shapes.

    Returns
    -------
    numpy.ndarray of float64, shape (..., tree.length)
        The signals, in the unit of the coefficients.
    """
    low = tree.lowpass
    # Seen as real numbers, complex coefficients are the two trees interleaved.
    highs = [np.ascontiguousarray(high, np.complex128).view(np.float64) for high in tree.highpasses]
    for level in range(len(highs) - 1, 0, -1):
        low = _invert_level(low, highs[level])
        if low.shape[-1] != highs[level - 1].shape[-1]:
            low = low[..., 1:-1]  # the forward transform padded it to a multiple of 4
    signals = correlate1d(low, _SYNTHESIS_LOW) + correlate1d(highs[0], _SYNTHESIS_HIGH)
    return signals[..., : tree.length]


def drop_subbands_above(
    x: Floats, sfreq: float, cutoff: float, *, levels: int, wavelet: str | None
) -> Floats:
    """Low-pass signals (..., n) by zeroing the wavelet levels that lie wholly above `cutoff` Hz.

    Level k starts at sfreq / 2^(k+1). The transform is the DWT with `wavelet`, or without one the
    DTCWT. Source: Tejaswini et al. (2020).
    """
    require_count("levels", levels)
    require_positive("cutoff", cutoff)
    is_kept = [sfreq / 2 ** (level + 1) < cutoff for level in range(1, levels + 1)]
    if wavelet is None:
        tree = dtcwt(x, levels)
        highpasses = tuple(high * keep for high, keep in zip(tree.highpasses, is_kept, strict=True))
        return idtcwt(DualTree(tree.lowpass, highpasses, tree.length))

    n_times = x.shape[-1]
    levels = min(levels, pywt.dwt_max_level(n_times, wavelet))
    coefficients = pywt.wavedec(x, wavelet, level=levels)  # the finest level comes last
    for level in range(levels):
        coefficients[-1 - level] *= is_kept[level]
    return pywt.waverec(coefficients, wavelet)[..., :n_times]


def _invert_level(low: Floats, high: Floats) -> Floats:
    """Return the low-pass (..., 2 m) that one Q-shift level split into `low` and `high` (..., m).

    The bank is orthogonal, so its transpose inverts it, on coefficients mirrored as the signal was.
    """
    batch_shape = low.shape[:-1]
    n_frames = high.shape[-1] // 2
    pairs = [
        pad_time(part, (4, 4), "symmetric").reshape(*batch_shape, n_frames + 4, 2)
        for part in (low, high)
    ]
    filtered = np.concatenate(pairs, axis=-1)
    # Frames start 4 samples apart and are 20 long, so five of them cover each sample.
    overlaps = (
        filtered[..., 4 - k : 4 - k + n_frames, :] @ _BANK[4 * k : 4 * k + 4].T for k in range(5)
    )
    return np.reshape(sum(overlaps), (*batch_shape, 4 * n_frames))
