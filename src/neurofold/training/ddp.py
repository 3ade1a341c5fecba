"""The processes of a DDP job.

Rank 0 runs the job: it prepares, scores, saves and logs. The other ranks only wait for networks to help
fit, so nothing but training happens more than once. Under Slurm they are the job's other tasks;
elsewhere rank 0 starts them by running this module.
"""

import itertools
import os
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
import uuid
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from neurofold.components.failures import describe_error
from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.storage.files import read_json, write_json
from neurofold.system.cores import usable_cores
from neurofold.system.processes import Step, current_step

_JOIN_TIMEOUT = timedelta(minutes=10)
_ORDER_TIMEOUT = timedelta(days=7)  # rank 0 may be preparing a large store meanwhile
_LOOPBACK = {"linux": "lo", "darwin": "lo0"}  # on Windows, Gloo finds an interface itself
_LOST_PEER = re.compile(r"by peer|Broken pipe|gloo[/\\]transport|NCCL (error|communicator)")
_SECONDS_TO_END = 2  # for a rank whose connections have closed
_KILLED = "The system kills a process without a word when memory runs out: lower training.batch_size, or ask for more."
_jobs_started = itertools.count()


def _step_of_ranks(trainer: TrainerSettings) -> Step | None:
    """The Slurm step whose tasks are this trainer's ranks. Without DDP, each task is a command of its own."""
    return current_step() if trainer.devices * trainer.nodes > 1 else None


def is_follower(trainer: TrainerSettings) -> bool:
    """Whether Slurm started this process as a rank other than 0, which has nothing to report."""
    step = _step_of_ranks(trainer)
    return step is not None and step.rank > 0


@dataclass(frozen=True)
class _Meeting:
    """Ranks find each other through a file, which needs no free port."""

    file: Path
    size: int
    nodes: int = 1

    def open(self) -> Any:
        import torch

        self.file.parent.mkdir(parents=True, exist_ok=True)
        store = torch.distributed.FileStore(str(self.file), self.size)
        store.set_timeout(_JOIN_TIMEOUT)
        return store

    def cause_file(self, rank: int) -> Path:
        """Where a rank that fails says why. All that rank 0 sees of it is a closed connection."""
        return self.file.with_name(f"{self.file.name}-failed-{rank}.json")

    def join(self, store: Any, rank: int) -> Any:
        """Connect to the other ranks. Returns the group that carries rank 0's orders."""
        import torch

        if self.nodes == 1 and sys.platform in _LOOPBACK:
            os.environ.setdefault("GLOO_SOCKET_IFNAME", _LOOPBACK[sys.platform])
        has_nccl = torch.cuda.is_available() and torch.distributed.is_nccl_available()
        try:
            backend = "cpu:gloo,cuda:nccl" if has_nccl else "gloo"
            torch.distributed.init_process_group(
                backend, store=store, rank=rank, world_size=self.size
            )
            return torch.distributed.new_group(backend="gloo", timeout=_ORDER_TIMEOUT)
        except RuntimeError as error:
            _leave()
            # torch has counted the failed group. A later job would wait for ever under another name than its ranks.
            torch.distributed.distributed_c10d._world.group_count = 0
            cause = str(error).strip().partition("\n")[0]
            raise NeurofoldError(
                f"The {self.size} DDP ranks cannot connect ({cause}). All must see work_dir, and GLOO_SOCKET_IFNAME "
                "must name a network interface by which they reach each other; `ip address` lists the interfaces."
            ) from error


