"""Multivariate empirical mode decomposition (Rehman and Mandic, 2010).

The inner loops run over channels, which are too few for the compiler's loop vectoriser to pay off.
So signals are laid out as (blocks, n, LANES), and the end of this file gives numba a type for the
`LANES` channels of one sample.
"""

import itertools
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import ArrayLike
from scipy.special import ndtri

from neurofold.dsp.batches import (
    Floats,
    Indices,
    as_signals,
    decompose_batch,
    peak_amplitudes,
    require_count,
)
from neurofold.dsp.emd_kernel import (
    MAX_SIFTS,
    NEGLIGIBLE,
    SPARE_KNOTS,
    factorise_spline,
    find_extrema,
    kernel,
    place_knots,
)

LANES = 8

# Rilling's stopping rule: the mean envelope may exceed 7.5 % of the amplitude at 7.5 % of the
# samples, and 75 % at none.
_SOFT_THRESHOLD = 0.075
_SHARE_ABOVE_SOFT = 0.075
_HARD_THRESHOLD = 0.75


def memd(x: ArrayLike, imfs: int = 14, *, directions: int | ArrayLike = 64) -> Floats:
    """Split channels into intrinsic mode functions (IMFs) together, by multivariate EMD.

    All channels are sifted at once, so that an IMF's number means the same time scale in each
    (Rehman and Mandic, 2010). The signal is projected on K directions. Splines through all channels
    at the times of a projection's maxima and minima are its two envelopes, and a step of sifting is
    ``h <- h - Σ (upper_k + lower_k) / 2K``.

    Parameters
    ----------
    x : array_like, shape (..., channels, n)
        Real, finite signals of two channels or more, all in one unit. Any axes before the channels
        are a batch.
    imfs : int
        The number of IMFs. Those that a signal does not have are zero.
    directions : int or array_like, shape (count, channels)
        The number of projections in which extrema are found, or the projections' unit vectors.

    Returns
    -------
    numpy.ndarray of float64, shape (..., channels, imfs + 1, n)
        Each channel's IMFs from high to low frequency and then its residue, in the unit of ``x``.
        They sum to the channel.
    """
    signals = as_signals(x)
    require_count("imfs", imfs)
    if signals.ndim < 2 or signals.shape[-2] < 2:
        raise ValueError(
            f"MEMD needs at least 2 channels, and the shape is {signals.shape}; for one, use EMD"
        )
    n_channels, n_times = signals.shape[-2:]
    if np.ndim(directions) == 0:
        require_count("directions", directions, 2)
        directions = _spread_directions(int(directions), n_channels)  # type: ignore[arg-type]
    vectors = np.ascontiguousarray(as_signals(directions))
    if vectors.shape[1:] != (n_channels,):
        raise ValueError(f"directions has shape {vectors.shape}; it must be (count, {n_channels})")

    def decompose(chunk: Floats, out: Floats) -> None:
        for signal, modes in zip(chunk, out, strict=True):
            scale = peak_amplitudes(signal.ravel())
            residue = _to_blocks(signal / scale)
            for number in range(imfs):
                imf = residue.copy()
                if np.ptp(residue, axis=1).max() < NEGLIGIBLE or not _sift(imf, vectors):
                    break
                residue -= imf
                modes[:, number] = imf.swapaxes(1, 2).reshape(-1, n_times)[:n_channels] * scale
            modes[:, -1] = signal - modes.sum(axis=1)

    return decompose_batch(decompose, signals, imfs + 1, signal_ndim=2)


