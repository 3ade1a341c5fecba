"""What the framework costs: an epoch against a bare loop, start-up against importing Lightning."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from timing import SMALLEST, Row, agreement, best_time, in_new_process, print_table

from neurofold.cli.arguments import parse
from neurofold.launch.compose import compose_settings
from neurofold.prep.store import Store
from neurofold.splits.folds import make_folds
from neurofold.storage.files import read_json
from neurofold.storage.runs import find_runs
from neurofold.training.datamodule import TrainingBatches, example_weights
from neurofold.training.devices import claim_share
from neurofold.training.fold import model_seed
from neurofold.training.history import seed_epoch
from neurofold.training.scaled_network import new_network

COMMAND = [sys.executable, "-m", "neurofold", "train"]
# No validation part, so that both sides do the same work. Streaming, checkpoints and logging are
# all on.
SHARED = (
    "budget=paper trainer=cpu trainer.in_memory_mb=0 protocol.folds=1 protocol.val_fraction=0 "
    "training.patience=null training.schedule=constant training.min_learning_rate=null "
    "training.norm_statistics=running"
)
STUDIES = {
    "alsnet": ("training.epochs=4 training.batch_size=16", 0.9),
    "vmd_cnn": ("training.epochs=60", 0.9),
}
if SMALLEST:
    STUDIES = {"alsnet": ("training.epochs=2 training.batch_size=16 signal.max_rate=500", 0.9)}


def bare_loop(work: Path, overrides: list[str]) -> tuple[list[float], list[float]]:
    """Train the same network on the same batches, from tensors in memory.

    Returns each epoch's end time and mean loss.
    """
    settings = compose_settings(parse(overrides))
    (store,) = map(Store, work.glob("cache/*.h5"))
    claim_share(settings.trainer)
    (fold,) = make_folds(store.table, settings.protocol, settings.seed, validate=True)
    train, seed = store.table.iloc[fold.train], model_seed(settings.seed, fold, 0)
    torch.manual_seed(seed)
    model = new_network(store, settings)
    model.fit_scaling(store.batches(fold.train))
    x = torch.from_numpy(store.read(fold.train))
    y = torch.tensor(train["label"].map(store.info.classes.index).tolist())
    optimiser = torch.optim.Adam(model.parameters(), settings.training.learning_rate, fused=True)
    weights = example_weights(train, settings.training.balance)
    plan = []
    for epoch in range(settings.training.epochs):
        sampler = TrainingBatches(weights, settings.training, seed, lambda: epoch)
        plan.append([batch.positions for batch in sampler])
    times, losses = [], []
    for epoch, batches in enumerate(plan):
        seed_epoch(seed, epoch, 0)
        total = 0.0
        for rows in batches:
            optimiser.zero_grad()
            loss = model.network.loss(model(x[rows]), y[rows])
            loss.backward()
            optimiser.step()
            total += loss.item()
        times.append(time.time())
        losses.append(total / len(batches))
    return times, losses


def epoch_rows() -> Iterator[Row]:
    for experiment, (keys, target) in STUDIES.items():
        with tempfile.TemporaryDirectory() as work:
            overrides = [f"experiment={experiment}", f"work_dir={work}"]
            overrides += SHARED.split() + keys.split()
            subprocess.run([*COMMAND, *overrides], check=True, stdout=subprocess.DEVNULL)
            run = find_runs(Path(work, "runs"))[0]
            history = read_json(run.folder / "folds/0/model-00.json")["history"]
            times, losses = in_new_process(bare_loop, Path(work), overrides)
        our_times = [epoch["time"] for epoch in history]
        ratio = float(np.ptp(times) / np.ptp(our_times))  # all epochs but the first
        same = agreement([epoch["train_loss"] for epoch in history[:3]], losses[:3], 1e-5)
        name = f"`{experiment}` epoch through HDF5, Lightning and MLflow"
        yield Row(name, "a bare loop in memory", ratio, target, same)


def start_up_rows() -> Iterator[Row]:
    importing = [sys.executable, "-c", "import pytorch_lightning"]
    lightning, _ = best_time(lambda: subprocess.run(importing, check=True))
    against = f"importing Lightning ({lightning:.1f} s)"
    cases = [("`--help`", "--help", 0), ("A misspelt key", "trainng.epochs=3", 1)]
    for work, argument, status in cases:
        ours, result = best_time(
            lambda: subprocess.run([*COMMAND, argument], capture_output=True, check=False), 5
        )
        if result.returncode != status:
            sys.exit(f"{argument} ended with status {result.returncode}.")
        yield Row(f"{work} ({ours:.2f} s)", against, lightning / ours, 5, "–")


def rows() -> Iterator[Row]:
    yield from epoch_rows()
    yield from start_up_rows()


if __name__ == "__main__":
    print_table(rows)
