"""The processes of a DDP job.

Rank 0 runs the job: it prepares, scores, saves and logs. The other ranks only wait for networks to help
fit, so nothing but training happens more than once. Under Slurm they are the job's other tasks;
elsewhere rank 0 starts them by running this module.
"""

import itertools
import os
import signal
import subprocess
import sys
import threading
import uuid
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from neurofold.errors import NeurofoldError
from neurofold.settings.experiment import TrainerSettings
from neurofold.system.cores import usable_cores

_JOIN_TIMEOUT = timedelta(minutes=10)
_ORDER_TIMEOUT = timedelta(days=7)  # rank 0 may be preparing a large store meanwhile
_jobs_started = itertools.count()


def slurm_rank() -> int | None:
    """This task's rank, when `srun` started several."""
    return int(os.environ["SLURM_PROCID"]) if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 else None


class Ranks:
    def __init__(self, trainer: TrainerSettings, folder: Path) -> None:
        self._size = trainer.devices * trainer.nodes
        self._trainer = trainer
        self._started: list[subprocess.Popen[bytes]] = []
        self._orders: Any = None
        name = uuid.uuid4().hex
        if slurm_rank() is not None:
            tasks = int(os.environ["SLURM_STEP_NUM_TASKS"])
            if tasks != self._size:
                raise NeurofoldError(
                    f"Slurm started {tasks} tasks, and trainer.devices x trainer.nodes is {self._size}. "
                    "Make them equal."
                )
            step = [os.environ.get(f"SLURM_{key}", "0") for key in ("JOB_ID", "STEP_ID", "RESTART_COUNT")]
            name = "-".join([*step, str(next(_jobs_started))])
        elif trainer.nodes > 1:
            raise NeurofoldError("trainer.nodes above 1 needs Slurm. Add launcher=slurm.")
        self._meeting_file = folder / f"ranks-{name}"

    def __enter__(self) -> Self:
        if slurm_rank() is not None:
            self._orders = _join(self._meeting_file, 0, self._size, self._trainer.nodes)
        return self

    def enlist(self, task: Any, checkpoint: Path | None) -> None:
        """Have the other ranks fit `task` too. The caller must now fit it."""
        if self._size == 1:
            return
        import torch

        if self._orders is None:
            threads = self._trainer.threads or max(1, usable_cores() // self._size)
            command = [sys.executable, "-m", __name__, str(self._meeting_file), str(self._size)]
            self._started = [
                subprocess.Popen(
                    [*command, str(rank)],
                    stdin=subprocess.PIPE,
                    env=os.environ | {"OMP_NUM_THREADS": str(threads)},
                )
                for rank in range(1, self._size)
            ]
            torch.set_num_threads(threads)
            self._orders = _join(self._meeting_file, 0, self._size, 1)
        torch.distributed.broadcast_object_list([(task, checkpoint)], group=self._orders)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._orders is not None and error is None:
            import torch

            torch.distributed.broadcast_object_list([None], group=self._orders)
            torch.distributed.barrier(self._orders)
        for process in self._started:
            process.communicate()  # closing its input ends a rank, whatever it is doing
        if self._orders is not None:
            self._orders = None
            _leave()
        self._meeting_file.unlink(missing_ok=True)

    def follow(self, rank: int) -> None:
        _follow(self._meeting_file, rank, self._size, self._trainer.nodes)


def _join(meeting_file: Path, rank: int, size: int, nodes: int) -> Any:
    """Connect through a file, which needs no free port. Returns the group that carries rank 0's orders."""
    import torch

    if nodes == 1:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    meeting_file.parent.mkdir(parents=True, exist_ok=True)
    store = torch.distributed.FileStore(str(meeting_file), size)
    store.set_timeout(_JOIN_TIMEOUT)
    backend = "cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo"
    torch.distributed.init_process_group(backend, store=store, rank=rank, world_size=size)
    return torch.distributed.new_group(backend="gloo", timeout=_ORDER_TIMEOUT)


def _leave() -> None:
    import torch

    with suppress(RuntimeError):  # a peer may be gone already
        torch.distributed.destroy_process_group()


def _follow(meeting_file: Path, rank: int, size: int, nodes: int) -> None:
    import torch

    from neurofold.training.devices import claim_share
    from neurofold.training.networks import fit_network

    orders = _join(meeting_file, rank, size, nodes)
    try:
        while True:
            order: list[Any] = [None]
            torch.distributed.broadcast_object_list(order, group=orders)
            if order[0] is None:
                torch.distributed.barrier(orders)
                return
            task, checkpoint = order[0]
            claim_share(task.settings.trainer, rank % task.settings.trainer.devices)
            task.store.keep_in_memory_if_under(task.settings.trainer.in_memory_mb)
            fit_network(task, checkpoint)
    except NeurofoldError:
        pass  # rank 0 meets the same error, and reports it
    finally:
        _leave()


def _exit_when_input_closes() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is rank 0's to handle
    threading.Thread(target=_exit_when_input_closes, daemon=True).start()
    _follow(Path(sys.argv[1]), int(sys.argv[3]), int(sys.argv[2]), nodes=1)
