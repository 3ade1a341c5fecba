"""How long a user waits to train, to predict one recording, and for the report.

usage: python benchmarks/waits.py DATA_DIR [--beside COMMIT] [--runs 3]

The method is recommended_emg, on needle_emg. `--beside` times an earlier commit of this repository
too, in turns with the working tree.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import pandas as pd
from timing import SMALLEST, as_range, hardware

ROOT = Path(__file__).parents[1]
SMALLEST_OVERRIDES = [
    "signal.span=[0,1.5]",
    "model.trees=2",
    "protocol.folds=2",
    "dataset.classes=[control,myopathy]",
]


def checked_out(commit: str, folder: Path) -> Path:
    archive = folder / "tree.tar"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder / "tree")
    return folder / "tree"


def waits(tree: Path, cohort: Path) -> dict[str, float]:
    """The seconds that each command takes, from starting Python to its exit."""
    environment = os.environ | {"PYTHONPATH": str(tree / "src")}
    table = cohort / "cohort.csv"
    recording = cohort / pd.read_csv(table)["file"][0]
    train = ["train", "experiment=recommended_emg", "dataset=cohort", f"dataset.table={table}"]
    if SMALLEST:
        train += SMALLEST_OVERRIDES
    with tempfile.TemporaryDirectory() as work_dir:

        def seconds(*arguments: str) -> float:
            command = [sys.executable, "-m", "neurofold", *arguments]
            started = time.perf_counter()
            subprocess.run(
                command, cwd=work_dir, env=environment, check=True, stdout=subprocess.DEVNULL
            )
            return time.perf_counter() - started

        timed = {"`train`, the first run": seconds(*train)}
        (run,) = Path(work_dir).glob("runs/*")
        if not SMALLEST:
            timed["`train`, another seed"] = seconds(*train, "seed=1")
        predict = ["predict", f"model={run}", f"input={recording}", "unit=0.78125uV"]
        timed["`predict`, one recording"] = seconds(*predict)
        return timed | {"`evaluate`, with its report": seconds("evaluate")}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--beside")
    parser.add_argument("--runs", type=int, default=1 if SMALLEST else 3)
    parser.add_argument("--smallest", action="store_true")
    options = parser.parse_args()
    cohort, runs = (options.data_dir / "needle_emg").resolve(), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        trees = {"Now": ROOT}
        if options.beside:
            trees[options.beside] = checked_out(options.beside, Path(scratch))
            # Untimed, so that its modules and kernels are compiled, as ours are.
            waits(trees[options.beside], cohort)
        for _ in range(options.runs):
            for name, tree in trees.items():
                runs[name].append(waits(tree, cohort))
    columns = {f"{name} (s)": pd.DataFrame(timings) for name, timings in runs.items()}
    if options.beside:
        columns["Ratio"] = columns["Now (s)"] / columns[f"{options.beside} (s)"]
    print(f"{hardware()}; {options.runs} run(s)\n")
    print(f"| Command | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for step in runs["Now"][0]:
        cells = []
        for name, table in columns.items():
            cells.append(as_range(table[step], digits=2 if name == "Ratio" else 1))
        print(f"| {step} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
