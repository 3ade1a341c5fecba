"""Multivariate empirical mode decomposition (Rehman and Mandic, 2010)."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from neurofold.dsp.batches import Floats, as_signals, over_rows, peaks, require_count
from neurofold.dsp.envelopes import (
    SPARE_KNOTS,
    Indices,
    factorise,
    find_extrema,
    kernel,
    place_knots,
)
from neurofold.dsp.lanes import LANES, load, store, total

# Rilling's rule: the mean envelope must be under 7.5 % of the amplitude at 92.5 % of the samples, and
# under 75 % at all.
_USUAL, _HIGHEST, _EXCEPTIONS = 0.075, 0.75, 0.075
_MAX_SIFTS = 1000
_NEGLIGIBLE = 1e-10


def memd(x: ArrayLike, imfs: int = 14, *, directions: int | ArrayLike = 64) -> Floats:
    """Split channels into intrinsic mode functions (IMFs) together, by multivariate EMD.

    All channels are sifted at once, so that an IMF's number means the same time scale in each.

    Parameters
    ----------
    x : array_like, shape (..., channels, n)
        Real, finite signals of two channels or more, all in one unit. Any axes before the channels are a batch.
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
    channels, n = signals.shape[-2:]
    if np.ndim(directions) == 0:
        require_count("directions", directions, 2)
        directions = _spread_directions(int(directions), channels)  # type: ignore[arg-type]
    vectors = np.ascontiguousarray(as_signals(directions))
    if vectors.shape[1:] != (channels,):
        raise ValueError(f"directions has shape {vectors.shape}; it must be (count, {channels})")

    def work(rows: Floats, out: Floats) -> None:
        for row, scale, modes in zip(rows, peaks(rows), out, strict=True):
            residue = _in_lanes(row / scale)
            for number in range(imfs):
                imf = residue.copy()
                if np.ptp(residue, axis=1).max() < _NEGLIGIBLE or not _sift(imf, vectors):
                    break
                residue -= imf
                modes[:, number] = imf.swapaxes(1, 2).reshape(-1, n)[:channels] * scale
            modes[:, -1] = row - modes.sum(axis=1)

    rows = signals.reshape(-1, channels, n)
    result = np.zeros((len(rows), channels, imfs + 1, n))
    over_rows(work, rows, result)
    return result.reshape(*signals.shape[:-1], imfs + 1, n)


def _spread_directions(count: int, channels: int) -> Floats:
    """A low-discrepancy set on the sphere. Multiples of square roots of primes stay even in many
    dimensions, where a few dozen Hammersley points bunch up."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, int(n**0.5) + 1)))
    points = ndtri(
        np.outer(np.arange(1, count + 1), np.sqrt(list(itertools.islice(primes, channels)))) % 1
    )
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _in_lanes(signal: Floats) -> Floats:
    """`(channels, n)` as `(blocks, n, LANES)`, filled up with silent channels."""
    padded = np.pad(signal, ((0, -len(signal) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, signal.shape[1]).swapaxes(1, 2))


@kernel
def _spline(
    block: Floats,
    times: Indices,
    sources: Indices,
    knots: int,
    system: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """The envelope of one block of channels."""
    secants, slopes, n = work[0], work[1], len(block)
    for i in range(knots - 1):
        store(secants, i, (load(block, sources[i + 1]) - load(block, sources[i])) * system[i, 0])
    slope = load(secants, 0) * 0.0
    for i in range(knots):
        j = min(max(i, 1), knots - 2)
        slope = (
            load(secants, j - 1) * system[i, 1]
            + load(secants, j) * system[i, 2]
            - slope * system[i, 3]
        )
        store(slopes, i, slope)
    for i in range(knots - 2, -1, -1):
        following, secant, inverse = slope, load(secants, i), system[i, 0]
        slope = load(slopes, i) - following * system[i, 4]
        bend = (slope + following - secant * 2.0) * inverse
        square, cube, value = (
            (secant - slope) * inverse - bend,
            bend * inverse,
            load(block, sources[i]),
        )
        at, end = max(times[i], 0), n if i == knots - 2 else min(times[i + 1], n)
        offset = float(at - times[i])
        while at < end:
            store(out, at, ((cube * offset + square) * offset + slope) * offset + value)
            at += 1
            offset += 1.0


@kernel
def _project(channels: Floats, direction: Floats, out: Floats) -> None:
    for at in range(len(out)):
        out[at] = direction[0] * channels[0, at]
    for channel in range(1, len(direction)):
        weight, row = direction[channel], channels[channel]
        for at in range(len(out)):
            out[at] += weight * row[at]


@kernel
def _envelopes(signal: Floats, directions: Floats, summed: Floats, amplitude: Floats) -> int:
    """Sum both envelopes, and the distance between them, over the directions that have envelopes.
    Returns how many those are."""
    blocks, n, _ = signal.shape
    room = n + SPARE_KNOTS
    extrema, times, sources = (
        np.empty(room, np.int64),
        np.empty((2, room), np.int64),
        np.empty((2, room), np.int64),
    )
    systems, work, pair = (
        np.empty((2, room, 5)),
        np.empty((2, room, LANES)),
        np.empty((2, n, LANES)),
    )
    channels, projection, squares = np.empty((directions.shape[1], n)), np.empty(n), np.zeros(n)
    for channel in range(len(channels)):
        for at in range(n):
            channels[channel, at] = signal[channel // LANES, at, channel % LANES]
    used, knots, one, other = 0, np.zeros(2, np.int64), pair[0], pair[1]
    for number in range(len(directions)):
        _project(channels, directions[number], projection)
        count, first_is_maximum = find_extrema(projection, extrema)
        if count < 3:
            continue
        used += 1
        for side in range(2):
            knots[side] = place_knots(
                projection, extrema, count, first_is_maximum, side, times[side], sources[side]
            )
            factorise(times[side], knots[side], systems[side])
        for block in range(blocks):
            block_sum = summed[block]
            for side in range(2):
                _spline(
                    signal[block],
                    times[side],
                    sources[side],
                    knots[side],
                    systems[side],
                    work,
                    pair[side],
                )
            for at in range(n):
                upper, lower = load(one, at), load(other, at)
                store(block_sum, at, load(block_sum, at) + upper + lower)
                squares[at] += total((upper - lower) * (upper - lower))
        for at in range(n):
            amplitude[at] += np.sqrt(squares[at])
            squares[at] = 0.0
    return used


def _sift(signal: Floats, directions: Floats) -> bool:
    """Sift in place until the stopping rule holds. False if no projection oscillates."""
    for sifts in range(_MAX_SIFTS):
        summed, amplitude = np.zeros(signal.shape), np.zeros(signal.shape[1])
        used = _envelopes(signal, directions, summed, amplitude)
        if not used:
            return sifts > 0
        mean = np.sqrt(np.einsum("btc,btc->t", summed, summed))
        if (
            np.mean(mean > _USUAL * amplitude) <= _EXCEPTIONS
            and not (mean > _HIGHEST * amplitude).any()
        ):
            break
        signal -= summed * (0.5 / used)
    return True
