"""What each job asks of Slurm, and what Slurm tells of its nodes and its queue.

The user's `hydra.launcher` keys stand. The rest of a request follows from the trainer.
"""

import getpass
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of
from neurofold.system.terminal import warn

_THREADS_PER_TASK = 4
_MEMORY_GB_PER_TASK = 8
_DEFAULT_SIGNAL_DELAY = 120  # the plugin's, in seconds
_QUERY_TIMEOUT = 60  # seconds

# A partition, with a star if it is the default; generic resources; CPUs; memory in MB
_SINFO_FORMAT = "%P|%G|%c|%m"
_SINFO_ROW = re.compile(r"([^|*]+)(\*?)\|([^|]*)\|(\d+)\+?\|(\d+)\+?")

# The options that ask for each resource, with the words that follow their value when it is shown
_GPU_OPTIONS = {
    "gpus_per_node": "a node",
    "gpus_per_task": "a task",
    "gpus": "in all",
    "gres": "a node",
}
_CPU_OPTIONS = {"cpus_per_task": "a task", "cpus_per_gpu": "a GPU"}
_MEMORY_OPTIONS = {
    "mem": "a node",
    "mem_gb": "GB a node",
    "mem_per_cpu": "a CPU",
    "mem_per_gpu": "a GPU",
}
_SITE_DEFAULT = "the site's default"


def require_slurm() -> None:
    """Refuse a machine that cannot submit jobs."""
    if not shutil.which("sbatch"):
        raise NeurofoldError(
            "launcher=slurm needs sbatch. Run it on a login node, or use launcher=parallel."
        )


def is_queued(name: str) -> bool:
    """Return whether this user has a job of that name that is waiting or running."""
    return bool(_query("squeue", "--noheader", "--user", getpass.getuser(), "--name", name))


