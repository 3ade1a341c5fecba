"""Run every check, and say each result as it comes, so that a check that hangs can be seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from neurofold.config.components import Choice
from neurofold.config.settings import Settings
from neurofold.doctor.outcomes import CheckOutcome, attempt
from neurofold.errors import NeurofoldError
from neurofold.storage.workspace import Workspace
from neurofold.system.processes import current_step
from neurofold.system.terminal import say
from neurofold.training.ddp import Ranks, is_follower


@dataclass(frozen=True)
class Examination:
    settings: Settings
    networks: Sequence[Choice]
    held_lock: str | None = None  # the name of a lock that the submitter of this job holds

    def run(self, *, aloud: bool = True) -> list[CheckOutcome]:
        """All outcomes. A rank that only helps with the DDP check has none."""
        trainer, workspace = self.settings.trainer, Workspace.at(self.settings.work_dir)
        if is_follower(trainer):
            Ranks(trainer, workspace.cache).follow()
            return []
        if (step := current_step()) and trainer.devices * trainer.nodes == 1:
            raise NeurofoldError(
                f"Slurm started {step.tasks} tasks. Start one, or add trainer.devices={step.tasks}."
            )
        outcomes = []
        for outcome in self._checks(workspace):
            outcomes.append(outcome.without_private_parts(workspace.root))
            if aloud:
                say(str(outcomes[-1]))
        return outcomes

    def _checks(self, workspace: Workspace) -> Iterator[CheckOutcome]:
        # Here, so that a login node does not load torch only to submit the checks.
        from neurofold.doctor import distributed, machine, numerics, sharing, speed

        trainer = self.settings.trainer
        yield from machine.describe_machine()
        yield from sharing.describe_file_systems(workspace)
        yield attempt("devices", machine.check_devices, trainer)
        for device in machine.usable_devices(trainer):
            for model in self.networks:
                yield attempt(
                    f"{model['name']} on {device}",
                    numerics.check_network_on,
                    model,
                    device,
                    trainer,
                )
            for name in numerics.TRANSFORMS:
                yield attempt(f"{name} on {device}", numerics.check_transform, name, device)
        yield attempt("alsnet's speed on cpu", speed.compare_precisions, trainer)
        yield attempt("file locks", sharing.check_locks, workspace, self.held_lock)
        yield attempt("MLflow", sharing.check_mlflow, workspace, self.settings.mlflow.experiment)
        yield attempt("DDP", distributed.check_ranks, trainer, workspace.cache)
