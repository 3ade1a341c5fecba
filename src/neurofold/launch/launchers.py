"""Run pieces of work as processes or Slurm jobs, through Hydra's joblib and submitit launchers."""

import itertools
import multiprocessing
import os
import shlex
import subprocess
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

from neurofold.config.job import Sweep
from neurofold.config.settings import LauncherSettings, TrainerSettings
from neurofold.errors import NeurofoldError, first_line
from neurofold.launch.hydra_internals import HydraSession, hydra_session
from neurofold.launch.hydra_keys import is_hydra_key
from neurofold.launch.overrides import CommandLine, key_of, quoted
from neurofold.launch.slurm_request import Request, is_queued, require_slurm
from neurofold.storage.files import read_json, write_json
from neurofold.storage.workspace import Workspace, file_lock, take_if_free
from neurofold.system.cores import may_use_gpu, usable_cores
from neurofold.system.processes import job_variables
from neurofold.system.terminal import say, warn
from neurofold.training.ddp import is_worker

Report = dict[str, Any]  # what a piece of work returns; it must suit JSON
Work = Callable[[int], Report]  # gets its slot: its number among the jobs that share a machine

_POLL_SECONDS = 5
# Hydra's key for the number of jobs at once, and its default
_AT_ONCE = {"parallel": ("n_jobs", -1), "slurm": ("array_parallelism", 256)}


def is_launched(sweep: Sweep) -> bool:
    """Return whether the sweep's jobs go through a launcher, and do not run in this process."""
    launcher = sweep[0][0].settings.launcher
    if any(job.settings.launcher != launcher for job, _ in sweep):
        raise NeurofoldError("A sweep has one launcher. Give launcher and its keys one value each.")
    return launcher.name != "local"


