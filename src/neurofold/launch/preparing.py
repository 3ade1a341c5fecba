"""Write a sweep's stores through its launcher, so that a login node does not do the work."""

from functools import partial
from typing import Any

from neurofold.config.experiment import TrainerSettings
from neurofold.config.job import Job, Sweep
from neurofold.crossval.jobs import describe_failure
from neurofold.crossval.pairing import example_kind
from neurofold.errors import NeurofoldError
from neurofold.launch.launchers import Launch, is_launched
from neurofold.launch.overrides import CommandLine
from neurofold.prep.build import prepare


def launch_preparation(line: CommandLine, sweep: Sweep) -> None:
    """One CPU job for each experiment. Jobs that need the same store build it once."""
    if not is_launched(sweep):
        return
    one_process = TrainerSettings("cpu", threads=sweep[0][0].settings.trainer.threads)
    works = [partial(_prepare, job) for job, _ in sweep]
    reports = Launch(line, sweep).run(works, one_process, trains_networks=False)
    if errors := dict.fromkeys(report["error"] for report in reports if report["error"]):
        raise NeurofoldError("\n".join(errors))


def _prepare(job: Job, slot: int) -> dict[str, Any]:
    try:
        prepare(job.settings, example_kind(job.settings))
    except Exception as error:
        return {"error": describe_failure(error)}
    return {"error": None}
