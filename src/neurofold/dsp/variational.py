"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014).

The method mirrors the signal, and a mirrored signal's spectrum is its DCT up to a known phase. Every update
is a real gain on that spectrum, so the loop runs on DCT coefficients: no complex numbers, and any length.
"""

from types import ModuleType

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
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
    """Split `(..., n)` into `(..., modes, n)`, from low to high frequency.

    `alpha` narrows the modes; `tau` above 0 makes them sum to the signal. The loop ends when a step changes
    the modes by less than `tolerance` of the signal's energy. `backend="reference"` runs vmdpy.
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
            out[:] = [_with_vmdpy(reference, row, modes, alpha, tau, tolerance) for row in rows / scale]
        else:
            spectra = dct(rows / scale, overwrite_x=True)
            _decompose(spectra, out, float(alpha), float(tau), float(tolerance), int(max_iterations))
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


@njit(nogil=True, cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _update(
    mode: Floats, residual: Floats, frequency: Floats, centre: float, alpha: float
) -> tuple[float, float]:
    """Filter what the other modes leave around `centre`. Returns the new centre and the squared change."""
    energy = moment = change = 0.0
    for k in range(len(mode)):
        old = mode[k]
        left = residual[k] + old
        offset = frequency[k] - centre
        new = left / (1.0 + alpha * offset * offset)
        mode[k] = new
        residual[k] = left - new
        power = new * new
        energy += power
        moment += power * frequency[k]
        change += (new - old) * (new - old)
    return (moment / energy if energy > 1e-24 else centre), change


@njit(nogil=True, cache=True, error_model="numpy")
def _decompose(
    spectra: Floats, out: Floats, alpha: float, tau: float, tolerance: float, iterations: int
) -> None:
    count, n = out.shape[1], out.shape[2]
    frequency, multiplier, centres, modes = np.empty(n), np.empty(n), np.empty(count), np.empty((count, n))
    for row in range(len(spectra)):
        residual, energy = spectra[row], 0.0
        for k in range(n):
            frequency[k] = k / (2.0 * n)
            multiplier[k] = 0.0
            energy += residual[k] * residual[k]
        for m in range(count):
            centres[m] = 0.5 * m / count
            for k in range(n):
                modes[m, k] = 0.0
        for _ in range(iterations):
            change = 0.0
            for m in range(count):
                centres[m], step = _update(modes[m], residual, frequency, centres[m], alpha)
                change += step
            if tau > 0:
                for k in range(n):
                    ascent = -0.5 * tau * (residual[k] + multiplier[k])
                    multiplier[k] += ascent
                    residual[k] -= ascent
            if change <= tolerance * energy:
                break
        for m in range(count):
            place = 0
            for other in range(count):
                place += centres[other] < centres[m] or (centres[other] == centres[m] and other < m)
            for k in range(n):
                out[row, place, k] = modes[m, k]
