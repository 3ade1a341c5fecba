"""Run a job so that its failure is an outcome, and costs no other job."""

import dataclasses
import os
import traceback
from pathlib import Path

from neurofold.components.code_notes import code_notes
from neurofold.config.components import model_of, representation_of
from neurofold.config.job import Job, Outcome
from neurofold.config.settings import Settings
from neurofold.crossval.cross_validation import CrossValidation
from neurofold.crossval.pairing import example_kind
from neurofold.errors import NeurofoldError
from neurofold.storage.files import describe_os_error
from neurofold.storage.runs import Run
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say
from neurofold.tracking.tracker import Tracker
from neurofold.training.ddp import Ranks
from neurofold.training.task import code_to_fit


def run_job(job: Job, slot: int = 0) -> Outcome:
    """`slot` numbers the jobs that run at once on a machine."""
    if job.settings.trainer.threads:
        os.environ["OMP_NUM_THREADS"] = str(job.settings.trainer.threads)
    work = None
    try:
        ranks = Ranks(job.settings.trainer, Workspace.at(job.settings.work_dir).cache, slot)
        if ranks.is_follower:
            ranks.follow()
            return Outcome()
        if job.share == 0:
            say(f"\n{job}, budget={job.settings.budget.name}", "bold")
        with ranks:
            work = CrossValidation.open(_with_code_notes(job), ranks, slot)
            work.complete()
        return Outcome(work.run.folder)
    except (KeyboardInterrupt, SystemExit):
        if work and job.shares == 1:
            work.tracker.abandon("KILLED")
        raise
    except Exception as error:
        return Outcome(work.run.folder if work else None, describe_failure(error))


def _with_code_notes(job: Job) -> Job:
    settings = job.settings
    targets = [*representation_of(settings.representation).foreign_code, *code_to_fit(settings)]
    return dataclasses.replace(job, notes=(*job.notes, *code_notes(targets, settings.rerun)))


def pool_job(job: Job, run: Run) -> Outcome:
    """Conclude a run whose launched jobs have all ended. A network file system may have hidden one's files
    from another, so that none of them found the run complete."""
    try:
        CrossValidation.reopen(job, run).conclude()
    except Exception as error:
        return Outcome(run.folder, describe_failure(error))
    return Outcome(run.folder)


def describe_failure(error: Exception) -> str:
    """The message for a job's summary. An error that is not the user's to fix also prints its traceback."""
    if isinstance(error, NeurofoldError):
        return str(error)
    if isinstance(error, OSError):
        return describe_os_error(error)
    if "timed-out too many times" in str(
        error
    ):  # raised by submitit, wherever the job happens to be
        return (
            "It reached Slurm's time limit, and may not be requeued again. Repeat the command to go on, "
            "or raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
        )
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


def trains_networks(job: Job) -> bool:
    """Whether a GPU would be of use to the job."""
    example_kind(job.settings)  # refuses a pairing that cannot work, before any job is launched
    return model_of(job.settings.model).is_network


def close_failed(run_folder: Path, settings: Settings) -> None:
    """Once all of a run's jobs have ended and it is not finished, MLflow must not show it as running."""
    Tracker(Run(run_folder), Workspace.at(settings.work_dir), settings.mlflow.experiment).abandon(
        "FAILED"
    )
