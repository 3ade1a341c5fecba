"""How long a user waits for recommended_emg on needle_emg: at first, and for another seed with the store in place.

usage: python benchmarks/recipe_wait.py DATA_DIR [--beside COMMIT] [--repeats N]

`--beside` times an earlier commit of this repository too, in turns with the working tree.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from timing import hardware

ROOT = Path(__file__).parents[1]
STEPS = ("First run", "Another seed")


def checked_out(commit: str, folder: Path) -> Path:
    """Compiled ahead, as an installed package is."""
    subprocess.run(["git", "archive", "--output", folder / "tree.tar", commit], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "tree.tar", folder / "tree")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "tree/src"], check=True)
    return folder / "tree"


def waits(tree: Path, table: Path) -> list[float]:
    """The seconds that each of STEPS takes, from starting Python to its exit."""
    command = [sys.executable, "-m", "neurofold", "train", "experiment=recommended_emg", "dataset=cohort"]
    environment, seconds = os.environ | {"PYTHONPATH": str(tree / "src")}, []
    with tempfile.TemporaryDirectory() as work_dir:
        for seed in range(len(STEPS)):
            started = time.perf_counter()
            arguments = [f"dataset.table={table}", f"seed={seed}"]
            subprocess.run([*command, *arguments], cwd=work_dir, env=environment, check=True, stdout=subprocess.DEVNULL)
            seconds.append(time.perf_counter() - started)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--beside")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    table, timings = (options.data_dir / "needle_emg/cohort.csv").resolve(), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        trees = {"working tree": ROOT}
        if options.beside:
            trees[options.beside] = checked_out(options.beside, Path(scratch))
        for _ in range(options.repeats):
            for name, tree in trees.items():
                timings[name].append(waits(tree, table))
    print(f"{hardware()}; medians of {options.repeats}\n\n| Code | {' | '.join(STEPS)} |\n|---|---|---|")
    for name, repeats in timings.items():
        print(f"| {name} |", *(f"{statistics.median(step):.1f} s |" for step in zip(*repeats, strict=True)))


if __name__ == "__main__":
    main()
