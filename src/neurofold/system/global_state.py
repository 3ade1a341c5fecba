"""What holds for the whole process: random numbers, the garbage collector, the allocator and more.

A command may set up its process as it likes, but a function must leave it as it was. Each piece of
state is read and put back through its library's public interface. Nothing here loads torch, which
takes longer than fitting most estimators: it is seeded and restored only if it is loaded already.
"""

import atexit
import gc
import logging
import os
import random
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from neurofold.system.cores import usable_cores

_LOGGERS_THAT_WE_SET = ("", "mlflow", "alembic")
_M_TRIM_THRESHOLD = -1  # these two are from glibc's malloc.h
_M_MMAP_MAX = -4
_MAY_SET_ALLOCATOR = ContextVar("may_set_allocator", default=True)


def seed_everything(seed: int) -> None:
    """Seed the global generators of Python, NumPy and torch, which a user's code may draw from."""
    import numpy as np  # late, so that a misspelt key is refused without it

    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Make the global random numbers follow from `seed` inside the block, and only there."""
    with random_state_kept():
        seed_everything(seed)
        yield


@contextmanager
def random_state_kept() -> Iterator[None]:
    """Let each global generator go on after the block as if the block had not run."""
    import numpy as np

    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            n_gpus = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
            stack.enter_context(torch.random.fork_rng(range(n_gpus), device_type="cuda"))
        yield


@contextmanager
def global_state_kept() -> Iterator[None]:
    """Put back all that the block sets for the whole process, for a call from another program.

    The allocator is left alone instead: glibc can neither report its settings nor go back to
    adapting them. The global generators are put back only if the program has no other thread, which
    would get the numbers again that it drew meanwhile. Our own draws are in `seeded` blocks.
    """
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        _keep_torch_settings(stack)  # restored last, since its threads depend on the environment
        stack.callback(_set_environment, dict(os.environ))
        for name in _LOGGERS_THAT_WE_SET:
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            stack.callback(_set_log_handlers, logger, list(logger.handlers))
        if threading.current_thread() is threading.main_thread():
            # After Ctrl-C, Lightning leaves the next one ignored.
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(_set_signal_handler, number, signal.getsignal(number))
        stack.callback(_MAY_SET_ALLOCATOR.reset, _MAY_SET_ALLOCATOR.set(False))
        if threading.active_count() == 1:
            stack.enter_context(random_state_kept())
        with threadpool_limits(), warnings.catch_warnings():
            yield


def collect_less_often() -> None:
    """Keep the garbage collector from slowing the start and end of a process that is ours alone."""
    # At Python's threshold of 700, it walks the libraries' objects again and again as they load.
    gc.set_threshold(50_000)
    # Its last pass would visit everything, only to free it a moment early.
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """Stop glibc from handing large blocks back to the system between training steps.

    Otherwise every large activation is mapped afresh, and page faults take much of a step.
    """
    import ctypes
    import platform

    if _MAY_SET_ALLOCATOR.get() and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def _keep_torch_settings(stack: ExitStack) -> None:
    """Have `stack` restore torch's threads, determinism, gradient mode and current GPU."""
    torch = sys.modules.get("torch")
    if not torch:
        stack.callback(_give_torch_all_cores)
        return
    stack.callback(torch.set_num_threads, torch.get_num_threads())
    stack.callback(_set_determinism, torch, *_determinism(torch))
    stack.enter_context(torch.enable_grad())  # the caller may be inside `no_grad`
    if torch.cuda.is_initialized():
        stack.callback(torch.cuda.set_device, torch.cuda.current_device())


def _give_torch_all_cores() -> None:
    """Set the threads of a torch that was loaded during the call, and has none to go back to."""
    torch = sys.modules.get("torch")
    if torch and torch.get_num_threads() < usable_cores():
        torch.set_num_threads(usable_cores())


def _determinism(torch: ModuleType) -> tuple[bool, bool]:
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )


def _set_determinism(torch: ModuleType, enabled: bool, warn_only: bool) -> None:
    # Setting it imports torch's compiler, which takes seconds.
    if _determinism(torch) != (enabled, warn_only):
        torch.use_deterministic_algorithms(enabled, warn_only=warn_only)


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables:
        del os.environ[name]
    for name, value in variables.items() - os.environ.items():
        os.environ[name] = value


def _set_log_handlers(logger: logging.Logger, handlers: list[logging.Handler]) -> None:
    for handler in set(logger.handlers) - set(handlers):
        logger.removeHandler(handler)
    for handler in handlers:
        logger.addHandler(handler)  # which ignores one that it has


def _set_signal_handler(number: int, handler: Any) -> None:
    # None stands for a handler that was not set from Python, and cannot be set from it.
    if handler is not None and signal.getsignal(number) is not handler:
        signal.signal(number, handler)
