"""Run a sweep's jobs here, or through Hydra's joblib and submitit launchers."""

import dataclasses
import shutil
import subprocess
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from neurofold.errors import NeurofoldError
from neurofold.settings.job import Job, Outcome
from neurofold.storage.files import read_json, write_json
from neurofold.storage.workspace import Workspace
from neurofold.sweeps.compose import compose_config
from neurofold.sweeps.overrides import CommandLine
from neurofold.sweeps.session import hydra_session
from neurofold.system.cores import usable_cores
from neurofold.system.terminal import say, warn
from neurofold.training.mlflow_store import shared_uri
from neurofold.training.ranks import is_follower

_LOSO_SHARES = 8
_POLL_SECONDS = 5


def launch(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> list[list[Outcome]]:
    """For each job, the outcomes of the shares that it was split into."""
    from neurofold.workflows.jobs import run_job

    first, overrides = sweep[0]
    if any(job.settings.launcher != first.settings.launcher for job, _ in sweep):
        raise NeurofoldError("A sweep has one launcher. Give launcher and its keys one value each.")
    if first.settings.launcher.name == "local":
        return [[run_job(job)] for job, _ in sweep]
    shares = [_split(job) for job, _ in sweep]
    outcomes = iter(_Launch.of([share for own in shares for share in own]).run(line, overrides))
    return [[next(outcomes) for _ in own] for own in shares]


def _split(job: Job) -> list[Job]:
    count = (job.settings.protocol.folds or _LOSO_SHARES) if job.settings.launcher.per_fold else 1
    return [dataclasses.replace(job, share=share, shares=count) for share in range(count)]


@dataclass(frozen=True)
class _Launch:
    """Jobs report through files, since a launcher returns nothing once one of its jobs is killed."""

    jobs: list[Job]
    folder: Path
    at_once: int

    @classmethod
    def of(cls, jobs: list[Job]) -> "_Launch":
        settings = jobs[0].settings
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        folder = Workspace.at(settings.work_dir).cache / "launches" / name
        if settings.launcher.name == "slurm":
            return cls(jobs, folder, settings.launcher.jobs or len(jobs))
        at_once = min(len(jobs), settings.launcher.jobs or _devices(jobs[0]))
        threads = max(1, usable_cores() // (at_once * settings.trainer.devices))
        return cls([_with_threads(job, threads) for job in jobs], folder, at_once)

    @property
    def _is_slurm(self) -> bool:
        return self.jobs[0].settings.launcher.name == "slurm"

    def __call__(self, config: DictConfig) -> None:
        """What each launched process runs."""
        from neurofold.workflows.jobs import run_job

        slot, lock = self._free_slot()
        try:
            outcome = run_job(self.jobs[config.job], slot)
        finally:
            lock.release()
        if not is_follower(self.jobs[0].settings.trainer):
            folder = outcome.run_folder and str(outcome.run_folder)
            write_json(self.folder / f"{config.job}.json", {"run_folder": folder, "error": outcome.error})

    def _free_slot(self) -> tuple[int, FileLock]:
        """The lowest number that no running job holds, which picks the GPU. Slurm picks for itself."""
        slot = 0
        while True:
            lock = FileLock(self.folder / f"slot-{slot}.lock")
            try:
                if not self._is_slurm:
                    lock.acquire(blocking=False)
                return slot, lock
            except Timeout:
                slot += 1

    def _outcome(self, number: int) -> Outcome | None:
        path = self.folder / f"{number}.json"
        if not path.exists():
            return None
        stored = read_json(path)
        return Outcome(stored["run_folder"] and Path(stored["run_folder"]), stored["error"])

    def run(self, line: CommandLine, overrides: list[str]) -> list[Outcome]:
        numbers = range(len(self.jobs))
        self.folder.mkdir(parents=True)
        if self._is_slurm:
            self._check_slurm()
            say(f"Submitting {len(numbers)} Slurm jobs named {self._slurm_name}. Their logs: {self.folder}")
        failure = self._try(line, overrides, numbers)
        if failure and self._is_slurm:
            self._wait_for_queue()
        elif failure:
            # joblib ends all workers when one is killed. One at a time, only the guilty job is lost.
            for number in numbers:
                if not self._outcome(number):
                    self._try(line, overrides, [number])
        lost = Outcome(error=f"It was killed or never started ({failure}). See {self.folder}.")
        return [self._outcome(number) or lost for number in numbers]

    def _try(self, line: CommandLine, overrides: list[str], numbers: Sequence[int]) -> str | None:
        with hydra_session(line) as hydra:
            # Hydra composes these again in each job, where only the launcher's part is used.
            overrides = [*overrides, "hydra/job_logging=none", "hydra/hydra_logging=none"]
            overrides.append("hydra.sweep.dir='" + str(self.folder).replace("'", "\\'") + "'")
            config = compose_config(hydra, overrides)
            self._configure(config.hydra.launcher)
            context = HydraContext(config_loader=hydra.config_loader, callbacks=Callbacks(None))
            launcher = Plugins.instance().instantiate_launcher(context, self, config)
            own = [text for text in overrides if not text.lstrip("+").startswith("hydra")]
            try:
                launcher.launch([[*own, f"+job={number}"] for number in numbers], numbers[0])
            except KeyboardInterrupt:
                if self._is_slurm:
                    warn(f"The Slurm jobs go on. To end them: scancel --name {self._slurm_name}")
                raise
            except Exception as error:
                return str(error).strip().partition("\n")[0]
        return None

    def _configure(self, launcher: DictConfig) -> None:
        if not self._is_slurm:
            launcher.n_jobs = self.at_once
            return
        launcher.name = self._slurm_name
        launcher.array_parallelism = self.at_once
        trainer = self.jobs[0].settings.trainer
        if trainer.accelerator == "gpu" and launcher.gpus_per_node is None and launcher.gres is None:
            launcher.gpus_per_node = trainer.devices

    @property
    def _slurm_name(self) -> str:
        return f"neurofold-{self.folder.name}"

    def _check_slurm(self) -> None:
        if not shutil.which("sbatch"):
            raise NeurofoldError("launcher=slurm needs sbatch. Run it on a login node, or use launcher=parallel.")
        if any(job.settings.trainer != self.jobs[0].settings.trainer for job in self.jobs):
            raise NeurofoldError("The Slurm jobs of a sweep are all of one size. Give trainer keys one value each.")
        if not shared_uri():
            warn("The jobs log to SQLite, which is unsafe on a network file system. See mlflow/README.md.")

    def _wait_for_queue(self) -> None:
        command = ["squeue", "--noheader", "--name", self._slurm_name]
        while subprocess.run(command, capture_output=True, check=False).stdout.strip():
            time.sleep(_POLL_SECONDS)


def _devices(job: Job) -> int:
    """How many jobs fit on this machine at once: one a GPU, or else one a core."""
    trainer = job.settings.trainer
    gpus = 0
    if trainer.accelerator != "cpu":
        import torch

        gpus = torch.cuda.device_count()
    return max(1, (gpus or usable_cores()) // ((1 if gpus else trainer.threads or 1) * trainer.devices))


def _with_threads(job: Job, threads: int) -> Job:
    trainer = dataclasses.replace(job.settings.trainer, threads=job.settings.trainer.threads or threads)
    return dataclasses.replace(job, settings=dataclasses.replace(job.settings, trainer=trainer))
