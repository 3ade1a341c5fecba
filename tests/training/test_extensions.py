import dataclasses

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from support import settings_of, write_npy_cohort

from neurofold.components.serialising import target_of
from neurofold.config.settings import AugmentSettings
from neurofold.errors import NeurofoldError
from neurofold.prep.build import prepare
from neurofold.training.datamodule import augmented
from neurofold.training.network_checks import check_network
from neurofold.training.scaled_network import new_network
from neurofold.training.task import Task
from neurofold.training.trainer import fit_network

SGD = "training.optimiser._target_=torch.optim.SGD"
SIGNALS = np.random.default_rng(0).normal(5, 2, size=(400, 3, 100)).astype(np.float32)


def callback(kind, **options):
    words = [
        f"_target_=pytorch_lightning.callbacks.{kind}",
        *(f"{key}={value}" for key, value in options.items()),
    ]
    return " ".join(f"+training.callbacks.{kind}.{word}" for word in words)


@pytest.fixture(scope="module")
def task_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extensions")
    cohort = write_npy_cohort(folder / "data", seconds=4)
    common = (
        f"work_dir={folder} signal.window_seconds=1 trainer.checkpoint_seconds=0 "
        "training.balance=none"
    )
    linear = {"name": "custom", "family": "network", "takes": "series"} | {
        "_target_": target_of(
            lambda: torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(256, 2))
        )
    }

    def make(line=""):
        settings = dataclasses.replace(
            settings_of(f"representation=raw {common} {line}", *cohort), model=linear
        )
        store = prepare(settings, "series")
        return Task(store, store.table.iloc[:16], store.table.iloc[16:], settings, seed=1)

    return make


def test_the_optimiser_its_options_weight_decay_and_clipping_match_a_plain_loop(task_of):
    options = (
        "+training.optimiser.momentum=0.9 +training.optimiser.nesterov=true "
        "training.weight_decay=0.2"
    )
    task = task_of(
        f"{SGD} {options} training.gradient_clip=0.5 training.epochs=4 training.learning_rate=0.1"
    )
    torch.manual_seed(task.seed)
    plain, values = new_network(task.store, task.settings), task.store.read(np.arange(16))
    plain.fit_scaling([values])
    optimiser = torch.optim.SGD(
        plain.parameters(), 0.1, momentum=0.9, nesterov=True, weight_decay=0.2
    )
    for _ in range(4):
        optimiser.zero_grad()
        logits = plain(torch.from_numpy(values))
        torch.nn.functional.cross_entropy(
            logits, torch.from_numpy(task.targets(task.train))
        ).backward()
        torch.nn.utils.clip_grad_norm_(plain.parameters(), 0.5)
        optimiser.step()
    torch.testing.assert_close(fit_network(task)[0].state_dict(), plain.state_dict())


def test_standard_callbacks_monitor_our_metrics_and_resume_where_they_were(task_of, tmp_path):
    stop = callback("EarlyStopping", monitor="val_loss", patience=4, min_delta=100)
    keep = callback("ModelCheckpoint", monitor="val_balanced_accuracy", mode="max")
    task = task_of(f"{stop} {keep} {callback('LearningRateMonitor')} training.augment.noise=0.5")
    expected, history = fit_network(task)
    assert len(history) == 5
    assert history[-1]["lr-Adam"] == pytest.approx(1e-3)

    def interrupt(task, so_far, is_saved):
        if len(so_far) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_network(task, tmp_path / "model.ckpt", interrupt)
    resumed, resumed_history = fit_network(task, tmp_path / "model.ckpt")
    assert [epoch["val_loss"] for epoch in resumed_history] == [
        epoch["val_loss"] for epoch in history
    ]
    torch.testing.assert_close(resumed.state_dict(), expected.state_dict(), rtol=0, atol=0)
    assert len(list(tmp_path.glob("model-callbacks/**/*.ckpt"))) == 1


def test_only_training_batches_are_augmented_and_they_may_hold_one_example(task_of):
    task = task_of("training.augment.gain=3 training.batch_size=1 training.epochs=1")
    trained, validated = [], []

    class Watch(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            assert module(batch[0]).shape == (1, 2)
            trained.append(batch[0])

        def on_validation_batch_start(self, trainer, module, batch, index):
            validated.append(batch[0])

    task.settings.training.callbacks = {"watch": {"_target_": target_of(Watch)}}
    fit_network(task)
    stored = task.store.read(np.arange(32))
    np.testing.assert_array_equal(torch.cat(validated), stored[16:])
    assert len(trained) == 16
    assert not np.isin(torch.cat(trained)[:, 0, 0], stored[:16, 0, 0]).any()


def changed(**settings):
    return augmented(SIGNALS, AugmentSettings(**settings), 100, np.random.default_rng(1))


def test_gain_and_polarity_multiply_each_example_by_one_number():
    gains, signs = changed(gain=2) / SIGNALS, changed(polarity=True) / SIGNALS
    assert np.ptp(gains, axis=(1, 2)).max() < 1e-5
    np.testing.assert_allclose(np.percentile(np.log2(gains), [0, 50, 100]), [-1, 0, 1], atol=0.1)
    assert set(signs.mean(axis=(1, 2))) == {-1, 1}


def test_noise_follows_each_channels_spread():
    assert (changed(noise=0.25) - SIGNALS).std() == pytest.approx(0.5, rel=0.02)


def test_a_shift_moves_all_channels_together_by_up_to_its_seconds():
    lags = [
        next(
            lag
            for lag in range(-20, 21)
            if np.array_equal(new[:, 30:70], old[:, 30 + lag : 70 + lag])
        )
        for new, old in zip(changed(shift=0.05), SIGNALS, strict=True)
    ]
    assert set(lags) == set(range(-5, 6))


def test_channel_dropout_flattens_channels_and_never_all():
    is_flat = np.ptp(changed(channel_dropout=0.3), axis=-1) == 0
    assert is_flat.mean() == pytest.approx(0.3 - 0.3**3 / 3, abs=0.04)
    assert not (np.ptp(changed(channel_dropout=0.99), axis=-1) == 0).all(axis=1).any()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{SGD} +training.optimiser.betas=3", "SGD cannot be built: TypeError"),
        ("+training.optimiser.lr=0.1", "Write training.learning_rate"),
        ("+training.callbacks.stop._target_=builtins.dict", "not a Callback"),
        (callback("EarlyStopping", monitor="val_auc"), "val_balanced_accuracy"),
        ("training.augment.shift=50", "in seconds"),
    ],
)
def test_a_mistake_is_explained(task_of, line, message):
    with pytest.raises(NeurofoldError, match=message):
        task = task_of(line)
        check_network(task.store, task.settings)
        fit_network(task)
