"""The 1-D dual-tree complex wavelet transform (Kingsbury, 2001), from its published filters: the
near-symmetric (5, 7)-tap pair at level 1, and the 10-tap Q-shift pair below it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import correlate1d

from neurofold.dsp.batches import Floats, as_signals, require_count

_ANALYSIS = np.array([-1, 5, 12, 5, -1]) / 20, np.array([3, -15, -73, 170, -73, -15, 3]) / 280
_SYNTHESIS = np.array([-3, -15, 73, 170, 73, -15, -3]) / 280, np.array([-1, -5, 12, -5, -1]) / 20
_Q_SHIFT = np.array(
    [
        *(0.051130405283831656, -0.013975370246888838, -0.10983605166597087, 0.26383956105893763),
        *(0.7666284677930372, 0.5636557101270515, 0.0008736226952170968, -0.1002312195074762),
        *(-0.0016896812725281543, -0.006181881892116438),
    ]
)
_MARGIN = 8


def _filter_bank() -> Floats:
    """The two trees lie interleaved, so 20 samples give a low-pass and a high-pass value for each."""
    high = _Q_SHIFT * (-1.0) ** np.arange(1, 11)
    bank = np.zeros((20, 4))
    bank[0::2, 0], bank[1::2, 1], bank[1::2, 2], bank[0::2, 3] = (
        _Q_SHIFT,
        _Q_SHIFT[::-1],
        high,
        high[::-1],
    )
    return bank


_BANK = _filter_bank()


@dataclass(frozen=True)
class DualTree:
    """The coefficients of a dual-tree complex wavelet transform, in the unit of the signal.

    Parameters
    ----------
    lowpass : numpy.ndarray of float64, shape (..., about length / 2^(levels-1))
        What lies below the coarsest level, with the two trees interleaved.
    highpasses : tuple of numpy.ndarray of complex128
        An array for each level, the finest first. That of level k has the shape (..., about length / 2^k).
    length : int
        The signal's number of samples.
    """

    lowpass: Floats
    highpasses: tuple[NDArray[np.complex128], ...]
    length: int


def dtcwt(x: ArrayLike, levels: int = 6) -> DualTree:
    """Take the dual-tree complex wavelet transform of signals of any length.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    levels : int
        The number of levels. Level k holds the frequencies from 1/2^(k+1) to 1/2^k of the sampling rate.

    Returns
    -------
    DualTree
        The coefficients, in the unit of ``x``.
    """
    signals = as_signals(x)
    require_count("levels", levels)
    even = _padded(signals, 0, signals.shape[-1] % 2)
    low, high = (correlate1d(even, taps, mode="reflect") for taps in _ANALYSIS)
    highpasses = [high[..., 0::2] + 1j * high[..., 1::2]]
    for _ in range(1, levels):
        if low.shape[-1] % 4:
            low = _padded(low, 1, 1)
        filtered = (
            sliding_window_view(_padded(low, _MARGIN, _MARGIN), len(_BANK), axis=-1)[..., ::4, :]
            @ _BANK
        )
        low = filtered[..., :2].reshape(*low.shape[:-1], low.shape[-1] // 2)
        highpasses.append(filtered[..., 2] + 1j * filtered[..., 3])
    return DualTree(low, tuple(highpasses), signals.shape[-1])


def idtcwt(tree: DualTree) -> Floats:
    """Invert the dual-tree complex wavelet transform.

    Parameters
    ----------
    tree : DualTree
        What :func:`dtcwt` gave. Its coefficients may have been changed, as in denoising, but not their shapes.

    Returns
    -------
    numpy.ndarray of float64, shape (..., tree.length)
        The signals, in the unit of the coefficients.
    """
    low = tree.lowpass
    for high, finer in zip(tree.highpasses[:0:-1], tree.highpasses[-2::-1], strict=True):
        # The bank is orthogonal: its transpose inverts it, on coefficients mirrored as the signal was.
        pairs = _padded(low, 4, 4), _padded(_interleaved(high), 4, 4)
        values = np.concatenate(
            [part.reshape(*part.shape[:-1], part.shape[-1] // 2, 2) for part in pairs], axis=-1
        )
        count = high.shape[-1]
        quads = sum(
            values[..., 4 - k : 4 - k + count, :] @ _BANK[4 * k : 4 * k + 4].T for k in range(5)
        )
        low = np.reshape(quads, (*low.shape[:-1], 4 * count))
        if low.shape[-1] != 2 * finer.shape[-1]:
            low = low[..., 1:-1]
    parts = (low, _interleaved(tree.highpasses[0]))
    low, high = (
        correlate1d(part, taps, mode="reflect")
        for part, taps in zip(parts, _SYNTHESIS, strict=True)
    )
    return (low + high)[..., : tree.length]


def _interleaved(values: NDArray[np.complex128]) -> Floats:
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


def _padded(values: Floats, before: int, after: int) -> Floats:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(before, after)], mode="symmetric")
