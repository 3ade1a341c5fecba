"""Run a sweep and end it with one table."""

import dataclasses
import sys
from typing import TYPE_CHECKING

import yaml

from neurofold.cli.arguments import CommandLine
from neurofold.settings.job import Job

if TYPE_CHECKING:
    from neurofold.storage.runs import Run


def show_configs(jobs: list[Job]) -> None:
    documents = [dataclasses.asdict(job.settings) for job in jobs]
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")


def run_sweep(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> tuple[list["Run"], bool]:
    """The finished runs, and whether that is all of them."""
    from neurofold.cli.launch import launch
    from neurofold.evaluation.comparison import compare
    from neurofold.evaluation.summary import print_summary
    from neurofold.storage.runs import Run
    from neurofold.system.terminal import say
    from neurofold.training.ranks import slurm_rank
    from neurofold.workflows.jobs import close_failed

    results = launch(line, sweep)
    if slurm_rank():
        return [], True
    finished: dict[Run, None] = {}
    failures = []
    for (job, _), outcomes in zip(sweep, results, strict=True):
        errors = dict.fromkeys(outcome.error for outcome in outcomes if outcome.error)
        run = next((Run(outcome.run_folder) for outcome in outcomes if outcome.run_folder), None)
        if run and run.finished:
            finished[run] = None
        elif run:
            close_failed(run.folder, job.settings.work_dir)
        if errors or not (run and run.finished):
            failures.append(f"FAILED: {job}\n" + ("\n".join(errors) or "Some of its folds did not finish."))
    if finished:
        say("")
        print_summary(compare(list(finished)))
        for run in finished:
            say(f"{run.info.title}: {run.folder}")
    for failure in failures:
        print(f"\n{failure}", file=sys.stderr)
    if failures and len(sweep) > 1:
        print(f"\n{len(failures)} of {len(sweep)} jobs failed.", file=sys.stderr)
    return list(finished), not failures
