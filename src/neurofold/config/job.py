"""One experiment of a sweep, and how it ended."""

from dataclasses import dataclass
from pathlib import Path

from neurofold.config.settings import Settings, cohort_title
from neurofold.config.titles import Method, named_title, short_title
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
    peers: tuple[Method, ...] = ()  # the methods of its sweep, from which its title must differ

    @property
    def method(self) -> Method:
        """The experiment, and all that was changed in it."""
        return Method.of(self.settings.experiment, self.overrides, self.settings)

    @property
    def title(self) -> str:
        """The user's name for the run, or else its method in short."""
        if self.settings.name:
            return named_title(self.settings.name, self.method, self.peers)
        return short_title(self.method, self.peers)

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
