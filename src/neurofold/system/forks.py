"""Ordered parallel work in copies of this process, for Python code that threads cannot run side by side."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from neurofold.errors import NeurofoldError
from neurofold.system.cores import Item, Output

_work: Callable[[Any], Any]  # set in each copy


def can_fork() -> bool:
    """Another thread may hold a lock that the copy would wait on for ever, and macOS's libraries forbid it."""
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not multiprocessing.current_process().daemon
    )


@contextmanager
def forked_map(
    work: Callable[[Item], Output], items: Sequence[Item], processes: int
) -> Iterator[Iterator[Output]]:
    """The results in order. A copy starts at once and imports nothing, and only items and results are pickled."""
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start_copy, (work,))
    try:
        with warnings.catch_warnings():
            # Python counts the idle threads of BLAS and Arrow, which prepare for a fork themselves.
            warnings.filterwarnings("ignore", ".*is multi-threaded", DeprecationWarning)
            results = pool.map(_do, items)
        yield results
    except BrokenProcessPool:
        raise NeurofoldError(
            "A worker process was killed, most likely for lack of memory. Set OMP_NUM_THREADS=1 to use only one."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_copy(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the work
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)  # which also keeps OpenMP from calling on threads that were not copied
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(item: Any) -> Any:
    return _work(item)
