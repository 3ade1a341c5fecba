"""Empirical mode decomposition (Huang et al., 1998), and the spline envelopes that MEMD shares.

The kernels index with unsigned integers, which spares numba its test for a negative index.
"""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from neurofold.dsp.batches import (
    Floats,
    Indices,
    as_signals,
    decompose_batch,
    import_reference,
    peak_amplitudes,
    require_count,
)
from neurofold.system.compiling import compiled

MAX_SIFTS = 1000
NEGLIGIBLE = 1e-10  # of the signal's peak: below this, extrema are rounding errors
SPARE_KNOTS = 6  # room for the mirrored knots beyond the ends
_MAX_ENERGY_RATIO = 0.2  # of the mean envelope to the signal, for sifting to stop
_ONE = np.uint64(1)

kernel = compiled(error_model="numpy", fastmath={"contract"})


def emd(x: ArrayLike, imfs: int = 3, *, backend: str = "numba") -> Floats:
    """Split signals into intrinsic mode functions (IMFs) by empirical mode decomposition.

    An IMF is found by sifting (Huang et al., 1998): ``h <- h - (upper(h) + lower(h)) / 2``, where
    the envelopes are cubic splines through the maxima and through the minima, with mirrored ends.
    It is then subtracted, and the next is sifted from what remains.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    imfs : int
        The number of IMFs. Those that a signal does not have are zero.
    backend : {"numba", "reference"}
        ``"reference"`` runs PyEMD, which must be installed, under the same conventions.

    Returns
    -------
    numpy.ndarray of float64, shape (..., imfs + 1, n)
        The IMFs from high to low frequency and then the residue, in the unit of ``x``. The rows sum
        to the signal.
    """
    signals = as_signals(x)
    require_count("imfs", imfs)
    pyemd = import_reference(backend, "PyEMD", "EMD-signal")

    def decompose(rows: Floats, out: Floats) -> None:
        # A power of two scales without rounding, so plateaus stay flat and equal samples equal.
        scale = 2 ** np.ceil(np.log2(peak_amplitudes(rows)))
        scaled = np.ascontiguousarray(rows / scale)
        if pyemd:
            _decompose_with_pyemd(pyemd, scaled, out)
        else:
            _decompose(scaled, out)
        out *= scale[:, None]

    return decompose_batch(decompose, signals, imfs + 1)


@kernel
def find_extrema(y: Floats, extrema: Indices) -> tuple[int, bool]:
    """Fill `extrema` with the positions of the maxima and minima of `y`, which alternate.

    Return their number, and whether the first is a maximum.
    """
    count = np.uint64(0)
    has_plateau = False
    first_is_maximum = rising = len(y) > 1 and y[1] > y[0]
    for t in range(1, len(y)):
        # Without branches: in noise, no processor can guess where the next extremum is.
        current, previous = y[np.uint64(t)], y[np.uint64(t - 1)]
        extrema[count] = t - 1
        count += np.uint64((current > previous) != rising)
        rising = current > previous
        has_plateau |= current == previous
    if has_plateau:
        return _find_extrema_with_plateaus(y, extrema)
    return np.int64(count), first_is_maximum  # type: ignore[return-value]


@kernel
def place_knots(
    y: Floats,
    extrema: Indices,
    count: int,
    first_is_maximum: bool,
    parity: int,
    times: Indices,
    sources: Indices,
) -> int:
    """Place the knots of the envelope through every other extremum, from number `parity` on.

    Fill `times` with when each knot is, and `sources` with the sample that gives its value. The two
    differ for the mirrored knots beyond the ends. Return the number of knots. It needs 3 extrema.
    """
    n_knots = 0
    axis, near, far = _mirror_end(y, extrema, count, np.int64(1), first_is_maximum, parity == 0)
    for source in (far, near):
        if source >= 0:
            times[n_knots] = 2 * axis - source
            sources[n_knots] = source
            n_knots += 1

    for index in range(parity, count, 2):
        times[np.uint64(n_knots)] = sources[np.uint64(n_knots)] = extrema[np.uint64(index)]
        n_knots += 1

    last_is_maximum = first_is_maximum == (count % 2 == 1)
    has_last = (count - 1) % 2 == parity
    axis, near, far = _mirror_end(y, extrema, count, np.int64(-1), last_is_maximum, has_last)
    for source in (near, far):
        if source >= 0:
            times[n_knots] = 2 * axis - source
            sources[n_knots] = source
            n_knots += 1
    return n_knots


