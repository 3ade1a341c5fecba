"""How many cores this process may use, and ordered parallel work within that."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")


def usable_cores() -> int:
    """The affinity mask's cores, capped by `OMP_NUM_THREADS`, which is how parallel jobs get their share."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


def limit_busy_waiting() -> None:
    """Call before torch loads. Its threads spin between operations, which beside another busy program
    makes training ten times slower or worse."""
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")


def parallel_map(
    work: Callable[[Item], Output], items: Iterable[Item], most: int | None = None
) -> Iterator[Output]:
    """Map over at `most` so many threads, in order, holding at most one result more than there are threads."""
    threads = max(1, min(usable_cores(), most or usable_cores()))
    pending: deque[Future[Output]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
