"""Run our methods and their peers, and rewrite the leaderboard of docs/evidence/results.md.

usage: python benchmarks/leaderboard.py DATA_DIR [--only REGEX] [--jobs N] [--work-dir DIR]
                                        [--smallest]

A cell is one `neurofold train` of three seeds on one thread, started with nothing prepared.
`--only` runs the cells whose name matches, such as "msu minirocket", "budapest" or
"recipe|baseline", and the others keep their figures. `--work-dir` keeps the runs.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from footprints import usage_of
from page_tables import RESULTS_PAGE, read_cells, rewrite_tables, table_lines
from results import DEMENTIA

from neurofold.evaluation.comparison import compare_runs
from neurofold.report import formatting
from neurofold.storage.runs import find_runs

SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Choice:
    """A cohort or a method."""

    name: str
    heading: str
    overrides: str


NEEDLE = "dataset=cohort dataset.table=needle_emg/cohort.csv"
BUDAPEST = "dataset=cohort dataset.table=budapest/cohort.csv"
PATIENTS_ONLY = "dataset.classes=[myopathy,neuropathy] dataset.control=myopathy"
COHORTS = {
    "emg": [
        Choice("emglab", "`emglab`: ALS, control", "dataset=emglab"),
        Choice("needle3", "`needle_emg`: three classes", NEEDLE),
        Choice("needle2", "`needle_emg`: neuropathy, myopathy", f"{NEEDLE} {PATIENTS_ONLY}"),
    ],
    "eeg": [
        Choice("msu", "`msu`: schizophrenia, control", "dataset=msu"),
        Choice("budapest", "`budapest`: schizophrenia, control", BUDAPEST),
        Choice("dementia", "`dementia`: Alzheimer's, control", DEMENTIA),
        Choice("uci_erp", "`uci_erp`: alcoholism, control", "dataset=uci_erp"),
    ],
}

# What the recipes do by themselves.
CLEAN_EMG = "signal.mains=auto signal.band=[30,3000] signal.max_rate=8200"
CLEAN_EEG = "signal.mains=auto signal.band=[1,35] signal.reference=average"
PEER = "model=custom model.takes=series model._target_="
SHORT_FILTERS = "model.filter_length=64 model.stride=8 training.steps_per_epoch=20"
EEGNET_TRAINING = (
    "training.epochs=10 training.steps_per_epoch=30 training.learning_rate=3e-3 "
    "training.schedule=cosine training.balance=person training.augment.gain=1.3 "
    "protocol.val_fraction=0"
)
METHODS = {
    "emg": [
        Choice("recipe", "`recommended_emg`", "experiment=recommended_emg"),
        Choice("baseline", "`baseline`", "experiment=baseline"),
        Choice("cleaned", "`baseline`, cleaned", f"experiment=baseline {CLEAN_EMG}"),
        Choice("network", "`envelope_net`", f"experiment=envelope_net {CLEAN_EMG}"),
        Choice("minirocket", "MiniRocket (aeon)", f"{PEER}peers.minirocket {CLEAN_EMG}"),
    ],
    "eeg": [
        Choice("recipe", "`recommended_eeg`", "experiment=recommended_eeg"),
        Choice("baseline", "`baseline`", "experiment=baseline"),
        Choice("cleaned", "`baseline`, cleaned", f"experiment=baseline {CLEAN_EEG}"),
        Choice("network", "`envelope_net`", f"experiment=envelope_net {SHORT_FILTERS} {CLEAN_EEG}"),
        Choice(
            "riemann", "Filter bank (pyRiemann)", f"{PEER}peers.riemann_filter_bank {CLEAN_EEG}"
        ),
        Choice(
            "eegnet",
            "EEGNet (Braindecode)",
            f"{PEER}braindecode.models.EEGNet {EEGNET_TRAINING} {CLEAN_EEG}",
        ),
        Choice("minirocket", "MiniRocket (aeon)", f"{PEER}peers.minirocket {CLEAN_EEG}"),
    ],
}


@dataclass(frozen=True)
class Cell:
    modality: str
    cohort: Choice
    method: Choice
    seeds: tuple[int, ...] = SEEDS

    @property
    def name(self) -> str:
        return f"{self.cohort.name} {self.method.name}"


SMALLEST_RECIPE = "experiment=recommended_eeg model.trees=2 protocol.folds=2"
SMALLEST = Cell(
    "eeg", COHORTS["eeg"][1], Choice("recipe", "`recommended_eeg`", SMALLEST_RECIPE), seeds=(0,)
)


def measure(cell: Cell, data_dir: Path, work_dir: Path) -> str:
    """The cell's text: its score, its conclusion, and the CPU time of a seed."""
    folder = Path(tempfile.mkdtemp(prefix=f"{cell.name.replace(' ', '-')}-", dir=work_dir))
    overrides = [
        *cell.method.overrides.split(),
        *cell.cohort.overrides.split(),
        f"seed={','.join(map(str, cell.seeds))}",
    ]
    places = [f"data_dir={data_dir}", f"work_dir={folder}"]
    command = ["train", "-m", *overrides, "budget=cpu", *places]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    log_path = folder / "train.log"
    try:
        with log_path.open("w") as log:
            usage = usage_of(
                *command, cwd=Path(__file__).parent, env=one_thread, stdout=log, stderr=log
            )
    except subprocess.CalledProcessError as error:
        raise RuntimeError(log_path.read_text()[-2000:]) from error
    (group,) = compare_runs(find_runs(folder / "runs")).groups
    (result,) = group.results
    conclusion = group.judge(result).conclusion.words
    seconds = usage.cpu_seconds / len(cell.seeds)
    return f"{formatting.balanced_accuracy(result)}, {conclusion}, {seconds:.0f} s"


