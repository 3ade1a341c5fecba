"""Run a sweep and end it with one table."""

import dataclasses
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import yaml

from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError
from neurofold.launch.compose import compose_jobs, hydra_keys_of
from neurofold.launch.overrides import CommandLine
from neurofold.system.processes import current_step
from neurofold.tracking.background import logging_in_background

if TYPE_CHECKING:
    from neurofold.storage.runs import Run


def jobs_to_run(line: CommandLine, compose: Callable[[CommandLine], Sweep] = compose_jobs) -> Sweep:
    """The sweep's jobs, each with its overrides. With `--cfg` they are printed instead, and there are none."""
    sweep = compose(line)
    if line.show_config:
        _show_configs(line, sweep)
        return []
    return sweep


def _show_configs(line: CommandLine, sweep: Sweep) -> None:
    """Print what `--cfg` asks for, as one YAML document for each job."""
    documents = []
    for job, overrides in sweep:
        shown: Any = {} if line.show_config == "hydra" else dataclasses.asdict(job.settings)
        if line.show_config != "job":
            shown["hydra"] = hydra_keys_of(line, overrides)
        for key in line.package.split(".") if line.package else ():
            if not isinstance(shown, dict) or key not in shown:
                raise NeurofoldError(
                    f"--cfg {line.show_config} has no {line.package}. Leave --package out to see all."
                )
            shown = shown[key]
        documents.append(shown)
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")


def run_and_summarise(line: CommandLine, sweep: Sweep) -> tuple[list["Run"], bool]:
    """The finished runs, and whether that is all of them."""
    settings = sweep[0][0].settings
    runs_here = settings.launcher.name == "local" and current_step() is None
    with (
        logging_in_background() if runs_here else nullcontext()
    ):  # first, so that MLflow loads while the rest does
        from neurofold.api.results import compare
        from neurofold.launch.running import run_sweep
        from neurofold.system.terminal import say
        from neurofold.tracking.tracker import log_conclusions

        ended = run_sweep(line, sweep)
        if ended.finished:
            say("")
            folders = [run.folder for run in ended.finished]
            comparison = compare(folders)
            comparison.show()
            log_conclusions(comparison.table, folders, settings.work_dir)
            for run in ended.finished:
                say(f"{run.info.title}: {run.folder}")
    jobs_by_cause = defaultdict(list)  # a cohort's fault stops every job, and is said once
    for failure in ended.failures:
        jobs_by_cause[failure.cause].append(f"FAILED: {failure.job}")
    for cause, jobs in jobs_by_cause.items():
        print("", *jobs, cause, sep="\n", file=sys.stderr)
    if ended.failures and len(sweep) > 1:
        print(f"\n{len(ended.failures)} of {len(sweep)} jobs failed.", file=sys.stderr)
    return ended.finished, not ended.failures


def run_and_report(line: CommandLine, sweep: Sweep, out: str | None) -> int:
    """Run the sweep, and write the report of what finished. Returns the exit status."""
    from neurofold.api.results import compare
    from neurofold.cli.commands.evaluate import report

    finished, all_finished = run_and_summarise(line, sweep)
    if finished:
        report(compare([run.folder for run in finished]), out, sweep[0][0].settings.work_dir)
    return 0 if all_finished else 1
