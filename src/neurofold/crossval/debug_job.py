"""A job with `debug`: a brief trial on the first fold's training and validation examples.

It runs in this process, on one device. It opens no run, and so writes nothing but the store.
"""

import time
import traceback
from dataclasses import replace
from typing import Any

from neurofold.components.failures import failures_of, users_frames
from neurofold.config.job import Job, Outcome
from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import Settings
from neurofold.crossval.jobs import describe_failure, threads_limited
from neurofold.crossval.tuning import split_store
from neurofold.errors import NeurofoldError
from neurofold.prep.build import prepare
from neurofold.prep.store import Store
from neurofold.report.announce import announce_data, announce_notes
from neurofold.system.terminal import say
from neurofold.training.building import example_kind
from neurofold.training.fold import model_seed
from neurofold.training.learners import Learner, learner_for
from neurofold.training.task import Task, ignore_epochs, n_outputs, name_of_outputs


def debug_job(job: Job) -> Outcome:
    """Run the job's kind of debugging, and return how it ended."""
    say(f"\n{job}, budget={job.settings.budget.name}", "bold")
    try:
        with threads_limited(job.settings.trainer.threads):
            _debug(job)
    except Exception as error:
        return Outcome(error=describe_failure(error) + _users_traceback(error))
    return Outcome()


def _debug(job: Job) -> None:
    """Prepare the examples and check the model as `train` does, and then try the model."""
    settings = _for_one_fit(job.settings)
    kind = example_kind(settings)
    learner = learner_for(settings.model)
    is_network = learner.component.is_network
    if settings.debug == "overfit" and not is_network:
        raise NeurofoldError(
            f"debug=overfit needs a network, and {learner.component} is an estimator. "
            "Use debug=fast."
        )
    learner.claim_devices(settings.trainer, 0)

    started = time.perf_counter()
    store = prepare(settings, kind)
    store.keep_in_memory_if_under(settings.trainer.in_memory_mb)
    preparing = ("preparing", 1, time.perf_counter() - started)
    announce_data(store.info)
    announce_notes(job.notes)
    task = _first_task(store, settings)
    with learner.isolated(settings):
        announce_notes(learner.check(store, settings))
        if settings.debug != "overfit":  # whose batch is small
            learner.require_memory(store, settings, task.train.index.to_numpy())

    with learner.isolated(settings, task.seed):
        timings = _try_network(learner, task) if is_network else _try_estimator(learner, task)
    if settings.debug == "profile":
        _print_timings([preparing, *timings], learner.hardware(settings)["device"])


def _for_one_fit(settings: Settings) -> Settings:
    """Return the settings for one device, with the first candidate of `tune`. Say what changed."""
    trainer = settings.trainer
    if settings.launcher.name != "local" or trainer.devices * trainer.nodes > 1:
        say("Debugging runs in this process, on one device.")
    if choices := candidates(settings):
        chosen = ", ".join(f"{key}={value}" for key, value in choices[0].items())
        say(f"Debugging takes the first candidate of tune: {chosen}.")
        settings = with_choice(settings, choices[0])
    return replace(settings, trainer=replace(trainer, devices=1, nodes=1))


def _first_task(store: Store, settings: Settings) -> Task:
    """Return the task of the first model that `train` would fit."""
    fold = split_store(store, settings)[0]
    table = store.table
    train, val = table.iloc[fold.train], table.iloc[fold.val]
    channel = table["channel"].iloc[0] if settings.training.per_channel else ""
    if channel:
        train, val = train[train["channel"] == channel], val[val["channel"] == channel]
    return Task(store, train, val, settings, model_seed(settings.seed, fold, 0), channel)


def _try_network(learner: Learner, task: Task) -> list[tuple[str, int, float]]:
    """Debug a network. Return the time of each stage, if that is what was asked for."""
    from neurofold.training import debugging

    if task.settings.debug == "profile":
        return debugging.time_steps(task)
    if task.settings.debug == "overfit":
        debugging.overfit_one_batch(task)
    else:
        _score_one_batch(learner, debugging.fit_one_batch(task), task)
    return []


def _try_estimator(learner: Learner, task: Task) -> list[tuple[str, int, float]]:
    """Fit an estimator, which takes no batches, and score with it. Return the time of both."""
    started = time.perf_counter()
    model, _ = learner.fit(task, None, ignore_epochs)
    fitted = time.perf_counter()
    say(f"Training:   examples {(len(task.train), *task.store.shape)}")
    _score_one_batch(learner, model, task)
    return [("fitting", 1, fitted - started), ("scoring", 1, time.perf_counter() - fitted)]


def _score_one_batch(learner: Learner, model: Any, task: Task) -> None:
    """Score training examples in the way that test examples are scored, and print the shapes."""
    settings, store = task.settings, task.store
    values = store.read(task.train.index.to_numpy()[: settings.training.batch_size])
    device = learner.device(settings.trainer)
    outputs = n_outputs(store, settings)
    with failures_of(learner.component, "cannot score"):
        scores = learner.predict_finite(model, values, outputs, device)
    say(f"Scoring:    examples {values.shape}, {name_of_outputs(outputs)} {scores.shape}")


def _print_timings(timings: list[tuple[str, int, float]], device: str) -> None:
    """Print a row for each stage that ran."""
    total = sum(seconds for *_, seconds in timings)
    say(f"{f'On the {device}':<24} {'times':>5} {'ms each':>9} {'seconds':>8} {'share':>6}")
    for stage, times, seconds in timings:
        if times:
            each = 1000 * seconds / times
            say(f"{stage:<24} {times:>5} {each:>9.1f} {seconds:>8.2f} {seconds / total:>6.0%}")


def _users_traceback(error: BaseException | None) -> str:
    """Return the lines of the user's code that led to the error, or to its cause."""
    while error is not None:
        if frames := users_frames(error):
            return "\nIn your code:\n" + "".join(traceback.format_list(frames)).rstrip()
        error = error.__cause__
    return ""
