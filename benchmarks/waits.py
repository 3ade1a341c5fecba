"""How long a user waits to train, to predict one recording, and for the report.

usage: python benchmarks/waits.py DATA_DIR [--beside COMMIT] [--runs 3]

The method is recommended_emg, on needle_emg. `--beside` times an earlier commit of this repository
too, in turns with the working tree.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from timing import SMALLEST, Tree, print_beside

SMALLEST_OVERRIDES = [
    "signal.span=[0,1.5]",
    "model.trees=2",
    "protocol.folds=2",
    "dataset.classes=[control,myopathy]",
]


def measure(tree: Tree, data_dir: Path, *_: object) -> Iterator[tuple[str, float]]:
    table = data_dir / "needle_emg/cohort.csv"
    recording = table.parent / pd.read_csv(table)["file"][0]
    train = ["train", "experiment=recommended_emg", "dataset=cohort", f"dataset.table={table}"]
    if SMALLEST:
        train += SMALLEST_OVERRIDES
    with tempfile.TemporaryDirectory() as folder:
        work = f"work_dir={folder}"
        yield "`train`, the first run (s)", tree.seconds(*train, work)
        (run,) = Path(folder).glob("runs/*")
        if not SMALLEST:
            yield "`train`, another seed (s)", tree.seconds(*train, work, "seed=1")
        predict = ["predict", f"model={run}", f"input={recording}", "unit=0.78125uV"]
        yield "`predict`, one recording (s)", tree.seconds(*predict, work)
        yield "`evaluate`, with its report (s)", tree.seconds("evaluate", work)


if __name__ == "__main__":
    print_beside(measure, __doc__)
