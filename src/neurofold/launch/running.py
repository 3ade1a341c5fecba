"""Run a sweep to its end. The commands and the Python interface both come through here."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from neurofold.config.grid import candidates
from neurofold.config.job import Job, Outcome, Sweep
from neurofold.crossval.jobs import close_failed, pool_job, run_job, trains_networks
from neurofold.launch.launchers import Launch, is_launched
from neurofold.launch.overrides import CommandLine
from neurofold.storage.runs import Run
from neurofold.system.terminal import warn
from neurofold.tracking.mlflow_store import shared_uri
from neurofold.training.ddp import is_follower

_LOSO_SHARES = 8


@dataclass(frozen=True)
class Failure:
    """A job that did not finish, and why."""

    job: Job
    cause: str


@dataclass(frozen=True)
class SweepEnd:
    """How the jobs of a sweep ended."""

    finished: list[Run]
    failures: list[Failure]


def run_sweep(line: CommandLine, sweep: Sweep) -> SweepEnd:
    """Launch every job and wait for all of them. A rank that only helped with DDP has nothing to report."""
    results = (
        _launch_shares(line, sweep) if is_launched(sweep) else [[run_job(job)] for job, _ in sweep]
    )
    if is_follower(sweep[0][0].settings.trainer):
        return SweepEnd([], [])
    finished: dict[Run, None] = {}
    failures = []
    for (job, _), outcomes in zip(sweep, results, strict=True):
        errors = dict.fromkeys(outcome.error for outcome in outcomes if outcome.error)
        run = _run_of(outcomes)
        if run and run.finished:
            finished[run] = None
        elif run:
            close_failed(run.folder, job.settings)
        if errors or not (run and _is_complete(job, run)):
            failures.append(
                Failure(
                    job, "\n".join(errors) or "Some of its folds or permutations did not finish."
                )
            )
    return SweepEnd(list(finished), failures)


def _launch_shares(line: CommandLine, sweep: Sweep) -> list[list[Outcome]]:
    """For each job, the outcomes of the shares that it was split into."""
    launch, first = Launch(line, sweep), sweep[0][0].settings
    if first.launcher.name == "slurm" and not shared_uri():
        warn(
            "The jobs log to SQLite, which is unsafe on a network file system. See mlflow/README.md."
        )
    are_networks = [trains_networks(job) for job, _ in sweep]
    shares_by_job = [_split(job, launch.jobs_at_once) for job, _ in sweep]
    works = [partial(_run_share, share) for shares in shares_by_job for share in shares]
    reports = iter(launch.run(works, first.trainer, trains_networks=any(are_networks)))
    results = [[_outcome(next(reports)) for _ in shares] for shares in shares_by_job]
    for (job, _), outcomes in zip(sweep, results, strict=True):
        has_failed = any(outcome.error for outcome in outcomes)
        if (run := _run_of(outcomes)) and not _is_complete(job, run) and not has_failed:
            outcomes.append(pool_job(job, run))
    return results


def _run_of(outcomes: list[Outcome]) -> Run | None:
    return next((Run(outcome.run_folder) for outcome in outcomes if outcome.run_folder), None)


def _is_complete(job: Job, run: Run) -> bool:
    return run.finished and len(run.permutations) >= job.settings.permutations


def _split(job: Job, jobs_at_once: int | None) -> list[Job]:
    """A share for each fold, and more if the user has room for them and there are trials or permutations."""
    settings = job.settings
    if not settings.launcher.per_fold:
        return [job]
    folds = settings.protocol.folds or _LOSO_SHARES
    pieces = max(folds * len(candidates(settings)), settings.permutations)
    count = max(folds, min(pieces, jobs_at_once or 0))
    return [dataclasses.replace(job, share=share, shares=count) for share in range(count)]


def _run_share(job: Job, slot: int) -> dict[str, Any]:
    outcome = run_job(job, slot)
    return {"run_folder": outcome.run_folder and str(outcome.run_folder), "error": outcome.error}


def _outcome(report: dict[str, Any]) -> Outcome:
    folder = report.get("run_folder")
    return Outcome(Path(folder) if folder else None, report["error"])
