import os
import resource
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import psutil
import pytest
import torch
from support import settings_of, write_npy_cohort

from neurofold.cli.main import main
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import RecordingData
from neurofold.prep import build
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.planning import bytes_to_prepare
from neurofold.prep.probe import Probe
from neurofold.splits.folds import make_folds
from neurofold.storage.runs import find_runs
from neurofold.system import memory
from neurofold.training.fold import require_memory_to_train

GIB = 1 << 30
V1 = "36 32 0:33 {root} {folder} rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "42 32 0:39 {root} {folder} rw,relatime - cgroup2 cgroup2 rw\n"


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    """No limit of the machine that runs the tests counts."""
    machine = psutil.virtual_memory()._replace(total=1000 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
    monkeypatch.setattr(memory, "_THIS_PROCESS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def leave(monkeypatch):
    """Sets how many bytes are free."""

    def set_free(free):
        limit = memory.MemoryLimit(
            GIB + free, GIB, "the Slurm job may use", "ask Slurm for more memory"
        )
        for module in ("system.memory", "prep.store", "training.network_checks"):
            monkeypatch.setattr(f"neurofold.{module}.memory_limit", lambda: limit)

    return set_free


@pytest.mark.parametrize(
    ("mount", "root", "group", "files", "expected"),
    [
        (V2, "/", "0::/job/step", {"job/memory.max": 30 * GIB, "job/step/memory.max": "max"}, 30),
        (
            V2,
            "/",
            "0::/job/step",
            {"job/memory.max": 30 * GIB, "job/step/memory.max": 20 * GIB},
            20,
        ),
        (V2, "/", "0::/", {"memory.max": 40 * GIB, "other/memory.max": GIB}, 40),
        (V1, "/", "4:memory:/job\n3:cpu:/x\n0::/", {"job/memory.limit_in_bytes": 50 * GIB}, 50),
        (V1, "/docker/abc", "4:cpu,memory:/docker/abc", {"memory.limit_in_bytes": 60 * GIB}, 60),
        (V1, "/", "4:memory:/", {"memory.limit_in_bytes": 2**63 - 4096}, None),
        (V2, "/", "0::/job", {"job/memory.max": "max"}, None),
    ],
)
def test_a_control_groups_limit_counts_and_so_do_those_above_it(
    tmp_path, mount, root, group, files, expected
):
    (tmp_path / "cgroup").write_text(group)
    (tmp_path / "mountinfo").write_text(mount.format(root=root, folder=tmp_path / "groups"))
    for name, limit in files.items():
        (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "groups" / name).write_text(f"{limit}\n")
    limit = memory.memory_limit()
    assert limit.size == expected * GIB if expected else limit.source == "this machine has"
    assert 0 < limit.free < limit.size


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "40960"}, 40),
        ({"MEM_PER_CPU": "10240", "CPUS_ON_NODE": "3"}, 30),
        ({"MEM_PER_GPU": "10240", "GPUS_ON_NODE": "2"}, 20),
        ({"MEM_PER_NODE": "0"}, None),
        ({"MEM_PER_NODE": "lots"}, None),
    ],
)
def test_a_slurm_jobs_limit_counts(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    limit = memory.memory_limit()
    assert limit.size == expected * GIB if expected else limit.source == "this machine has"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_counts():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 4 * GIB, before[1])
    )
    try:
        assert memory.memory_limit().free == pytest.approx(4 * GIB, rel=0.05)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_fewer_recordings_are_worked_on_at_once_in_less_memory(leave):
    leave(10**9)
    assert [memory.recordings_at_once(size) for size in (0, 4 * 10**8, 10**10)] == [4, 2, 1]


