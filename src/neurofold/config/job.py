"""One experiment of a sweep, and how it ended."""

from dataclasses import dataclass
from pathlib import Path

from neurofold.config.settings import Settings, cohort_title
from neurofold.notes import Note


@dataclass(frozen=True)
class Job:
    """All that a process needs to run an experiment, or its share of one."""

    settings: Settings
    overrides: tuple[str, ...]  # each `key=value` that changed the experiment
    notes: tuple[Note, ...] = ()
    # When folds are separate jobs, this one takes every `shares`-th fold, from fold `share` on.
    share: int = 0
    shares: int = 1

    @property
    def title(self) -> str:
        """The experiment, and what was changed in it."""
        return " ".join([self.settings.experiment, *self.overrides])

    def __str__(self) -> str:
        settings = self.settings
        seed = f", seed {settings.seed}" if settings.seed else ""
        cohort = cohort_title(settings.dataset, settings.data_dir)
        return f"{self.title} on {cohort} ({settings.protocol.name}{seed})"


Sweep = list[tuple[Job, list[str]]]  # each job, with the overrides that give it


@dataclass(frozen=True)
class Outcome:
    """The folder that a job worked in, and the error that ended it, if any."""

    run_folder: Path | None = None
    error: str | None = None
