"""Run a sweep, and end it with one comparison of its runs."""

import dataclasses
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import yaml

from neurofold.cli.summary import report, summarise
from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError, as_typed
from neurofold.launch.compose import compose_jobs, hydra_keys_of
from neurofold.launch.hydra_errors import refuse_debug
from neurofold.launch.overrides import CommandLine
from neurofold.system.processes import current_step
from neurofold.tracking.background import logging_in_background

if TYPE_CHECKING:
    from neurofold.api.results import Comparison
    from neurofold.launch.running import Failure
    from neurofold.storage.runs import Run


def jobs_to_run(
    line: CommandLine,
    compose: Callable[[CommandLine], Sweep] = compose_jobs,
    *,
    can_debug: bool = False,
) -> Sweep:
    """Return the sweep's jobs. With `--cfg` they are printed instead, and there are none."""
    sweep = compose(line)
    if line.show_config:
        _show_configs(line, sweep)
        return []
    if not can_debug:
        for job, _ in sweep:
            refuse_debug(job.settings, "this command")
    return sweep


def run_debugging(sweep: Sweep) -> bool:
    """Debug each job in this process, whatever its launcher. Return whether all passed."""
    from neurofold.crossval.debug_job import debug_job
    from neurofold.launch.running import Failure
    from neurofold.report.announce import announcing_once

    failures = []
    with announcing_once():
        for job, _ in sweep:
            if error := debug_job(job).error:
                failures.append(Failure(job, error))
    _print_failures(failures, len(sweep))
    return not failures


def run_and_report(line: CommandLine, sweep: Sweep, out: str | None) -> int:
    """Run the sweep, write the report of what finished, and return the exit status."""
    if not sweep:
        return 0
    comparison, all_finished = run_and_summarise(line, sweep)
    if comparison:
        first_job, _ = sweep[0]
        report(comparison, out, first_job.settings.work_dir)
    return 0 if all_finished else 1


def run_and_summarise(line: CommandLine, sweep: Sweep) -> tuple["Comparison | None", bool]:
    """Run the sweep. Return the comparison of the runs that finished, and whether all did."""
    first_job, _ = sweep[0]
    settings = first_job.settings
    runs_here = settings.launcher.name == "local" and current_step() is None
    comparison = None
    # This comes before the imports, so that MLflow loads while the rest does.
    with logging_in_background() if runs_here else nullcontext():
        from neurofold.launch.running import run_sweep
        from neurofold.report.announce import announcing_once
        from neurofold.system.terminal import say

        # Under Slurm each job has a log of its own, which must be complete.
        with nullcontext() if settings.launcher.name == "slurm" else announcing_once():
            ended = run_sweep(line, sweep)
        if ended.finished:
            say("")
            comparison = summarise([run.folder for run in ended.finished], settings.work_dir)
            _say_folders(ended.finished, settings.work_dir)

    _print_failures(ended.failures, len(sweep))
    return comparison, not ended.failures


def _print_failures(failures: list["Failure"], n_jobs: int) -> None:
    """Print each cause below the jobs that it stopped."""
    jobs_by_cause = defaultdict(list)  # a cohort's fault stops every job, and is said once
    for failure in failures:
        jobs_by_cause[failure.cause].append(f"FAILED: {failure.job}")
    for cause, jobs in jobs_by_cause.items():
        print("", *jobs, cause, sep="\n", file=sys.stderr)
    if failures and n_jobs > 1:
        print(f"\n{len(failures)} of {n_jobs} jobs failed.", file=sys.stderr)


def _say_folders(runs: list["Run"], work_dir: str) -> None:
    """Print the folder of each of a few runs, or else the command that lists them."""
    from neurofold.report.terminal import FEW_RUNS
    from neurofold.system.terminal import say

    if len(runs) <= FEW_RUNS:
        for run in runs:
            say(f"{run.info.title}: {run.folder}")
    else:
        where = "" if work_dir == "." else f" {as_typed('work_dir', work_dir)}"
        say(f"To list the folders of these {len(runs)} runs: neurofold runs{where}")


def _show_configs(line: CommandLine, sweep: Sweep) -> None:
    """Print what `--cfg` asks for, as one YAML document for each job."""
    package_keys = line.package.split(".") if line.package else []
    documents = []
    for job, overrides in sweep:
        shown: Any = {} if line.show_config == "hydra" else dataclasses.asdict(job.settings)
        if line.show_config != "job":
            shown["hydra"] = hydra_keys_of(line, overrides)
        for key in package_keys:
            if not isinstance(shown, dict) or key not in shown:
                raise NeurofoldError(
                    f"--cfg {line.show_config} has no {line.package}. "
                    "Leave --package out to see all."
                )
            shown = shown[key]
        documents.append(shown)
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")
