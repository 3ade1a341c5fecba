"""Peak memory and CPU time of `inspect`, `prepare` and `predict` on a long EDF.

usage: python benchmarks/long_recordings.py [HOURS ...] [experiment=NAME] [--runs 3]

The EDF has 21 channels at 256 Hz.
"""

import shutil
import tempfile
from pathlib import Path

from footprints import usage_of, write_edf, write_table
from timing import SMALLEST, as_range, hardware, new_parser

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 A1 A2".split()  # noqa: SIM905
RATE = 256
DEFAULT_HOURS = [0.01] if SMALLEST else [4.0, 24.0]
SHORT_SECONDS, PEOPLE = (8, 4) if SMALLEST else (60, 10)


def footprint(folder: Path, runs: int, *command: str) -> str:
    """Return the ranges of a command's peak memory and CPU time, each time with nothing cached."""
    usages = []
    for _ in range(runs):
        shutil.rmtree(folder / "cache", ignore_errors=True)
        usages.append(usage_of(*command, f"work_dir={folder}"))
    memory = as_range(usage.megabytes for usage in usages)
    seconds = as_range((usage.cpu_seconds for usage in usages), digits=0)
    return f"{memory} MB, {seconds} s"


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("words", nargs="*")
    options = parser.parse_intermixed_args()
    lengths = [float(word) for word in options.words if "=" not in word] or DEFAULT_HOURS
    method = [word for word in options.words if "=" in word] or ["experiment=baseline"]
    print(f"{hardware()}; {' '.join(method)}; {options.runs} run(s)\n")
    print("| Hours | `inspect` | `prepare` | `predict` |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        short = [f"short{number}.edf" for number in range(PEOPLE)]
        for seed, name in enumerate(short):
            write_edf(folder / name, SITES, RATE, SHORT_SECONDS, seed)
        training = ["budget=quick", f"protocol.folds={PEOPLE // 2}"]
        footprint(folder, 1, "train", *method, *write_table(folder / "short.csv", short), *training)
        (run,) = (folder / "runs").iterdir()
        for hours in lengths:
            write_edf(folder / "long.edf", SITES, RATE, round(3600 * hours), PEOPLE)
            cohort = write_table(folder / "long.csv", ["long.edf", short[0]])
            commands = [
                ["inspect", *method, *cohort],
                ["prepare", *method, *cohort],
                ["predict", f"model={run}", f"input={folder / 'long.edf'}"],
            ]
            cells = [footprint(folder, options.runs, *command) for command in commands]
            print(f"| {hours:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
