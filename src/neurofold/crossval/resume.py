"""Results that are kept until a longer piece of work ends, so that a kill or a time limit loses little."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.splits.folds import Fold
from neurofold.storage.files import read_json, write_json
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table, write_table
from neurofold.training.fold import FoldRunner


def unfinished(run: Run, *names: str) -> Path:
    """A folder for work in progress. A run that has done all that was asked of it has none."""
    return run.folder.joinpath("unfinished", *names)


def discard(run: Run, *names: str) -> None:
    """Delete work in progress, once its result is in the run's own files."""
    shutil.rmtree(unfinished(run, *names), ignore_errors=True)


def resumable_result(folder: Path | None, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, or returned before. It may work in `folder`, which is deleted afterwards.

    The result is JSON, in a file beside the folder. With no folder, nothing is kept.
    """
    if folder is None:
        return compute()
    path = result_path(folder)
    if path.exists():
        return read_json(path)
    result = compute()
    write_json(path, result)
    shutil.rmtree(folder, ignore_errors=True)
    return result


def result_path(folder: Path) -> Path:
    """Where `resumable_result` keeps the result of the work in `folder`."""
    return folder.with_suffix(".json")


def resumable_predictions(
    runner: FoldRunner, settings: Settings, table: pd.DataFrame, fold: Fold, folder: Path | None
) -> pd.DataFrame:
    """A fold's predictions, from a model that is not wanted afterwards. A network resumes from its checkpoint."""
    if folder is None:
        return runner.run(settings, table, fold)[0]
    path, models = folder / f"{fold_name(fold)}.csv", folder / f"{fold_name(fold)}-models"
    if path.exists():
        return read_table(path)
    predictions, _ = runner.run(
        settings, table, fold, models if model_of(settings.model).is_network else None
    )
    write_table(path, predictions)
    shutil.rmtree(models, ignore_errors=True)
    return predictions


def fold_name(fold: Fold) -> str:
    """Tells a fold from the others of its run, those of other repeats included."""
    return f"fold-{fold.repeat}-{fold.number}"
