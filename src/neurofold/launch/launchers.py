"""Run pieces of work as processes or Slurm jobs, through Hydra's joblib and submitit launchers."""

import multiprocessing
import os
import shlex
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neurofold.config.experiment import LauncherSettings, TrainerSettings
from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError
from neurofold.launch import slurm
from neurofold.launch.hydra_internals import Hydra, compose_config, hydra_session, launcher_plugin
from neurofold.launch.overrides import CommandLine, key_of, quoted
from neurofold.storage.files import read_json, write_json
from neurofold.storage.locks import file_lock, take_if_free
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import usable_cores
from neurofold.system.slurm import job_variables
from neurofold.system.terminal import say, warn
from neurofold.training.ddp import is_follower

# Called with its slot, the number among the jobs that run at once on a machine. It returns a report for JSON.
Work = Callable[[int], dict[str, Any]]

_POLL_SECONDS = 5
_SIZE_OF_A_JOB = ("accelerator", "devices", "nodes", "threads", "workers")
# Hydra's key for the number of jobs at once, and its default.
_AT_ONCE = {"parallel": ("n_jobs", -1), "slurm": ("array_parallelism", 256)}


@dataclass(frozen=True)
class _Worker:
    """What each launched process runs. It reports through a file, since a launcher returns nothing once
    one of its jobs is killed."""

    works: Sequence[Work]
    folder: Path
    trainer: TrainerSettings
    cores: (
        int | None
    )  # of each job on this machine; None under Slurm, which shares cores and GPUs out itself

    def __call__(self, config: DictConfig) -> None:
        if multiprocessing.get_start_method(allow_none=True) == "loky":
            multiprocessing.set_start_method(
                None, force=True
            )  # torch's loaders cannot start with joblib's
        with self._share_of_machine() as slot:
            report = self.works[config.job](slot)
        if not is_follower(self.trainer):
            write_json(self._path(config.job), report)

    def report(self, number: int) -> dict[str, Any] | None:
        """What a piece of work returned, if it came to its end."""
        # Listing the folder makes NFS forget that the file was missing.
        return (
            read_json(self._path(number)) if self._path(number) in self.folder.iterdir() else None
        )

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.json"

    @contextmanager
    def _share_of_machine(self) -> Iterator[int]:
        """Yields the lowest slot that no running job holds."""
        if self.cores is None:
            yield 0
            return
        slot = 0
        while not take_if_free(lock := file_lock(self.folder / f"slot-{slot}.lock")):
            slot += 1
        try:
            with env_override({"OMP_NUM_THREADS": str(self.cores)}):
                yield slot
        finally:
            lock.release()


class _Plugin:
    """Hydra's launcher, set to run a worker. `keys` are its `hydra.launcher` values, which may be changed."""

    def __init__(self, hydra: Hydra, overrides: list[str], worker: _Worker) -> None:
        quiet = [
            "hydra/job_logging=none",
            "hydra/hydra_logging=none",
            f"hydra.sweep.dir={quoted(str(worker.folder))}",
        ]
        self._config = compose_config(hydra, [*overrides, *quiet])
        self._hydra = hydra
        self._overrides = [
            text for text in overrides if not key_of(text).startswith(("hydra.", "hydra/"))
        ]
        self.keys: DictConfig = self._config.hydra.launcher
        self.worker = worker

    def launch(self, numbers: Sequence[int]) -> str | None:
        """Launch these works and wait. Returns the first line of the launcher's error, if it had one."""
        self.worker.folder.mkdir(parents=True, exist_ok=True)
        launcher = launcher_plugin(self._hydra, self.worker, self._config)
        try:
            # Hydra composes these again in each job, where only the number is used.
            launcher.launch(
                [[*self._overrides, f"+job={number}"] for number in numbers], numbers[0]
            )
        except Exception as error:
            return str(error).strip().partition("\n")[0] or type(error).__name__
        return None


