"""Run a sweep to its end, or only prepare its stores, in this process or through its launcher.

The commands and the Python interface both come through here.
"""

import dataclasses
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from neurofold.config.job import Job, Outcome, Sweep
from neurofold.config.search_space import candidates
from neurofold.config.settings import TrainerSettings
from neurofold.crossval.jobs import (
    close_failed,
    describe_failure,
    pool_job,
    run_job,
    trains_networks,
)
from neurofold.crossval.refit import describe_refit
from neurofold.crossval.shared_work import lacks_refit
from neurofold.crossval.tuning import describe_winners
from neurofold.errors import NeurofoldError
from neurofold.launch.launchers import Launch, Report, Work, is_launched
from neurofold.launch.overrides import CommandLine
from neurofold.prep.build import prepare
from neurofold.prep.suitability import require_suitable
from neurofold.storage.runs import Run
from neurofold.system.terminal import say, warn
from neurofold.tracking.mlflow_store import shared_uri
from neurofold.training.building import example_kind
from neurofold.training.ddp import is_worker

_LOSO_SHARES = 8  # for protocols whose number of folds only the cohort tells


@dataclass(frozen=True)
class Failure:
    """A job that did not finish, and why."""

    job: Job
    cause: str


@dataclass(frozen=True)
class SweepEnd:
    """How the jobs of a sweep ended. Jobs that share a run list it once."""

    finished: list[Run]
    failures: list[Failure]


def run_sweep(line: CommandLine, sweep: Sweep) -> SweepEnd:
    """Run every job, wait for all of them, and return the finished runs and the failures."""
    _refuse_unsuitable(sweep)
    if is_launched(sweep):
        outcomes_by_job = _launch_shares(line, sweep)
    else:
        outcomes_by_job = [[run_job(job)] for job, _ in sweep]

    end = SweepEnd([], [])
    if is_worker(sweep[0][0].settings.trainer):  # it only helped with DDP
        return end
    for (job, _), outcomes in zip(sweep, outcomes_by_job, strict=True):
        run = _run_of(outcomes)
        if run and not run.finished:
            close_failed(run.folder, job.settings)
        elif run and run not in end.finished:
            end.finished.append(run)
            if job.settings.tune:
                say(f"\n{job}: {describe_winners(run)}")
        if run and job.settings.refit and not lacks_refit(job, run):
            say(f"{job}: {describe_refit(run)}")
        if errors := _join_errors(outcomes):
            end.failures.append(Failure(job, errors))
        elif not (run and _is_complete(job, run)):
            end.failures.append(Failure(job, "Some of its folds or permutations did not finish."))
        elif lacks_refit(job, run):
            end.failures.append(Failure(job, "Its refit did not finish. Repeat the command."))
    return end


def launch_preparation(line: CommandLine, sweep: Sweep) -> None:
    """Write the sweep's stores through its launcher, if it has one, to spare a login node.

    Each experiment gets one CPU job. Jobs that need the same store build it once.
    """
    if not is_launched(sweep):
        return
    one_process = TrainerSettings("cpu", threads=sweep[0][0].settings.trainer.threads)
    works = [partial(_prepare_store, job) for job, _ in sweep]
    reports = Launch(line, sweep).run(works, one_process)
    if errors := _join_errors([_outcome_of(report) for report in reports]):
        raise NeurofoldError(errors)


def _refuse_unsuitable(sweep: Sweep) -> None:
    """Refuse a sweep of several methods if some of them cannot suit their cohort.

    If none can, the first job says so at once, and says all else that is wrong too.
    """
    by_input: dict[str, Job] = {}
    for job, _ in sweep:
        settings = job.settings
        by_input.setdefault(repr((settings.dataset, settings.signal, settings.representation)), job)
    methods = {(job.settings.experiment, job.settings.representation["name"]) for job, _ in sweep}
    if len(methods) < 2:
        return
    refusals = []
    for job in by_input.values():
        try:
            require_suitable(job.settings)
        except NeurofoldError as error:
            refusals.append(f"- {job}: {error}")
    if 0 < len(refusals) < len(by_input):
        heading = "Nothing was trained, since these cannot suit the cohort. Change or drop them."
        raise NeurofoldError("\n".join([heading, *refusals]))


