"""Peak memory and CPU time of `inspect`, `prepare` and `predict` on a long EDF.

usage: python benchmarks/long_recordings.py [HOURS ...] [experiment=NAME]

The EDF has 21 channels at 256 Hz. The default is: 4 24 experiment=baseline
"""

import sys
import tempfile
from pathlib import Path

from footprints import usage_of, write_edf, write_table
from timing import SMALLEST, hardware

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 A1 A2".split()  # noqa: SIM905
RATE = 256
DEFAULT_HOURS = [0.01] if SMALLEST else [4.0, 24.0]
SHORT_SECONDS, PEOPLE = (8, 4) if SMALLEST else (60, 10)


def main() -> None:
    words = [word for word in sys.argv[1:] if word != "--smallest"]
    lengths = [float(word) for word in words if "=" not in word] or DEFAULT_HOURS
    method = [word for word in words if "=" in word] or ["experiment=baseline"]
    print(f"{hardware()}; {' '.join(method)}\n")
    print("| Hours | `inspect` | `prepare` | `predict` |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, shared = Path(scratch), [f"work_dir={scratch}", *method]
        short = [f"short{number}.edf" for number in range(PEOPLE)]
        for seed, name in enumerate(short):
            write_edf(folder / name, SITES, RATE, SHORT_SECONDS, seed)
        training = ["budget=quick", f"protocol.folds={PEOPLE // 2}"]
        usage_of("train", *shared, *write_table(folder / "short.csv", short), *training)
        (run,) = (folder / "runs").iterdir()
        for hours in lengths:
            write_edf(folder / "long.edf", SITES, RATE, round(3600 * hours), PEOPLE)
            cohort = write_table(folder / "long.csv", ["long.edf", short[0]])
            usages = [usage_of(command, *shared, *cohort) for command in ("inspect", "prepare")]
            predict = ["predict", f"model={run}", f"input={folder / 'long.edf'}"]
            usages.append(usage_of(*predict, f"work_dir={scratch}"))
            cells = [f"{usage.megabytes:.0f} MB, {usage.cpu_seconds:.0f} s" for usage in usages]
            print(f"| {hours:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
