"""The processes of a DDP job.

Rank 0 runs the job: it prepares, scores, saves and logs. The other ranks are workers, which only
wait for networks to help fit, so nothing but training happens more than once. Under Slurm they are
the job's other tasks; elsewhere rank 0 starts them by running this module.

Every job has its `Ranks`, and so torch is imported only where there are several.
"""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from neurofold.components.failures import describe_error
from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError, first_line
from neurofold.storage.files import read_json, write_json
from neurofold.system.cores import usable_cores
from neurofold.system.processes import Step, current_step

_JOIN_TIMEOUT = timedelta(minutes=10)
_TASK_TIMEOUT = timedelta(days=7)  # rank 0 may be preparing a large store meanwhile
_LOOPBACK = {"linux": "lo", "darwin": "lo0"}  # on Windows, Gloo finds an interface itself
_SECONDS_TO_END = 2  # for a worker whose connections have closed
_KILLED = (
    "The system kills a process without a word when memory runs out: lower training.batch_size, "
    "or ask for more."
)
_jobs_started = itertools.count()


def is_worker(trainer: TrainerSettings) -> bool:
    """Return whether Slurm started this process as a rank other than 0, with nothing to report."""
    step = _slurm_step(trainer)
    return step is not None and step.rank > 0


class Ranks:
    """The ranks of one job. Rank 0 uses it as a context manager, and a worker calls `serve`.

    `slot` numbers the jobs that run at once on this machine, and so picks their GPUs.
    """

    def __init__(self, trainer: TrainerSettings, folder: Path, slot: int = 0) -> None:
        size = trainer.devices * trainer.nodes
        step = _slurm_step(trainer)
        if step and step.tasks != size:
            raise NeurofoldError(
                f"Slurm started {step.tasks} tasks, and trainer.devices x trainer.nodes is {size}. "
                "Make them equal."
            )
        if not step and trainer.nodes > 1:
            raise NeurofoldError("trainer.nodes above 1 needs Slurm. Add launcher=slurm.")
        name = f"{step.name}-{next(_jobs_started)}" if step else uuid.uuid4().hex
        self._trainer = trainer
        self._slot = slot
        self._step = step
        self._rendezvous = _Rendezvous(folder / f"ranks-{name}", size, trainer.nodes)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}  # those started here, by rank
        self._group: Any = None  # carries the tasks, once the ranks have joined

    def serve(self) -> None:
        """As a worker under Slurm, help rank 0 with each network until it has no more."""
        assert self._step is not None
        rank, rank_on_node = self._step.rank, self._step.rank_on_node
        if rank_on_node is None:
            rank_on_node = rank % self._trainer.devices
        _serve(self._rendezvous, self._rendezvous.open(), rank, rank_on_node, self._slot)

    def __enter__(self) -> Self:
        if self._step:
            self._group = self._rendezvous.join(self._rendezvous.open(), 0)
        return self

    def dispatch(self, task: Any, checkpoint: Path | None) -> None:
        """Have the workers fit `task` too. The caller must now fit it."""
        if self._rendezvous.size == 1:
            return
        if self._group is None:
            self._start_workers()
        _broadcast(self._group, (task, checkpoint))

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """Dismiss the workers. If `error` only echoes a worker's failure, raise its cause."""
        cause = None
        if self._group is not None:
            if error is None:
                _broadcast(self._group, None)
            else:
                cause = self._workers_failure(error)
                _say_before_leaving(cause or first_line(error))
        for process in self._workers.values():
            if error:
                process.kill()
            process.communicate()
        if self._group is not None:
            self._group = None
            _leave_process_group()
        self._rendezvous.remove_files()
        if cause:
            raise NeurofoldError(cause) from error

    def _start_workers(self) -> None:
        """Start the other ranks on this machine, and join them."""
        import torch

        rendezvous = self._rendezvous
        threads = self._trainer.threads or max(1, usable_cores() // rendezvous.size)
        torch.set_num_threads(threads)
        variables = {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": os.pathsep.join(sys.path)}
        store = rendezvous.open()
        for rank in rendezvous.worker_ranks:
            arguments = (rendezvous.file, rendezvous.size, self._slot, rank)
            command = [sys.executable, "-m", __name__, *map(str, arguments)]
            self._workers[rank] = subprocess.Popen(
                command, stdin=subprocess.PIPE, env=os.environ | variables
            )
        # Joining would wait ten minutes for a worker that died as it started.
        while not store.check([_ready_key(rank) for rank in self._workers]):
            for rank, process in self._workers.items():
                if process.poll() is not None:
                    raise NeurofoldError(
                        f"DDP rank {rank} ended with status {process.returncode} as it started. "
                        "Its message is above; if there is none, it may have run out of memory."
                    )
            time.sleep(0.05)
        self._group = rendezvous.join(store, 0)

    def _workers_failure(self, error: BaseException) -> str | None:
        """Return why a worker was lost, or None if the error is rank 0's own."""
        from neurofold.training.torch_internals import is_lost_peer

        if not is_lost_peer(error):
            return None
        for rank in self._rendezvous.worker_ranks:
            path = self._rendezvous.failure_file(rank)
            if path.exists():
                return f"DDP rank {rank} failed: {read_json(path)}"
        for rank, process in self._workers.items():
            with suppress(subprocess.TimeoutExpired):
                if status := process.wait(_SECONDS_TO_END):
                    return f"DDP rank {rank} ended with status {status} and no message. {_KILLED}"
        return (
            f"A DDP rank was lost ({first_line(error)}), and left no cause here. See its log. "
            f"{_KILLED}"
        )


@dataclass(frozen=True)
class _Rendezvous:
    """Ranks find each other through a file, which needs no free port."""

    file: Path
    size: int
    nodes: int = 1

    @property
    def worker_ranks(self) -> range:
        return range(1, self.size)

    def open(self) -> Any:
        """Return torch's store of keys and values in the file."""
        import torch

        self.file.parent.mkdir(parents=True, exist_ok=True)
        store = torch.distributed.FileStore(str(self.file), self.size)
        store.set_timeout(_JOIN_TIMEOUT)
        return store

    def join(self, store: Any, rank: int) -> Any:
        """Connect to the other ranks. Return the group that carries rank 0's tasks."""
        import torch

        from neurofold.training.torch_internals import forget_failed_process_group

        if self.nodes == 1 and sys.platform in _LOOPBACK:
            os.environ.setdefault("GLOO_SOCKET_IFNAME", _LOOPBACK[sys.platform])
        has_nccl = torch.cuda.is_available() and torch.distributed.is_nccl_available()
        backend = "cpu:gloo,cuda:nccl" if has_nccl else "gloo"
        try:
            # Between GPUs, a lost rank shows only by the timeout.
            timeout = _JOIN_TIMEOUT if has_nccl else None
            torch.distributed.init_process_group(
                backend, store=store, rank=rank, world_size=self.size, timeout=timeout
            )
            return torch.distributed.new_group(backend="gloo", timeout=_TASK_TIMEOUT)
        except RuntimeError as error:
            _leave_process_group()
            forget_failed_process_group()
            raise NeurofoldError(
                f"The {self.size} DDP ranks cannot connect ({first_line(error)}). All must see "
                "work_dir, and GLOO_SOCKET_IFNAME must name a network interface by which they "
                "reach each other; `ip address` lists the interfaces."
            ) from error

    def failure_file(self, rank: int) -> Path:
        """Return where a worker that fails says why. Rank 0 sees only a closed connection."""
        return self.file.with_name(f"{self.file.name}-failed-{rank}.json")

    def remove_files(self) -> None:
        self.file.unlink(missing_ok=True)
        for rank in self.worker_ranks:
            self.failure_file(rank).unlink(missing_ok=True)


def _slurm_step(trainer: TrainerSettings) -> Step | None:
    """Return the step whose tasks are the ranks. Without DDP, each task is a command of its own."""
    return current_step() if trainer.devices * trainer.nodes > 1 else None


def _serve(rendezvous: _Rendezvous, store: Any, rank: int, rank_on_node: int, slot: int) -> None:
    """Join the ranks as a worker, and fit each task that rank 0 dispatches."""
    import neurofold.training.trainer  # noqa: F401  # before any fit is seeded
    from neurofold.training.devices import claim_share
    from neurofold.training.learners import learner_for
    from neurofold.training.task import ignore_epochs
    from neurofold.training.torch_internals import is_lost_peer

    group = rendezvous.join(store, rank)
    try:
        while message := _broadcast(group):
            task, checkpoint = message
            claim_share(task.settings.trainer, slot, rank_on_node)
            task.store.keep_in_memory_if_under(task.settings.trainer.in_memory_mb)
            learner = learner_for(task.settings.model)
            with learner.isolated(task.settings, task.seed):
                learner.fit(task, checkpoint, ignore_epochs)
    except Exception as error:
        if not is_lost_peer(error):
            # Before leaving, which is when rank 0 looks.
            write_json(rendezvous.failure_file(rank), _describe_failure(error))
            _say_before_leaving(f"DDP rank {rank} failed: {_describe_failure(error)}")
        raise
    finally:
        _leave_process_group()


def _broadcast(group: Any, message: Any = None) -> Any:
    """Return rank 0's message on every rank. None ends the job, and all ranks wait for that."""
    import torch

    messages = [message]
    torch.distributed.broadcast_object_list(messages, group=group)
    if messages[0] is None:
        torch.distributed.barrier(group)
    return messages[0]


def _say_before_leaving(cause: str) -> None:
    """Print why the job ends if it has used GPUs, since leaving an NCCL group can hang."""
    import torch

    if cause and torch.cuda.is_initialized():
        print(cause, file=sys.stderr, flush=True)


def _leave_process_group() -> None:
    import torch

    if torch.distributed.is_initialized():
        with suppress(RuntimeError):  # a peer may be gone already
            torch.distributed.destroy_process_group()


def _describe_failure(error: Exception) -> str:
    from neurofold.training.torch_internals import is_out_of_memory

    message = str(error) if isinstance(error, NeurofoldError) else f"{describe_error(error)}."
    return f"{message} Lower training.batch_size." if is_out_of_memory(error) else message


def _ready_key(rank: int) -> str:
    return f"ready-{rank}"


def _run_local_worker(file: str, size: int, slot: int, rank: int) -> None:
    """Run a worker that rank 0 has started on its own machine."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is rank 0's to handle
    # First, because on Windows a library cannot load while another thread reads the input.
    import neurofold.training.learners
    import neurofold.training.trainer  # noqa: F401

    threading.Thread(target=_exit_when_input_closes, daemon=True).start()
    rendezvous = _Rendezvous(Path(file), size)
    store = rendezvous.open()
    store.set(_ready_key(rank), "yes")
    with suppress(Exception):  # `_serve` has left the cause for rank 0
        _serve(rendezvous, store, rank, rank, slot)


def _exit_when_input_closes() -> None:
    """Wait for rank 0 to close the pipe, so that no worker outlives it, even after `kill -9`."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    _run_local_worker(sys.argv[1], *map(int, sys.argv[2:]))
