"""Check what a transform is given, and share a batch out over threads."""

import importlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
_CHUNKS_A_THREAD = 4
_SAMPLES_A_CHUNK = 1 << 18


def as_signals(x: ArrayLike) -> Floats:
    if np.iscomplexobj(x):
        raise ValueError("the signal is complex; give its real part")
    signals = np.asarray(x, dtype=np.float64)
    if signals.ndim == 0 or signals.shape[-1] == 0:
        raise ValueError(f"the signal has shape {signals.shape}; time is the last axis and must not be empty")
    if not np.isfinite(signals).all():
        raise ValueError("the signal has NaN or infinite samples; cut them out or interpolate first")
    return signals


def require_count(name: str, value: object, lowest: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < lowest:
        raise ValueError(f"{name} is {value!r}; it must be a whole number of at least {lowest}")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    if not isinstance(value, int | float | np.number) or not (0 < value < np.inf or (or_zero and value == 0)):
        raise ValueError(f"{name} is {value!r}; it must be a number above 0{' or 0' * or_zero}")


def reference_module(backend: str, module: str, package: str) -> ModuleType | None:
    """The reference implementation if `backend` asks for it."""
    if backend not in ("numba", "reference"):
        raise ValueError(f"backend is {backend!r}; it must be 'numba' or 'reference'")
    try:
        return importlib.import_module(module) if backend == "reference" else None
    except ImportError as error:
        raise ImportError(f"backend=reference needs another package: pip install {package}") from error


def peaks(rows: Floats) -> Floats:
    """Each row's largest magnitude, or 1 for a row of zeros. Dividing by it makes any tolerance relative."""
    peak = np.abs(rows).max(axis=tuple(range(1, rows.ndim)), keepdims=True)
    return np.where(peak > 0, peak, 1.0)


def over_rows(work: Callable[[Floats, Floats], None], rows: Floats, out: Floats) -> None:
    """Call `work(rows, out)` on chunks. Plain threads over kernels that release the GIL, unlike numba's
    own pool, are safe beside torch's, after a fork, and when the caller has threads too."""
    threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        threads = max(1, min(threads, int(limit)))
    size = max(1, min(len(rows) // (threads * _CHUNKS_A_THREAD), _SAMPLES_A_CHUNK // rows.shape[-1]))
    starts = range(0, len(rows), size)

    def chunk(start: int) -> None:
        work(rows[start : start + size], out[start : start + size])

    if threads == 1 or len(starts) < 2:
        for start in starts:
            chunk(start)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(chunk, starts))
