import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
import torch
from support import settings_of, write_npy_cohort

from neurofold.config.settings import TrainerSettings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.prep.build import prepare
from neurofold.training import devices
from neurofold.training.datamodule import TrainingBatches, example_weights
from neurofold.training.history import epochs_since_best, learning_rate
from neurofold.training.scaled_network import scaled_network
from neurofold.training.task import Task
from neurofold.training.trainer import fit_network

TABLE = pd.DataFrame({"subject": list("aaaaaabbcc"), "label": list("xxxxxxxxyy")})


def drawn(balance, epoch=0, rank=0, ranks=1, **training):
    settings = TrainingSettings(batch_size=4, **training)
    return [
        b.positions
        for b in TrainingBatches(
            example_weights(TABLE, balance), settings, 0, lambda: epoch, rank, ranks
        )
    ]


def test_an_unbalanced_epoch_is_a_fresh_shuffle_that_ranks_share_out():
    whole = np.concatenate(drawn("none"))
    assert sorted(whole) == list(range(10))
    assert whole.tolist() != np.concatenate(drawn("none", epoch=1)).tolist()
    shares = [drawn("none", rank=rank, ranks=2) for rank in range(2)]
    assert len(shares[0]) == len(shares[1])
    assert min(len(batch) for share in shares for batch in share) >= 2
    assert sorted(np.concatenate(shares[0] + shares[1])) == list(range(10))


@pytest.mark.parametrize(
    ("balance", "expected"), [("class", [150, 50, 200]), ("person", [100, 100, 200])]
)
def test_balancing_gives_classes_and_people_their_share(balance, expected):
    counts = (
        TABLE["subject"]
        .iloc[np.concatenate(drawn(balance, steps_per_epoch=100))]
        .value_counts()
        .sort_index()
    )
    np.testing.assert_allclose(counts, expected, atol=3)


def test_the_plateau_schedule_matches_torchs():
    losses = [5, 4, 4.1, 4.2, 4.3, 4.1, 4.4, 4.5, 3, *[3.5] * 11]
    optimiser = torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=1e-3)
    reference = torch.optim.lr_scheduler.ReduceLROnPlateau(
        optimiser, patience=4, threshold=0, eps=0
    )
    history = []
    for loss in losses:
        rate = learning_rate(TrainingSettings(schedule="plateau"), history)
        assert rate == pytest.approx(optimiser.param_groups[0]["lr"])
        history.append({"val_loss": loss, "learning_rate": rate})
        reference.step(loss)
    assert rate == pytest.approx(1e-6)


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    line = (
        f"experiment=alsnet work_dir={folder} budget=quick training.crop=200 "
        "training.steps_per_epoch=3"
    )
    settings = settings_of(
        f"{line} trainer.checkpoint_seconds=0", *write_npy_cohort(folder / "data")
    )
    store = prepare(settings, "series")
    return Task(store, store.table.iloc[:24], store.table.iloc[24:48], settings, seed=1)


def changed(task, **training):
    settings = dataclasses.replace(
        task.settings, training=dataclasses.replace(task.settings.training, **training)
    )
    return dataclasses.replace(task, settings=settings)


def assert_same_weights(one, other):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("model", [{"name": "alsnet"}, {"name": "erp_cnn", "filters": 4}])
def test_a_resumed_fit_ends_exactly_where_an_uninterrupted_one_does(task, model, tmp_path):
    task = changed(
        task, epochs=6, schedule="plateau", plateau_patience=1, patience=9, scaling="standard"
    )
    task = changed(task, crop=200 if model["name"] == "alsnet" else None)
    task = dataclasses.replace(task, settings=dataclasses.replace(task.settings, model=model))
    expected, history = fit_network(task)

    def interrupt(task, so_far, is_saved):
        if len(so_far) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_network(task, tmp_path / "a.ckpt", interrupt)
    seen = []
    resumed, resumed_history = fit_network(
        task, tmp_path / "a.ckpt", lambda _, so_far, __: seen.append(len(so_far))
    )
    assert seen == [4, 5]
    assert [e["val_loss"] for e in resumed_history] == [e["val_loss"] for e in history]
    assert_same_weights(resumed, expected)


