"""What is installed, which devices torch can use, and which precision is faster on this CPU."""

import os
import platform
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version

import torch

from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import Network
from neurofold.system.cores import usable_cores
from neurofold.training.building import build_network
from neurofold.training.devices import accelerator, claim_share, device_name
from neurofold.training.torch_internals import has_bfloat16_instructions

_PACKAGES = (
    "neurofold",
    "torch",
    "pytorch-lightning",
    "torchmetrics",
    "numpy",
    "scipy",
    "scikit-learn",
    "numba",
    "mne",
    "h5py",
    "filelock",
    "mlflow",
    "hydra-core",
    "submitit",
    "joblib",
)
_VARIABLES = (
    "CUDA_VISIBLE_DEVICES",
    "GLOO_SOCKET_IFNAME",
    "NCCL_SOCKET_IFNAME",
    "OMP_NUM_THREADS",
    "SLURM_JOB_PARTITION",
    "SLURM_JOB_NUM_NODES",
    "SLURM_STEP_NUM_TASKS",
    "SLURM_GPUS_ON_NODE",
    "SUBMITIT_PREEMPT_SIGNAL",
)

_TIMED_BATCH = (2, 1, 23_437)  # windows of the paper's length, whose layers do not fit in the cache
_SAMPLES_IF_EMULATED = 2048
_TURNS = 4  # the first also loads each precision's kernels
_CLEAR_RATIO = 1.1  # a smaller one does not hold from one run to the next
_FLOAT32, _BFLOAT16 = "32", "bf16-mixed"


def describe_machine() -> dict[str, str]:
    """Return the platform, the libraries' versions, and the variables that matter, by topic."""
    python = f"Python {platform.python_version()} on {platform.platform()}"
    variables = [f"{name}={os.environ[name]}" for name in _VARIABLES if name in os.environ]
    return {
        "system": f"{python}, {usable_cores()} usable core(s)",
        "versions": ", ".join(f"{name} {_version(name)}" for name in _PACKAGES),
        "torch is built for": _torch_build(),
        "variables": " ".join(variables) or "none of note",
    }


def check_devices(trainer: TrainerSettings) -> str:
    """Check that the trainer has its GPUs, and that there is none which torch cannot see."""
    chosen = accelerator(trainer)
    falls_back_on_cpu = trainer.accelerator != "cpu" and not torch.cuda.device_count()
    evidence = _evidence_of_gpu() if falls_back_on_cpu else None
    if evidence:
        remedy = "Install a CUDA build of torch."
        if torch.version.cuda:
            remedy = "Check the NVIDIA driver's version."
        raise NeurofoldError(
            f"{evidence}, and torch sees none, so networks would train on the CPU. {remedy}"
        )
    devices = ", ".join(_describe_device(device) for device in usable_devices(trainer))
    return f"{devices}. Networks train on {chosen}."


def usable_devices(trainer: TrainerSettings) -> list[torch.device]:
    """Return the CPU and, unless the trainer keeps to that, every GPU."""
    devices = [torch.device("cpu")]
    if trainer.accelerator != "cpu":
        devices += [torch.device("cuda", index) for index in range(torch.cuda.device_count())]
        if torch.backends.mps.is_available():
            devices.append(torch.device("mps"))
    return devices


def compare_precisions(trainer: TrainerSettings) -> str:
    """Time ALSNet's training step in float32 and bfloat16, by turns, and say which to use."""
    claim_share(replace(trainer, accelerator="cpu"))
    torch.manual_seed(0)
    network = build_network({"name": "alsnet"}, _TIMED_BATCH[1:], 2)
    values = torch.randn(_TIMED_BATCH)
    turns = _TURNS
    if not has_bfloat16_instructions():  # the user would wait long for a foregone answer
        values = values[..., :_SAMPLES_IF_EMULATED]
        turns = 2
    float32, bfloat16 = [], []
    for _ in range(turns):
        float32.append(_step_seconds(network, values, _FLOAT32))
        bfloat16.append(_step_seconds(network, values, _BFLOAT16))
    return _precision_advice(min(float32), min(bfloat16))


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


def _torch_build() -> str:
    if torch.version.cuda:
        has_nccl = torch.distributed.is_available() and torch.distributed.is_nccl_available()
        return f"CUDA {torch.version.cuda}, {'with' if has_nccl else 'without'} NCCL"
    return f"ROCm {torch.version.hip}" if torch.version.hip else "no CUDA"


def _describe_device(device: torch.device) -> str:
    if device.type != "cuda":
        return device_name(device)
    card = torch.cuda.get_device_properties(device)
    gigabytes = card.total_memory / 2**30
    return f"{device} ({card.name}, {gigabytes:.0f} GB, capability {card.major}.{card.minor})"


def _evidence_of_gpu() -> str | None:
    """Return who, apart from torch, says that this process has a GPU."""
    if os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS"):
        return "Slurm gave this job a GPU"
    if "SLURM_JOB_ID" in os.environ or "CUDA_VISIBLE_DEVICES" in os.environ:
        return None
    with suppress(OSError, subprocess.TimeoutExpired):
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=20)
        if listing.stdout.startswith("GPU"):
            return "nvidia-smi lists a GPU"
    return None


def _step_seconds(network: Network, values: torch.Tensor, precision: str) -> float:
    started = time.perf_counter()
    with torch.autocast("cpu", torch.bfloat16, enabled=precision == _BFLOAT16):
        loss = network.loss(network(values), torch.arange(len(values)) % 2)
    loss.backward()
    return time.perf_counter() - started


def _precision_advice(float32: float, bfloat16: float) -> str:
    """Return the advice that follows from the seconds of a step in each precision."""
    times = (
        f"a training step on long windows takes {1000 * float32:.0f} ms in float32 and "
        f"{1000 * bfloat16:.0f} ms in bfloat16"
    )
    if bfloat16 / float32 >= _CLEAR_RATIO:
        return (
            f"{times}, so trainer.precision=32 is {bfloat16 / float32:.1f} times as fast. It is "
            "the default on a CPU."
        )
    if float32 / bfloat16 >= _CLEAR_RATIO:
        return (
            f"{times}, so trainer.precision=bf16-mixed is {float32 / bfloat16:.1f} times as fast. "
            "It rounds more, and starts a new run."
        )
    return (
        f"{times}. Neither is clearly faster, so keep trainer.precision=32, the default on a CPU."
    )
