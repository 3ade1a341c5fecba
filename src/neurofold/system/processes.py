"""This process among others: its place in a Slurm job, its workers, and the signals that end it."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.system.cores import Item, Output

# Slurm's notice before it ends a job is SIGUSR2, or at some sites SIGUSR1. submitit answers it with
# sys.exit.
_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
ENDING_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]

# These say how to reach Slurm. The other SLURM_ variables describe the job that we are in.
_CLIENT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")

_worker_function: Callable[[Any], Any]  # set in each worker


@dataclass(frozen=True)
class Step:
    """A step of a Slurm job: several copies of one command, started together by `srun`."""

    name: str  # the same in all copies, and new after a requeue
    tasks: int
    rank: int
    rank_on_node: int | None


def current_step() -> Step | None:
    """Return the Slurm step that this process is one of several tasks of, if any."""
    n_tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if n_tasks == 1 or _is_in_interactive_shell():
        return None
    name_keys = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT")
    name = "-".join(os.environ.get(key, "0") for key in name_keys)
    rank = int(os.environ.get("SLURM_PROCID", 0))
    local_id = os.environ.get("SLURM_LOCALID")
    return Step(name, n_tasks, rank, int(local_id) if local_id else None)


def job_variables() -> list[str]:
    """Return the variables of the Slurm job that we are in, which a new job must not inherit."""
    if "SLURM_JOB_ID" not in os.environ:
        return []
    return [
        name for name in os.environ if name.startswith("SLURM_") and name not in _CLIENT_VARIABLES
    ]


def can_fork() -> bool:
    """Return whether `forked_map` is safe here.

    Another thread may hold a lock that a worker would wait on for ever, and macOS's libraries
    forbid forking.
    """
    is_daemon = multiprocessing.current_process().daemon
    return sys.platform == "linux" and threading.active_count() == 1 and not is_daemon


@contextmanager
def forked_map(
    work: Callable[[Item], Output], items: Sequence[Item], processes: int
) -> Iterator[Iterator[Output]]:
    """Map in order over forked workers, for Python code that threads cannot run side by side.

    A worker starts at once and imports nothing, and only items and results are pickled.
    """
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(processes, context, initializer=_start_worker, initargs=(work,))
    try:
        with warnings.catch_warnings():
            # Python counts the idle threads of BLAS and Arrow, which prepare for a fork themselves.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="multiprocessing")
            results = pool.map(_call_in_worker, items)
        yield results
    except BrokenProcessPool:
        raise NeurofoldError(
            "A worker process was killed, most likely for lack of memory. Set OMP_NUM_THREADS=1 to "
            "use only one."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def held_interrupts() -> Iterator[None]:
    """Make signals that would end the program wait for the end of the block.

    Python raises an interrupt wherever the main thread happens to be, and not every place can take
    one. A second Ctrl-C does not wait.
    """
    handlers = {}
    pending: set[int] = set()

    def hold(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in pending:
            raise KeyboardInterrupt
        pending.add(number)

    try:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING_SIGNALS:
                handler = signal.getsignal(number)
                if callable(handler):
                    handlers[number] = handler
                    signal.signal(number, hold)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in pending:
            signal.raise_signal(number)


def _is_in_interactive_shell() -> bool:
    """Return whether the command was typed into a shell such as `srun -n4 --pty bash`.

    It is then told of four tasks, yet it runs once.
    """
    task_pid = os.environ.get("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task_pid == str(os.getpid()):
        return False
    # The tasks of a second `srun`, typed into that shell, inherit the variable but no terminal.
    try:
        return Path(f"/proc/{task_pid}/fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:
        return True


def _start_worker(work: Callable[[Any], Any]) -> None:
    """Set up a forked worker, with one thread for its work."""
    from threadpoolctl import threadpool_limits

    global _worker_function
    _worker_function = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the work
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)  # which also keeps OpenMP from calling on threads that were not copied
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call_in_worker(item: Any) -> Any:
    return _worker_function(item)
