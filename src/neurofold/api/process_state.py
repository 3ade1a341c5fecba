"""Leave the calling program as it was found. A command may set up its process as it likes; a function may not."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType

from threadpoolctl import threadpool_limits

from neurofold.components.isolation import forget_cached_results
from neurofold.components.seeding import random_state_kept
from neurofold.errors import NeurofoldError
from neurofold.storage.files import describe_os_error
from neurofold.system.allocator import allocator_left_alone
from neurofold.system.cores import limit_busy_waiting, usable_cores

_LOGGERS_THAT_WE_QUIETEN = ("mlflow", "alembic")


@contextmanager
def process_state_restored() -> Iterator[None]:
    """Put back all that the block sets for the whole process, and turn an OSError into a `NeurofoldError`."""
    with (
        _torch_kept(),
        _environment_kept(),
        _logging_kept(),
        _signals_kept(),
        threadpool_limits(),
        random_state_kept(),
        warnings.catch_warnings(),
        allocator_left_alone(),
    ):
        forget_cached_results()
        limit_busy_waiting()
        # As it loads, MLflow would configure logging anew, which closes every handler there is.
        os.environ["MLFLOW_CONFIGURE_LOGGING"] = "false"
        try:
            yield
        except OSError as error:
            raise NeurofoldError(describe_os_error(error)) from error


@contextmanager
def _environment_kept() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(
            {name: value for name, value in before.items() if os.environ.get(name) != value}
        )


@contextmanager
def _logging_kept() -> Iterator[None]:
    loggers = [logging.root, *map(logging.getLogger, _LOGGERS_THAT_WE_QUIETEN)]
    before = [(logger.level, list(logger.handlers)) for logger in loggers]
    try:
        yield
    finally:
        for logger, (level, handlers) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.handlers[:] = handlers


@contextmanager
def _signals_kept() -> Iterator[None]:
    """After Ctrl-C, Lightning leaves the next one ignored."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            if handler is not None and signal.getsignal(number) is not handler:
                signal.signal(number, handler)


@contextmanager
def _torch_kept() -> Iterator[None]:
    with ExitStack() as restoring:
        if torch := sys.modules.get("torch"):
            restoring.callback(torch.set_num_threads, torch.get_num_threads())
            restoring.callback(_set_determinism, torch, _determinism(torch))
            restoring.enter_context(torch.enable_grad())  # the caller may be inside `no_grad`
            if torch.cuda.is_initialized():
                restoring.callback(torch.cuda.set_device, torch.cuda.current_device())
        else:
            restoring.callback(_give_torch_all_cores)
        yield


def _give_torch_all_cores() -> None:
    """If it was loaded during the call, and so has no number of threads to go back to."""
    if (torch := sys.modules.get("torch")) and torch.get_num_threads() < usable_cores():
        torch.set_num_threads(usable_cores())


def _determinism(torch: ModuleType) -> tuple[bool, bool]:
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )


def _set_determinism(torch: ModuleType, state: tuple[bool, bool]) -> None:
    if state != _determinism(torch):  # setting it imports torch's compiler, which takes seconds
        torch.use_deterministic_algorithms(state[0], warn_only=state[1])