class Launch:
    """One use of the launcher that a sweep names.

    `jobs_at_once` is the user's limit, if there is one. The logs and reports go into `folder`.
    """

    def __init__(self, line: CommandLine, sweep: Sweep) -> None:
        first_job, self._overrides = sweep[0]
        settings = first_job.settings
        self._line = line
        self._is_slurm = settings.launcher.name == "slurm"
        if self._is_slurm:
            require_slurm()
            _require_one_size(sweep)
        self.jobs_at_once = _jobs_at_once(settings.launcher, _common_plugin_keys(line, sweep))
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        self.folder = Workspace.at(settings.work_dir).cache / "launches" / name

    def run(self, works: Sequence[Work], trainer: TrainerSettings) -> list[Report]:
        """Launch the works, wait for all of them, and return their reports in order.

        Each gets the devices that `trainer` asks for. The report of one that was lost has only an
        `error`.
        """
        worker = _Worker(works, self.folder, trainer)
        with hydra_session(self._line) as session:
            plugin = _Plugin(session, self._overrides, worker)
            if self._is_slurm:
                error = self._run_on_slurm(plugin, worker)
            else:
                error = self._run_here(plugin, worker)
        lost = {"error": f"It was killed or never started ({_describe(error)}). See {self.folder}."}
        return [worker.report(number) or lost for number in worker.numbers]

    def _run_here(self, plugin: "_Plugin", worker: "_Worker") -> Exception | None:
        """Run the works as processes that share this machine. Return joblib's error, if any."""
        limit = self.jobs_at_once or _jobs_that_fit(worker.trainer)
        at_once = min(len(worker.works), limit)
        worker.cores = max(1, usable_cores() // at_once)
        plugin.keys.n_jobs = at_once
        if plugin.keys.batch_size == "auto":
            # A few jobs that were finished already would lead joblib to batch the long ones.
            plugin.keys.batch_size = "1"
        jobs = _counted(len(worker.works), "job")
        say(f"Running {jobs} here, {at_once} at once, each on {worker.cores} core(s).")

        error = plugin.launch(worker.numbers)
        if error:
            # joblib ends all workers when one is killed. One at a time, only that job is lost.
            for number in worker.unreported():
                plugin.launch([number])
        return error

    def _run_on_slurm(self, plugin: "_Plugin", worker: "_Worker") -> Exception | None:
        """Run the works as an array of Slurm jobs. Return submitit's error, if any."""
        keys = plugin.keys
        keys.array_parallelism = min(len(worker.works), self.jobs_at_once or keys.array_parallelism)
        if keys.name == "neurofold":
            keys.name = f"neurofold-{self.folder.name}"
        request = Request(keys, worker.trainer, self._overrides)
        jobs = _counted(len(worker.works), "Slurm job")
        say(f"Submitting {jobs} named {keys.name}, to run {keys.array_parallelism} at once.")
        say(f"Each asks for:\n{request.describe()}\nTheir logs: {self.folder}")

        try:
            with _outside_this_slurm_job():
                error = plugin.launch(worker.numbers)
            # Of the commands that submitit runs, only sbatch's failure is passed on as a cause.
            if error and isinstance(error.__cause__, subprocess.CalledProcessError):
                raise NeurofoldError(
                    f"Slurm refused the jobs ({_describe(error)}). "
                    "Change that with a hydra.launcher key."
                )
            # submitit gives up at the first job that fails, while the others still run.
            while error and worker.unreported() and is_queued(keys.name):
                time.sleep(_POLL_SECONDS)
        except KeyboardInterrupt:
            warn(f"The Slurm jobs go on. To end them: scancel --name {shlex.quote(keys.name)}")
            raise
        return error


@dataclass
class _Worker:
    """What each launched process runs: the piece of work whose number is `config.job`.

    It reports through a file, since a launcher returns nothing once one of its jobs is killed.
    """

    works: Sequence[Work]
    folder: Path
    trainer: TrainerSettings
    cores: int | None = None  # of each job; None under Slurm, which shares the machine out itself

    def __call__(self, config: DictConfig) -> None:
        if multiprocessing.get_start_method(allow_none=True) == "loky":
            # torch's loaders cannot start their processes in joblib's way.
            multiprocessing.set_start_method(None, force=True)
        with self._share_of_machine() as slot:
            report = self.works[config.job](slot)
        if not is_worker(self.trainer):
            write_json(self._report_path(config.job), report)

    @property
    def numbers(self) -> range:
        """The number of each piece of work."""
        return range(len(self.works))

    def report(self, number: int) -> Report | None:
        """Return what a piece of work returned, if it came to its end."""
        path = self._report_path(number)
        # Listing the folder makes NFS forget that the file was missing.
        return read_json(path) if path in self.folder.iterdir() else None

    def unreported(self) -> list[int]:
        """Return the numbers of the works that have not come to their end."""
        return [number for number in self.numbers if self.report(number) is None]

    def _report_path(self, number: int) -> Path:
        return self.folder / f"{number}.json"

    @contextmanager
    def _share_of_machine(self) -> Iterator[int]:
        """Hold and yield the lowest slot that no running job holds, and keep to its cores."""
        if self.cores is None:
            yield 0
            return
        for slot in itertools.count():
            lock = file_lock(self.folder / f"slot-{slot}.lock")
            if take_if_free(lock):
                break
        try:
            with env_override({"OMP_NUM_THREADS": str(self.cores)}):
                yield slot
        finally:
            lock.release()


class _Plugin:
    """Hydra's launcher plugin, set to run a worker.

    `keys` are its `hydra.launcher` values, which may be changed before a launch.
    """

    def __init__(self, session: HydraSession, overrides: list[str], worker: _Worker) -> None:
        output = [
            "hydra/job_logging=none",
            "hydra/hydra_logging=none",
            f"hydra.sweep.dir={quoted(str(worker.folder))}",
        ]
        self._session = session
        self._worker = worker
        self._config = session.compose(overrides + output)
        self._job_overrides = [text for text in overrides if not is_hydra_key(key_of(text))]
        self.keys: DictConfig = self._config.hydra.launcher

    def launch(self, numbers: Sequence[int]) -> Exception | None:
        """Launch the works of these numbers and wait. Return the launcher's error, if any."""
        self._worker.folder.mkdir(parents=True, exist_ok=True)
        launcher = self._session.launcher(self._worker, self._config)
        # Hydra composes these again in each job, where only the number is used.
        jobs = [[*self._job_overrides, f"+job={number}"] for number in numbers]
        try:
            launcher.launch(jobs, numbers[0])
        except Exception as error:
            return error
        return None


def _require_one_size(sweep: Sweep) -> None:
    """Refuse a sweep whose jobs would ask Slurm for different resources."""
    for key in ("accelerator", "devices", "nodes", "threads", "workers"):
        values = {getattr(job.settings.trainer, key) for job, _ in sweep}
        if len(values) > 1:
            raise NeurofoldError(
                "The Slurm jobs of a sweep are all of one size. Give trainer keys one value each."
            )


def _common_plugin_keys(line: CommandLine, sweep: Sweep) -> dict[str, Any]:
    """Return the values of `hydra.launcher`, on which the sweep's jobs must agree."""
    values: list[Any] = []
    with hydra_session(line) as session:
        configs = [session.compose(overrides) for _, overrides in sweep]
        try:
            for config in configs:
                OmegaConf.copy_cache(configs[0], config)  # so that ${now} is one time for all
                values.append(OmegaConf.to_container(config.hydra.launcher, resolve=True))
        except OmegaConfBaseException as error:
            raise NeurofoldError(
                f"{error.full_key}: {first_line(error)}. Write a shell's variable as $NAME."
            ) from error
    if any(keys != values[0] for keys in values):
        raise NeurofoldError(
            "These experiments differ in their hydra.launcher keys. Give each its own command."
        )
    return values[0]


def _jobs_at_once(launcher: LauncherSettings, plugin_keys: dict[str, Any]) -> int | None:
    """Return the user's limit on jobs at once, which `launcher.jobs` or the plugin's key gives."""
    key, default = _AT_ONCE[launcher.name]
    count = plugin_keys[key]
    if count == default:
        return launcher.jobs
    if count < 0 and key == "n_jobs":
        count = max(1, usable_cores() + 1 + count)  # joblib's -2 is all cores but one
    if count < 1 or launcher.jobs not in (None, count):
        raise NeurofoldError(
            f"hydra.launcher.{key} is the same as launcher.jobs. Give one of them, above 0."
        )
    return count


def _jobs_that_fit(trainer: TrainerSettings) -> int:
    """Return how many jobs fit on this machine: a GPU for each rank, or a core for each thread."""
    if may_use_gpu(trainer.accelerator):
        import torch

        if gpus := torch.cuda.device_count():
            return max(1, gpus // trainer.devices)
    threads_per_job = (trainer.threads or 1) * trainer.devices
    return max(1, usable_cores() // threads_per_job)


@contextmanager
def _outside_this_slurm_job() -> Iterator[None]:
    """Hide the variables of the Slurm job that this process is in, if any.

    Jobs submitted from an interactive one would take its tasks, memory and CPU binding for theirs.
    """
    set_aside = {name: os.environ.pop(name) for name in job_variables()}
    try:
        yield
    finally:
        os.environ.update(set_aside)


def _describe(error: Exception | None) -> str:
    """Return a launcher's error in one line, or its type if it has no text."""
    return first_line(error) or type(error).__name__


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
