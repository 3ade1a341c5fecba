"""Run every check, and say each outcome as it comes, so that a check that hangs can be seen.

A check passes by returning what it saw, and fails by raising the cause. The outcomes are in words
that may be pasted into a public bug report.
"""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from neurofold.config.components import Choice
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.storage.workspace import Workspace
from neurofold.system.processes import current_step
from neurofold.system.terminal import say
from neurofold.tracking.mlflow_store import without_credentials
from neurofold.training.ddp import Ranks, is_worker

OK, WARNING, FAILED = "ok", "warning", "FAILED"
_LONGEST_CAUSE = 400


@dataclass(frozen=True)
class CheckOutcome:
    """What one check found."""

    status: str  # OK, WARNING or FAILED; empty for a plain fact
    check: str
    detail: str

    def __str__(self) -> str:
        return f"{self.status:<8}{self.check}: {self.detail}"

    def without_private_parts(self, work_dir: Path) -> "CheckOutcome":
        """Return it without passwords, tokens or folders, which may name a person or a study."""
        detail = re.sub(r"(://\S*)\?\S*", r"\1", without_credentials(self.detail))
        for folder, placeholder in ((work_dir, "<work_dir>"), (Path.home(), "~")):
            if folder.name:
                detail = detail.replace(str(folder), placeholder)
                detail = detail.replace(folder.as_uri().removeprefix("file://"), placeholder)
        return replace(self, detail=detail)


@dataclass(frozen=True)
class Examination:
    """The checks of one machine, which can be sent to a cluster's node as a job."""

    settings: Settings
    networks: Sequence[Choice]
    held_lock: str | None = None  # the name of a lock that the submitter of this job holds

    def run(self, *, aloud: bool = True) -> list[CheckOutcome]:
        """Run the checks and return their outcomes. A worker only helps with DDP, and has none."""
        trainer = self.settings.trainer
        workspace = Workspace.at(self.settings.work_dir)
        if is_worker(trainer):
            Ranks(trainer, workspace.cache).serve()
            return []
        step = current_step()
        if step and trainer.devices * trainer.nodes == 1:
            raise NeurofoldError(
                f"Slurm started {step.tasks} tasks. Start one, or add trainer.devices={step.tasks}."
            )
        outcomes = []
        for outcome in self._outcomes(workspace):
            outcomes.append(outcome.without_private_parts(workspace.root))
            if aloud:
                say(str(outcomes[-1]))
        return outcomes

    def _outcomes(self, workspace: Workspace) -> Iterator[CheckOutcome]:
        """Run the checks one by one."""
        # Here, so that a login node does not load torch only to submit the checks.
        from neurofold.doctor import machine, numerics, sharing

        trainer = self.settings.trainer
        for topic, fact in machine.describe_machine().items():
            yield CheckOutcome("", topic, fact)
        yield CheckOutcome("", "work_dir is on", sharing.file_system(workspace.root))
        if warning := sharing.sqlite_warning(workspace):
            yield CheckOutcome(WARNING, "MLflow", warning)
        yield attempt("devices", machine.check_devices, trainer)
        for device in machine.usable_devices(trainer):
            for model in self.networks:
                check = f"{model['name']} on {device}"
                yield attempt(check, numerics.check_network_on, model, device, trainer)
            for name in numerics.TRANSFORMS:
                yield attempt(f"{name} on {device}", numerics.check_transform, name, device)
        yield attempt("alsnet's speed on cpu", machine.compare_precisions, trainer)
        yield attempt("file locks", sharing.check_locks, workspace, self.held_lock)
        yield attempt("MLflow", sharing.check_mlflow, workspace, self.settings.mlflow.experiment)
        yield attempt("DDP", numerics.check_ranks, trainer, workspace.cache)


def attempt(check: str, work: Callable[..., str], *arguments: object) -> CheckOutcome:
    """Run a check, and return its outcome whatever it raises."""
    try:
        return CheckOutcome(OK, check, work(*arguments))
    except NeurofoldError as error:
        return CheckOutcome(FAILED, check, str(error))
    except Exception as error:  # whatever a driver, a database or the network raises
        lines = dict.fromkeys([_in_one_line(error), _in_one_line(_root_cause(error))])
        return CheckOutcome(FAILED, check, " Caused by ".join(lines))


def _root_cause(error: BaseException) -> BaseException:
    """Return the innermost error, such as a refused connection. Libraries wrap it many times."""
    seen = [error]
    while True:
        cause = seen[-1].__cause__ or seen[-1].__context__
        if cause is None or cause in seen:
            return seen[-1]
        seen.append(cause)


def _in_one_line(error: BaseException) -> str:
    """Shorten an error between words, since half of a path or an address could not be hidden."""
    message = textwrap.shorten(str(error), _LONGEST_CAUSE, break_on_hyphens=False)
    return f"{type(error).__name__}: {message}"
