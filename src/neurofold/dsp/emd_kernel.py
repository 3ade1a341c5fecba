"""Empirical mode decomposition (Huang et al., 1998)."""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from neurofold.dsp.batches import (
    Floats,
    as_signals,
    over_rows,
    peaks,
    reference_module,
    require_count,
)
from neurofold.dsp.envelopes import (
    SPARE_KNOTS,
    Indices,
    factorise,
    find_extrema,
    kernel,
    place_knots,
)

_MAX_SIFTS = 1000
_ENERGY_RATIO = 0.2
_NEGLIGIBLE = 1e-10  # of the signal's peak: below this, extrema are rounding errors


def emd(x: ArrayLike, imfs: int = 3, *, backend: str = "numba") -> Floats:
    """Split signals into intrinsic mode functions (IMFs) by empirical mode decomposition.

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
        The IMFs from high to low frequency and then the residue, in the unit of ``x``. The rows sum to the signal.
    """
    signals = as_signals(x)
    require_count("imfs", imfs)
    reference = reference_module(backend, "PyEMD", "EMD-signal")

    def work(rows: Floats, out: Floats) -> None:
        # A power of two scales without rounding, so flat stretches stay flat and ties stay ties.
        scale = 2 ** np.ceil(np.log2(peaks(rows)))
        if reference:
            for row, modes in zip(rows / scale, out, strict=True):
                _with_pyemd(reference, row, modes)
        else:
            _decompose(np.ascontiguousarray(rows / scale), out)
        out *= scale[:, None]

    rows = signals.reshape(-1, signals.shape[-1])
    result = np.zeros((len(rows), imfs + 1, rows.shape[-1]))
    over_rows(work, rows, result)
    return result.reshape(*signals.shape[:-1], *result.shape[1:])


def _with_pyemd(pyemd: ModuleType, row: Floats, out: Floats) -> None:
    if len(row) > 4 and np.ptp(row):
        sifter = pyemd.EMD(
            svar_thr=0, total_power_thr=0, range_thr=_NEGLIGIBLE
        )  # its absolute tolerances
        with np.errstate(divide="ignore", invalid="ignore"):
            sifter.emd(row, max_imf=len(out) - 1)
        out[: len(sifter.imfs)] = sifter.imfs
    out[-1] = row - out[:-1].sum(axis=0)


@kernel
def _add_half_spline(
    y: Floats,
    times: Indices,
    sources: Indices,
    knots: int,
    system: Floats,
    work: Floats,
    mean: Floats,
) -> None:
    secants, slopes, one = work[0], work[1], np.uint64(1)
    for i in range(np.uint64(knots - 1)):
        secants[i] = (y[np.uint64(sources[i + one])] - y[np.uint64(sources[i])]) * system[i, 0]
    slope = 0.0
    for i in range(knots):
        row, j = np.uint64(i), np.uint64(min(max(i, 1), knots - 2))
        slope = (
            system[row, 1] * secants[j - one] + system[row, 2] * secants[j] - system[row, 3] * slope
        )
        slopes[row] = slope
    for i in range(knots - 2, -1, -1):
        row, following = np.uint64(i), slope
        slope = slopes[row] - system[row, 4] * following
        bend = (slope + following - 2 * secants[row]) * system[row, 0]
        square, cube = (secants[row] - slope) * system[row, 0] - bend, bend * system[row, 0]
        value, at = y[np.uint64(sources[row])], max(times[row], 0)
        offset, end = (
            float(at - times[row]),
            len(y) if i == knots - 2 else min(times[row + one], len(y)),
        )
        while at < end:
            mean[np.uint64(at)] += 0.5 * (
                value + offset * (slope + offset * (square + offset * cube))
            )
            at += 1
            offset += 1.0


@kernel
def _zero_crossings(y: Floats) -> int:
    count, one = 0, np.uint64(1)
    for at in range(one, np.uint64(len(y))):
        count += (y[at] * y[at - one] < 0) | ((y[at] == 0) & (y[at - one] != 0))
    return count + (y[0] == 0)


@kernel
def _sift(y: Floats, indices: Indices, system: Floats, work: Floats) -> bool:
    """Sift `y` in place until it is an IMF: its maxima above zero and its minima below, as many zero
    crossings as extrema give or take one, and little changed by the last step. False if it is a trend."""
    extrema, times, sources, mean = indices[0], indices[1], indices[2], work[2]
    count, first_is_maximum = find_extrema(y, extrema)
    for _ in range(_MAX_SIFTS - 1):
        if count < 3:
            return False
        for at in range(len(y)):
            mean[at] = 0.0
        straddles_zero = True
        for parity in range(2):
            knots = place_knots(y, extrema, count, first_is_maximum, parity, times, sources)
            factorise(times, knots, system)
            _add_half_spline(y, times, sources, knots, system, work, mean)
            sign = 1.0 if first_is_maximum == (parity == 0) else -1.0
            for knot in range(knots):
                straddles_zero &= sign * y[np.uint64(sources[knot])] >= 0
        energy = change = 0.0
        if straddles_zero:
            for at in range(len(y)):
                energy += y[at] * y[at]
                change += mean[at] * mean[at]
        for at in range(len(y)):
            y[at] -= mean[at]
        count, first_is_maximum = find_extrema(y, extrema)
        if change < _ENERGY_RATIO * energy and abs(count - _zero_crossings(y)) < 2:
            break
    return count >= 3


@kernel
def _decompose(rows: Floats, out: Floats) -> None:
    n = rows.shape[1]
    room = n + SPARE_KNOTS
    indices, system, work = np.empty((3, room), np.int64), np.empty((room, 5)), np.empty((3, room))
    for row in range(len(rows)):
        residue = rows[row]
        for number in range(out.shape[1] - 1):
            imf, low, high = out[row, number], residue[0], residue[0]
            for at in range(n):
                imf[at] = residue[at]
                low, high = min(low, residue[at]), max(high, residue[at])
            if high - low < _NEGLIGIBLE or not _sift(imf, indices, system, work):
                for at in range(n):
                    imf[at] = 0.0
                break
            for at in range(n):
                residue[at] -= imf[at]
        for at in range(n):
            out[row, -1, at] = residue[at]
