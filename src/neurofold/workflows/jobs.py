"""Run a job so that its failure is an outcome, and costs no other job."""

import os
import traceback
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.settings.experiment import Settings
from neurofold.settings.job import Job, Outcome
from neurofold.storage.files import describe_os_error
from neurofold.storage.runs import Run
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say
from neurofold.training.ranks import Ranks
from neurofold.training.tracking import Tracker
from neurofold.workflows.cross_validation import CrossValidation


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
            work = CrossValidation.open(job, ranks, slot)
            work.complete()
        return Outcome(work.run.folder)
    except (KeyboardInterrupt, SystemExit):
        if work and job.shares == 1:
            work.tracker.abandon("KILLED")
        raise
    except NeurofoldError as error:
        message = str(error)
    except OSError as error:
        message = describe_os_error(error)
    except Exception as error:
        traceback.print_exc()
        message = f"{type(error).__name__}: {error}"
    return Outcome(work.run.folder if work else None, message)


def close_failed(run_folder: Path, settings: Settings, status: str = "FAILED") -> None:
    """Once all of a run's jobs have ended and it is not finished, MLflow must not show it as running."""
    Tracker(Run(run_folder), Workspace.at(settings.work_dir), settings.mlflow.experiment).abandon(status)
