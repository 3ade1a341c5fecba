"""Drive the product as a user does."""

import os
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.launch.compose import compose_settings
from neurofold.storage.runs import find_runs
from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_store import connect

ROOT = Path(__file__).parents[1]
TRAIN = [sys.executable, str(ROOT / "train.py")]
TINY_CNN = "experiment=vmd_cnn protocol.folds=2 training.epochs=3 model.filters=4"


def settings_of(line, *more):
    return compose_settings(parse([*line.split(), *more]))


def train(work, line, *more):
    """Runs `train` in this process and returns the runs that it added, or all if it added none."""
    before = set(find_runs(work))
    assert main(["train", f"work_dir={work}", *line.split(), *map(str, more)]) == 0
    after = find_runs(work)
    return [run for run in after if run not in before] or after


def train_apart(work, line, **options):
    """In a process of its own, and with the default, relative `work_dir`."""
    command = [*TRAIN, *line.split()]
    return subprocess.run(command, cwd=work, capture_output=True, text=True, **options)


def start_training(work, line, **options):
    command = [*TRAIN, *line.split()]
    return subprocess.Popen(
        command, cwd=work, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def wait_until(condition, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


@contextmanager
def serving(command, port):
    """Runs an MLflow server on loopback for the length of the block."""
    health = f"http://127.0.0.1:{port}/health"

    def answers():
        with suppress(OSError), urllib.request.urlopen(health, timeout=2):
            return True

    server = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    )
    try:
        wait_until(answers, server)
        yield
    finally:
        os.killpg(server.pid, 9)
        server.wait()


@contextmanager
def as_older_store(path):
    """Opens a store for editing, and takes off the checksum, which earlier releases lacked."""
    with h5py.File(path, "r+") as file:
        yield file
        checksum_bytes = file.userblock_size
    path.write_bytes(path.read_bytes()[checksum_bytes:])


def mlflow_runs(work):
    """The client, the parent runs and the child runs."""
    client = connect(Workspace.at(work))
    experiment_ids = [experiment.experiment_id for experiment in client.search_experiments()]
    runs = client.search_runs(experiment_ids)
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    parents = [run for run in runs if run not in children]
    return client, parents, children


def assert_same_predictions(run, other, atol=0.0):
    tolerance = {"check_exact": False, "atol": atol} if atol else {"check_exact": True}
    pd.testing.assert_frame_equal(run.predictions, other.predictions, **tolerance)


def write_npy_cohort(folder, people=8, seed=0, seconds=8, names=None, labels=("control", "als")):
    """Writes one two-channel recording a person, and returns the overrides that read them.

    Patients have more 10 Hz.
    """
    folder.mkdir(parents=True, exist_ok=True)
    random, rows = np.random.default_rng(seed), []
    for person in range(people):
        tone = np.sin(2 * np.pi * 10 * np.arange(128 * seconds) / 128 + random.uniform(0, 6))
        signal = 10 * random.normal(size=(2, len(tone))) + 8 * (person % 2) * tone
        np.save(folder / f"r{person}.npy", signal)
        subject = names[person] if names else f"s{seed}_{person}"
        rows.append((f"r{person}.npy", subject, labels[person % 2]))
    table = folder / "people.csv"
    pd.DataFrame(rows, columns=["file", "subject", "label"]).to_csv(table, index=False)
    return ["dataset=cohort", f"dataset.table={table}", "dataset.rate=128", "dataset.unit=uV"]


def paste(shell, command, folder):
    """Run a command as if it were typed, where `#` starts no comment in zsh."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    flags = ["-f", "-i", "-s"] if shell == "zsh" else ["-s"]
    return subprocess.run(
        [shell, *flags],
        input=f"{command}\nexit $?\n",
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        start_new_session=True,
    )