def write_cell(cell: Cell, text: str, page: Path) -> None:
    def updated(name: str, lines: list[str]) -> list[str]:
        if name != f"leaderboard-{cell.modality}":
            return lines
        cells = read_cells(lines)
        cells.setdefault(cell.method.heading, {})[cell.cohort.heading] = text
        rows = [
            cells.get(method.heading, {}) | {"Method": method.heading}
            for method in METHODS[cell.modality]
        ]
        return table_lines(["Method", *(cohort.heading for cohort in COHORTS[cell.modality])], rows)

    rewrite_tables(page, updated)


def run_cells(cells: list[Cell], data_dir: Path, work_dir: Path, jobs: int, page: Path) -> int:
    """Each cell is written as soon as it is measured. Returns how many failed."""
    failures = 0
    pool = ThreadPoolExecutor(jobs)
    try:
        running = {pool.submit(measure, cell, data_dir, work_dir): cell for cell in cells}
        for done in as_completed(running):
            cell = running[done]
            if error := done.exception():
                failures += 1
                print(f"{cell.name} FAILED:\n{error}", file=sys.stderr, flush=True)
            else:
                write_cell(cell, done.result(), page)
                print(f"{cell.name}: {done.result()}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", nargs="?", default=os.environ.get("NEUROFOLD_DATA"))
    parser.add_argument("--only", default="")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--work-dir", type=Path)
    parser.add_argument(
        "--smallest", action="store_true", help="one quick cell, written to a copy of the page"
    )
    options = parser.parse_args()
    if not options.data_dir or not Path(options.data_dir).is_dir():
        parser.error(
            "give the folder of the real recordings, as in: make leaderboard NEUROFOLD_DATA=DIR"
        )
    # The slowest methods are listed last and started first, so that no core is idle at the end.
    cells = []
    for modality, cohorts in COHORTS.items():
        for method in reversed(METHODS[modality]):
            cells += [Cell(modality, cohort, method) for cohort in cohorts]
    if options.smallest:
        wanted = [SMALLEST]
    else:
        wanted = [cell for cell in cells if re.search(options.only, cell.name)]
    if not wanted:
        parser.error(f"--only matches none of: {', '.join(cell.name for cell in cells)}")
    with tempfile.TemporaryDirectory() as scratch:
        work_dir = (options.work_dir or Path(scratch)).resolve()
        work_dir.mkdir(parents=True, exist_ok=True)
        page = Path(shutil.copy(RESULTS_PAGE, scratch)) if options.smallest else RESULTS_PAGE
        failures = run_cells(wanted, Path(options.data_dir).resolve(), work_dir, options.jobs, page)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
