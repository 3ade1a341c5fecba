"""Signs of life in a log file, where no progress bar is drawn."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from neurofold.config.settings import Settings, TrainingSettings
from neurofold.splits.folds import Fold
from neurofold.system.terminal import console, say
from neurofold.training.fold import FoldRunner, OnEpoch
from neurofold.training.persistence import Fitted

_SECONDS_BETWEEN_LINES = 60
_LOSSES = {"train_loss": "training loss", "val_loss": "validation loss"}


class EpochLines:
    """Says how an epoch ended, at most once a minute however many models share that minute."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._said_at = -math.inf
        self._epoch_began = now()

    def begin(self) -> None:
        """Call it as a fold begins."""
        self._epoch_began = self._now()

    def report(
        self, name: str, history: list[dict[str, float]], training: TrainingSettings
    ) -> None:
        """The time left is that of this model, if its other epochs take as long as this one, and all are needed."""
        from neurofold.training.history import stops_early

        now = self._now()
        seconds, self._epoch_began = now - self._epoch_began, now
        is_last = len(history) >= training.epochs or stops_early(training, history)
        if is_last or now - self._said_at < _SECONDS_BETWEEN_LINES:
            return
        self._said_at = now
        losses = [
            f"{words} {history[-1][key]:.3g}"
            for key, words in _LOSSES.items()
            if key in history[-1]
        ]
        left = f"up to {duration((training.epochs - len(history)) * seconds)} left for this model"
        say(", ".join([f"{name}: epoch {len(history)} of {training.epochs}", *losses, left]) + ".")


@dataclass(frozen=True)
class ReportingRunner(FoldRunner):
    """Every fit of a job comes through here: its folds, its trials and its permutations."""

    lines: EpochLines = field(default_factory=EpochLines)

    def run(
        self,
        settings: Settings,
        table: pd.DataFrame,
        fold: Fold,
        folder: Path | None = None,
        on_epoch: OnEpoch | None = None,
    ) -> tuple[pd.DataFrame, list[Fitted]]:
        # Nobody else follows the fits of trials and permutations, whose folds are not the run's.
        name = f"Fold {fold.number}" if on_epoch else "A trial or permutation"

        def report(channel: str, history: list[dict[str, float]], is_saved: bool) -> None:
            if on_epoch:
                on_epoch(channel, history, is_saved)
            if history and not console.is_terminal:
                self.lines.report(f"{name} {channel}".strip(), history, settings.training)

        self.lines.begin()
        return super().run(settings, table, fold, folder, report)


def duration(seconds: float) -> str:
    """Rounded as a forecast should be."""
    if seconds > 2 * 3600:
        return f"{seconds / 3600:.0f} hours"
    return f"{seconds / 60:.0f} min" if seconds >= 60 else f"{math.ceil(seconds)} s"
