"""What each job asks of Slurm. The user's `hydra.launcher` keys stand; the rest follows from the trainer."""

import getpass
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.config.experiment import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.system.terminal import warn

_THREADS_A_TASK = 4
_MEMORY_GB_A_TASK = 8
_HYDRAS_SIGNAL_DELAY = 120
_ANSWER_SECONDS = 60

# Ways to ask for each resource, as Slurm's option and the words that follow its value.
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


@dataclass(frozen=True)
class Nodes:
    """Nodes of one kind, as `sinfo` lists them."""

    partition: str
    is_default: bool
    has_gpus: bool
    cpus: int
    memory_gb: int


def cluster_nodes() -> list[Nodes]:
    """Every kind of node in every partition, or nothing if Slurm does not tell."""
    found = []
    for line in _ask(
        "sinfo", "--noheader", "--all", "--exact", "--format=%P|%G|%c|%m"
    ).splitlines():
        if row := re.fullmatch(r"([^|*]+)(\*?)\|([^|]*)\|(\d+)\+?\|(\d+)\+?", line.strip()):
            partition, star, resources, cpus, memory_mb = row.groups()
            found.append(
                Nodes(partition, bool(star), "gpu" in resources, int(cpus), int(memory_mb) // 1024)
            )
    return found


def is_queued(name: str) -> bool:
    """Whether this user has a job of that name that is waiting or running."""
    return bool(_ask("squeue", "--noheader", "--user", getpass.getuser(), "--name", name).strip())


def require_slurm() -> None:
    """Refuse a machine that cannot submit."""
    if not shutil.which("sbatch"):
        raise NeurofoldError(
            "launcher=slurm needs sbatch. Run it on a login node, or use launcher=parallel."
        )


class Request:
    """Completes `launcher`, the config of Hydra's submitit plugin.

    `declined` are its keys that the user set to null, which leaves that resource to the site.
    """

    def __init__(self, launcher: DictConfig, trainer: TrainerSettings, declined: set[str]) -> None:
        self._launcher, self._trainer, self._declined = launcher, trainer, declined
        self._cluster = cluster_nodes()
        self._named = self._options().get("partition") or os.environ.get("SBATCH_PARTITION")
        if self._named:
            self._nodes = [
                nodes for nodes in self._cluster if nodes.partition in self._named.split(",")
            ]
        else:
            self._nodes = [nodes for nodes in self._cluster if nodes.is_default]

    def complete(self, *, trains_networks: bool) -> None:
        """Ask for whatever the jobs need and the user has left open."""
        self._ask_for_tasks()
        if trains_networks and self._trainer.accelerator != "cpu":
            self._ask_for_gpus()
        self._ask_for_cpus()
        self._ask_for_memory()
        self._time_the_warning()

    def describe(self) -> str:
        """One line for each resource of a job."""
        launcher, options = self._launcher, self._options()
        requeues = launcher.max_num_timeout
        time = f"{options['time']}" if "time" in options else f"{launcher.timeout_min} min"
        rows = {
            "partition": self._named
            or (self._nodes[0].partition if self._nodes else "the site's default"),
            "tasks": f"{launcher.tasks_per_node} on each of {launcher.nodes} node(s)",
            "GPUs": self._asked(_GPU_OPTIONS) or "none",
            "CPUs": self._asked(_CPU_OPTIONS) or "the site's default",
            "memory": self._asked(_MEMORY_OPTIONS) or "the site's default",
            "time": f"{time}, then requeued up to {requeues} times"
            if requeues
            else f"{time}, and not requeued",
        }
        return "\n".join(f"  {name:<10} {value}" for name, value in rows.items())

    def _options(self) -> dict[str, Any]:
        """What is set, by a key of the plugin or among its additional parameters."""
        additional = self._launcher.additional_parameters.items()
        options = {
            str(key).replace("-", "_"): value
            for key, value in [*self._launcher.items(), *additional]
        }
        return {key: value for key, value in options.items() if value is not None}

    def _asked(self, ways: dict[str, str]) -> str:
        options = self._options()
        if "gpu" not in options.get("gres", "gpu"):
            del options["gres"]  # some other resource, such as a scratch disk
        return ", ".join(f"{options[key]} {words}" for key, words in ways.items() if key in options)

    def _is_open(self, ways: dict[str, str]) -> bool:
        return not self._asked(ways) and self._declined.isdisjoint(ways)

    def _ask_for_tasks(self) -> None:
        for key, trainer_key in (("nodes", "nodes"), ("tasks_per_node", "devices")):
            asked, needed = self._launcher[key], getattr(self._trainer, trainer_key)
            if asked not in (1, needed):
                raise NeurofoldError(
                    f"hydra.launcher.{key}={asked} would start tasks that have no work. To train one model on "
                    f"all of them, use trainer.{trainer_key}={asked}. launcher.jobs=N runs N folds at once."
                )
            self._launcher[key] = needed

    def _ask_for_gpus(self) -> None:
        launcher, trainer = self._launcher, self._trainer
        # Where Slurm does not tell, a refused request is better than a day of training on CPUs.
        may_have_gpus = not self._nodes or any(nodes.has_gpus for nodes in self._nodes)
        if launcher.gpus_per_node == 0:
            launcher.gpus_per_node = None
        elif self._is_open(_GPU_OPTIONS) and (trainer.accelerator == "gpu" or may_have_gpus):
            launcher.gpus_per_node = trainer.devices
        elif launcher.gpus_per_node not in (None, trainer.devices):
            self._report_other_count(launcher.gpus_per_node)
        if launcher.gpus_per_task and trainer.devices > 1 and "gpu_bind" not in self._options():
            # NCCL cannot copy between the GPUs of a node if Slurm hides them from each other's ranks.
            OmegaConf.update(launcher, "additional_parameters.gpu_bind", "none", force_add=True)
        if self._asked(_GPU_OPTIONS) and version("torch").endswith("+cpu"):
            warn(
                "This torch cannot use the GPUs that are asked for. Install a CUDA build, or add trainer=cpu."
            )
        with_gpus = sorted({nodes.partition for nodes in self._cluster if nodes.has_gpus})
        if with_gpus and not may_have_gpus:
            warn(
                f"This partition has no GPUs. For those, add hydra.launcher.partition={' or '.join(with_gpus)}."
            )

    def _report_other_count(self, gpus: int) -> None:
        mismatch = f"hydra.launcher.gpus_per_node is {gpus}, and a job uses trainer.devices={self._trainer.devices}."
        if gpus < self._trainer.devices:
            raise NeurofoldError(f"{mismatch} Make them equal.")
        warn(
            f"{mismatch} The other GPUs will idle; trainer.devices={gpus} trains one model on all of them."
        )

    def _ask_for_cpus(self) -> None:
        launcher, trainer = self._launcher, self._trainer
        if self._is_open(_CPU_OPTIONS):
            most = max((nodes.cpus // trainer.devices for nodes in self._nodes), default=None)
            wanted = (trainer.threads or _THREADS_A_TASK) + trainer.workers
            launcher.cpus_per_task = (
                wanted if most is None else max(trainer.threads or 1, min(wanted, most))
            )
        if cpus := launcher.cpus_per_task:
            threads = trainer.threads or max(1, cpus - trainer.workers)
            # Slurm 22.05 does not pass the batch job's CPUs on to srun. Without cgroups, a task sees the whole node.
            exports = f"export SRUN_CPUS_PER_TASK={cpus} OMP_NUM_THREADS={threads}"
            if launcher.setup is None:
                launcher.setup = []
            launcher.setup.insert(0, exports)

    def _ask_for_memory(self) -> None:
        trainer = self._trainer
        wanted = trainer.devices * (_MEMORY_GB_A_TASK + trainer.in_memory_mb // 1024)
        fits = not self._nodes or any(nodes.memory_gb >= wanted for nodes in self._nodes)
        if self._is_open(_MEMORY_OPTIONS) and fits:
            self._launcher.mem_gb = wanted

    def _time_the_warning(self) -> None:
        """Slurm warns a job before its time is up, and the job then requeues. It must have time to work first."""
        launcher = self._launcher
        seconds = launcher.timeout_min * 60
        if launcher.signal_delay_s == _HYDRAS_SIGNAL_DELAY:
            launcher.signal_delay_s = min(_HYDRAS_SIGNAL_DELAY, seconds // 6)
        if launcher.signal_delay_s >= seconds:
            raise NeurofoldError(
                f"hydra.launcher.signal_delay_s={launcher.signal_delay_s} would end each job as it starts. "
                f"Lower it, or raise hydra.launcher.timeout_min={launcher.timeout_min}."
            )


def _ask(*command: str) -> str:
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, timeout=_ANSWER_SECONDS, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout
