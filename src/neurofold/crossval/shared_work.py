"""How jobs share a run, and go on with it after a kill: who does what, the locks, and what is kept.

A run's work is its folds, the trials of each fold, and its permutations. Job `share` of `shares`
takes every `shares`-th piece. Each piece is done under a lock, since the same command may be
running twice, and is skipped if its result is on disk. A refit needs all the folds, and so falls to
the first job that finds them finished.

Work in progress lies below `unfinished/`. A trial or a permutation works in a folder there, and its
result then replaces that folder, as a JSON file of the same name.
"""

import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import BaseFileLock

from neurofold.config.job import Job
from neurofold.config.search_space import candidates
from neurofold.config.settings import Settings
from neurofold.splits.folds import Fold
from neurofold.storage import runs
from neurofold.storage.files import read_json, remove_partials, write_json
from neurofold.storage.runs import Run
from neurofold.storage.workspace import Workspace, take_if_free
from neurofold.system.terminal import progress
from neurofold.tracking.tracker import Tracker
from neurofold.training.learners import learner_for
from neurofold.training.model_card import FOLD_RECORD, fold_folder, has_refit, refit_folder

TRIALS = "tuning.json"


class SharedWork:
    """One job's view of a run's work."""

    def __init__(self, job: Job, run: Run, folds: list[Fold]) -> None:
        self.job = job
        self.run = run
        self.folds = folds
        self._workspace = Workspace.at(job.settings.work_dir)
        self.tracker = Tracker(run, self._workspace, job.settings.mlflow.experiment)
        self._unfinished = run.folder / "unfinished"
        self._permutations = self._unfinished / "permutations"

    # The run as a whole.

    def lock(self, *piece: object) -> BaseFileLock:
        """Return the lock of a piece of the work or, if none is named, of the run's own files."""
        return self._workspace.lock("-".join([self.run.folder.name, *map(str, piece)]))

    def start_tracking(self) -> None:
        """Show the run in MLflow as running, unless it is finished."""
        if self.run.finished:
            return
        with self.lock():
            if not self.run.finished:  # another job may have concluded it meanwhile
                self.tracker.start()

    def tidy_up(self) -> None:
        """Delete a finished run's work in progress, as far as its own files hold the results."""
        shutil.rmtree(self._unfinished / "folds", ignore_errors=True)
        # Another command may have asked for more permutations than this one.
        begun = [int(path.stem) for path in self._permutations.glob("[0-9]*")]
        if self.has_all_permutations() and max(begun, default=-1) < len(self.run.permutations):
            shutil.rmtree(self._unfinished, ignore_errors=True)

    # Folds and their trials.

    def spare_trials(self) -> list[tuple[Fold, dict[str, Any]]]:
        """Return this job's share of the trials, if some jobs have no fold of their own."""
        if self.run.finished or self.job.shares <= len(self.folds):
            return []
        trials = list(itertools.product(self.folds, candidates(self.job.settings)))
        return trials[self.job.share :: self.job.shares]

    def claim_folds(self) -> Iterator[Fold]:
        """Yield this job's unfinished folds. Each is locked until the next is asked for."""
        if self.run.finished:
            return
        for fold in self.folds[self.job.share :: self.job.shares]:
            with self.lock(fold.number):
                if self.is_finished(fold):
                    continue
                remove_partials(self.folder(fold))
                if fold.keeps_models:
                    self.tracker.start_fold(fold.number)
                yield fold
                if fold.keeps_models:
                    self.tracker.finish_fold(fold.number)

    def is_finished(self, fold: Fold) -> bool:
        """Return whether any job has finished the fold."""
        return (self.folder(fold) / FOLD_RECORD).exists()

    def folder(self, fold: Fold) -> Path:
        """Return the folder of the fold's results."""
        return fold_folder(self.run.folder, fold.repeat, fold.number)

    def models_folder(self, fold: Fold) -> Path | None:
        """Return the folder of the fold's models, or None if they are not kept."""
        return self.folder(fold) if fold.keeps_models else None

    def scratch_folder(self, fold: Fold) -> Path:
        """Return the folder of the fold's work in progress."""
        return self._unfinished / "folds" / fold.name

    def record_hardware(self, fold: Fold, settings: Settings) -> list[dict[str, str]]:
        """Record the hardware of this attempt at the fold, and return that of each attempt.

        On a cluster, a fit may be resumed on another device and in another precision.
        """
        learner = learner_for(settings.model)
        path = self.scratch_folder(fold) / "hardware.json"
        attempts = read_json(path) if path.exists() else []
        attempts.append(learner.hardware(settings))
        if learner.is_resumable:
            write_json(path, attempts)
        return attempts

    # The refit.

    def claim_refit(self) -> Iterator[Path]:
        """Yield the refit's folder, locked, if it is this job's to train.

        A job that shares the run does not wait for another that is training it.
        """
        if not self.run.finished or not lacks_refit(self.job, self.run):
            return
        lock = self.lock("refit")
        if self.job.shares == 1:
            lock.acquire()
        elif not take_if_free(lock):
            return
        try:
            if lacks_refit(self.job, self.run):
                folder = refit_folder(self.run.folder)
                remove_partials(folder)
                yield folder
        finally:
            lock.release()

    # Permutations.

    def has_all_permutations(self) -> bool:
        """Return whether the run lists as many permutations as the job asks for."""
        return len(self.run.permutations) >= self.job.settings.permutations

    def claim_permutations(self) -> Iterator[tuple[int, Path]]:
        """Yield the number of each permutation that is this job's to do, and a folder to work in.

        Each is locked until the next is asked for. Its scores go to `save_result`.
        """
        job = self.job
        missing = range(len(self.run.permutations), job.settings.permutations)
        share = [number for number in missing if number % job.shares == job.share]
        with progress() as bar:
            for number in bar.track(share, description="Shuffled labels"):
                folder = self._permutations / str(number)
                with self.lock("shuffle", number):
                    if number >= len(self.run.permutations) and read_result(folder) is None:
                        yield number, folder
                    self.collect_permutations()

    def collect_permutations(self) -> bool:
        """Add the kept scores to the run's list, up to the first gap. Return whether it grew."""
        if not self._permutations.exists():
            return False
        with self.lock("shuffles"):
            listed = self.run.permutations
            added = []
            for number in itertools.count(len(listed)):
                scores = read_result(self._permutations / str(number))
                if scores is None:
                    break
                added.append(scores)
            if added:
                write_json(self.run.folder / runs.PERMUTATIONS, listed + added)
        return bool(added)


def lacks_refit(job: Job, run: Run) -> bool:
    """Return whether the job asks for a refit that the run does not have yet."""
    return job.settings.refit and not has_refit(run.folder)


def save_result(folder: Path, result: Any) -> None:
    """Replace a folder of work in progress with its result."""
    write_json(folder.with_suffix(".json"), result)
    shutil.rmtree(folder, ignore_errors=True)


def read_result(folder: Path) -> Any:
    """Return the result of the work in this folder, or None if it has none yet."""
    path = folder.with_suffix(".json")
    return read_json(path) if path.exists() else None