@kernel
def factorise_spline(times: Indices, n_knots: int, system: Floats) -> None:
    """Eliminate the tridiagonal system for the slopes of a cubic spline with knots at `times`.

    The ends are not-a-knot, or natural if there are three knots. With s the secants and
    j = min(max(i, 1), n_knots - 2), equation i is

        lower slope[i-1] + diagonal slope[i] + upper slope[i+1] = left s[j-1] + right s[j].

    Row i of `system` (knots, 5) is filled with 1 / the width of piece i, and a, b, c, d such that

        z[i] = a s[j-1] + b s[j] - c z[i-1]    going up,
        slope[i] = z[i] - d slope[i+1]         going down.
    """
    last = n_knots - 1
    carried = 0.0
    for i in range(n_knots):
        j = min(max(i, 1), last - 1)
        before = float(times[j] - times[j - 1])
        after = float(times[j + 1] - times[j])
        span = before + after
        if 0 < i < last:
            lower, diagonal, upper = after, 2 * span, before
            left, right = 3 * after, 3 * before
        elif n_knots == 3 and i == 0:
            lower, diagonal, upper = 0.0, 2.0, 1.0
            left, right = 3.0, 0.0
        elif n_knots == 3:
            lower, diagonal, upper = 1.0, 2.0, 0.0
            left, right = 0.0, 3.0
        elif i == 0:
            lower, diagonal, upper = 0.0, after, span
            left, right = (before + 2 * span) * after / span, before**2 / span
        else:
            lower, diagonal, upper = span, before, 0.0
            left, right = after**2 / span, (after + 2 * span) * before / span
        inverse_pivot = 1 / (diagonal - lower * carried)
        carried = upper * inverse_pivot
        row = np.uint64(i)
        system[row, 0] = 1 / (before if i == 0 else after)
        system[row, 1] = left * inverse_pivot
        system[row, 2] = right * inverse_pivot
        system[row, 3] = lower * inverse_pivot
        system[row, 4] = carried


def _decompose_with_pyemd(pyemd: ModuleType, rows: Floats, out: Floats) -> None:
    """Do what `_decompose` does with PyEMD, without that library's absolute tolerances."""
    for row, modes in zip(rows, out, strict=True):
        if len(row) > 4 and np.ptp(row):
            sifter = pyemd.EMD(svar_thr=0, total_power_thr=0, range_thr=NEGLIGIBLE)
            with np.errstate(divide="ignore", invalid="ignore"):
                sifter.emd(row, max_imf=len(modes) - 1)
            modes[: len(sifter.imfs)] = sifter.imfs
        modes[-1] = row - modes[:-1].sum(axis=0)


@kernel
def _decompose(rows: Floats, out: Floats) -> None:
    """Fill `out` (rows, imfs + 1, n) with the IMFs and the residue of `rows`, which it uses up."""
    n_times = rows.shape[1]
    capacity = n_times + SPARE_KNOTS
    indices = np.empty((3, capacity), np.int64)
    system = np.empty((capacity, 5))
    scratch = np.empty((3, capacity))
    for row in range(len(rows)):
        residue = rows[row]
        for number in range(out.shape[1] - 1):
            imf = out[row, number]
            low = high = residue[0]
            for t in range(n_times):
                imf[t] = residue[t]
                low, high = min(low, residue[t]), max(high, residue[t])
            if high - low < NEGLIGIBLE or not _sift(imf, indices, system, scratch):
                imf.fill(0)
                break
            for t in range(n_times):
                residue[t] -= imf[t]
        for t in range(n_times):
            out[row, -1, t] = residue[t]


@kernel
def _sift(y: Floats, indices: Indices, system: Floats, scratch: Floats) -> bool:
    """Sift `y` in place until it is an IMF. Return False if it is a trend instead.

    An IMF has its maxima above zero and its minima below, as many zero crossings as extrema give or
    take one, and is little changed by the last step. The other arguments are working memory.
    """
    extrema, times, sources = indices[0], indices[1], indices[2]
    mean = scratch[2]
    count, first_is_maximum = find_extrema(y, extrema)
    for _ in range(MAX_SIFTS - 1):
        if count < 3:
            return False
        mean.fill(0)
        straddles_zero = True
        for parity in range(2):
            n_knots = place_knots(y, extrema, count, first_is_maximum, parity, times, sources)
            factorise_spline(times, n_knots, system)
            _add_half_spline(y, times, sources, n_knots, system, scratch, mean)
            sign = 1.0 if first_is_maximum == (parity == 0) else -1.0
            for knot in range(n_knots):
                straddles_zero &= sign * y[np.uint64(sources[knot])] >= 0

        energy = change = 0.0
        if straddles_zero:
            for t in range(len(y)):
                energy += y[t] * y[t]
                change += mean[t] * mean[t]
        for t in range(len(y)):
            y[t] -= mean[t]
        count, first_is_maximum = find_extrema(y, extrema)
        if change < _MAX_ENERGY_RATIO * energy and abs(count - _count_zero_crossings(y)) < 2:
            break
    return count >= 3