class Launch:
    """One use of the launcher that a sweep names. `jobs_at_once` is the user's limit, if there is one."""

    def __init__(self, line: CommandLine, sweep: Sweep) -> None:
        first, self._overrides = sweep[0]
        self._line = line
        self._is_slurm = first.settings.launcher.name == "slurm"
        if self._is_slurm:
            slurm.require_slurm()
            _require_one_size([job.settings.trainer for job, _ in sweep])
        self.jobs_at_once = _jobs_at_once(
            first.settings.launcher, _common_launcher_keys(line, sweep)
        )
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        self.folder = Workspace.at(first.settings.work_dir).cache / "launches" / name

    def run(
        self, works: Sequence[Work], trainer: TrainerSettings, *, trains_networks: bool
    ) -> list[dict[str, Any]]:
        """Each work's report, once all have ended. That of a work that was lost has only an `error`."""
        with hydra_session(self._line) as hydra:
            if self._is_slurm:
                worker = _Worker(works, self.folder, trainer, None)
                failure = self._run_on_slurm(
                    _Plugin(hydra, self._overrides, worker), trains_networks
                )
            else:
                at_once = min(
                    len(works), self.jobs_at_once or _jobs_that_fit(trainer, trains_networks)
                )
                worker = _Worker(works, self.folder, trainer, max(1, usable_cores() // at_once))
                failure = self._run_here(_Plugin(hydra, self._overrides, worker), at_once)
        lost = {"error": f"It was killed or never started ({failure}). See {self.folder}."}
        return [
            lost if (report := worker.report(number)) is None else report
            for number in range(len(works))
        ]

    def _run_here(self, plugin: _Plugin, at_once: int) -> str | None:
        worker, numbers = plugin.worker, range(len(plugin.worker.works))
        plugin.keys.n_jobs = at_once
        if plugin.keys.batch_size == "auto":
            plugin.keys.batch_size = (
                "1"  # or a few finished jobs would lead joblib to batch the long ones
            )
        say(
            f"Running {_counted(len(numbers), 'job')} here, {at_once} at once, each on {worker.cores} core(s)."
        )
        failure = plugin.launch(numbers)
        if failure:
            # joblib ends all workers when one is killed. One at a time, only the guilty job is lost.
            for number in numbers:
                if worker.report(number) is None:
                    plugin.launch([number])
        return failure

    def _run_on_slurm(self, plugin: _Plugin, trains_networks: bool) -> str | None:
        keys, worker, numbers = plugin.keys, plugin.worker, range(len(plugin.worker.works))
        keys.array_parallelism = min(len(numbers), self.jobs_at_once or keys.array_parallelism)
        if keys.name == "neurofold":
            keys.name = f"neurofold-{self.folder.name}"
        nulls = {
            key_of(text).removeprefix("hydra.launcher.")
            for text in self._overrides
            if text.endswith("=null")
        }
        request = slurm.Request(keys, worker.trainer, declined=nulls)
        request.complete(trains_networks=trains_networks)
        jobs = _counted(len(numbers), "Slurm job")
        say(f"Submitting {jobs} named {keys.name}, to run {keys.array_parallelism} at once.")
        say(f"Each asks for:\n{request.describe()}\nTheir logs: {self.folder}")
        try:
            with _outside_this_slurm_job():
                failure = plugin.launch(numbers)
            if failure and failure.startswith("sbatch"):
                raise NeurofoldError(
                    f"Slurm refused the jobs ({failure}). Change that with a hydra.launcher key."
                )
            # submitit gives up at the first job that fails, while the others still run.
            while failure and None in map(worker.report, numbers) and slurm.is_queued(keys.name):
                time.sleep(_POLL_SECONDS)
        except KeyboardInterrupt:
            warn(f"The Slurm jobs go on. To end them: scancel --name {shlex.quote(keys.name)}")
            raise
        return failure


def is_launched(sweep: Sweep) -> bool:
    """Whether the sweep's jobs go through a launcher, and do not run in this process."""
    launcher = sweep[0][0].settings.launcher
    if any(job.settings.launcher != launcher for job, _ in sweep):
        raise NeurofoldError("A sweep has one launcher. Give launcher and its keys one value each.")
    return launcher.name != "local"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _require_one_size(trainers: list[TrainerSettings]) -> None:
    if len({tuple(getattr(trainer, key) for key in _SIZE_OF_A_JOB) for trainer in trainers}) > 1:
        raise NeurofoldError(
            "The Slurm jobs of a sweep are all of one size. Give trainer keys one value each."
        )


def _common_launcher_keys(line: CommandLine, sweep: Sweep) -> dict[str, Any]:
    """The values of `hydra.launcher`, on which the sweep's jobs must agree."""
    values: list[Any] = []
    with hydra_session(line) as hydra:
        configs = [compose_config(hydra, overrides) for _, overrides in sweep]
        try:
            for config in configs:
                OmegaConf.copy_cache(configs[0], config)  # so that ${now} is one time for all
                values.append(OmegaConf.to_container(config.hydra.launcher, resolve=True))
        except OmegaConfBaseException as error:
            cause = str(error).partition("\n")[0]
            raise NeurofoldError(
                f"{error.full_key}: {cause}. Write a shell's variable as $NAME."
            ) from error
    if any(keys != values[0] for keys in values):
        raise NeurofoldError(
            "These experiments differ in their hydra.launcher keys. Give each its own command."
        )
    return values[0]


def _jobs_at_once(launcher: LauncherSettings, hydra_keys: dict[str, Any]) -> int | None:
    key, default = _AT_ONCE[launcher.name]
    count = hydra_keys[key]
    if count == default:
        return launcher.jobs
    if count < 0 and key == "n_jobs":
        count = max(1, usable_cores() + 1 + count)  # joblib's -2 is all cores but one
    if count < 1 or launcher.jobs not in (None, count):
        raise NeurofoldError(
            f"hydra.launcher.{key} is the same as launcher.jobs. Give one of them, above 0."
        )
    return count


def _jobs_that_fit(trainer: TrainerSettings, trains_networks: bool) -> int:
    """How many jobs fit on this machine at once: each rank has a GPU, or else its threads have a core each."""
    if trains_networks and trainer.accelerator != "cpu":
        import torch

        if gpus := torch.cuda.device_count():
            return max(1, gpus // trainer.devices)
    return max(1, usable_cores() // ((trainer.threads or 1) * trainer.devices))


@contextmanager
def _outside_this_slurm_job() -> Iterator[None]:
    """Submitted from an interactive job, new jobs would take its tasks, memory and CPU binding for theirs."""
    set_aside = {name: os.environ.pop(name) for name in job_variables()}
    try:
        yield
    finally:
        os.environ.update(set_aside)