@pytest.mark.parametrize(
    ("line", "kind", "window"),
    [
        ("experiment=baseline signal.epochs=whole", "features", None),
        ("experiment=baseline", "features", 512),
        ("representation=raw signal.overlap=0.5", "series", 512),
    ],
)
def test_the_estimate_for_preparing_is_near_what_it_takes(line, kind, window):
    settings, channels, length = settings_of(line), tuple("ABCD"), 100 * 512
    pipeline = Pipeline(
        128.0, channels, window, None, kind, settings.signal, settings.representation
    )
    probe = Probe.of(pipeline)
    tracemalloc.start()
    signal = np.random.default_rng(0).integers(-999, 999, (len(channels), length), np.int16)
    pipeline.examples("r", pipeline.cut("r", RecordingData(signal * 0.1, 128.0, channels)).windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < bytes_to_prepare(pipeline, length, probe) / peak < 2.5


def test_a_recording_that_cannot_be_prepared_is_refused_before_any_is(tmp_path, leave):
    cohort = write_npy_cohort(tmp_path / "data", people=4, seconds=600)
    line = f"experiment=baseline signal.epochs=whole work_dir={tmp_path}"
    leave(2_000_000)
    message = (
        r"needs about 5 MB of memory, and 2 MB is left of the 1.1 GB that the Slurm job may use"
        r".*signal.span"
    )
    with pytest.raises(NeurofoldError, match=message):
        build.prepare(settings_of(line, *cohort), "features")
    assert not list(tmp_path.rglob("*.h5*"))
    assert (
        len(build.prepare(settings_of(line, "signal.span=[0,60]", *cohort), "features").table) == 4
    )


@pytest.mark.slow
def test_a_fit_that_cannot_fit_is_refused_and_a_finished_run_is_still_found(
    tmp_path, leave, capsys, without_mlflow
):
    cohort = write_npy_cohort(tmp_path / "data", seconds=400)
    command = [
        "train",
        "experiment=recommended_eeg",
        "protocol.folds=2",
        f"work_dir={tmp_path}",
        *cohort,
    ]
    assert main([*command, "model=lda"]) == 0
    leave(100_000)
    assert main([*command, "model=lda"]) == 0
    assert main([*command, "model=logistic"]) != 0
    said = " ".join("".join(capsys.readouterr()).split())
    assert "Fitting model=logistic on 400 examples of 40 values needs about" in said
    assert "Use model=ensemble" in said
    assert sum((run.folder / "folds").exists() for run in find_runs(tmp_path)) == 1
    assert main([*command, "model=ensemble", "model.trees=2"]) == 0


class Wide(torch.nn.Module):
    """It keeps 100 values of float32 for each sample of a channel, and the two channels too."""

    def __init__(self, n_outputs):
        super().__init__()
        self.wide, self.last = torch.nn.Conv1d(2, 100, 1), torch.nn.Linear(100, n_outputs)

    def forward(self, x):
        return self.last(self.wide(x).relu().mean(dim=-1))


@pytest.mark.slow
def test_a_networks_batch_is_measured(tmp_path, leave):
    model = f"model=custom model._target_={__name__}.Wide"
    line = f"representation=raw {model} trainer=cpu protocol.folds=2"
    batches = "training.steps_per_epoch=1 training.batch_size=1000"
    settings = settings_of(
        f"{line} {batches} work_dir={tmp_path}", *write_npy_cohort(tmp_path / "data")
    )
    store = build.prepare(settings, "series")
    folds = make_folds(store.table, settings.protocol, 0, validate=False)
    leave(10**8)
    with pytest.raises(
        NeurofoldError, match=r"batches of 1,000 examples needs about 209 MB.*training.batch_size"
    ):
        require_memory_to_train(store, settings, folds)
    require_memory_to_train(
        store, replace(settings, training=replace(settings.training, batch_size=400)), folds
    )


def test_a_store_is_not_kept_in_memory_that_the_fit_needs(tmp_path, leave):
    settings = settings_of(
        f"representation=raw work_dir={tmp_path}", *write_npy_cohort(tmp_path / "data")
    )
    store = build.prepare(settings, "series")
    leave(2 * store.nbytes)
    store.keep_in_memory_if_under(1000)
    store.path.unlink()
    with pytest.raises(NeurofoldError, match="cannot be read"):
        store.read(np.array([0]))
