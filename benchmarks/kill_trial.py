"""Kill `train` at seeded random moments, repeat the command, and compare with an uninterrupted run.

usage: python benchmarks/kill_trial.py [--kills 40] [--seed 0]
"""

import argparse
import itertools
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import SMALLEST

from neurofold.prep.store import Store
from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_store import connect

FOLDS, EPOCHS = 2, 2 if SMALLEST else 4
# Without early stopping, the refit has all the epochs, and so writes a checkpoint.
SETTINGS = (
    f"experiment=vmd_cnn protocol.folds={FOLDS} training.epochs={EPOCHS} training.patience=null "
    "trainer.checkpoint_seconds=0 model.filters=4 refit=true "
    "+tune.learning_rate=interval(1e-4,1e-2) protocol.trials=2 protocol.inner_folds=2"
)
# Each phase begins when a file like this appears, and in this order.
PHASES = {
    "preparation": "cache/*",
    "the search": "runs/*/run.json",
    "training": "runs/*/folds/1/tuning.json",
    "logging": "runs/*/folds/1/fold.json",
    "the refit": "runs/*/refit/*.ckpt",
}


def start(work: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "neurofold", "train", *SETTINGS.split(), f"work_dir={work}"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def wait_for(work: Path, pattern: str, process: subprocess.Popen[bytes]) -> float:
    """Return the time at which a file like `pattern` appears, or else the process ends."""
    while not any(work.glob(pattern)) and process.poll() is None:
        time.sleep(0.01)
    return time.monotonic()


def phase_lengths(work: Path) -> dict[str, float]:
    """Run without interruption, timing each phase."""
    process = start(work)
    times = [wait_for(work, pattern, process) for pattern in PHASES.values()]
    has_shown_each_phase = process.poll() is None
    times.append(wait_for(work, "runs/*/refit/fold.json", process))
    if process.wait() or not has_shown_each_phase:
        sys.exit("The uninterrupted run failed, or ended before each of its phases was seen.")
    lengths = [end - begin for begin, end in itertools.pairwise(times)]
    return dict(zip(PHASES, lengths, strict=True))


def faults(work: Path, reference: Path) -> list[str]:
    client = connect(Workspace.at(work))
    experiment_ids = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(experiment_ids)
    statuses = [run.info.status for run in runs]
    fold_ids = [run.info.run_id for run in runs if "fold" in run.data.tags]
    curves = [client.get_metric_history(run_id, "val_loss") for run_id in fold_ids]
    steps = [sorted(point.step for point in curve) for curve in curves]

    def is_same(pattern: str) -> bool:
        ours, theirs = (
            [path.read_bytes() for path in at.glob(pattern)] for at in (work, reference)
        )
        return ours == theirs != []

    def examples(folder: Path) -> list[bytes]:
        stores = [Store(path) for path in folder.glob("cache/[!.]*.h5")]
        return [store.read(store.table.index.to_numpy()).tobytes() for store in stores]

    checks = {
        "other predictions": is_same("runs/*/predictions.csv"),
        "another search": is_same("runs/*/tuning.csv"),
        "another refit": is_same("runs/*/refit/model-00.pt"),
        "another store": examples(work) == examples(reference),
        "duplicate or unfinished MLflow runs": statuses == ["FINISHED"] * (1 + FOLDS),
        "missing or doubled epochs": all(of_fold == list(range(EPOCHS)) for of_fold in steps),
    }
    return [fault for fault, holds in checks.items() if not holds]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=len(PHASES) if SMALLEST else 40)
    parser.add_argument("--smallest", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    moments, passed = random.Random(options.seed), 0
    with tempfile.TemporaryDirectory() as scratch:
        reference = Path(scratch, "reference")
        lengths = phase_lengths(reference)
        for number, phase in zip(range(options.kills), itertools.cycle(PHASES)):
            delay, attempts = moments.uniform(0, lengths[phase]), itertools.count()
            while True:
                work = Path(scratch, f"{number}-{next(attempts)}")
                process = start(work)
                wait_for(work, PHASES[phase], process)
                time.sleep(delay)
                process.kill()
                if process.wait() != 0:
                    break
                delay /= 2  # it had finished, so this was no kill
            has_failed = start(work).wait() != 0
            changes = ["the repeated command failed"] if has_failed else faults(work, reference)
            passed += not changes
            outcome = ", ".join(changes) or "same result"
            print(f"killed {delay:4.1f} s into {phase}: {outcome}", flush=True)
    print(f"{passed} of {options.kills} kills changed nothing")
    return int(passed != options.kills)


if __name__ == "__main__":
    sys.exit(main())
