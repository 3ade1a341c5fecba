"""One job from recordings to conclusion. `run_cross_validation` shows all of it.

Whatever is on disk already is not done again, and several jobs may work on one run. Both are the
business of `SharedWork`, which hands this job its share of the work.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from neurofold.config.components import representation_of
from neurofold.config.job import Job
from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import Settings
from neurofold.crossval.given_models import given_model_notes
from neurofold.crossval.progress import EpochReporter, announce_run
from neurofold.crossval.refit import plan_refit, save_refit
from neurofold.crossval.results import has_outdated_scores, pool_folds, save_fold
from neurofold.crossval.run_folder import find_finished, open_run
from neurofold.crossval.shared_work import SharedWork, lacks_refit, save_result
from neurofold.crossval.tuning import folds_for, run_trial, score_folds, split_store, tuned_settings
from neurofold.prep.build import prepare
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold, permute_labels, refit_fold
from neurofold.storage.runs import Run
from neurofold.system.cores import may_use_gpu
from neurofold.system.terminal import say
from neurofold.tracking.background import connect_ahead
from neurofold.training.building import example_kind
from neurofold.training.ddp import Ranks
from neurofold.training.fold import FoldRunner, require_memory_to_train
from neurofold.training.learners import learner_for

_PERMUTATION_STREAM = 2**31  # keeps the permutations apart from the folds' random numbers


def run_cross_validation(
    job: Job, ranks: Ranks, slot: int, on_open: Callable[[SharedWork], None]
) -> Run:
    """Cross-validate the job's model on its cohort, and return the run.

    `ranks` are the processes that train a network together; with one device, this one alone.
    `slot` numbers the jobs that run at once on this machine, and so picks this job's GPUs.
    `on_open` is called once the run has a folder, so that a failure can be recorded for it.
    """
    # Settings that cannot work are refused before the long work, and so is a model that cannot.
    settings = job.settings
    kind = example_kind(settings)
    grid = [with_choice(settings, choice) for choice in candidates(settings)] or [settings]
    learner = learner_for(settings.model)
    if may_use_gpu(settings.trainer.accelerator):
        learner.claim_devices(settings.trainer, slot)

    # From recordings to examples, folds and a run folder.
    store = prepare(settings, kind)
    folds = split_store(store, settings)
    if not _is_done(job, store, folds):  # these load torch and Lightning
        connect_ahead(settings.work_dir)
        learner.claim_devices(settings.trainer, slot)
        job = _check_models(job, store, grid)
        job = replace(job, notes=(*job.notes, *given_model_notes(store, grid, folds[0])))
    run = open_run(job, store, folds)
    work = SharedWork(job, run, folds)
    on_open(work)
    announce_run(work, store)
    everybody = refit_fold(store.table, settings.protocol, settings.seed)
    if not run.finished or not work.has_all_permutations() or lacks_refit(job, run):
        store.keep_in_memory_if_under(settings.trainer.in_memory_mb)
        for candidate in grid:
            require_memory_to_train(store, candidate, [everybody] if settings.refit else folds)

    # Tune, fit, predict and save each fold.
    reporter = EpochReporter(work.tracker)
    runner = FoldRunner(store, ranks, reporter)
    work.start_tracking()
    # With more jobs than folds, all jobs first share out the trials, so that none is idle.
    for fold, choice in work.spare_trials():
        run_trial(work, runner, fold, choice)
    for fold in work.claim_folds():
        started = time.monotonic()
        tuned = tuned_settings(work, runner, fold)
        hardware = work.record_hardware(fold, tuned)
        with reporter.following(fold, tuned):
            predictions, models = runner.run(tuned, store.table, fold, work.models_folder(fold))
        save_fold(work, fold, tuned, predictions, models, hardware)
        if fold.keeps_models:
            seconds = time.monotonic() - started
            say(f"{run.info.title}: fold {fold.number} finished in {seconds:.0f} s.")

    # Pool the predictions, score them, conclude, and tell MLflow.
    conclude_run(work, store)

    # Train one more model on everybody, as the folds were trained. It changes no score.
    for folder in work.claim_refit():
        plan = plan_refit(work)
        with reporter.following(None, plan.settings):
            epochs = plan.followed_epochs
            models = list(runner.fit_each(plan.settings, store.table, everybody, folder, epochs))
        save_refit(work, plan, models)

    # Do it all again with permuted labels, for the distribution of the score under chance.
    lacked_permutations = not work.has_all_permutations()
    for number, folder in work.claim_permutations():
        random = np.random.default_rng([run.info.shuffle_seed, _PERMUTATION_STREAM, number])
        table = permute_labels(store.table, random)
        scores = score_folds(runner, settings, table, folds_for(table, settings), folder)
        save_result(folder, scores)
    if lacked_permutations and work.has_all_permutations():
        # The first call came before the permutations. This one adds their scores to the run, where
        # the test against chance finds them, and tells MLflow again.
        conclude_run(work, store, has_changed=True)
    return run


def conclude_run(work: SharedWork, store: Store, *, has_changed: bool = False) -> None:
    """Pool and score the folds if all are finished, and bring MLflow up to date.

    The conclusion is drawn by `evaluation.conclusion.conclude`, when `pool_folds` has
    `write_results` write metrics.json. `has_changed` has MLflow told again of a finished run.
    """
    run = work.run
    with work.lock():
        is_outdated = run.finished and has_outdated_scores(run)
        is_ready = not run.finished and all(work.is_finished(fold) for fold in work.folds)
        if is_outdated or is_ready:
            pool_folds(work, store)
        has_changed |= work.collect_permutations()
        if run.finished:
            work.tidy_up()
            work.tracker.finish(again=is_outdated or has_changed)


def conclude_without_training(job: Job, run: Run) -> None:
    """Conclude a run that other jobs have trained. This machine needs no device to train on."""
    store = prepare(job.settings, example_kind(job.settings))
    folds = split_store(store, job.settings)
    conclude_run(SharedWork(job, run, folds), store)


def _is_done(job: Job, store: Store, folds: list[Fold]) -> bool:
    """Return whether nothing is left to train, and no part of the user's has to be looked at."""
    settings = job.settings
    own_code = learner_for(settings.model).code_to_fit(settings)
    own_code += representation_of(settings.representation).foreign_code
    if own_code or settings.training.init_from is not None:
        return False
    run = find_finished(settings, store, folds)
    if run is None:
        return False
    return len(run.permutations) >= settings.permutations and not lacks_refit(job, run)


def _check_models(job: Job, store: Store, grid: list[Settings]) -> Job:
    """Refuse a candidate whose model cannot take the examples. Return the job with their notes."""
    notes = list(job.notes)
    for candidate in grid:
        learner = learner_for(candidate.model)
        with learner.isolated(candidate):
            notes += learner.check(store, candidate)
    return replace(job, notes=tuple(dict.fromkeys(notes)))
