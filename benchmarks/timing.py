"""Time two things side by side, and print the ratios."""

import argparse
import compileall
import multiprocessing
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SMALLEST = "--smallest" in sys.argv  # the whole path on tiny inputs, whose figures mean nothing


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ratio: float
    target: float | None
    agreement: str


@dataclass(frozen=True)
class Tree:
    """A version of the source: the working tree, or an earlier commit."""

    name: str = "Now"
    root: Path = ROOT

    @classmethod
    def of_commit(cls, commit: str, folder: Path) -> "Tree":
        archive = folder / "tree.tar"
        subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder / "tree")
        return cls(commit, folder / "tree")

    @property
    def is_current(self) -> bool:
        return self.root == ROOT

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.root / "src")}

    def seconds(self, *arguments: str) -> float:
        """Time a command of `neurofold`, from starting Python to its exit."""
        command = [sys.executable, "-m", "neurofold", *arguments]
        started = time.perf_counter()
        subprocess.run(command, env=self.environment, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    timings = []
    for _ in range(1 if SMALLEST else repeats):
        start = time.perf_counter()
        result = work()
        timings.append(time.perf_counter() - start)
    return min(timings), result


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """Free of the thread pools and allocator settings that earlier measurements left behind."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def agreement(ours: Any, theirs: Any, limit: float) -> str:
    """Return the largest difference as a share of the peak, or exit if it is above `limit`.

    A ratio between results that differ means nothing.
    """
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    difference = float(np.abs(ours - theirs).max() / np.abs(theirs).max())
    if not difference <= limit:
        raise SystemExit(
            f"The results differ by {difference:.1e} of their peak; the limit is {limit:.0e}."
        )
    return f"{difference:.0e} of peak"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def as_range(values: Iterable[float], digits: int = 2) -> str:
    """The lowest and the highest value. Large ones have no decimals."""
    ordered = sorted(values)
    ends = [f"{value:.{0 if ordered[0] >= 20 else digits}f}" for value in (ordered[0], ordered[-1])]
    return "–".join(dict.fromkeys(ends))


def new_parser(usage: str | None = None) -> argparse.ArgumentParser:
    """Return a parser with the options that all timed benchmarks share."""
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("--runs", type=int, default=1 if SMALLEST else 3)
    parser.add_argument("--smallest", action="store_true", help="only show that it runs")
    return parser


def print_table(rows: Callable[[], Iterable[Row]]) -> None:
    """Measure all rows several times over, and print each ratio's range."""
    runs = [list(rows()) for _ in range(new_parser().parse_args().runs)]
    print(f"{hardware()}; {len(runs)} run(s)\n")
    print("| Work | Against | Ratio | Results agree to |\n|---|---|---|---|")
    for repeats in zip(*runs, strict=True):
        worst = min(repeats, key=lambda row: row.ratio)
        is_below_target = worst.target and worst.ratio < worst.target
        warning = f" (expected {worst.target:g} ×)" if is_below_target else ""
        ratios = as_range(row.ratio for row in repeats)
        print(f"| {worst.work} | {worst.against} | {ratios} ×{warning} | {worst.agreement} |")


def print_beside(measure: Callable[..., Iterable[tuple[str, float]]], usage: str | None) -> None:
    """Measure the working tree several times, in turns with any earlier commit, and print both."""
    parser = new_parser(usage)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--beside")
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    runs = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        trees = [Tree()]
        if options.beside:
            trees.append(Tree.of_commit(options.beside, Path(folder)))
        for tree in trees:  # as an install does
            compileall.compile_dir(tree.root / "src", quiet=1)
        for tree in trees * options.runs:
            figures = measure(tree, options.data_dir.resolve(), Path(folder), options.only)
            runs[tree.name].append(dict(figures))
    columns = {name: pd.DataFrame(figures) for name, figures in runs.items()}
    if options.beside:
        ratios = columns["Now"] / columns[options.beside]
        columns["Ratio"] = ratios.dropna(axis="columns")
    print(f"{hardware()}; {options.runs} run(s)\n")
    print(f"| Work | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for work in columns["Now"]:
        cells = [as_range(table[work]) if work in table else "" for table in columns.values()]
        print(f"| {work} | {' | '.join(cells)} |")
