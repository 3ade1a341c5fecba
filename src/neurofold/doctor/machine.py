"""What is installed, and which devices torch can use."""

import os
import platform
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

import torch

from neurofold.config.settings import TrainerSettings
from neurofold.doctor.outcomes import CheckOutcome
from neurofold.errors import NeurofoldError
from neurofold.system.cores import usable_cores
from neurofold.training.devices import accelerator, device_name

_PACKAGES = (
    *(
        "neurofold",
        "torch",
        "pytorch-lightning",
        "torchmetrics",
        "numpy",
        "scipy",
        "scikit-learn",
        "numba",
    ),
    *("mne", "h5py", "filelock", "mlflow", "hydra-core", "submitit", "joblib"),
)
_VARIABLES = (
    *("CUDA_VISIBLE_DEVICES", "GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME", "OMP_NUM_THREADS"),
    *("SLURM_JOB_PARTITION", "SLURM_JOB_NUM_NODES", "SLURM_STEP_NUM_TASKS", "SLURM_GPUS_ON_NODE"),
    "SUBMITIT_PREEMPT_SIGNAL",
)


def describe_machine() -> list[CheckOutcome]:
    """The platform, the versions of the libraries, and the variables that decide devices and networks."""
    system = f"Python {platform.python_version()} on {platform.platform()}, {usable_cores()} usable core(s)"
    variables = [f"{name}={os.environ[name]}" for name in _VARIABLES if name in os.environ]
    return [
        CheckOutcome("", "system", system),
        CheckOutcome("", "versions", ", ".join(f"{name} {_version(name)}" for name in _PACKAGES)),
        CheckOutcome("", "torch is built for", _torch_build()),
        CheckOutcome("", "variables", " ".join(variables) or "none of note"),
    ]


def usable_devices(trainer: TrainerSettings) -> list[torch.device]:
    """The CPU and, unless the trainer keeps to that, every GPU."""
    found = [torch.device("cpu")]
    if trainer.accelerator != "cpu":
        found += [torch.device("cuda", index) for index in range(torch.cuda.device_count())]
        if torch.backends.mps.is_available():
            found.append(torch.device("mps"))
    return found


def check_devices(trainer: TrainerSettings) -> str:
    """Fails if the trainer lacks its GPUs, or would train on the CPU beside a GPU that torch cannot see."""
    chosen = accelerator(trainer)
    if (
        trainer.accelerator != "cpu"
        and not torch.cuda.device_count()
        and (witness := _who_sees_a_gpu())
    ):
        remedy = (
            "Check the NVIDIA driver's version."
            if torch.version.cuda
            else "Install a CUDA build of torch."
        )
        raise NeurofoldError(
            f"{witness}, and torch sees none, so networks would train on the CPU. {remedy}"
        )
    return (
        f"{', '.join(map(_describe_device, usable_devices(trainer)))}. Networks train on {chosen}."
    )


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
    return f"{device} ({card.name}, {card.total_memory / 2**30:.0f} GB, capability {card.major}.{card.minor})"


def _who_sees_a_gpu() -> str | None:
    if os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS"):
        return "Slurm gave this job a GPU"
    if "SLURM_JOB_ID" not in os.environ and "CUDA_VISIBLE_DEVICES" not in os.environ:
        with suppress(OSError, subprocess.TimeoutExpired):
            listing = subprocess.run(
                ["nvidia-smi", "-L"], capture_output=True, text=True, timeout=20, check=False
            )
            if listing.stdout.startswith("GPU"):
                return "nvidia-smi lists a GPU"
    return None
