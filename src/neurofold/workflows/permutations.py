"""Run the whole cross-validation again with the labels shuffled over people."""

import numpy as np
import pandas as pd

from neurofold.evaluation.scoring import balanced_accuracies
from neurofold.settings.experiment import Settings
from neurofold.settings.parts import model_of
from neurofold.splits.folds import make_folds
from neurofold.splits.leaks import shuffle_labels
from neurofold.storage import runs
from neurofold.storage.files import write_json
from neurofold.storage.runs import Run
from neurofold.system.terminal import progress
from neurofold.training.fold import FoldRunner
from neurofold.workflows.nested import tune, tuned

_STREAM = 2**31  # keeps the shuffles apart from the folds' random numbers


def add_permutations(run: Run, runner: FoldRunner, settings: Settings) -> bool:
    """Bring the run up to `settings.permutations` shuffles, saving each. Returns whether any were added."""
    scores = run.permutations
    missing = range(len(scores), settings.permutations)
    with progress() as bar:
        for number in bar.track(missing, description="Shuffled labels"):
            random = np.random.default_rng([run.info.shuffle_seed, _STREAM, number])
            table = shuffle_labels(runner.store.table, random)
            validate = model_of(settings.model).is_network
            predictions = [
                runner.run(tuned(settings, tune(runner, settings, table, fold)), table, fold)[0]
                for fold in make_folds(table, settings.protocol, settings.seed, validate=validate)
            ]
            scores.append(balanced_accuracies(pd.concat(predictions), run.info.classes, run.info.aggregation))
            write_json(run.folder / runs.PERMUTATIONS, scores)
    return bool(missing)
