"""From the trainer settings to this machine's device, precision and threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.system.cores import usable_cores
from neurofold.system.global_state import keep_freed_memory
from neurofold.system.processes import current_step
from neurofold.training.torch_internals import nondeterministic_operation


def claim_share(trainer: TrainerSettings, slot: int = 0, rank_on_node: int = 0) -> None:
    """Set this process up for its threads and its GPU.

    `slot` numbers the jobs that run at once on this machine. Each has `trainer.devices` GPUs.
    """
    threads = trainer.threads or usable_cores()
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    keep_freed_memory()
    if accelerator(trainer) == "cuda":
        torch.cuda.set_device((slot * trainer.devices + rank_on_node) % torch.cuda.device_count())


def accelerator(trainer: TrainerSettings) -> str:
    """Return where networks train: "cpu", "cuda" or, only under trainer=gpu, Apple's "mps"."""
    if trainer.accelerator == "cpu":
        return "cpu"
    gpus = torch.cuda.device_count()
    if not gpus and trainer.accelerator == "auto":
        return "cpu"
    if not gpus and torch.backends.mps.is_available():
        if trainer.devices * trainer.nodes > 1:
            raise NeurofoldError(
                "Apple's GPU cannot be shared by several ranks. Use trainer=gpu, or trainer=cpu."
            )
        return "mps"
    # With --gpus-per-task, Slurm shows each rank its own GPU and no other.
    is_bound_by_slurm = gpus == 1 and current_step() is not None
    if gpus < trainer.devices and not is_bound_by_slurm:
        remedy = f"trainer.devices={gpus}" if gpus else "trainer=cpu, or a CUDA build of torch"
        raise NeurofoldError(
            f"The trainer asks for {trainer.devices} GPU(s), and torch sees {gpus}. Use {remedy}."
        )
    return "cuda"


def uses_gpu(trainer: TrainerSettings) -> bool:
    """Return whether networks train on a GPU of any make."""
    return accelerator(trainer) != "cpu"


def scoring_device(trainer: TrainerSettings) -> torch.device:
    """Return the device that `claim_share` gave this process."""
    kind = accelerator(trainer)
    return torch.device(kind, torch.cuda.current_device()) if kind == "cuda" else torch.device(kind)


def device_name(device: torch.device) -> str:
    """Return what a person calls the device, such as "NVIDIA A100"."""
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    return "Apple GPU" if device.type == "mps" else "CPU"


def precision(trainer: TrainerSettings, target_loss: float | None = None) -> str:
    """Return Lightning's name of the arithmetic to train in."""
    if trainer.precision != "auto":
        return trainer.precision
    # bfloat16 has three digits, too few to reach a target loss.
    if accelerator(trainer) != "cuda" or target_loss is not None:
        return "32"
    # float16 can overflow, so GPUs without bfloat16 keep float32.
    return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "32"


@contextmanager
def without_tf32() -> Iterator[None]:
    """Have NVIDIA's convolutions compute in float32. By default they keep only three digits."""
    try:
        was_allowed = torch.backends.cudnn.allow_tf32
    except RuntimeError:  # the user has chosen for each operation, with `fp32_precision`
        was_allowed = False
    if not was_allowed:
        yield
        return
    torch.backends.cudnn.allow_tf32 = False
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = True


@contextmanager
def repeatable(trainer: TrainerSettings) -> Iterator[None]:
    """Keep torch to algorithms that give the same bits each time, under `trainer.deterministic`."""
    if not trainer.deterministic:
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read as cuBLAS is first used
    was_deterministic = torch.are_deterministic_algorithms_enabled()
    was_warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    was_benchmarking = torch.backends.cudnn.benchmark
    torch.backends.cudnn.benchmark = False
    torch.use_deterministic_algorithms(True)
    try:
        yield
    except RuntimeError as error:
        operation = nondeterministic_operation(error)
        if operation is None:
            raise
        raise NeurofoldError(
            f"torch cannot repeat {operation} exactly. Use another layer, or set "
            "trainer.deterministic=false."
        ) from error
    finally:
        torch.use_deterministic_algorithms(was_deterministic, warn_only=was_warn_only)
        torch.backends.cudnn.benchmark = was_benchmarking