def test_early_stopping_returns_the_best_epoch_even_if_it_was_before_a_break(task, tmp_path):
    contrary = task.val.assign(label=task.val["label"].map({"als": "control", "control": "als"}))
    task = changed(
        dataclasses.replace(task, val=contrary), epochs=40, patience=2, schedule="constant"
    )
    model, history = fit_network(task)
    assert len(history) < 40
    assert epochs_since_best(history) == 2
    assert_same_weights(
        model, fit_network(changed(task, epochs=len(history) - 2, patience=None))[0]
    )
    assert len(fit_network(task)[1]) == len(history)  # nothing carries over to the next fit

    def interrupt(_, so_far, __):
        if len(so_far) == len(history) - 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_network(task, tmp_path / "a.ckpt", interrupt)
    assert (tmp_path / "a.ckpt").exists()
    resumed, resumed_history = fit_network(task, tmp_path / "a.ckpt")
    assert len(resumed_history) == len(history)
    assert_same_weights(resumed, model)


def test_scaling_is_fitted_on_the_training_part_alone(task):
    model, _ = fit_network(changed(task, epochs=1, scaling="standard"))
    values = task.store.read(task.train.index.to_numpy())
    np.testing.assert_allclose(model.scale.ravel(), values.std(axis=(0, 2)), rtol=1e-5)
    np.testing.assert_allclose(model.offset.ravel(), values.mean(axis=(0, 2)), atol=1e-5)


@pytest.mark.parametrize("precision", ["32", "bf16-mixed"])
def test_training_lowers_the_loss(task, precision):
    trainer = dataclasses.replace(task.settings.trainer, precision=precision)
    _, history = fit_network(
        dataclasses.replace(task, settings=dataclasses.replace(task.settings, trainer=trainer))
    )
    assert history[-1]["train_loss"] < history[0]["train_loss"]


def test_a_diverging_fit_says_what_to_change(task):
    with pytest.raises(NeurofoldError, match="learning_rate"):
        fit_network(changed(task, learning_rate=1e30))


def test_scaling_assumes_no_device():
    model = scaled_network({"name": "alsnet"}, (1, 900), 2, [], "asinh").to("meta").eval()
    assert model.probabilities(torch.zeros(3, 1, 900, device="meta")).shape == (3, 2)


@pytest.mark.parametrize(
    ("gpus", "accelerator", "expected"), [(0, "auto", False), (2, "auto", True), (2, "cpu", False)]
)
def test_the_default_trainer_finds_a_gpu(monkeypatch, gpus, accelerator, expected):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    assert devices.uses_gpu(TrainerSettings(accelerator)) is expected


def test_asking_for_a_missing_gpu_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(NeurofoldError, match="trainer=cpu"):
        devices.uses_gpu(TrainerSettings("gpu"))


def test_gains_below_min_delta_do_not_hold_off_the_plateau():
    settings = TrainingSettings(schedule="plateau", plateau_patience=2, plateau_min_delta=0.1)
    history = [{"val_loss": loss, "learning_rate": 1.0} for loss in (1, 0.96, 0.92)]
    assert learning_rate(settings, history) == pytest.approx(0.1)
    assert learning_rate(dataclasses.replace(settings, plateau_min_delta=0.05), history) == 1


def test_training_ends_when_the_rate_falls_below_its_minimum(task):
    spent = changed(
        task,
        epochs=9,
        schedule="plateau",
        plateau_patience=1,
        plateau_min_delta=9,
        min_learning_rate=1e-5,
    )
    assert [epoch["learning_rate"] for epoch in fit_network(spent)[1]] == pytest.approx(
        [1e-3, 1e-3, 1e-4, 1e-5]
    )


def test_one_saturated_window_does_not_set_the_batch_norm_statistics(task):
    store = copy.copy(task.store)
    store._memory = task.store.read(store.table.index.to_numpy()).copy()
    task = changed(
        dataclasses.replace(task, store=store), epochs=1, batch_size=4, steps_per_epoch=None
    )
    task = changed(task, scaling="none", balance="none", learning_rate=1e-9)
    clean = fit_network(task)[0].network.body[2].running_var
    store._memory[0] *= 100
    fresh = fit_network(task)[0].network.body[2].running_var
    running = fit_network(changed(task, norm_statistics="running"))[0].network.body[2].running_var
    assert (fresh / clean).max() < 2
    assert (running / clean).median() > 10


def test_the_heads_statistics_are_those_of_the_training_part_under_the_kept_weights(task):
    model, _ = fit_network(changed(task, epochs=3, patience=1, balance="none"))
    network = model.network
    with torch.no_grad():
        values = (
            torch.from_numpy(task.store.read(task.train.index.to_numpy())) / model.scale
        ).asinh()
        hidden = network.head[:2](network.body(values).amax(dim=-1))
    torch.testing.assert_close(
        network.head[2].running_mean, hidden.mean(dim=0), atol=1e-3, rtol=1e-3
    )
    torch.testing.assert_close(
        network.head[2].running_var, hidden.var(dim=0, correction=0), atol=1e-3, rtol=1e-3
    )
