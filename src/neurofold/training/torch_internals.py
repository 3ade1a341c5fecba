"""What torch and Lightning offer in no public way: private attributes, and errors without a type.

Each use is here, and tests/training/test_torch_internals.py fails when a library changes one.
"""

import re
from collections.abc import Iterator
from typing import Any

import torch

# Torch raises all of these as a plain RuntimeError.
_LOST_GLOO_PEER = re.compile(r"by peer|Broken pipe|gloo[/\\]transport")
_FAILED_ALLOCATION = re.compile("out of memory|allocate memory")
_NOT_DETERMINISTIC = " does not have a deterministic implementation"


def set_loop_counters(trainer: Any, epochs: int, steps: int) -> None:
    """Set a Trainer's `current_epoch` and `global_step`, which only `ckpt_path` does in public."""
    current = trainer.fit_loop.epoch_progress.current
    current.ready = current.started = current.processed = current.completed = epochs
    loop = trainer.fit_loop.epoch_loop
    loop.automatic_optimization.optim_progress.optimizer.step.total.completed = steps
    loop.manual_optimization.optim_step_progress.total.completed = steps


def forget_failed_process_group() -> None:
    """Make torch number its process groups from zero again.

    It counts a group that failed to connect, and names groups by that count. A later job would
    wait for ever, under another name than its new workers.
    """
    torch.distributed.distributed_c10d._world.group_count = 0


def has_bfloat16_instructions() -> bool:
    """Return whether this CPU computes in bfloat16. Others emulate it, far more slowly."""
    return torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()


def is_lost_peer(error: BaseException) -> bool:
    """Return whether the error is only the echo of another DDP rank's failure."""
    for cause in _causes(error):
        is_from_nccl = isinstance(cause, torch.distributed.DistBackendError)
        if is_from_nccl or _LOST_GLOO_PEER.search(str(cause)):
            return True
    return False


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether the error comes of a failed allocation, on any device."""
    for cause in _causes(error):
        is_typed = isinstance(cause, MemoryError | torch.OutOfMemoryError)
        if is_typed or _FAILED_ALLOCATION.search(str(cause)):
            return True
    return False


def nondeterministic_operation(error: RuntimeError) -> str | None:
    """Return the operation that torch refused to run deterministically, if that is the error."""
    operation, complaint, _ = str(error).partition(_NOT_DETERMINISTIC)
    return operation if complaint else None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the error, and each that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__
