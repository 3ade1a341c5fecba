"""What a call sets for the whole process is put back, also if the call fails."""

import logging
import os
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from support import write_npy_cohort

import neurofold
from neurofold.system.global_state import global_state_kept, seed_everything, seeded


def draw():
    return random.random(), np.random.random(), torch.rand(1).item()


def settings():
    return [
        dict(os.environ),
        logging.root.level,
        list(logging.root.handlers),
        signal.getsignal(signal.SIGINT),
        torch.get_num_threads(),
    ]


def test_a_seeded_block_repeats_and_does_not_disturb_the_draws_around_it():
    seed_everything(1)
    expected = [draw(), draw()]
    seed_everything(1)
    first = draw()
    with seeded(1):
        assert draw() == first
        draw(), draw()
    assert [first, draw()] == expected


def test_the_settings_are_put_back_after_an_error(monkeypatch):
    monkeypatch.setenv("CHANGED", "before")
    monkeypatch.setenv("REMOVED", "before")
    before = settings()
    with pytest.raises(ZeroDivisionError), global_state_kept():
        os.environ.update(CHANGED="after", ADDED="after")
        del os.environ["REMOVED"]
        logging.root.setLevel(logging.CRITICAL)
        logging.root.handlers[:] = [logging.NullHandler()]
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        torch.set_num_threads(torch.get_num_threads() + 1)
        raise ZeroDivisionError
    assert settings() == before


def test_another_thread_does_not_get_its_numbers_again_after_a_call():
    seed_everything(1)
    expected = [draw() for _ in range(4)]
    seed_everything(1)
    with ThreadPoolExecutor(1) as other_thread:
        drawn = [other_thread.submit(draw).result()]
        with global_state_kept():
            drawn.append(other_thread.submit(draw).result())
            with seeded(1):
                draw()
            drawn.append(other_thread.submit(draw).result())
        drawn.append(other_thread.submit(draw).result())
    assert drawn == expected


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["baseline", "alsnet"])
def test_beside_another_thread_a_call_still_draws_none_of_the_programs_numbers(work, experiment):
    keys = [*write_npy_cohort(work / "data", people=12)[2:], "protocol.folds=2"]
    keys += ["training.epochs=1", "budget=quick"] if experiment == "alsnet" else []
    table = work / "data/people.csv"
    seed_everything(1)
    expected = draw()
    seed_everything(1)
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(int).result()
        result = neurofold.cross_validate(
            table, experiment=experiment, overrides=keys, work_dir=work
        )
        neurofold.predict(result.folder, work / "data/r0.npy", rate=128, unit="uV")
        neurofold.load_model(result.folder)
        neurofold.compare(result.folder).report(work / "report")
    assert draw() == expected
