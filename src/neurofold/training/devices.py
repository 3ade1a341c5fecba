"""From the trainer settings to this machine's device, precision and threads."""

import torch
from threadpoolctl import threadpool_limits

from neurofold.errors import NeurofoldError
from neurofold.settings.experiment import TrainerSettings
from neurofold.system.allocator import keep_freed_memory
from neurofold.system.cores import usable_cores


def uses_gpu(trainer: TrainerSettings) -> bool:
    if trainer.accelerator == "cpu":
        return False
    found = torch.cuda.device_count()
    if (found or trainer.accelerator == "gpu") and found < trainer.devices:
        remedy = f"trainer.devices={found}" if found else "trainer=cpu, or a CUDA build of torch"
        raise NeurofoldError(f"The trainer asks for {trainer.devices} GPU(s), and torch sees {found}. Use {remedy}.")
    return found > 0


def scoring_device(trainer: TrainerSettings) -> torch.device:
    return torch.device("cuda", torch.cuda.current_device()) if uses_gpu(trainer) else torch.device("cpu")


def precision(trainer: TrainerSettings) -> str:
    if trainer.precision != "auto":
        return trainer.precision
    # float16 needs a loss scaler, whose state would have to be resumed; older GPUs keep float32.
    return "bf16-mixed" if uses_gpu(trainer) and torch.cuda.is_bf16_supported(including_emulation=False) else "32"


def claim_share(trainer: TrainerSettings, slot: int = 0) -> None:
    """Set this process up for its threads and, as the `slot`-th of several jobs, its GPU."""
    threads = trainer.threads or usable_cores()
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    keep_freed_memory()
    if uses_gpu(trainer):
        torch.cuda.set_device(slot % torch.cuda.device_count())
