"""One job from recordings to metrics. Whatever is on disk already is not done again."""

import itertools
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.config.components import model_of
from neurofold.config.job import Job
from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import Settings, TrainerSettings
from neurofold.config.stages import STAGE_VERSIONS, versions_of
from neurofold.crossval.hardware import precision_notes, record_hardware
from neurofold.crossval.method_tables import fold_ranking, write_method_tables
from neurofold.crossval.pairing import example_kind
from neurofold.crossval.permutations import (
    collect_permutations,
    has_unlisted_permutations,
    run_permutations,
)
from neurofold.crossval.progress import ReportingRunner, duration
from neurofold.crossval.results import write_results
from neurofold.crossval.resume import discard, fold_name, unfinished
from neurofold.crossval.run_folder import open_run
from neurofold.crossval.tuning import trial_name, trial_score, tune, tuned
from neurofold.evaluation.scoring import balanced_accuracies
from neurofold.notes import Note
from neurofold.prep.build import prepare
from neurofold.prep.store import Store
from neurofold.report.announce import announce_data
from neurofold.splits.folds import Fold, make_folds
from neurofold.splits.sites import with_sites
from neurofold.storage import runs
from neurofold.storage.files import read_json, remove_partials, write_json
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table, write_table
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import progress, say, tell, warn
from neurofold.tracking.tracker import Tracker
from neurofold.training.ddp import Ranks
from neurofold.training.estimators import new_estimator
from neurofold.training.fold import FoldRunner
from neurofold.training.footprint import require_memory_to_train
from neurofold.training.persistence import Fitted, fold_folder, unsaved_notes
from neurofold.training.task import isolated

_FOLD_RECORD = "fold.json"  # written last: a fold that has it is finished
_TRIALS = "tuning.json"
_FOLDS_AT_WORK = "folds"
_MINUTES_WORTH_A_WARNING = 5


@dataclass(frozen=True)
class CrossValidation:
    job: Job
    run: Run
    folds: list[Fold]
    runner: FoldRunner
    tracker: Tracker

    @classmethod
    def open(cls, job: Job, ranks: Ranks, slot: int = 0) -> "CrossValidation":
        settings = job.settings
        kind = example_kind(settings)
        is_network = model_of(settings.model).is_network
        grid = _each_candidate(settings)  # a bad grid is refused before the long work
        if is_network:
            from neurofold.training.devices import claim_share

            claim_share(settings.trainer, slot)
        store = prepare(settings, kind)
        # Likewise a model that cannot take these examples.
        notes = [note for candidate in grid for note in _check_model(store, candidate)]
        job = replace(job, notes=tuple(dict.fromkeys([*job.notes, *notes])))
        folds = _folds_of(store, settings)
        run = open_run(job, store, folds)
        tracker = Tracker(run, Workspace.at(settings.work_dir), settings.mlflow.experiment)
        return cls(job, run, folds, ReportingRunner(store, ranks), tracker)

    @classmethod
    def reopen(cls, job: Job, run: Run) -> "CrossValidation":
        """For `conclude` alone, on a machine that may have no device to train on."""
        settings, workspace = job.settings, Workspace.at(job.settings.work_dir)
        store = prepare(settings, example_kind(settings))
        folds = _folds_of(store, settings)
        runner = FoldRunner(store, Ranks(TrainerSettings(), workspace.cache))
        return cls(job, run, folds, runner, Tracker(run, workspace, settings.mlflow.experiment))

    def complete(self) -> None:
        """Run this job's folds, and then its permutations."""
        job, run, settings = self.job, self.run, self.job.settings
        if job.share == 0:
            self._announce()
        if not run.finished or not self._has_all_permutations():
            self.runner.store.keep_in_memory_if_under(settings.trainer.in_memory_mb)
            for candidate in _each_candidate(settings):
                with isolated(candidate):
                    require_memory_to_train(self.runner.store, candidate, self.folds)
        if not run.finished:
            with self._lock():
                if not run.finished:
                    self.tracker.start()
            if job.shares > len(
                self.folds
            ):  # jobs without a fold of their own can still take trials
                for fold, choice in list(itertools.product(self.folds, candidates(settings)))[
                    job.share :: job.shares
                ]:
                    self._run_trial(fold, choice)
            for fold in self.folds[job.share :: job.shares]:
                with self._lock(fold):
                    if not self._is_finished(fold):
                        self._run_fold(fold)
        self.conclude()
        if run_permutations(run, self.runner, job) and self._has_all_permutations():
            self.conclude(has_changed=True)

    def conclude(self, *, has_changed: bool = False) -> None:
        """Pool the results if all folds are finished, and bring MLflow up to date. This trains nothing."""
        run = self.run
        with self._lock():
            is_outdated = run.finished and self._has_outdated_scores()
            if is_outdated or (not run.finished and all(map(self._is_finished, self.folds))):
                self._pool()
            has_changed |= collect_permutations(run, self.tracker.workspace)
            if run.finished:
                discard(run, _FOLDS_AT_WORK)
                self.tracker.finish(again=is_outdated or has_changed)
            if run.finished and self._has_all_permutations() and not has_unlisted_permutations(run):
                discard(run)

    def _has_all_permutations(self) -> bool:
        return len(self.run.permutations) >= self.job.settings.permutations

    def _is_finished(self, fold: Fold) -> bool:
        return (self._folder(fold) / _FOLD_RECORD).exists()

    def _at_work(self, fold: Fold) -> Path:
        return unfinished(self.run, _FOLDS_AT_WORK, fold_name(fold))

    def _has_outdated_scores(self) -> bool:
        """Whether metrics.json was written by another version of the scoring, or before the cohort's table changed."""
        now = Run(self.run.folder)  # another job may have pooled it since it was opened
        return now.info.stages.get("scoring") != STAGE_VERSIONS["scoring"]

    def _folder(self, fold: Fold) -> Path:
        return fold_folder(self.run.folder, fold.repeat, fold.number)

    def _lock(self, fold: Fold | None = None) -> Any:
        suffix = "" if fold is None else f"-{fold.number}"
        return self.tracker.workspace.lock(self.run.folder.name + suffix)

    def _announce(self) -> None:
        info = self.run.info
        announce_data(info)
        if info.shared_subjects:
            warn(
                f"LEAKY: {info.shared_subjects} people are on both sides of a split, so these scores "
                "will not hold on a new patient. protocol=subject keeps people apart."
            )
        done = sum(map(self._is_finished, self.folds))
        if self.run.finished:
            say(f"Finished before: {self.run.folder}")
        elif done:
            say(f"Resuming: {done} of {len(self.folds)} folds are finished.")
        elif info.budget == "paper" and model_of(self.job.settings.model).is_network:
            self._announce_time()

    def _announce_time(self) -> None:
        from neurofold.crossval.forecast import longest_seconds
        from neurofold.training.devices import uses_gpu

        if not uses_gpu(self.job.settings.trainer):
            with isolated(self.job.settings):
                seconds = longest_seconds(self.runner.store, self.job.settings, self.folds)
            if seconds >= 60 * _MINUTES_WORTH_A_WARNING:
                expected = duration(seconds)
                warn(
                    f"budget=paper with no GPU: expect up to about {expected}. budget=cpu is made for two cores."
                )

    def _run_fold(self, fold: Fold) -> None:
        folder, info, table = self._folder(fold), self.run.info, self.runner.store.table
        started = time.monotonic()
        remove_partials(folder)
        is_kept = fold.repeat == 0  # later repeats add predictions, not models or MLflow runs
        if is_kept:
            self.tracker.start_fold(fold.number)
        settings = self._tuned_settings(fold)
        hardware = record_hardware(settings, self._at_work(fold))
        with progress() as bar:
            epochs = bar.add_task(f"Fold {fold.number}", total=settings.training.epochs)

            def on_epoch(channel: str, history: list[dict[str, float]], is_saved: bool) -> None:
                bar.update(
                    epochs, completed=len(history), description=f"Fold {fold.number} {channel}"
                )
                if is_saved and is_kept:
                    self.tracker.log_epochs(fold.number, channel, history)

            predictions, models = self.runner.run(
                settings, table, fold, folder if is_kept else None, on_epoch
            )
        write_table(folder / runs.PREDICTIONS, predictions)
        scores = {
            f"{level}_balanced_accuracy": value
            for level, value in balanced_accuracies(
                predictions, info.classes, info.aggregation
            ).items()
            if value is not None
        }
        record = {
            "time": time.time(),
            "scores": scores,
            "imf_ranking": fold_ranking(settings, models),
            **hardware,
        }
        write_json(folder / _FOLD_RECORD, record | _own_hooks(models[0]))
        if is_kept:
            self.tracker.finish_fold(fold.number)
            say(f"{info.title}: fold {fold.number} finished in {time.monotonic() - started:.0f} s.")

    def _tuned_settings(self, fold: Fold) -> Settings:
        settings, path = self.job.settings, self._folder(fold) / _TRIALS
        if settings.tune and not path.exists():
            for choice in candidates(settings):
                self._run_trial(fold, choice)
            write_json(
                path,
                tune(self.runner, settings, self.runner.store.table, fold, self._at_work(fold)),
            )
        return tuned(settings, read_json(path)) if settings.tune else settings

    def _run_trial(self, fold: Fold, choice: dict[str, Any]) -> None:
        """Unless it is kept already. If another job is running it, this waits for that job."""
        with self.tracker.workspace.lock(
            f"{self.run.folder.name}-{fold_name(fold)}-{trial_name(choice)}"
        ):
            if not (self._folder(fold) / _TRIALS).exists():
                trial_score(
                    self.runner,
                    self.job.settings,
                    self.runner.store.table,
                    fold,
                    choice,
                    self._at_work(fold),
                )

    def _pool(self) -> None:
        remove_partials(self.run.folder)
        kept = {fold.number: self._folder(fold) for fold in self.folds if fold.repeat == 0}
        rankings = {
            number: read_json(folder / _FOLD_RECORD)["imf_ranking"]
            for number, folder in kept.items()
        }
        trials = {
            number: read_json(folder / _TRIALS)
            for number, folder in kept.items()
            if self.job.settings.tune
        }
        records = [read_json(self._folder(fold) / _FOLD_RECORD) for fold in self.folds]
        info, notes = self.run.info, [*unsaved_notes(self.run.folder), *precision_notes(records)]
        for note in notes:
            tell(note)
        self.run.write_info(replace(info, notes=list(dict.fromkeys([*info.notes, *notes]))))
        write_method_tables(self.run, self.runner.store, rankings, trials)
        write_results(
            self.run,
            pd.concat([read_table(self._folder(f) / runs.PREDICTIONS) for f in self.folds]),
        )
        self.run.write_info(replace(self.run.info, stages=info.stages | versions_of("scoring")))


def _folds_of(store: Store, settings: Settings) -> list[Fold]:
    if settings.protocol.name == "site":
        store.table = with_sites(
            store.table, pd.DataFrame(store.info.recordings)
        )  # permutations need them too
    return make_folds(
        store.table, settings.protocol, settings.seed, validate=model_of(settings.model).is_network
    )


def _each_candidate(settings: Settings) -> list[Settings]:
    """The settings under each choice of `tune`, or as they are if nothing is tuned."""
    return [with_choice(settings, choice) for choice in candidates(settings) or [{}]]


def _check_model(store: Store, settings: Settings) -> list[Note]:
    if not model_of(settings.model).is_network:
        with isolated(settings):
            new_estimator(store, settings)
        return []
    from neurofold.training.trainer import check_network

    with isolated(settings):
        return check_network(store, settings)


def _own_hooks(fitted: Fitted) -> dict[str, list[str]]:
    """For the methods paragraph, which must not name our optimiser where a LightningModule brought its own."""
    if not fitted.card.is_network:
        return {}
    from neurofold.training.own_module import own_hooks

    return {"own_hooks": hooks} if (hooks := own_hooks(fitted.model)) else {}
