"""How many cores this process may use, and ordered parallel work within that."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

_GPU_DEVICES = ("nv[ih]*", "kfd", "dxg")  # of NVIDIA, AMD, and Linux under Windows

Item = TypeVar("Item")
Output = TypeVar("Output")


def usable_cores() -> int:
    """Return the number of cores in the affinity mask, capped by `OMP_NUM_THREADS`.

    That variable is how parallel jobs get their share.
    """
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


def may_use_gpu(accelerator: str) -> bool:
    """Return whether `trainer.accelerator` may lead to a GPU, without loading torch to ask it."""
    if accelerator != "auto":
        return accelerator != "cpu"
    if sys.platform != "linux" or "torch" in sys.modules:
        return True
    return any(next(Path("/dev").glob(device), None) for device in _GPU_DEVICES)


def limit_busy_waiting() -> None:
    """Shorten the time that torch's threads spin between operations. Call it before torch loads.

    Beside another busy program, spinning makes training ten times slower or worse.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")


def parallel_map(
    work: Callable[[Item], Output], items: Iterable[Item], most: int | None = None
) -> Iterator[Output]:
    """Map in order over at `most` so many threads, holding one result more than there are."""
    cores = usable_cores()
    n_threads = max(1, min(cores, most or cores))
    pending: deque[Future[Output]] = deque()
    pool = ThreadPoolExecutor(n_threads)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