@kernel
def _add_half_spline(
    y: Floats,
    times: Indices,
    sources: Indices,
    n_knots: int,
    system: Floats,
    scratch: Floats,
    mean: Floats,
) -> None:
    """Add half of the spline through the knots to `mean`, solving as `factorise_spline` says."""
    secants, slopes = scratch[0], scratch[1]
    for i in range(np.uint64(n_knots - 1)):
        secants[i] = (y[np.uint64(sources[i + _ONE])] - y[np.uint64(sources[i])]) * system[i, 0]

    slope = 0.0
    for knot in range(n_knots):
        i = np.uint64(knot)  # type: ignore[assignment]
        j = np.uint64(min(max(knot, 1), n_knots - 2))
        slope = system[i, 1] * secants[j - _ONE] + system[i, 2] * secants[j] - system[i, 3] * slope
        slopes[i] = slope

    for knot in range(n_knots - 2, -1, -1):
        i = np.uint64(knot)  # type: ignore[assignment]
        next_slope = slope
        slope = slopes[i] - system[i, 4] * next_slope
        bend = (slope + next_slope - 2 * secants[i]) * system[i, 0]
        square = (secants[i] - slope) * system[i, 0] - bend
        cube = bend * system[i, 0]
        value = y[np.uint64(sources[i])]
        t = max(times[i], 0)
        offset = float(t - times[i])
        end = len(y) if knot == n_knots - 2 else min(times[i + _ONE], len(y))
        while t < end:
            envelope = value + offset * (slope + offset * (square + offset * cube))
            mean[np.uint64(t)] += 0.5 * envelope
            t += 1
            offset += 1.0


@kernel
def _count_zero_crossings(y: Floats) -> int:
    """Count the changes of sign. A run of zeros counts once."""
    count = 0
    for t in range(_ONE, np.uint64(len(y))):
        count += (y[t] * y[t - _ONE] < 0) | ((y[t] == 0) & (y[t - _ONE] != 0))
    return count + (y[0] == 0)


@kernel
def _find_extrema_with_plateaus(y: Floats, extrema: Indices) -> tuple[int, bool]:
    """Do what `find_extrema` does, where a flat top or bottom counts once, at its middle."""
    count = plateau_start = 0
    slope = 0.0
    first_is_maximum = False
    for t in range(1, len(y)):
        step = y[t] - y[t - 1]
        if step == 0:
            continue
        if slope != 0 and (step > 0) != (slope > 0):
            if count == 0:
                first_is_maximum = slope > 0
            extrema[count] = int(np.rint((plateau_start + t - 1) / 2))
            count += 1
        slope = step
        plateau_start = t
    return count, first_is_maximum


@kernel
def _mirror_end(
    y: Floats, extrema: Indices, count: int, inward: int, e0_is_maximum: bool, has_e0: bool
) -> tuple[int, int, int]:
    """Continue one envelope beyond an end, by the mirroring of Rilling, Flandrin and Gonçalves.

    Return the axis, and the nearer and the farther sample to mirror, which is -1 if there is none.
    `inward` is 1 at the start and -1 at the end. The extrema are e0, e1, ... from that end, and
    `has_e0` says whether this is the envelope through e0.
    """
    edge, first = (0, 0) if inward > 0 else (len(y) - 1, count - 1)
    e0, e1, e2 = extrema[first], extrema[first + inward], extrema[first + 2 * inward]
    e3 = extrema[first + 3 * inward] if count > 3 else -1
    e4 = extrema[first + 4 * inward] if count > 4 else -1
    edge_is_extremum = y[edge] <= y[e1] if e0_is_maximum else y[edge] >= y[e1]
    if edge_is_extremum:
        return (edge, e0, e2) if has_e0 else (edge, edge, e1)
    # Mirror about e0 if both envelopes then reach past the edge, and else about the edge.
    reach = min(abs((e4 if count > 4 else e2) - e0), abs((e3 if count > 3 else e1) - e0))
    if reach >= abs(e0 - edge):
        return (e0, e2, e4) if has_e0 else (e0, e1, e3)
    return (edge, e0, e2) if has_e0 else (edge, e1, e3)
