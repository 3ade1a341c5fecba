"""The doctor passes a sound machine, and names the cause when one thing is broken."""

import fcntl
import re
import socket
import sys
from dataclasses import replace
from importlib.metadata import version

import pytest
import torch

from neurofold.cli.main import main
from neurofold.config.settings import TrainerSettings
from neurofold.doctor import machine, numerics, sharing
from neurofold.doctor.examination import FAILED, attempt
from neurofold.dsp import time_frequency
from neurofold.errors import NeurofoldError
from neurofold.launch.doctor_job import built_in_networks
from neurofold.models import alsnet
from neurofold.storage.workspace import Workspace
from neurofold.training.ddp import Ranks

CPU, TRAINER = torch.device("cpu"), TrainerSettings(threads=1)
GPUS = machine.usable_devices(TRAINER)[1:]


@pytest.fixture(scope="module")
def networks():
    return {model["name"]: model for model in built_in_networks()}


@pytest.mark.slow
def test_a_sound_machine_passes_and_no_folder_is_named(work, networks, capsys):
    assert main(["doctor", f"work_dir={work}", "trainer.deterministic=true"]) == 0
    said = capsys.readouterr().out
    passed = re.findall(r"^ok +(.+?):", said, re.MULTILINE)
    on_cpu = {f"{name} on cpu" for name in (*networks, "scalogram", "spectrogram")}
    assert set(passed) >= {"devices", "file locks", "MLflow", "DDP", *on_cpu}
    assert re.search(r"alsnet's speed on cpu: .* \d+ ms in bfloat16.*trainer\.precision=", said)
    assert len(networks) >= 5
    assert f"torch {version('torch')}" in said
    assert "<work_dir>" in said
    assert str(work.parent) not in said


@pytest.mark.slow
def test_the_command_fails_with_each_cause_and_hides_passwords(work, monkeypatch, capsys):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{unused.getsockname()[1]}"
        )
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        monkeypatch.setattr("sys.executable", "/bin/false")
        assert main(["doctor", f"work_dir={work}"]) == 1
    said = capsys.readouterr().out
    assert "Failed: file locks, MLflow, DDP." in said
    assert re.search(r"FAILED +MLflow: .*Connection refused", said)
    assert re.search(r"FAILED +DDP: .*rank 1 ended", said)
    assert "secret" not in said


def test_a_kernel_with_wrong_gradients_is_found(networks, monkeypatch):
    sound = alsnet.maximum_over_time

    def faulty(body, x):
        result = sound(body, x)
        return (
            2 * result - result.detach() if x.dtype == torch.float32 else result
        )  # the same values

    monkeypatch.setattr(alsnet, "maximum_over_time", faulty)
    with pytest.raises(NeurofoldError, match="The gradients: off by"):
        numerics.check_network_on(networks["alsnet"], CPU, TRAINER)


@pytest.mark.parametrize(
    ("bfloat16", "advice"),
    [
        (0.1, "=bf16-mixed is 2.0 times as fast"),
        (0.6, "=32 is 3.0 times as fast"),
        (0.19, "Neither is clearly faster"),
    ],
)
def test_the_faster_precision_is_named(monkeypatch, bfloat16, advice):
    monkeypatch.setattr(
        machine, "_step_seconds", lambda _, __, precision: 0.2 if precision == "32" else bfloat16
    )
    assert advice in machine.compare_precisions(TRAINER)


def test_a_wrong_fourier_transform_is_found(monkeypatch):
    sound = torch.fft.rfft
    monkeypatch.setattr(
        time_frequency.torch.fft, "rfft", lambda *arguments: 1.01 * sound(*arguments)
    )
    with pytest.raises(NeurofoldError, match=r"amplitude: off by 1\.0e-02"):
        numerics.check_transform("scalogram", CPU)


def test_locks_that_keep_nobody_out_are_found(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with pytest.raises(NeurofoldError, match="Two processes held one lock"):
        sharing.check_locks(Workspace.at(tmp_path), None)


def test_locks_that_hold_on_one_machine_only_are_found(tmp_path):
    with pytest.raises(NeurofoldError, match="lock that the submitting machine holds"):
        sharing.check_locks(Workspace.at(tmp_path), "not-held-as-far-as-this-machine-knows")


def test_a_gpu_that_torch_cannot_see_is_found(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    with pytest.raises(NeurofoldError, match="Slurm gave this job a GPU, and torch sees none"):
        machine.check_devices(TRAINER)


def test_an_interface_that_does_not_exist_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "no-such-cable")
    finding = attempt("DDP", numerics.check_ranks, TrainerSettings("cpu", devices=2), tmp_path)
    assert finding.status == FAILED
    assert "no-such-cable" in finding.detail
    assert "GLOO_SOCKET_IFNAME must name" in finding.detail
    # Ranks that start afresh call their first group "0", and meet only a group of that name.
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    torch.distributed.init_process_group(
        "gloo", store=torch.distributed.HashStore(), rank=0, world_size=1
    )
    name = torch.distributed.group.WORLD.group_name
    torch.distributed.destroy_process_group()
    assert name == "0"


def test_ranks_that_learn_something_else_are_found(tmp_path, monkeypatch):
    def on_half_of_the_examples(task):
        if task.settings.trainer.devices == 1:
            return learnt(task)
        alone = replace(task.settings, trainer=TRAINER)
        return learnt(replace(task, settings=alone, train=task.train.iloc[:16]))

    learnt = numerics._learnt_weights
    monkeypatch.setattr(Ranks, "dispatch", lambda *_: None)
    monkeypatch.setattr(numerics, "_learnt_weights", on_half_of_the_examples)
    with pytest.raises(NeurofoldError, match="2 ranks learnt: off by"):
        numerics.check_ranks(TRAINER, tmp_path)


def test_sqlite_on_a_network_file_system_is_a_warning(monkeypatch):
    monkeypatch.setattr(
        sharing, "_mounts", lambda: ["disk / ext4 rw", "server:/x /my\\040home nfs4 rw"]
    )
    assert "SQLite on nfs4" in sharing.sqlite_warning(Workspace.at("/my home/als"))
    assert sharing.sqlite_warning(Workspace.at("/my")) is None
    assert sharing.file_system(Workspace.at("/my").root) == "ext4"


@pytest.mark.gpu
@pytest.mark.skipif(not GPUS, reason="needs a GPU and `pytest -m gpu`")
@pytest.mark.parametrize("deterministic", [False, True])
def test_each_gpu_gives_the_cpus_results(networks, deterministic):
    trainer = TrainerSettings(deterministic=deterministic)
    findings = [
        attempt(name, numerics.check_transform, name, gpu)
        for gpu in GPUS
        for name in numerics.TRANSFORMS
    ]
    for name, model in networks.items():
        findings += [attempt(name, numerics.check_network_on, model, gpu, trainer) for gpu in GPUS]
    assert [str(finding) for finding in findings if finding.status == FAILED] == []


@pytest.mark.gpu
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="torch sees fewer than two GPUs")
def test_two_gpus_learn_what_one_cpu_does(tmp_path):
    assert "2 ranks on cuda" in numerics.check_ranks(TrainerSettings("gpu", devices=2), tmp_path)