def _launch_shares(line: CommandLine, sweep: Sweep) -> list[list[Outcome]]:
    """Split each job into shares, launch them all, and return the outcomes of each job's shares."""
    launch = Launch(line, sweep)
    settings = sweep[0][0].settings
    if settings.launcher.name == "slurm" and not shared_uri():
        warn(
            "The jobs log to SQLite, which is unsafe on a network file system. "
            "See mlflow/README.md."
        )
    # A list, so that every job's model and representation are checked before any is launched.
    are_networks = [trains_networks(job) for job, _ in sweep]
    trainer = settings.trainer
    if not any(are_networks):
        trainer = dataclasses.replace(trainer, accelerator="cpu")

    share_counts = [_count_shares(job, launch.jobs_at_once) for job, _ in sweep]
    works: list[Work] = []
    for (job, _), count in zip(sweep, share_counts, strict=True):
        for index in range(count):
            share = dataclasses.replace(job, share=index, shares=count)
            works.append(partial(_run_share, share))
    reports = iter(launch.run(works, trainer))

    outcomes_by_job = []
    refits: list[tuple[Work, list[Outcome]]] = []
    for (job, _), count in zip(sweep, share_counts, strict=True):
        outcomes = [_outcome_of(next(reports)) for _ in range(count)]
        run = _run_of(outcomes)
        if run and not _is_complete(job, run) and not _join_errors(outcomes):
            outcomes.append(pool_job(job, run))
        if run and run.finished and lacks_refit(job, run) and not _join_errors(outcomes):
            refits.append((partial(_run_share, job), outcomes))
        outcomes_by_job.append(outcomes)

    # No share saw all the folds finished, or another command was training the refit.
    if refits:
        late_reports = Launch(line, sweep).run([work for work, _ in refits], trainer)
        for (_, outcomes), report in zip(refits, late_reports, strict=True):
            outcomes.append(_outcome_of(report))
    return outcomes_by_job


def _count_shares(job: Job, jobs_at_once: int | None) -> int:
    """Return the number of shares into which a job is split.

    There is one for each fold. Trials or permutations add more, if the user has room for them.
    """
    settings = job.settings
    if not settings.launcher.per_fold:
        return 1
    folds = settings.protocol.folds or _LOSO_SHARES
    pieces = max(folds * len(candidates(settings)), settings.permutations)
    return max(folds, min(pieces, jobs_at_once or 0))


def _run_share(job: Job, slot: int) -> Report:
    """Run a share of a job in a launched process."""
    outcome = run_job(job, slot)
    folder = str(outcome.run_folder) if outcome.run_folder else None
    return {"run_folder": folder, "error": outcome.error}


def _prepare_store(job: Job, slot: int) -> Report:
    """Write a job's store in a launched process."""
    try:
        prepare(job.settings, example_kind(job.settings))
    except Exception as error:
        return {"error": describe_failure(error)}
    return {"error": None}


def _outcome_of(report: Report) -> Outcome:
    folder = report.get("run_folder")
    return Outcome(Path(folder) if folder else None, report["error"])


def _run_of(outcomes: list[Outcome]) -> Run | None:
    """Return the run that a job's shares worked on, if any came as far as that."""
    for outcome in outcomes:
        if outcome.run_folder:
            return Run(outcome.run_folder)
    return None


def _is_complete(job: Job, run: Run) -> bool:
    """Return whether the run has all the folds and permutations that the job asks for."""
    return run.finished and len(run.permutations) >= job.settings.permutations


def _join_errors(outcomes: list[Outcome]) -> str:
    """Return the distinct errors, one below the other, or "" if there was none."""
    errors = [outcome.error for outcome in outcomes if outcome.error]
    return "\n".join(dict.fromkeys(errors))