class Ranks:
    """The ranks of one job. `slot` numbers the jobs that run at once on this machine, and so picks their GPUs."""

    def __init__(self, trainer: TrainerSettings, folder: Path, slot: int = 0) -> None:
        size = trainer.devices * trainer.nodes
        self._trainer, self._slot = trainer, slot
        self._step = _step_of_ranks(trainer)
        self._started: list[subprocess.Popen[bytes]] = []
        self._orders: Any = None
        if self._step and self._step.tasks != size:
            raise NeurofoldError(
                f"Slurm started {self._step.tasks} tasks, and trainer.devices x trainer.nodes is {size}. "
                "Make them equal."
            )
        if not self._step and trainer.nodes > 1:
            raise NeurofoldError("trainer.nodes above 1 needs Slurm. Add launcher=slurm.")
        name = f"{self._step.name}-{next(_jobs_started)}" if self._step else uuid.uuid4().hex
        self._meeting = _Meeting(folder / f"ranks-{name}", size, trainer.nodes)

    @property
    def is_follower(self) -> bool:
        """If so, call `follow` and nothing else."""
        return is_follower(self._trainer)

    def follow(self) -> None:
        """Help rank 0 with each network, until it has no more."""
        assert self._step is not None
        rank, on_node = self._step.rank, self._step.rank_on_node
        orders = self._meeting.join(self._meeting.open(), rank)
        on_node = rank % self._trainer.devices if on_node is None else on_node
        _obey(orders, self._slot, on_node, self._meeting.cause_file(rank))

    def __enter__(self) -> Self:
        if self._step:
            self._orders = self._meeting.join(self._meeting.open(), 0)
        return self

    def enlist(self, task: Any, checkpoint: Path | None) -> None:
        """Have the other ranks fit `task` too. The caller must now fit it."""
        if self._meeting.size == 1:
            return
        import torch

        if self._orders is None:
            self._start_followers()
        torch.distributed.broadcast_object_list([(task, checkpoint)], group=self._orders)

    def _start_followers(self) -> None:
        import torch

        meeting = self._meeting
        threads = self._trainer.threads or max(1, usable_cores() // meeting.size)
        torch.set_num_threads(threads)
        command = [
            sys.executable,
            "-m",
            __name__,
            str(meeting.file),
            str(meeting.size),
            str(self._slot),
        ]
        environment = os.environ | {
            "OMP_NUM_THREADS": str(threads),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        store = meeting.open()
        for rank in range(1, meeting.size):
            self._started.append(
                subprocess.Popen([*command, str(rank)], stdin=subprocess.PIPE, env=environment)
            )
        # Joining would wait ten minutes for a rank that died as it started.
        while not store.check([_ready_key(rank) for rank in range(1, meeting.size)]):
            for rank, process in enumerate(self._started, 1):
                if process.poll() is not None:
                    raise NeurofoldError(
                        f"DDP rank {rank} ended with status {process.returncode} as it started. "
                        "Its message is above; if there is none, it may have run out of memory."
                    )
            time.sleep(0.05)
        self._orders = meeting.join(store, 0)

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._orders is not None and error is None:
            import torch

            torch.distributed.broadcast_object_list([None], group=self._orders)
            torch.distributed.barrier(self._orders)
        cause = (
            self._why_a_rank_left(error)
            if self._orders is not None and error and _is_lost_peer(error)
            else None
        )
        for process in self._started:
            if error:
                process.kill()
            process.communicate()
        if self._orders is not None:
            self._orders = None
            _leave()
        for path in (
            self._meeting.file,
            *map(self._meeting.cause_file, range(1, self._meeting.size)),
        ):
            path.unlink(missing_ok=True)
        if cause:
            raise NeurofoldError(cause) from error

    def _why_a_rank_left(self, error: BaseException) -> str:
        for rank in range(1, self._meeting.size):
            if (path := self._meeting.cause_file(rank)).exists():
                return f"DDP rank {rank} failed: {read_json(path)}"
        for rank, process in enumerate(self._started, 1):
            with suppress(subprocess.TimeoutExpired):
                if status := process.wait(_SECONDS_TO_END):
                    return f"DDP rank {rank} ended with status {status} and no message. {_KILLED}"
        seen = str(error).strip().partition("\n")[0]
        return f"A DDP rank was lost ({seen}), and left no cause here. See its log. {_KILLED}"


def _is_lost_peer(error: BaseException | None) -> bool:
    """Whether this is only the echo of another rank's failure."""
    return error is not None and (
        bool(_LOST_PEER.search(str(error))) or _is_lost_peer(error.__cause__)
    )


def _cause(error: Exception) -> str:
    described = str(error) if isinstance(error, NeurofoldError) else f"{describe_error(error)}."
    is_memory = isinstance(error, MemoryError) or re.search(
        "out of memory|allocate memory", described
    )
    return f"{described} Lower training.batch_size." if is_memory else described


def _ready_key(rank: int) -> str:
    return f"ready-{rank}"


def _leave() -> None:
    import torch

    if torch.distributed.is_initialized():
        with suppress(RuntimeError):  # a peer may be gone already
            torch.distributed.destroy_process_group()


def _obey(orders: Any, slot: int, rank_on_node: int, cause_file: Path) -> None:
    import torch

    from neurofold.training.devices import claim_share
    from neurofold.training.task import isolated
    from neurofold.training.trainer import fit_network

    try:
        while True:
            order: list[Any] = [None]
            torch.distributed.broadcast_object_list(order, group=orders)
            if order[0] is None:
                torch.distributed.barrier(orders)
                return
            task, checkpoint = order[0]
            claim_share(task.settings.trainer, slot, rank_on_node)
            task.store.keep_in_memory_if_under(task.settings.trainer.in_memory_mb)
            with isolated(task.settings, task.seed):
                fit_network(task, checkpoint)
    except Exception as error:
        if not _is_lost_peer(error):
            write_json(cause_file, _cause(error))  # before leaving, which is when rank 0 looks
        raise
    finally:
        _leave()


def _exit_when_input_closes() -> None:
    """Rank 0 holds the other end, so this rank cannot outlive it, even after `kill -9`."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _follow_parent(file: str, size: str, slot: str, rank: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is rank 0's to handle
    # First, because on Windows a library cannot load while another thread reads the input.
    import torch

    import neurofold.training.trainer  # noqa: F401

    threading.Thread(target=_exit_when_input_closes, daemon=True).start()
    meeting = _Meeting(Path(file), int(size))
    store = meeting.open()
    store.set(_ready_key(int(rank)), "yes")
    try:
        _obey(meeting.join(store, int(rank)), int(slot), int(rank), meeting.cause_file(int(rank)))
    except Exception as error:
        # Rank 0 reports the cause. Between GPUs it notices only when NCCL times out, so the user is not kept waiting.
        if torch.cuda.is_initialized() and not _is_lost_peer(error):
            traceback.print_exception(error)


if __name__ == "__main__":
    _follow_parent(*sys.argv[1:])
