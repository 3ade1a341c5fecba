"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014).

The method mirrors the signal, and a mirrored signal's spectrum is its DCT up to a known phase.
Every update is a real gain on that spectrum, so the loop runs on DCT coefficients: no complex
numbers, and any length.
"""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct

from neurofold.dsp.batches import (
    Floats,
    as_signals,
    decompose_batch,
    import_reference,
    peak_amplitudes,
    require_count,
    require_positive,
)
from neurofold.system.compiling import compiled

# The loop is bound by division, which is over twice as fast in single precision. So the modes are
# found roughly in that, and finished in double.
_ROUGH_TOLERANCE = 1e-11
_MAX_ROUGH_SAMPLES = 32_768
_MIN_EXACT_ITERATIONS = 12
_CHECK_EVERY = 3  # iterations between two tests of convergence

# The loop's state has a row for each mode's spectrum, and then these.
_RESIDUAL = -3  # the spectrum, less the modes and less the next row
_MULTIPLIER = -2  # half the Lagrange multiplier
_FREQUENCY = -1  # each bin's frequency times √alpha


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

    With X the signal's spectrum and λ a Lagrange multiplier, each step updates every mode's
    spectrum U and centre frequency c in turn (Dragomiretskiy and Zosso, 2014)::

        U(f) = (X(f) - the other modes - λ(f) / 2) / (1 + alpha (f - c)²)
        c    = Σ f U(f)² / Σ U(f)²

    and then adds ``tau (all modes - X)`` to λ.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    modes : int
        The number of modes. Their centre frequencies start evenly spread.
    alpha : float
        The penalty on a mode's bandwidth, with frequency in cycles a sample. A larger one narrows
        the modes.
    tau : float
        The step of the dual ascent, without a unit. Above 0 it draws the modes' sum to the signal;
        0 leaves noise out.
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
    vmdpy = import_reference(backend, "vmdpy", "vmdpy")

    def decompose(rows: Floats, out: Floats) -> None:
        scale = peak_amplitudes(rows)
        if vmdpy:
            _decompose_with_vmdpy(vmdpy, rows / scale, out, alpha, tau, tolerance)
        else:
            spectra = dct(rows / scale, overwrite_x=True)
            # With fixed types, numba compiles one version.
            _decompose(
                spectra, out, float(alpha), float(tau), float(tolerance), int(max_iterations)
            )
            out[:] = idct(out, overwrite_x=True)
        out *= scale[:, None]

    result = decompose_batch(decompose, signals, modes)
    if not np.isfinite(result).all():
        raise ValueError(f"VMD diverged with tau={tau}; lower it")
    return result


def _decompose_with_vmdpy(
    vmdpy: ModuleType, rows: Floats, out: Floats, alpha: float, tau: float, tolerance: float
) -> None:
    """Fill `out` (rows, modes, n), which starts as zeros, with vmdpy's modes from low to high."""
    for row, modes in zip(rows, out, strict=True):
        if not np.ptp(row):
            modes[0] = row
            continue
        norm = np.linalg.norm(row)
        even = np.pad(row / norm, (0, len(row) % 2), mode="edge")  # vmdpy drops an odd last sample
        unsorted, _, centres = vmdpy.VMD(even, alpha, tau, len(modes), False, 1, tolerance)
        modes[:] = norm * unsorted[np.argsort(centres[-1]), : len(row)]


@compiled(error_model="numpy")
def _decompose(
    spectra: Floats, out: Floats, alpha: float, tau: float, tolerance: float, iterations: int
) -> None:
    """Fill `out` (rows, modes, n) with the modes' spectra, from low to high centre frequency."""
    _, n_modes, n_bins = out.shape
    rough = np.empty((n_modes + 3, n_bins), np.float32)
    exact = np.empty(rough.shape)
    centres = np.empty(n_modes)
    rough_iterations = 0
    if n_bins <= _MAX_ROUGH_SAMPLES and tau == 0:
        rough_iterations = max(0, iterations - _MIN_EXACT_ITERATIONS)

    for row in range(len(spectra)):
        spectrum = spectra[row]
        energy = 0.0
        rough.fill(0)
        for k in range(n_bins):
            exact[_FREQUENCY, k] = rough[_FREQUENCY, k] = k * (np.sqrt(alpha) / (2 * n_bins))
            exact[_RESIDUAL, k] = rough[_RESIDUAL, k] = spectrum[k]
            exact[_MULTIPLIER, k] = 0.0
            energy += spectrum[k] * spectrum[k]
        for mode in range(n_modes):
            centres[mode] = np.sqrt(alpha) * 0.5 * mode / n_modes
        rough_threshold = max(tolerance, _ROUGH_TOLERANCE) * energy
        n_done = _iterate(rough, centres, tau, rough_threshold, rough_iterations)

        for mode in range(n_modes):
            for k in range(n_bins):
                exact[mode, k] = rough[mode, k]
                exact[_RESIDUAL, k] -= rough[mode, k]
        _iterate(exact, centres, tau, tolerance * energy, iterations - n_done)

        for mode in range(n_modes):
            rank = 0
            for other in range(n_modes):
                rank += (centres[other], other) < (centres[mode], mode)
            for k in range(n_bins):
                out[row, rank, k] = exact[mode, k]


@compiled(error_model="numpy")
def _iterate(
    state: np.ndarray, centres: Floats, tau: float, threshold: float, iterations: int
) -> int:
    """Update the modes until their squared change is within `threshold`. Return the steps taken."""
    residual, multiplier, frequency = state[_RESIDUAL], state[_MULTIPLIER], state[_FREQUENCY]
    for iteration in range(1, iterations + 1):
        is_checked = iteration % _CHECK_EVERY == 0
        change = 0.0
        for mode in range(len(centres)):
            centres[mode], mode_change = _update_mode(
                state[mode], residual, frequency, centres[mode], is_checked
            )
            change += mode_change
        if tau > 0:
            for k in range(len(residual)):
                ascent = -0.5 * tau * (residual[k] + multiplier[k])
                multiplier[k] += ascent
                residual[k] -= ascent
        if is_checked and change <= threshold:
            return iteration
    return iterations


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _update_mode(
    mode: np.ndarray, residual: np.ndarray, frequency: np.ndarray, centre: float, is_checked: bool
) -> tuple[float, float]:
    """Filter what the other modes leave around `centre`, in the arrays' own precision.

    Return the new centre, and the mode's squared change, which is 0 unless `is_checked`.
    """
    real = mode.dtype.type
    energy = moment = change = real(0)
    rounded_centre = real(centre)
    for k in range(len(mode)):
        old = mode[k]
        unexplained = residual[k] + old
        offset = frequency[k] - rounded_centre
        new = unexplained / (real(1) + offset * offset)
        mode[k] = new
        residual[k] = unexplained - new
        power = new * new
        energy += power
        moment += power * offset
        if is_checked:
            change += (new - old) * (new - old)
    if energy > 1e-24:
        centre = np.float64(rounded_centre) + moment / energy
    return centre, np.float64(change)
