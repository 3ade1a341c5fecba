"""What launchers call. A job's failure is an outcome here, and costs no other job."""

import dataclasses
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from neurofold.components.code_notes import code_notes
from neurofold.config.components import representation_of
from neurofold.config.job import Job, Outcome
from neurofold.config.settings import Settings
from neurofold.crossval.cross_validation import conclude_without_training, run_cross_validation
from neurofold.crossval.shared_work import SharedWork
from neurofold.errors import NeurofoldError
from neurofold.storage.files import describe_os_error
from neurofold.storage.runs import Run
from neurofold.storage.workspace import Workspace
from neurofold.system.cores import usable_cores
from neurofold.system.terminal import say
from neurofold.tracking.tracker import Tracker
from neurofold.training.building import example_kind
from neurofold.training.ddp import Ranks, is_worker
from neurofold.training.learners import learner_for

_THREADS_VARIABLE = "OMP_NUM_THREADS"


def trains_networks(job: Job) -> bool:
    """Return whether a GPU would be of use to the job."""
    example_kind(job.settings)  # refuses a pairing that cannot work, before any job is launched
    return learner_for(job.settings.model).uses_devices


def run_job(job: Job, slot: int = 0) -> Outcome:
    """Run a job, and return how it ended. `slot` numbers the jobs that run at once on a machine."""
    with threads_limited(job.settings.trainer.threads):
        return _run_to_outcome(job, slot)


def _run_to_outcome(job: Job, slot: int) -> Outcome:
    settings = job.settings
    opened: list[SharedWork] = []  # empty until the run has a folder
    try:
        ranks = Ranks(settings.trainer, Workspace.at(settings.work_dir).cache, slot)
        if is_worker(settings.trainer):
            ranks.serve()
            return Outcome()
        if job.share == 0:
            say(f"\n{job}, budget={settings.budget.name}", "bold")
        with ranks:
            run = run_cross_validation(_with_code_notes(job), ranks, slot, opened.append)
        return Outcome(run.folder)
    except (KeyboardInterrupt, SystemExit):
        if opened and job.shares == 1:
            opened[0].tracker.abandon("KILLED")
        raise
    except Exception as error:
        return Outcome(opened[0].run.folder if opened else None, describe_failure(error))


def pool_job(job: Job, run: Run) -> Outcome:
    """Conclude a run whose launched jobs have all ended.

    A network file system may have hidden one's files from another, so that none saw it complete.
    """
    try:
        conclude_without_training(job, run)
    except Exception as error:
        return Outcome(run.folder, describe_failure(error))
    return Outcome(run.folder)


def close_failed(run_folder: Path, settings: Settings) -> None:
    """Tell MLflow that a run has failed, once all its jobs have ended and it is not finished."""
    workspace = Workspace.at(settings.work_dir)
    Tracker(Run(run_folder), workspace, settings.mlflow.experiment).abandon("FAILED")


def describe_failure(error: Exception) -> str:
    """Return the message for a job's summary. For a bug, also print its traceback."""
    if isinstance(error, NeurofoldError):
        return str(error)
    if isinstance(error, OSError):
        return describe_os_error(error)
    # Submitit's signal handler raises this wherever the job happens to be.
    submitit = sys.modules.get("submitit.core.utils")
    if submitit and isinstance(error, submitit.UncompletedJobError):
        return (
            "It reached Slurm's time limit, and may not be requeued again. Repeat the command to "
            "go on, or raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
        )
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def threads_limited(threads: int | None) -> Iterator[None]:
    """Use so many threads in the block, and after it as many as the process was given."""
    if not threads:
        yield
        return
    given = os.environ.get(_THREADS_VARIABLE)
    os.environ[_THREADS_VARIABLE] = str(threads)
    _resize_thread_pools(threads)
    try:
        yield
    finally:
        os.environ.pop(_THREADS_VARIABLE, None)
        if given is not None:
            os.environ[_THREADS_VARIABLE] = given
        # Also those of libraries that were loaded in the block, and have no size to go back to.
        _resize_thread_pools(usable_cores())


def _resize_thread_pools(threads: int) -> None:
    """Set the threads of the libraries that are loaded. Others read the variable as they load."""
    threadpool_limits(threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)


def _with_code_notes(job: Job) -> Job:
    """Return the job with what there is to say of the user's code that it runs."""
    settings = job.settings
    targets = representation_of(settings.representation).foreign_code
    targets += learner_for(settings.model).code_to_fit(settings)
    return dataclasses.replace(job, notes=(*job.notes, *code_notes(targets, settings.rerun)))
