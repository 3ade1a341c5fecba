"""Run a sweep and end it with one table."""

import dataclasses
import sys
from typing import TYPE_CHECKING

import yaml

from neurofold.settings.job import Job
from neurofold.sweeps.overrides import CommandLine

if TYPE_CHECKING:
    from neurofold.storage.runs import Run


def show_configs(jobs: list[Job]) -> None:
    documents = [dataclasses.asdict(job.settings) for job in jobs]
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")


def run_and_summarise(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> tuple[list["Run"], bool]:
    """The finished runs, and whether that is all of them."""
    from neurofold.evaluation.comparison import compare
    from neurofold.evaluation.summary import print_summary
    from neurofold.sweeps.running import run_sweep
    from neurofold.system.terminal import say

    ended = run_sweep(line, sweep)
    if ended.finished:
        say("")
        print_summary(compare(ended.finished))
        for run in ended.finished:
            say(f"{run.info.title}: {run.folder}")
    for failure in ended.failures:
        print(f"\nFAILED: {failure.job}\n{failure.cause}", file=sys.stderr)
    if ended.failures and len(sweep) > 1:
        print(f"\n{len(ended.failures)} of {len(sweep)} jobs failed.", file=sys.stderr)
    return ended.finished, not ended.failures
