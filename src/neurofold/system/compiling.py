"""Compile kernels with numba, wherever the package is installed."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a `numba.njit` that releases the GIL, and caches on disk if it can.

    In a read-only container numba has nowhere to write, so each process compiles for itself.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # "cannot cache function: no locator available"
            return njit(nogil=True, **options)(function)

    return decorate
