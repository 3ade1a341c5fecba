"""Check what a transform is given, and share a batch out over threads."""

import importlib
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neurofold.system.cores import usable_cores

Floats = NDArray[np.float64]
_CHUNKS_A_THREAD = 4
_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 14, 1 << 18  # of a chunk


def as_signals(x: ArrayLike) -> Floats:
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
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < lowest:
        raise ValueError(f"{name} is {value!r}; it must be a whole number of at least {lowest}")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    if not isinstance(value, int | float | np.number) or not (
        0 < value < np.inf or (or_zero and value == 0)
    ):
        raise ValueError(f"{name} is {value!r}; it must be a number above 0{' or 0' * or_zero}")


def reference_module(backend: str, module: str, package: str) -> ModuleType | None:
    """The reference implementation if `backend` asks for it."""
    if backend not in ("numba", "reference"):
        raise ValueError(f"backend is {backend!r}; it must be 'numba' or 'reference'")
    try:
        return importlib.import_module(module) if backend == "reference" else None
    except ImportError as error:
        raise ImportError(
            f"backend=reference needs another package: pip install {package}"
        ) from error


def peaks(rows: Floats) -> Floats:
    """Each row's largest magnitude, or 1 for a row of zeros. Dividing by it makes any tolerance relative."""
    peak = np.abs(rows).max(axis=tuple(range(1, rows.ndim)), keepdims=True)
    return np.where(peak > 0, peak, 1.0)


def over_rows(work: Callable[[Floats, Floats], None], rows: Floats, out: Floats) -> None:
    """Call `work(rows, out)` on chunks. Plain threads over kernels that release the GIL, unlike numba's
    own pool, are safe beside torch's, after a fork, and when the caller has threads too."""
    threads = usable_cores()
    size = _chunk_rows(len(rows), math.prod(rows.shape[1:]), threads)
    waiting = deque(range(0, len(rows), size))

    def take_chunks() -> None:
        try:
            while (start := _next_of(waiting)) is not None:
                work(rows[start : start + size], out[start : start + size])
        finally:
            waiting.clear()  # after an error or Ctrl-C, the other threads stop too

    # The caller works as well: waking a thread can take as long as a small batch.
    with ThreadPoolExecutor(threads) as pool:
        helpers = [pool.submit(take_chunks) for _ in range(min(threads, len(waiting)) - 1)]
        take_chunks()
    for helper in helpers:
        helper.result()


def _chunk_rows(rows: int, samples_a_row: int, threads: int) -> int:
    """Several chunks a thread even out the load, but each costs a few turns of the GIL."""
    worth_a_chunk = min(_FEWEST_SAMPLES // samples_a_row, math.ceil(rows / threads))
    return max(
        1,
        min(
            max(rows // (threads * _CHUNKS_A_THREAD), worth_a_chunk), _MOST_SAMPLES // samples_a_row
        ),
    )


def _next_of(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
