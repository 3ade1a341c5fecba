"""Run the whole cross-validation again with the labels shuffled over people."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.job import Job
from neurofold.config.settings import Settings
from neurofold.crossval.resume import (
    fold_name,
    result_path,
    resumable_predictions,
    resumable_result,
    unfinished,
)
from neurofold.crossval.tuning import tune, tuned
from neurofold.evaluation.scoring import balanced_accuracies
from neurofold.splits.folds import make_folds
from neurofold.splits.leaks import shuffle_labels
from neurofold.storage import runs
from neurofold.storage.files import read_json, write_json
from neurofold.storage.runs import Run
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import progress
from neurofold.training.fold import FoldRunner

_STREAM = 2**31  # keeps the shuffles apart from the folds' random numbers
_SHUFFLES = "permutations"


def run_permutations(run: Run, runner: FoldRunner, job: Job) -> bool:
    """Run this job's share of the shuffles that the run lacks, keeping each. Returns whether it lacked any."""
    settings, workspace = job.settings, Workspace.at(job.settings.work_dir)
    missing = [
        n
        for n in range(len(run.permutations), settings.permutations)
        if n % job.shares == job.share
    ]
    with progress() as bar:
        for number in bar.track(missing, description="Shuffled labels"):
            with workspace.lock(f"{run.folder.name}-shuffle-{number}"):
                if number >= len(run.permutations):  # the same command may be running twice
                    resumable_result(
                        _folder(run, number),
                        partial(_shuffled_scores, run, runner, settings, number),
                    )
                collect_permutations(run, workspace)
    return bool(missing)


def collect_permutations(run: Run, workspace: Workspace) -> bool:
    """Move kept shuffles into the run's list, in order, up to the first that is missing. Returns whether any moved."""
    if not unfinished(run, _SHUFFLES).exists():
        return False
    with workspace.lock(f"{run.folder.name}-shuffles"):
        scores = run.permutations
        listed = len(scores)
        while (path := result_path(_folder(run, len(scores)))).exists():
            scores.append(read_json(path))
        if len(scores) > listed:
            write_json(run.folder / runs.PERMUTATIONS, scores)
    return len(scores) > listed


def has_unlisted_permutations(run: Run) -> bool:
    """Whether a shuffle that the run's list lacks has been begun, as by a command that asked for more of them."""
    folder, listed = unfinished(run, _SHUFFLES), len(run.permutations)
    return any(int(path.stem) >= listed for path in folder.glob("[0-9]*"))


def _folder(run: Run, number: int) -> Path:
    return unfinished(run, _SHUFFLES, str(number))


def _shuffled_scores(
    run: Run, runner: FoldRunner, settings: Settings, number: int
) -> dict[str, float | None]:
    random = np.random.default_rng([run.info.shuffle_seed, _STREAM, number])
    table, folder = shuffle_labels(runner.store.table, random), _folder(run, number)
    predictions = []
    for fold in make_folds(
        table, settings.protocol, settings.seed, validate=model_of(settings.model).is_network
    ):
        trials = tune(runner, settings, table, fold, folder / fold_name(fold))
        predictions.append(
            resumable_predictions(runner, tuned(settings, trials), table, fold, folder)
        )
    return balanced_accuracies(pd.concat(predictions), run.info.classes, run.info.aggregation)
