"""Run the doctor's checks here, or as a job of the launcher that training would use."""

import dataclasses
import uuid
from functools import partial
from pathlib import Path

from neurofold.config.components import Choice, built_in
from neurofold.config.job import Sweep
from neurofold.doctor.examination import FAILED, CheckOutcome, Examination
from neurofold.launch.compose import compose_jobs
from neurofold.launch.launchers import Launch, Report, is_launched
from neurofold.launch.overrides import CommandLine
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say


def run_doctor(line: CommandLine, sweep: Sweep) -> list[CheckOutcome]:
    """Check the first job's trainer, launcher and `work_dir`. Print and return the outcomes."""
    settings = sweep[0][0].settings
    if not is_launched(sweep):
        return Examination(settings, built_in_networks()).run()

    launch = Launch(line, sweep)
    workspace = Workspace.at(settings.work_dir)
    lock_name = f"doctor-{uuid.uuid4().hex}"
    examination = Examination(settings, built_in_networks(), lock_name)
    # A Slurm job's log shows how far it has come. A job here would print into our terminal.
    aloud = settings.launcher.name == "slurm"
    work = partial(_examine, examination, aloud)

    lock = workspace.lock(lock_name)  # the job checks that it sees this lock held
    with lock:
        (report,) = launch.run([work], settings.trainer)
    Path(lock.lock_file).unlink(missing_ok=True)

    if "error" in report:
        failure = CheckOutcome(FAILED, "the job", report["error"])
        outcomes = [failure.without_private_parts(workspace.root)]
    else:
        outcomes = [CheckOutcome(**fields) for fields in report["findings"]]
    say("\n" + "\n".join(str(outcome) for outcome in outcomes))
    return outcomes


def built_in_networks() -> list[Choice]:
    """Return the keys of each built-in network, at its smallest budget."""
    names = [name for name, traits in built_in("model").items() if traits["family"] == "network"]
    line = CommandLine((f"model={','.join(names)}", "budget=quick"), multirun=True)
    return [job.settings.model for job, _ in compose_jobs(line)]


def _examine(examination: Examination, aloud: bool, slot: int) -> Report:
    """Run the checks in a launched process."""
    outcomes = examination.run(aloud=aloud)
    return {"findings": [dataclasses.asdict(outcome) for outcome in outcomes]}