def _spread_directions(count: int, n_channels: int) -> Floats:
    """Return a low-discrepancy set of unit vectors, as (count, n_channels).

    Multiples of the square roots of primes, modulo 1, stay even in many dimensions, where a few
    dozen Hammersley points bunch up. The normal quantile function takes them from a cube to a ball.
    """
    primes: list[int] = []
    for number in itertools.count(2):
        if all(number % prime for prime in primes):
            primes.append(number)
        if len(primes) == n_channels:
            break
    points = ndtri(np.outer(np.arange(1, count + 1), np.sqrt(primes)) % 1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _to_blocks(signal: Floats) -> Floats:
    """Lay (channels, n) out as (blocks, n, LANES), filled up with silent channels."""
    padded = np.pad(signal, ((0, -len(signal) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, signal.shape[1]).swapaxes(1, 2))


def _sift(signal: Floats, directions: Floats) -> bool:
    """Sift in place until the stopping rule holds. Return False if no projection oscillates."""
    for n_sifts in range(MAX_SIFTS):
        summed = np.zeros(signal.shape)
        amplitude = np.zeros(signal.shape[1])
        n_used = _sum_envelopes(signal, directions, summed, amplitude)
        if not n_used:
            return n_sifts > 0
        norm = np.sqrt(np.einsum("btc,btc->t", summed, summed))
        is_mostly_small = np.mean(norm > _SOFT_THRESHOLD * amplitude) <= _SHARE_ABOVE_SOFT
        if is_mostly_small and not np.any(norm > _HARD_THRESHOLD * amplitude):
            break
        signal -= summed * (0.5 / n_used)
    return True


@kernel
def _sum_envelopes(signal: Floats, directions: Floats, summed: Floats, amplitude: Floats) -> int:
    """Add each direction's upper + lower envelope to `summed`, and |upper - lower| to `amplitude`.

    Return the number of directions that have envelopes.
    """
    n_blocks, n_times, _ = signal.shape
    capacity = n_times + SPARE_KNOTS
    extrema = np.empty(capacity, np.int64)
    projection = np.empty(n_times)
    squared_distance = np.zeros(n_times)
    scratch = np.empty((2, capacity, LANES))
    # These have a row for each of the two envelopes.
    n_knots = np.zeros(2, np.int64)
    times = np.empty((2, capacity), np.int64)
    sources = np.empty_like(times)
    systems = np.empty((2, capacity, 5))
    envelopes = np.empty((2, n_times, LANES))
    first, second = envelopes[0], envelopes[1]

    channels = np.empty((directions.shape[1], n_times))
    for channel in range(len(channels)):
        for t in range(n_times):
            channels[channel, t] = signal[channel // LANES, t, channel % LANES]

    n_used = 0
    for number in range(len(directions)):
        _project(channels, directions[number], projection)
        count, first_is_maximum = find_extrema(projection, extrema)
        if count < 3:
            continue
        n_used += 1
        for side in range(2):
            n_knots[side] = place_knots(
                projection, extrema, count, first_is_maximum, side, times[side], sources[side]
            )
            factorise_spline(times[side], n_knots[side], systems[side])
        for block in range(n_blocks):
            for side in range(2):
                _interpolate(
                    signal[block],
                    times[side],
                    sources[side],
                    n_knots[side],
                    systems[side],
                    scratch,
                    envelopes[side],
                )
            block_sum = summed[block]
            for t in range(n_times):
                upper, lower = _load(first, t), _load(second, t)  # or the reverse, to the same end
                _store(block_sum, t, _load(block_sum, t) + upper + lower)
                squared_distance[t] += _sum_lanes((upper - lower) * (upper - lower))
        for t in range(n_times):
            amplitude[t] += np.sqrt(squared_distance[t])
            squared_distance[t] = 0.0
    return n_used


@kernel
def _project(channels: Floats, direction: Floats, out: Floats) -> None:
    """Write `direction @ channels` to `out`."""
    for t in range(len(out)):
        out[t] = direction[0] * channels[0, t]
    for channel in range(1, len(direction)):
        weight, row = direction[channel], channels[channel]
        for t in range(len(out)):
            out[t] += weight * row[t]


@kernel
def _interpolate(
    block: Floats,
    times: Indices,
    sources: Indices,
    n_knots: int,
    system: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Write the spline through one block of channels to `out`, as `factorise_spline` says."""
    secants, slopes = scratch[0], scratch[1]
    for i in range(n_knots - 1):
        _store(secants, i, (_load(block, sources[i + 1]) - _load(block, sources[i])) * system[i, 0])

    slope = _load(secants, 0) * 0.0
    for i in range(n_knots):
        j = min(max(i, 1), n_knots - 2)
        right_side = _load(secants, j - 1) * system[i, 1] + _load(secants, j) * system[i, 2]
        slope = right_side - slope * system[i, 3]
        _store(slopes, i, slope)

    for i in range(n_knots - 2, -1, -1):
        next_slope = slope
        secant = _load(secants, i)
        inverse_width = system[i, 0]
        slope = _load(slopes, i) - next_slope * system[i, 4]
        bend = (slope + next_slope - secant * 2.0) * inverse_width
        square = (secant - slope) * inverse_width - bend
        cube = bend * inverse_width
        value = _load(block, sources[i])
        t = max(times[i], 0)
        end = len(block) if i == n_knots - 2 else min(times[i + 1], len(block))
        offset = float(t - times[i])
        while t < end:
            _store(out, t, ((cube * offset + square) * offset + slope) * offset + value)
            t += 1
            offset += 1.0


_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """Numba's type for `LANES` doubles as one value."""


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold such a value in a vector register."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of a row, for an intrinsic whose first arguments are an array and a row."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    """Read a row of a C-contiguous float64 array that is `LANES` wide."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), emit


@intrinsic
def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of such an array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=8)

    return types.none(array, types.int64, _lanes), emit


@intrinsic
def _sum_lanes(_: Any, value: Any) -> Any:
    """Add up the lanes of a value, in any order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(double, [double, _VECTOR]),
            f"llvm.vector.reduce.fadd.v{LANES}f64",
        )
        return builder.call(reduce, [double(-0.0), *arguments], fastmath=["reassoc"])

    return types.float64(_lanes), emit


def _define_operator(operation: Any, instruction: str) -> None:
    """Define `lanes op lanes`, and `lanes op number`, which applies the number to each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[1] != _lanes:
            first = builder.insert_element(_VECTOR(None), right, ir.IntType(32)(0))
            right = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        return getattr(builder, instruction)(left, right, flags=["contract"])

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes if right == _lanes else types.float64), emit

    # Numba compares this signature with the lambda's, which can have no annotations.
    @overload(operation)
    def implement(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: apply(left, right)) if left == _lanes else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
