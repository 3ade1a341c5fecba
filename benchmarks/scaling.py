"""How peak memory, the store and CPU time grow with channels, minutes and people.

usage: python benchmarks/scaling.py [--only REGEX] [--beside COMMIT] [--runs 3]

The recordings are synthetic. `--only` measures the rows that match, such as "128 channels".
`--beside` measures the first row at an earlier commit of this repository too.
"""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from footprints import usage_of, write_edf, write_table
from timing import Tree, as_range, hardware, new_parser

from neurofold.datasets.demo import MARKER, write_emglab

ROWS_OF_CAP = ("AF", "F", "FC", "C", "CP", "P", "PO", "AFF", "FFC", "FCC", "CCP", "CPP", "PPO")
SITES = [f"{row}{number}" for number in range(1, 11) for row in ROWS_OF_CAP]
EEG_RATE = 128


@dataclass(frozen=True)
class DenseCap:
    """The whole of `train`, from reading to the verdict."""

    people: int
    channels: int
    seconds: int

    def __str__(self) -> str:
        size = f"{self.people} people, {self.channels} channels, {self.seconds / 60:.2g} min"
        return f"`recommended_eeg`: {size}"

    def write(self, folder: Path) -> list[str]:
        files = [f"person{number}.edf" for number in range(self.people)]
        for seed, name in enumerate(files):
            write_edf(folder / name, SITES[: self.channels], EEG_RATE, self.seconds, seed)
        folds = f"protocol.folds={min(5, self.people // 2)}"
        return ["experiment=recommended_eeg", folds, *write_table(folder / "cohort.csv", files)]


@dataclass(frozen=True)
class StreamedNetwork:
    """Few steps and a small test part, to measure the memory that the store's size costs."""

    people: int  # of each class
    recordings: int = 20  # of each person
    seconds: float = 11.18
    training: str = "training.epochs=2 protocol.test_fraction=0.01 protocol.val_fraction=0.01"

    def __str__(self) -> str:
        return f"`alsnet`, streamed: {2 * self.people * self.recordings:,} recordings"

    def write(self, folder: Path) -> list[str]:
        (folder / MARKER).touch()
        write_emglab(folder, self.people, self.recordings, self.seconds, groups="CA")
        streamed = (
            "experiment=alsnet signal.max_rate=null trainer.in_memory_mb=0 "
            "protocol=window protocol.folds=1"
        )
        return [*streamed.split(), "budget=cpu", *self.training.split(), f"data_dir={folder}"]


COHORTS = [
    DenseCap(60, 64, 480),
    DenseCap(60, 128, 60),
    DenseCap(600, 64, 60),
    StreamedNetwork(5),  # the size of the real cohort
    StreamedNetwork(50),
]
ONE_STEP = "training.epochs=1 training.steps_per_epoch=1 training.batch_size=2"
SMALLEST_COHORTS = [DenseCap(4, 8, 8), StreamedNetwork(3, 1, 2.1, ONE_STEP)]


def train(tree: Tree, overrides: list[str]) -> tuple[float, float, float]:
    """Return the megabytes of memory and of store, and the CPU time, with nothing prepared."""
    with tempfile.TemporaryDirectory() as work_dir:
        usage = usage_of("train", *overrides, f"work_dir={work_dir}", env=tree.environment)
        store = sum(path.stat().st_size for path in Path(work_dir).glob("cache/*.h5")) / 1e6
    return usage.megabytes, store, usage.cpu_seconds


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--only", default="")
    parser.add_argument("--beside")
    options = parser.parse_args()
    offered = SMALLEST_COHORTS if options.smallest else COHORTS
    cohorts = [cohort for cohort in offered if re.search(options.only, str(cohort))]
    print(f"{hardware()}; {options.runs} run(s)\n")
    print("| Work | Peak memory (MB) | Store (MB) | CPU time (s) |\n|---|---|---|---|")
    for cohort in cohorts:
        with tempfile.TemporaryDirectory() as data, tempfile.TemporaryDirectory() as scratch:
            overrides = cohort.write(Path(data))
            trees = {str(cohort): Tree()}
            if options.beside and cohort is cohorts[0]:
                earlier = Tree.of_commit(options.beside, Path(scratch))
                trees[f"The same at {options.beside}"] = earlier
            for name, tree in trees.items():
                runs = [train(tree, overrides) for _ in range(options.runs)]
                cells = [as_range(column, digits=0) for column in zip(*runs, strict=True)]
                print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
