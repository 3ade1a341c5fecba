"""Batches of signals, with time as the last axis: checks, shared steps, and work on threads."""

import importlib
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neurofold.system.cores import usable_cores

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_CHUNKS_PER_THREAD = 4
_MIN_CHUNK_SAMPLES = 16_384
_MAX_CHUNK_SAMPLES = 262_144


def as_signals(x: ArrayLike) -> Floats:
    """Return `x` as float64, and refuse it if it is complex, empty or not finite."""
    if np.iscomplexobj(x):
        raise ValueError("the signal is complex; give its real part")
    signals = np.asarray(x, dtype=np.float64)
    if signals.ndim == 0 or signals.shape[-1] == 0:
        raise ValueError(
            f"the signal has shape {signals.shape}; time is the last axis and must not be empty"
        )
    if not np.isfinite(signals).all():
        raise ValueError(
            "the signal has NaN or infinite samples; cut them out or interpolate first"
        )
    return signals


def require_count(name: str, value: object, lowest: int = 1) -> None:
    """Refuse the argument `name` unless it is a whole number of at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < lowest:
        raise ValueError(f"{name} is {value!r}; it must be a whole number of at least {lowest}")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse the argument `name` unless it is a finite number above 0, or 0 where allowed."""
    if isinstance(value, int | float | np.number) and (
        0 < value < np.inf or (or_zero and value == 0)
    ):
        return
    allowed = "above 0 or 0" if or_zero else "above 0"
    raise ValueError(f"{name} is {value!r}; it must be a number {allowed}")


def import_reference(backend: str, module: str, package: str) -> ModuleType | None:
    """Return the reference implementation's `module` if `backend` asks for it, and else None."""
    if backend == "numba":
        return None
    if backend != "reference":
        raise ValueError(f"backend is {backend!r}; it must be 'numba' or 'reference'")
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"backend=reference needs another package: pip install {package}"
        ) from error


def demean(x: Floats) -> Floats:
    """Subtract each signal's mean over time."""
    return x - x.mean(axis=-1, keepdims=True)


def pad_time(x: Floats, width: tuple[int, int], mode: Literal["reflect", "symmetric"]) -> Floats:
    """Mirror each signal by `width` samples before and after, in one of `numpy.pad`'s modes."""
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [width], mode)


def positive_or_one(divisor: Floats) -> Floats:
    """Replace what is not above 0 by 1, so that a flat signal can be divided by its size."""
    return np.where(divisor > 0, divisor, 1)


def peak_amplitudes(rows: Floats) -> Floats:
    """Return the largest magnitude along the last axis, which is kept, or 1 for a row of zeros.

    Dividing by it makes any tolerance relative.
    """
    return positive_or_one(np.abs(rows).max(axis=-1, keepdims=True))


def decompose_batch(
    decompose: Callable[[Floats, Floats], None],
    signals: Floats,
    n_components: int,
    signal_ndim: int = 1,
) -> Floats:
    """Return the components (..., n_components, n) of `signals` (..., n), found on all cores.

    `decompose(chunk, out)` fills `out`, which starts as zeros, for a chunk of signals along a first
    axis. One signal is the last `signal_ndim` axes.

    Plain threads over kernels that release the GIL, unlike numba's own pool, are safe beside
    torch's, after a fork, and when the caller has threads too.
    """
    result = np.zeros((*signals.shape[:-1], n_components, signals.shape[-1]))
    signal_shape = signals.shape[-signal_ndim:]
    rows = signals.reshape(-1, *signal_shape)
    out = result.reshape(-1, *result.shape[-signal_ndim - 1 :])

    n_threads = usable_cores()
    size = _chunk_size(len(rows), math.prod(signal_shape), n_threads)
    starts = list(range(0, len(rows), size))
    pending = iter(starts)

    def work() -> None:
        try:
            for start in pending:
                chunk = slice(start, start + size)
                decompose(rows[chunk], out[chunk])
        finally:
            starts.clear()  # after an error or Ctrl-C, the other threads stop too

    # The caller works as well: waking a thread can take as long as a small batch.
    with ThreadPoolExecutor(n_threads) as pool:
        workers = [pool.submit(work) for _ in range(min(n_threads, len(starts)) - 1)]
        work()
    for worker in workers:
        worker.result()
    return result


def _chunk_size(n_signals: int, signal_size: int, n_threads: int) -> int:
    """Return the number of signals in a chunk.

    Several chunks for each thread even out the load, but each costs a few turns of the GIL.
    """
    smallest = min(_MIN_CHUNK_SAMPLES // signal_size, math.ceil(n_signals / n_threads))
    size = max(n_signals // (n_threads * _CHUNKS_PER_THREAD), smallest)
    return max(1, min(size, _MAX_CHUNK_SAMPLES // signal_size))
