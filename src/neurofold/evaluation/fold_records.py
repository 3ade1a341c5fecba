"""What a run's folds recorded as they were trained: when they ended, and each network's curves.

Scores rest on the predictions alone. So a record that is missing or damaged is passed over here,
and is reported only when its model is loaded.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.storage.files import read_json
from neurofold.storage.runs import Run
from neurofold.training.model_card import model_cards, read_card


@dataclass(frozen=True)
class TrainingHistory:
    """The epochs of one network. A fold has one, or one for each channel."""

    fold: int
    epochs: list[dict[str, float]]
    has_own_loss: bool  # a user's `training_step` made it, so it need not be the cross-entropy

    def curve(self, metric: str) -> dict[int, float]:
        """Return the metric by epoch, counted from 1, for the epochs that have it."""
        numbered = enumerate(self.epochs, 1)
        return {number: epoch[metric] for number, epoch in numbered if metric in epoch}


def fold_records(run: Run) -> dict[Path, dict[str, Any]]:
    """Return the `fold.json` of each finished fold of the first repeat, by the fold's folder."""
    records = {}
    for path in run.folder.glob("folds/*/fold.json"):
        with suppress(OSError, ValueError):
            record = read_json(path)
            if isinstance(record, dict) and path.parent.name.isdecimal():
                records[path.parent] = record
    return records


def trained_at(run: Run) -> float:
    """Return when the last of those folds ended, in seconds since 1970, or 0 if none says."""
    return max((record.get("time", 0.0) for record in fold_records(run).values()), default=0.0)


def training_histories(run: Run) -> list[TrainingHistory]:
    """Return the history of each saved network, fold by fold. An estimator has none."""
    histories = []
    for folder, record in fold_records(run).items():
        has_own_loss = "training_step" in record.get("own_hooks", ())
        for path in model_cards(folder):
            with suppress(NeurofoldError):
                if epochs := read_card(path).history:
                    histories.append(TrainingHistory(int(folder.name), epochs, has_own_loss))
    return sorted(histories, key=lambda history: history.fold)