class Request:
    """The resources of each job. Making one completes `keys`, the config of the submitit plugin.

    It asks for whatever the trainer needs and the user has left open. A key that the overrides set
    to null leaves that resource to the site.
    """

    def __init__(self, keys: DictConfig, trainer: TrainerSettings, overrides: list[str]) -> None:
        self._keys = keys
        self._trainer = trainer
        self._null_keys = {key_of(text) for text in overrides if text.endswith("=null")}
        self._cluster = _list_nodes()
        self._partition = self._options().get("partition") or os.environ.get("SBATCH_PARTITION")
        # The nodes that the jobs may get. There are none if Slurm does not tell.
        if self._partition:
            names = self._partition.split(",")
            self._nodes = [node for node in self._cluster if node.partition in names]
        else:
            self._nodes = [node for node in self._cluster if node.is_default]

        self._request_tasks()
        if trainer.accelerator != "cpu":
            self._request_gpus()
        self._request_cpus()
        self._request_memory()
        self._set_signal_delay()

    def describe(self) -> str:
        """Return a line for each resource of a job."""
        keys = self._keys
        default_partition = self._nodes[0].partition if self._nodes else _SITE_DEFAULT
        time_limit = self._options().get("time", f"{keys.timeout_min} min")
        afterwards = "and not requeued"
        if keys.max_num_timeout:
            afterwards = f"then requeued up to {keys.max_num_timeout} times"
        rows = {
            "partition": self._partition or default_partition,
            "tasks": f"{keys.tasks_per_node} on each of {keys.nodes} node(s)",
            "GPUs": self._requested(_GPU_OPTIONS) or "none",
            "CPUs": self._requested(_CPU_OPTIONS) or _SITE_DEFAULT,
            "memory": self._requested(_MEMORY_OPTIONS) or _SITE_DEFAULT,
            "time": f"{time_limit}, {afterwards}",
        }
        return "\n".join(f"  {name:<10} {value}" for name, value in rows.items())

    def _request_tasks(self) -> None:
        """Ask for a task for each of the trainer's ranks."""
        for key, trainer_key in (("nodes", "nodes"), ("tasks_per_node", "devices")):
            asked = self._keys[key]
            needed = getattr(self._trainer, trainer_key)
            if asked not in (1, needed):
                raise NeurofoldError(
                    f"hydra.launcher.{key}={asked} would start tasks that have no work. "
                    f"To train one model on all of them, use trainer.{trainer_key}={asked}. "
                    "launcher.jobs=N runs N folds at once."
                )
            self._keys[key] = needed

    def _request_gpus(self) -> None:
        """Ask for a GPU for each task, and warn if the jobs would train without one."""
        keys = self._keys
        devices = self._trainer.devices
        # Where Slurm does not tell, a refused request is better than a day of training on CPUs.
        may_have_gpus = not self._nodes or any(node.has_gpus for node in self._nodes)
        if keys.gpus_per_node == 0:
            keys.gpus_per_node = None
        elif self._is_open(_GPU_OPTIONS) and (self._trainer.accelerator == "gpu" or may_have_gpus):
            keys.gpus_per_node = devices
        elif keys.gpus_per_node is not None:
            _check_gpu_count(keys.gpus_per_node, devices)

        if keys.gpus_per_task and devices > 1 and "gpu_bind" not in self._options():
            # NCCL cannot copy between a node's GPUs if Slurm hides them from each other's ranks.
            OmegaConf.update(keys, "additional_parameters.gpu_bind", "none", force_add=True)

        if self._requested(_GPU_OPTIONS) and version("torch").endswith("+cpu"):
            warn(
                "This torch cannot use the GPUs that are asked for. "
                "Install a CUDA build, or add trainer=cpu."
            )
        gpu_partitions = sorted({node.partition for node in self._cluster if node.has_gpus})
        if gpu_partitions and not may_have_gpus:
            warn(
                "This partition has no GPUs. "
                f"For those, add hydra.launcher.partition={' or '.join(gpu_partitions)}."
            )

    def _request_cpus(self) -> None:
        """Ask for a CPU for each thread and loader process, and tell the tasks what they have."""
        keys = self._keys
        trainer = self._trainer
        if self._is_open(_CPU_OPTIONS):
            wanted = (trainer.threads or _THREADS_PER_TASK) + trainer.workers
            if self._nodes:
                available = max(node.cpus for node in self._nodes) // trainer.devices
                wanted = max(trainer.threads or 1, min(wanted, available))
            keys.cpus_per_task = wanted

        if cpus := keys.cpus_per_task:
            threads = trainer.threads or max(1, cpus - trainer.workers)
            if keys.setup is None:
                keys.setup = []
            # Slurm 22.05 does not pass the batch job's CPUs on to srun. Without cgroups, a task
            # sees the whole node.
            keys.setup.insert(0, f"export SRUN_CPUS_PER_TASK={cpus} OMP_NUM_THREADS={threads}")

    def _request_memory(self) -> None:
        """Ask for the memory of a node's tasks and their examples, if some node has that much."""
        trainer = self._trainer
        wanted = trainer.devices * (_MEMORY_GB_PER_TASK + trainer.in_memory_mb // 1024)
        fits = not self._nodes or any(node.memory_gb >= wanted for node in self._nodes)
        if self._is_open(_MEMORY_OPTIONS) and fits:
            self._keys.mem_gb = wanted

    def _set_signal_delay(self) -> None:
        """Set how long before its time limit a job is told to requeue. It must work until then."""
        keys = self._keys
        seconds = keys.timeout_min * 60
        if keys.signal_delay_s == _DEFAULT_SIGNAL_DELAY:
            keys.signal_delay_s = min(_DEFAULT_SIGNAL_DELAY, seconds // 6)
        if keys.signal_delay_s >= seconds:
            raise NeurofoldError(
                f"hydra.launcher.signal_delay_s={keys.signal_delay_s} would end each job as it "
                f"starts. Lower it, or raise hydra.launcher.timeout_min={keys.timeout_min}."
            )

    def _options(self) -> dict[str, Any]:
        """Return what is set, by a key of the plugin or among its additional parameters."""
        items = [*self._keys.items(), *self._keys.additional_parameters.items()]
        options = {str(key).replace("-", "_"): value for key, value in items}
        return {key: value for key, value in options.items() if value is not None}

    def _requested(self, resource: dict[str, str]) -> str:
        """Return in words how much of a resource is asked for, or "" if none of its options is."""
        options = self._options()
        if "gpu" not in options.get("gres", "gpu"):
            del options["gres"]  # it asks for something else, such as a scratch disk
        amounts = [f"{options[key]} {words}" for key, words in resource.items() if key in options]
        return ", ".join(amounts)

    def _is_open(self, resource: dict[str, str]) -> bool:
        """Return whether the user has neither asked for a resource nor left it to the site."""
        is_declined = any(f"hydra.launcher.{key}" in self._null_keys for key in resource)
        return not self._requested(resource) and not is_declined


@dataclass(frozen=True)
class _Node:
    """A kind of node in a partition."""

    partition: str
    is_default: bool  # whether its partition is the default one
    has_gpus: bool
    cpus: int
    memory_gb: int


def _list_nodes() -> list[_Node]:
    """Return every kind of node in every partition, or none if Slurm does not tell."""
    listing = _query("sinfo", "--noheader", "--all", "--exact", f"--format={_SINFO_FORMAT}")
    nodes = []
    for line in listing.splitlines():
        if row := _SINFO_ROW.fullmatch(line.strip()):
            partition, star, resources, cpus, memory_mb = row.groups()
            memory_gb = int(memory_mb) // 1024
            nodes.append(_Node(partition, bool(star), "gpu" in resources, int(cpus), memory_gb))
    return nodes


def _check_gpu_count(gpus: int, devices: int) -> None:
    """Refuse fewer GPUs on a node than the trainer has devices, and warn of more."""
    counts = f"hydra.launcher.gpus_per_node is {gpus}, and a job uses trainer.devices={devices}."
    if gpus < devices:
        raise NeurofoldError(f"{counts} Make them equal.")
    if gpus > devices:
        warn(
            f"{counts} The other GPUs will idle; "
            f"trainer.devices={gpus} trains one model on all of them."
        )


def _query(*command: str) -> str:
    """Return what a command of Slurm's prints, or "" if it is missing or does not answer."""
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_QUERY_TIMEOUT)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout.strip()
