"""What someone who develops a model waits for all day, beside an earlier commit.

usage: python benchmarks/sweeps.py DATA_DIR [--beside COMMIT] [--runs 3] [--only WORD]

The two sides take turns. The runs that are compared are copies of one run of `baseline` on msu,
each with another `model.C` and with noise in its predictions.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from timing import SMALLEST, Tree, print_beside

AUGMENTING = """
import time, numpy as np
try:
    from neurofold.config.settings import AugmentSettings
    from neurofold.training.datamodule import augmented
except ImportError:  # release 0.2
    from neurofold.training.augmentation import AugmentSettings, augmented
signals = np.random.default_rng(0).normal(size=(48, 1, 23437)).astype(np.float32)
settings = AugmentSettings(gain=1.5, polarity=True, noise=0.1, shift=0.1)
seconds = []
for seed in range(30):
    started = time.process_time()
    augmented(signals, settings, 23437.5, np.random.default_rng(seed))
    seconds.append(time.process_time() - started)
print(1000 * np.median(seconds))
"""
EPOCHS = """
import overhead
del overhead.STUDIES["alsnet"]
print(next(overhead.epoch_rows()).ratio)
"""


def copies_of_a_run(tree: Tree, data_dir: Path, folder: Path, count: int) -> Path:
    """Return a folder with so many runs of different methods on the same people."""
    work, runs = folder / "original", folder / f"runs-{count}"
    if not work.exists():
        keys = ["dataset=msu", f"data_dir={data_dir}", f"work_dir={work}"]
        tree.seconds("train", "experiment=baseline", *keys)
    (original,) = work.glob("runs/*")
    for number in range(0 if runs.exists() else count):
        copy = shutil.copytree(original, runs / f"copy-{number}")
        config = yaml.safe_load((copy / "config.yaml").read_text())
        config["model"]["C"] = 1.0 + number
        (copy / "config.yaml").write_text(yaml.safe_dump(config))
        info = json.loads((copy / "run.json").read_text())
        info |= dict.fromkeys(("key", "recipe", "uid"), f"{number:064}")
        info["title"] = f"baseline model.C={1 + number}"
        (copy / "run.json").write_text(json.dumps(info))
        table = pd.read_csv(copy / "predictions.csv")
        first, second = table.filter(like="p_")
        people, _ = pd.factorize(table["subject"])
        noise = np.random.default_rng(number).normal(0, 0.2, people.max() + 1)[people]
        table[first] = (table[first] + noise).clip(0, 1)
        table[second] = 1 - table[first]
        table.to_csv(copy / "predictions.csv", index=False)
    return runs


def measure(tree: Tree, data_dir: Path, scratch: Path, only: str) -> Iterator[tuple[str, float]]:
    def printed(code: str) -> float:
        command = [sys.executable, "-c", code]
        options = {"env": tree.environment, "cwd": tree.root / "benchmarks", "text": True}
        return float(subprocess.check_output(command, **options))

    if only in "epoch" and not SMALLEST:
        yield "a `vmd_cnn` epoch, as a share of a bare loop's speed", printed(EPOCHS)
    if only in "folds":
        train = ["train", "experiment=vmd_cnn", "dataset=uci_erp", f"data_dir={data_dir}"]
        train += ["budget=cpu", *["training.epochs=1", "protocol.folds=2"] * SMALLEST]
        with tempfile.TemporaryDirectory() as work:
            train.append(f"work_dir={work}")
            tree.seconds("prepare", *train[1:])
            yield "five folds of `vmd_cnn` on `uci_erp` (s)", tree.seconds(*train)
            yield "the same command again (s)", tree.seconds(*train)
            if not SMALLEST:
                in_parallel = [*train, "seed=1", "launcher=parallel"]
                yield "five folds with `launcher=parallel` (s)", tree.seconds(*in_parallel)
    if only in "evaluate":
        # Before, the report of 100 runs took too long to wait for.
        for count in [3] if SMALLEST else [40, 100] if tree.is_current else [40]:
            runs = copies_of_a_run(tree, data_dir, scratch / tree.name, count)
            out = f"work_dir={scratch / str(time.monotonic())}"
            yield f"`evaluate` on {count} runs (s)", tree.seconds("evaluate", f"runs={runs}", out)
    if only in "augment":
        yield "four augmentations of a full-size ALSNet batch (ms of CPU)", printed(AUGMENTING)


if __name__ == "__main__":
    print_beside(measure, __doc__)
