"""Run the doctor's checks here, or as a job of the launcher that training would use."""

import dataclasses
import uuid
from functools import partial
from pathlib import Path
from typing import Any

from neurofold.config.components import Choice, built_in
from neurofold.config.job import Sweep
from neurofold.doctor.examination import Examination
from neurofold.doctor.outcomes import FAILED, CheckOutcome
from neurofold.launch.compose import compose_jobs
from neurofold.launch.launchers import Launch, is_launched
from neurofold.launch.overrides import CommandLine
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say


def run_doctor(line: CommandLine, sweep: Sweep) -> list[CheckOutcome]:
    """Print and return the findings for the trainer, launcher and `work_dir` of the sweep's first job."""
    settings = sweep[0][0].settings
    if not is_launched(sweep):
        return Examination(settings, built_in_networks()).run()
    workspace, lock_name = Workspace.at(settings.work_dir), f"doctor-{uuid.uuid4().hex}"
    launch = Launch(line, sweep)
    # The job's log shows how far it has come. A job on this machine would print into our terminal instead.
    work = partial(
        _report,
        Examination(settings, built_in_networks(), lock_name),
        settings.launcher.name == "slurm",
    )
    with (lock := workspace.lock(lock_name)):
        (report,) = launch.run([work], settings.trainer, trains_networks=True)
    Path(lock.lock_file).unlink(missing_ok=True)
    if "error" in report:
        findings = [
            CheckOutcome(FAILED, "the job", report["error"]).without_private_parts(workspace.root)
        ]
    else:
        findings = [CheckOutcome(**finding) for finding in report["findings"]]
    say("\n" + "\n".join(map(str, findings)))
    return findings


def built_in_networks() -> list[Choice]:
    """The keys of each built-in network, at its smallest budget."""
    names = [name for name, traits in built_in("model").items() if traits["family"] == "network"]
    line = CommandLine((f"model={','.join(names)}", "budget=quick"), multirun=True)
    return [job.settings.model for job, _ in compose_jobs(line)]


def _report(examination: Examination, aloud: bool, slot: int) -> dict[str, Any]:
    return {"findings": [dataclasses.asdict(finding) for finding in examination.run(aloud=aloud)]}
