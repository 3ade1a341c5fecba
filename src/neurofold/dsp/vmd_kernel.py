"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014).

The method mirrors the signal, and a mirrored signal's spectrum is its DCT up to a known phase. Every update
is a real gain on that spectrum, so the loop runs on DCT coefficients: no complex numbers, and any length.
"""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import dct, idct

from neurofold.dsp.batches import (
    Floats,
    as_signals,
    over_rows,
    peaks,
    reference_module,
    require_count,
    require_positive,
)
from neurofold.system.compiling import compiled

Reals = NDArray[Any]
# The loop is bound by division, which is over twice as fast in single precision. So the modes are found
# roughly in that, and finished in double.
_ROUGH_TOLERANCE, _LONGEST_ROUGH, _LAST_EXACT = 1e-11, 1 << 15, 12
_MEASURE_EVERY = 3


def vmd(
    x: ArrayLike,
    modes: int = 3,
    alpha: float = 2000.0,
    *,
    tau: float = 0.0,
    tolerance: float = 1e-12,
    max_iterations: int = 500,
    backend: str = "numba",
) -> Floats:
    """Split signals into narrow-band modes by variational mode decomposition.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    modes : int
        The number of modes. Their centre frequencies start evenly spread.
    alpha : float
        The penalty on a mode's bandwidth, with frequency in cycles a sample. A larger one narrows the modes.
    tau : float
        The step of the dual ascent, without a unit. Above 0 it draws the modes' sum to the signal; 0 leaves noise out.
    tolerance : float
        The loop ends when a step changes the modes by less than this share of the signal's energy.
    max_iterations : int
        The loop ends after this many steps in any case.
    backend : {"numba", "reference"}
        ``"reference"`` runs vmdpy, which must be installed, under the same conventions.

    Returns
    -------
    numpy.ndarray of float64, shape (..., modes, n)
        The modes from low to high frequency, in the unit of ``x``.
    """
    signals = as_signals(x)
    require_count("modes", modes)
    require_count("max_iterations", max_iterations)
    require_positive("alpha", alpha)
    require_positive("tau", tau, or_zero=True)
    require_positive("tolerance", tolerance, or_zero=True)
    reference = reference_module(backend, "vmdpy", "vmdpy")

    def work(rows: Floats, out: Floats) -> None:
        scale = peaks(rows)
        if reference:
            out[:] = [
                _with_vmdpy(reference, row, modes, alpha, tau, tolerance) for row in rows / scale
            ]
        else:
            spectra = dct(rows / scale, overwrite_x=True)
            _decompose(
                spectra, out, float(alpha), float(tau), float(tolerance), int(max_iterations)
            )
            out[:] = idct(out, overwrite_x=True)
        out *= scale[:, None]

    rows = signals.reshape(-1, signals.shape[-1])
    result = np.empty((len(rows), modes, rows.shape[-1]))
    over_rows(work, rows, result)
    if not np.isfinite(result).all():
        raise ValueError(f"VMD diverged with tau={tau}; lower it")
    return result.reshape(*signals.shape[:-1], *result.shape[1:])


def _with_vmdpy(
    vmdpy: ModuleType, row: Floats, modes: int, alpha: float, tau: float, tolerance: float
) -> Floats:
    if not np.ptp(row):
        return np.vstack([row, np.zeros((modes - 1, len(row)))])
    norm = np.linalg.norm(row)
    even = np.pad(row / norm, (0, len(row) % 2), mode="edge")  # it would drop an odd last sample
    found, _, centres = vmdpy.VMD(even, alpha, tau, modes, False, 1, tolerance)
    return norm * found[np.argsort(centres[-1]), : len(row)]


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _update(
    mode: Reals, residual: Reals, frequency: Reals, centre: float, measure: bool
) -> tuple[float, float]:
    """Filter what the other modes leave around `centre`, in the arrays' own precision. Returns the new
    centre and, if asked to `measure`, the squared change."""
    real = mode.dtype.type
    energy, moment, change, one, middle = real(0), real(0), real(0), real(1), real(centre)
    for k in range(len(mode)):
        old = mode[k]
        left = residual[k] + old
        offset = frequency[k] - middle
        new = left / (one + offset * offset)
        mode[k] = new
        residual[k] = left - new
        power = new * new
        energy += power
        moment += power * offset
        if measure:
            change += (new - old) * (new - old)
    return (np.float64(middle) + moment / energy if energy > 1e-24 else centre), np.float64(change)


@compiled(error_model="numpy")
def _iterate(state: Reals, centres: Floats, tau: float, enough: float, iterations: int) -> int:
    """Returns how many iterations it took. The rows of `state` are the modes, what they leave of the
    spectrum, half the Lagrange multiplier, and each bin's frequency times the root of alpha."""
    residual, multiplier, frequency = state[-3], state[-2], state[-1]
    for done in range(1, iterations + 1):
        change, measure = 0.0, done % _MEASURE_EVERY == 0
        for m in range(len(centres)):
            centres[m], step = _update(state[m], residual, frequency, centres[m], measure)
            change += step
        if tau > 0:
            for k in range(len(residual)):
                ascent = -0.5 * tau * (residual[k] + multiplier[k])
                multiplier[k] += ascent
                residual[k] -= ascent
        if measure and change <= enough:
            return done
    return iterations


@compiled(error_model="numpy")
def _decompose(
    spectra: Floats, out: Floats, alpha: float, tau: float, tolerance: float, iterations: int
) -> None:
    count, n = out.shape[1], out.shape[2]
    rough, exact, centres = (
        np.empty((count + 3, n), np.float32),
        np.empty((count + 3, n)),
        np.empty(count),
    )
    rough_iterations = max(0, iterations - _LAST_EXACT) if n <= _LONGEST_ROUGH and tau == 0 else 0
    for row in range(len(spectra)):
        spectrum, energy = spectra[row], 0.0
        rough.fill(0)
        for k in range(n):
            exact[-1, k] = rough[-1, k] = k * (np.sqrt(alpha) / (2 * n))
            rough[-3, k] = spectrum[k]
            energy += spectrum[k] * spectrum[k]
        for m in range(count):
            centres[m] = np.sqrt(alpha) * 0.5 * m / count
        done = _iterate(
            rough, centres, tau, max(tolerance, _ROUGH_TOLERANCE) * energy, rough_iterations
        )
        for k in range(n):
            exact[-3, k], exact[-2, k] = spectrum[k], 0.0
        for m in range(count):
            for k in range(n):
                exact[m, k] = rough[m, k]
                exact[-3, k] -= rough[m, k]
        _iterate(exact, centres, tau, tolerance * energy, iterations - done)
        for m in range(count):
            place = 0
            for other in range(count):
                place += centres[other] < centres[m] or (centres[other] == centres[m] and other < m)
            for k in range(n):
                out[row, place, k] = exact[m, k]
