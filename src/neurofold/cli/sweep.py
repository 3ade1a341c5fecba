"""Run a sweep and end it with one table."""

import dataclasses
import sys
from typing import TYPE_CHECKING, Any

import yaml

from neurofold.errors import NeurofoldError
from neurofold.settings.job import Job
from neurofold.sweeps.compose import hydra_keys_of
from neurofold.sweeps.overrides import CommandLine

if TYPE_CHECKING:
    from neurofold.storage.runs import Run


def show_configs(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> None:
    """Print what `--cfg` asks for, as one YAML document for each job."""
    documents = []
    for job, overrides in sweep:
        shown: Any = {} if line.show_config == "hydra" else dataclasses.asdict(job.settings)
        if line.show_config != "job":
            shown["hydra"] = hydra_keys_of(line, overrides)
        for key in line.package.split(".") if line.package else ():
            if not isinstance(shown, dict) or key not in shown:
                raise NeurofoldError(f"--cfg {line.show_config} has no {line.package}. Leave --package out to see all.")
            shown = shown[key]
        documents.append(shown)
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")


def run_and_summarise(line: CommandLine, sweep: list[tuple[Job, list[str]]]) -> tuple[list["Run"], bool]:
    """The finished runs, and whether that is all of them."""
    from neurofold.api.results import compare
    from neurofold.sweeps.running import run_sweep
    from neurofold.system.terminal import say

    ended = run_sweep(line, sweep)
    if ended.finished:
        say("")
        compare([run.folder for run in ended.finished]).show()
        for run in ended.finished:
            say(f"{run.info.title}: {run.folder}")
    for failure in ended.failures:
        print(f"\nFAILED: {failure.job}\n{failure.cause}", file=sys.stderr)
    if ended.failures and len(sweep) > 1:
        print(f"\n{len(ended.failures)} of {len(sweep)} jobs failed.", file=sys.stderr)
    return ended.finished, not ended.failures
