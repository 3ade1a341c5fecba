"""Time two things side by side, and print the ratios."""

import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ratio: float
    target: float | None
    agreement: str


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        timings.append(time.perf_counter() - start)
    return min(timings), result


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """Free of the thread pools and allocator settings that earlier measurements left behind."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def agreement(ours: Any, theirs: Any, limit: float) -> str:
    """The largest difference as a share of the peak. A ratio between results that differ means nothing."""
    difference = float(np.abs(np.asarray(ours) - np.asarray(theirs)).max() / np.abs(np.asarray(theirs)).max())
    if not difference <= limit:
        raise SystemExit(f"The results differ by {difference:.1e} of their peak; the limit is {limit:.0e}.")
    return f"{difference:.0e} of peak"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def print_rows(rows: Iterable[Row]) -> None:
    print(f"{hardware()}\n\n| Work | Against | Ratio | Results agree to |\n|---|---|---|---|")
    for row in rows:
        warning = f" (slower than the expected {row.target:g} ×)" if row.target and row.ratio < row.target else ""
        ratio = f"{row.ratio:.0f}" if row.ratio >= 20 else f"{row.ratio:.2f}"
        print(f"| {row.work} | {row.against} | {ratio} ×{warning} | {row.agreement} |", flush=True)
