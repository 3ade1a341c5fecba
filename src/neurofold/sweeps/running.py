"""Run a sweep to its end. The commands and the Python interface both come through here."""

from dataclasses import dataclass

from neurofold.settings.job import Job
from neurofold.storage.runs import Run
from neurofold.sweeps.launch import launch
from neurofold.sweeps.overrides import CommandLine
from neurofold.training.ranks import is_follower
from neurofold.workflows.jobs import close_failed


@dataclass(frozen=True)
class Failure:
    job: Job
    cause: str


@dataclass(frozen=True)
class SweepEnd:
    finished: list[Run]
    failures: list[Failure]


def run_sweep(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> SweepEnd:
    """Launch every job and wait for all of them. A rank that only helped with DDP has nothing to report."""
    results = launch(line, sweep)
    if is_follower(sweep[0][0].settings.trainer):
        return SweepEnd([], [])
    finished: dict[Run, None] = {}
    failures = []
    for (job, _), outcomes in zip(sweep, results, strict=True):
        errors = dict.fromkeys(outcome.error for outcome in outcomes if outcome.error)
        run = next((Run(outcome.run_folder) for outcome in outcomes if outcome.run_folder), None)
        if run and run.finished:
            finished[run] = None
        elif run:
            close_failed(run.folder, job.settings)
        if errors or not (run and run.finished):
            failures.append(Failure(job, "\n".join(errors) or "Some of its folds did not finish."))
    return SweepEnd(list(finished), failures)
