"""Stop glibc from handing large blocks back to the system between training steps."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_IS_OURS_TO_SET = ContextVar("allocator_is_ours", default=True)


@contextmanager
def allocator_left_alone() -> Iterator[None]:
    """For a call from another program. glibc can neither report its settings nor go back to adapting them."""
    token = _IS_OURS_TO_SET.set(False)
    try:
        yield
    finally:
        _IS_OURS_TO_SET.reset(token)


def keep_freed_memory() -> None:
    """Otherwise every large activation is mapped afresh, and page faults take much of a step."""
    if _IS_OURS_TO_SET.get() and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_MAX, 0)
        libc.mallopt(_TRIM_THRESHOLD, 2**31 - 1)
