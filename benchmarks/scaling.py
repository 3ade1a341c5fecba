"""Time and peak memory on a simulated EMG cohort of the real one's size, and on one ten times as large."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import hardware

from neurofold.datasets.demo.cohorts import MARKER
from neurofold.datasets.demo.writers import write_emglab

PEOPLE, RECORDINGS, SECONDS = 5, 20, 11.18  # for each class: 200 recordings, as in the real cohort
# Few steps and a small test part: what is measured is the memory that the store's size costs.
TRAINING = (
    "trainer.in_memory_mb=0 training.epochs=2 "
    "protocol=window protocol.folds=1 protocol.test_fraction=0.01 protocol.val_fraction=0.01"
)


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds and peak resident MB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "neurofold", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(arguments)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def at_scale(factor: int) -> tuple[float, float, float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch, "data")
        data.mkdir()
        (data / MARKER).touch()
        write_emglab(data, PEOPLE * factor, RECORDINGS, SECONDS, groups="CA")
        shared = ["experiment=alsnet", "budget=cpu", "signal.max_rate=null", f"data_dir={data}", f"work_dir={scratch}"]
        seconds, preparing = measure("prepare", *shared)
        store = sum(path.stat().st_size for path in Path(scratch).glob("cache/*.h5")) / 1e6
        return store, seconds, preparing, measure("train", *shared, *TRAINING.split())[1]


if __name__ == "__main__":
    names = ("Store (MB)", "Preparation (s)", "Peak memory, preparation (MB)", "Peak memory, streamed training (MB)")
    print(f"{hardware()}\n\n| | 200 recordings | 2,000 recordings | Ratio |\n|---|---|---|---|")
    for name, small, large in zip(names, at_scale(1), at_scale(10), strict=True):
        print(f"| {name} | {small:.0f} | {large:.0f} | {large / small:.2f} |")
