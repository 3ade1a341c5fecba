"""Other machines: read-only containers, file systems without locks, GPUs, Macs and Windows."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from support import ROOT

from neurofold.cli.commands import ui
from neurofold.cli.main import main
from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.training import ddp, devices


@pytest.fixture
def gpus(monkeypatch):
    """Pretends that there are so many GPUs, and returns the list of those that get chosen."""

    def pretend(count):
        chosen = []
        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch.cuda, "set_device", chosen.append)
        monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: True)
        return chosen

    return pretend


@pytest.mark.slow
def test_kernels_run_where_numba_cannot_write_a_cache(tmp_path):
    # Permissions do not stop root, so a file stands wherever a cache folder could be made.
    package = shutil.copytree(
        ROOT / "src/neurofold", tmp_path / "neurofold", ignore=lambda *_: ["__pycache__"]
    )
    for folder in ("dsp", "models/cpu_kernels"):
        (package / folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))
    }
    code = (
        "import numpy, neurofold.dsp.memd_kernel, neurofold.dsp.vmd_kernel, "
        "neurofold.models.cpu_kernels.tile_fft\n"
        "print(neurofold.__file__, neurofold.dsp.emd(numpy.sin(numpy.arange(64.0)), 1).shape)"
    )
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path), "NUMBA_OPT": "0"}
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert result.stdout.split(maxsplit=1) == [str(package / "__init__.py"), "(2, 64)\n"], (
        result.stderr
    )


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_refused(tmp_path, monkeypatch, capsys, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    assert main(["train", f"work_dir={tmp_path}"]) == 1
    assert "without locks" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.lock"))


def test_parallel_ddp_jobs_each_have_their_own_gpus(gpus):
    chosen = gpus(8)
    for slot in range(4):
        for rank in range(2):
            devices.claim_share(TrainerSettings(devices=2, threads=1), slot, rank)
    assert chosen == list(range(8))


def test_a_rank_that_slurm_binds_to_one_gpu_takes_it(gpus, monkeypatch):
    chosen, trainer = gpus(1), TrainerSettings("gpu", devices=4, threads=1)
    with pytest.raises(NeurofoldError, match=r"trainer\.devices=1"):
        devices.claim_share(trainer)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    devices.claim_share(trainer, rank_on_node=3)
    assert chosen == [0]


def test_a_target_loss_keeps_float32(gpus):
    gpus(1)
    assert devices.precision(TrainerSettings()) == "bf16-mixed"
    assert devices.precision(TrainerSettings(), target_loss=1e-7) == "32"


def test_apples_gpu_is_used_when_asked_for(gpus, monkeypatch):
    gpus(0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert devices.scoring_device(TrainerSettings("gpu")) == torch.device("mps")
    assert devices.precision(TrainerSettings("gpu")) == "32"
    assert devices.scoring_device(TrainerSettings()) == torch.device("cpu")


@pytest.mark.parametrize(
    ("platform", "interface"), [("linux", "lo"), ("darwin", "lo0"), ("win32", None)]
)
def test_ranks_name_an_interface_that_the_platform_has(tmp_path, monkeypatch, platform, interface):
    monkeypatch.setattr(ddp, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(ddp, "os", SimpleNamespace(environ={}))
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda *_, **__: None)
    monkeypatch.setattr(torch.distributed, "new_group", lambda **_: None)
    ddp._Rendezvous(tmp_path / "meeting", 2).join(None, 0)
    assert ddp.os.environ.get("GLOO_SOCKET_IFNAME") == interface


def test_on_windows_ui_waits_for_its_server(monkeypatch):
    monkeypatch.setattr(ui, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(os, "execv")
    assert ui._replace_process([sys.executable, "-c", "raise SystemExit(7)"]) == 7


@pytest.mark.skipif(not shutil.which("make"), reason="make is not on PATH")
def test_on_windows_make_looks_in_scripts():
    plan = subprocess.run(
        ["make", "-nB", "demo", "OS=Windows_NT"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    assert ".venv/Scripts/python train.py" in plan
    assert ".venv/bin" not in plan


def test_a_rank_that_dies_as_it_starts_is_reported_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with (
        pytest.raises(NeurofoldError, match="rank 1 ended with status 1"),
        ddp.Ranks(TrainerSettings(devices=2, threads=1), tmp_path) as group,
    ):
        group.dispatch(None, None)
