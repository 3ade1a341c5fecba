"""What a job says while it works: how it begins, and how its epochs go."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from neurofold.config.settings import Settings, TrainingSettings
from neurofold.crossval.shared_work import SharedWork
from neurofold.prep.store import Store
from neurofold.report.announce import announce_data
from neurofold.splits.folds import Fold
from neurofold.system.terminal import console, progress, say, warn
from neurofold.tracking.tracker import Tracker
from neurofold.training.learners import learner_for
from neurofold.training.task import Epoch, Task

_MINUTES_WORTH_A_WARNING = 5
_SECONDS_BETWEEN_LINES = 60
_LOSSES = {"train_loss": "training loss", "val_loss": "validation loss"}


def announce_run(work: SharedWork, store: Store) -> None:
    """Say what the run is made of and how far it has come, if this is the first of its jobs."""
    if work.job.share != 0:
        return
    run, settings = work.run, work.job.settings
    announce_data(run.info, work.job.notes)
    if run.info.shared_subjects:
        warn(
            f"LEAKY: {run.info.shared_subjects} people are on both sides of a split, so these "
            "scores will not hold on a new patient. protocol=subject keeps people apart."
        )
    finished = sum(work.is_finished(fold) for fold in work.folds)
    if run.finished:
        say(f"Finished before: {run.folder}")
    elif finished:
        say(f"Resuming: {finished} of {len(work.folds)} folds are finished.")
    elif run.info.budget == "paper":
        seconds = learner_for(settings.model).forecast_cpu_seconds(store, settings, work.folds)
        if seconds is not None and seconds >= 60 * _MINUTES_WORTH_A_WARNING:
            warn(
                f"budget=paper with no GPU: expect up to about {_duration(seconds)}. budget=cpu is "
                "made for two cores."
            )


class EpochReporter:
    """The listener of all a job's fits. It draws the bar, writes to the log, and tells MLflow.

    A fit outside `following` is a trial's or a permutation's, and reaches only the log.
    """

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._lines = EpochLines()
        self._name: str | None = None
        self._fold: Fold | None = None

    @contextmanager
    def following(self, fold: Fold | None, settings: Settings) -> Iterator[None]:
        """Report the fits in the block as those of one of the run's folds, or else of its refit."""
        name = f"Fold {fold.number}" if fold else "Refit"
        with progress() as self._bar:
            self._row = self._bar.add_task(name, total=settings.training.epochs)
            self._name, self._fold = name, fold
            try:
                yield
            finally:
                self._name, self._fold = None, None

    def __call__(self, task: Task, history: list[Epoch], is_saved: bool) -> None:
        """Report a fit's epochs so far. MLflow gets only those that are on disk."""
        fold = self._fold
        name = self._name or "A trial or permutation"
        name = f"{name} {task.channel}".strip()
        training = task.settings.training
        if task.followed:  # nothing else ends it
            training = TrainingSettings(epochs=len(task.followed))
        if self._name:
            description = ", ".join([name, *_latest_losses(history)])
            self._bar.update(
                self._row, total=training.epochs, completed=len(history), description=description
            )
        if fold and fold.keeps_models and is_saved:
            self._tracker.log_epochs(fold.number, task.channel, history)
        if not console.is_terminal:
            self._lines.report(name, history, training)


class EpochLines:
    """Signs of life in a log file, which gets no bar: a line a minute, over however many models."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._last_line = -math.inf
        self._last_report = now()

    def report(self, name: str, history: list[Epoch], training: TrainingSettings) -> None:
        """Say how the latest epoch ended, and how long the model's others take at its pace."""
        now = self._now()
        epoch_seconds = now - self._last_report
        self._last_report = now
        if not history or now - self._last_line < _SECONDS_BETWEEN_LINES:
            return
        from neurofold.training.history import stops_early

        epochs_left = training.epochs - len(history)
        if epochs_left <= 0 or stops_early(training, history):
            return
        self._last_line = now
        parts = [f"{name}: epoch {len(history)} of {training.epochs}", *_latest_losses(history)]
        parts.append(f"up to {_duration(epochs_left * epoch_seconds)} left for this model.")
        say(", ".join(parts))


def _latest_losses(history: list[Epoch]) -> list[str]:
    """Return each loss of the latest epoch, with its name."""
    latest = history[-1] if history else {}
    return [f"{words} {latest[key]:.3g}" for key, words in _LOSSES.items() if key in latest]


def _duration(seconds: float) -> str:
    """Return a time in words, rounded as a forecast should be."""
    if seconds > 2 * 3600:
        return f"{seconds / 3600:.0f} hours"
    return f"{seconds / 60:.0f} min" if seconds >= 60 else f"{math.ceil(seconds)} s"
