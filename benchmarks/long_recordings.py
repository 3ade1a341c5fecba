"""Peak memory and CPU time of `inspect`, `prepare` and `predict` on a long EDF of 21 channels at 256 Hz.

usage: python benchmarks/long_recordings.py [HOURS ...] [experiment=NAME]    (default: 4 24 experiment=baseline)
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import hardware

SITES = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8"]
SITES += ["O1", "O2", "A1", "A2"]
RATE, SHORT_SECONDS, PEOPLE = 256, 60, 10


def write_edf(path: Path, seconds: int, seed: int) -> None:
    """Noise of 20 µV, written a minute at a time: a child process would count this one's memory as its own."""
    general = [("0", 8), ("X X X X", 80), ("Startdate X X X X", 80), ("01.01.00", 8), ("00.00.00", 8)]
    general += [(256 * (len(SITES) + 1), 8), ("", 44), (seconds, 8), (1, 8), (len(SITES), 4)]
    of_each = [("", 80), ("uV", 8), (-3276.8, 8), (3276.7, 8), (-32768, 8), (32767, 8), ("", 80), (RATE, 8), ("", 32)]
    fields = [*general, *((site, 16) for site in SITES), *(field for field in of_each for _ in SITES)]
    random = np.random.default_rng(seed)
    with path.open("wb") as stream:
        stream.write("".join(str(value).ljust(width) for value, width in fields).encode("ascii"))
        for start in range(0, seconds, 60):
            values = min(60, seconds - start) * len(SITES) * RATE
            (200 * random.standard_normal(values, np.float32)).astype("<i2").tofile(stream)


def write_table(path: Path, files: list[str]) -> list[str]:
    """Returns the overrides that read it."""
    rows = [f"{file},person{number},{['control', 'patient'][number % 2]}" for number, file in enumerate(files)]
    path.write_text("\n".join(["file,subject,label", *rows]), encoding="utf-8")
    return ["dataset=cohort", f"dataset.table={path}"]


def measure(*arguments: str) -> str:
    """Peak resident memory and CPU seconds of a command."""
    process = subprocess.Popen([sys.executable, "-m", "neurofold", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(arguments)} failed.")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return f"{megabytes:.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s"


def main() -> None:
    lengths = [float(word) for word in sys.argv[1:] if "=" not in word] or [4, 24]
    method = [word for word in sys.argv[1:] if "=" in word] or ["experiment=baseline"]
    print(f"{hardware()}; {' '.join(method)}\n\n| Hours | `inspect` | `prepare` | `predict` |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, shared = Path(scratch), [f"work_dir={scratch}", *method]
        short = [f"short{number}.edf" for number in range(PEOPLE)]
        for seed, name in enumerate(short):
            write_edf(folder / name, SHORT_SECONDS, seed)
        measure("train", *shared, *write_table(folder / "short.csv", short), "budget=quick", "protocol.folds=5")
        (run,) = (folder / "runs").iterdir()
        for hours in lengths:
            write_edf(folder / "long.edf", round(3600 * hours), PEOPLE)
            cohort = write_table(folder / "long.csv", ["long.edf", short[0]])
            cells = [measure(command, *shared, *cohort) for command in ("inspect", "prepare")]
            cells.append(measure("predict", f"model={run}", f"input={folder / 'long.edf'}", f"work_dir={scratch}"))
            print(f"| {hours:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
