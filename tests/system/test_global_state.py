"""What a call sets for the whole process is put back, also if the call fails."""

import logging
import os
import random
import signal

import numpy as np
import pytest
import torch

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
