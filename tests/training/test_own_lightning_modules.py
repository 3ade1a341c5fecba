"""A user's LightningModule, against what a plain Lightning Trainer makes of it."""

import dataclasses
import json
import subprocess
import sys

import lightning_models as users
import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import StochasticWeightAveraging
from support import ROOT, train, write_npy_cohort

from neurofold.errors import NeurofoldError
from neurofold.storage.files import read_json
from neurofold.training.datamodule import TrainingBatches
from neurofold.training.history import seed_epoch
from neurofold.training.network_checks import check_network
from neurofold.training.trainer import fit_network

pytestmark = pytest.mark.filterwarnings(
    "ignore::pytorch_lightning.utilities.warnings.PossibleUserWarning", "ignore:.*LeafSpec"
)

SHORT = {"epochs": 6, "batch_size": 8}
AVERAGING = {"swa_lrs": 0.03, "swa_epoch_start": 2, "annealing_epochs": 2}
SWA = {"swa": {"_target_": "pytorch_lightning.callbacks.StochasticWeightAveraging", **AVERAGING}}


class Plain(pl.LightningModule):
    """What a Lightning user would write around an `nn.Module`."""

    def __init__(self, layers):
        super().__init__()
        self.layers = layers

    def forward(self, x):
        return self.layers(x)

    def training_step(self, batch, batch_idx):
        return torch.nn.functional.cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 1e-3)


class OwnLossWithAdam(users.OwnLoss):
    configure_optimizers = Plain.configure_optimizers


class OwnOptimiserWithCrossEntropy(users.OwnOptimiser):
    training_step = Plain.training_step


def fitted_by_lightning(make, task, callbacks=()):
    """On the same batches and random numbers."""
    values, labels = (
        task.store.read(np.arange(32)),
        torch.from_numpy(task.targets(task.store.table)),
    )
    spread = {"axis": (0, 2), "keepdims": True, "dtype": np.float64}
    examples = torch.from_numpy(
        (values - values[:16].mean(**spread)) / values[:16].std(**spread)
    ).float()

    class Batches:
        def __len__(self):
            return 2

        def __iter__(self):
            for batch in TrainingBatches(
                np.ones(16), task.settings.training, task.seed, lambda: trainer.current_epoch
            ):
                yield examples[batch.positions], labels[batch.positions]

    class Seed(pl.Callback):
        def on_train_epoch_start(self, trainer, module):
            seed_epoch(task.seed, trainer.current_epoch, 0)

    torch.manual_seed(task.seed)
    module = make(2, 2)
    silent = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = pl.Trainer(
        max_epochs=6,
        callbacks=[*callbacks, Seed()],
        num_sanity_val_steps=0,
        enable_model_summary=False,
        **silent,
    )
    validation = torch.utils.data.DataLoader(
        list(zip(examples[16:], labels[16:], strict=True)), batch_size=8
    )
    if not isinstance(module, users.Complete):
        module.validation_step = lambda *_: None
    trainer.fit(module, Batches(), validation)
    return module, trainer


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (users.Complete, users.Complete),
        (users.TwoOptimisers, users.TwoOptimisers),
        (users.Averaged, users.Averaged),
        (users.OwnLoss, OwnLossWithAdam),
        (users.OwnOptimiser, OwnOptimiserWithCrossEntropy),
    ],
)
def test_it_learns_what_plain_lightning_learns_even_if_interrupted(
    task_for, given, reference, tmp_path
):
    task = task_for(given, **SHORT)
    assert check_network(task.store, task.settings) == []
    expected, trainer = fitted_by_lightning(reference, task)
    model, history = fit_network(task)
    torch.testing.assert_close(model.network.module.state_dict(), expected.state_dict())
    assert len(history) == trainer.current_epoch
    assert_resumes(task, model, history, tmp_path)


def assert_resumes(task, model, history, folder):
    """After every epoch."""

    def interrupt(*_):
        raise KeyboardInterrupt

    for _ in history[1:]:
        with pytest.raises(KeyboardInterrupt):
            fit_network(task, folder / "model.ckpt", interrupt)
    resumed, resumed_history = fit_network(task, folder / "model.ckpt", interrupt)
    torch.testing.assert_close(resumed.state_dict(), model.state_dict(), rtol=0, atol=0)
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(h).drop(columns="time") for h in (resumed_history, history))
    )


def test_what_it_logs_joins_the_curves_and_decides_the_best_epoch(task_for):
    task = task_for(users.Complete, patience=9, **SHORT)
    model, history = fit_network(task)
    curves = pd.DataFrame(history)
    np.testing.assert_allclose(curves["shrinkage"], 0.9 ** np.arange(1, 6), rtol=1e-6)
    np.testing.assert_allclose(curves["learning_rate"], [0.05, 0.05, 0.025, 0.025, 0.0125])
    np.testing.assert_allclose(curves["val_accuracy"], curves["val_balanced_accuracy"])
    with torch.no_grad():
        own_loss = model(torch.from_numpy(task.store.read(np.arange(16, 32)))).square().mean()
    assert own_loss == pytest.approx(curves["val_loss"].min(), rel=1e-4)


@pytest.mark.parametrize("network", [users.layers, users.with_frozen_norm])
@pytest.mark.parametrize("is_averaged", [False, True])
def test_frozen_layers_and_weight_averaging_are_as_in_plain_lightning(
    task_for, network, is_averaged, tmp_path
):
    task = task_for(network, callbacks=SWA if is_averaged else {}, **SHORT)
    callbacks = [StochasticWeightAveraging(**AVERAGING)] if is_averaged else []
    expected, _ = fitted_by_lightning(lambda *sizes: Plain(network(*sizes)), task, callbacks)
    model, history = fit_network(task)
    torch.testing.assert_close(model.network.module.state_dict(), expected.layers.state_dict())
    assert len(history) == 6 + is_averaged
    if is_averaged:
        assert_resumes(task, model, history, tmp_path)


@pytest.mark.parametrize("statistics", ["running", "fresh"])
def test_a_frozen_batch_norm_keeps_its_statistics_and_the_user_is_told(task_for, statistics):
    def half_frozen(n_chans, n_outputs):
        return users.with_frozen_norm(n_chans, n_outputs).append(torch.nn.BatchNorm1d(n_outputs))

    task = task_for(half_frozen, norm_statistics=statistics, **SHORT)
    layers = fit_network(task)[0].network.module
    assert layers[1].running_var.tolist() == [1, 1, 1]
    assert layers[-1].running_var.max() < 0.5
    assert "1 layer(s) in evaluation mode" in check_network(task.store, task.settings)[0]


def test_alsnet_takes_weight_averaging_beside_its_own_schedule_and_statistics(task_for):
    task = task_for(
        users.layers, callbacks=SWA, schedule="cosine", norm_statistics="fresh", **SHORT
    )
    task = dataclasses.replace(
        task, settings=dataclasses.replace(task.settings, model={"name": "alsnet"})
    )
    model, history = fit_network(task)
    assert history[-1]["learning_rate"] == pytest.approx(AVERAGING["swa_lrs"])
    with torch.no_grad():
        scaled = model.scaler()(torch.from_numpy(task.store.read(np.arange(16))))
        means = model.network.body[:2](scaled).mean(dim=(0, 2))
    torch.testing.assert_close(model.network.body[2].running_mean, means)


class OfTheOtherPackage(
    type(
        "LightningModule",
        (torch.nn.Flatten,),
        {"__module__": "lightning.pytorch.core", "training_step": print},
    )
):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(256, 2)

    def forward(self, x):
        return self.layer(x.flatten(1))

    def training_step(self, batch):
        return self(batch[0]).sum()


@pytest.mark.parametrize(
    ("module", "keys", "reason"),
    [
        (users.OwnLoader, {}, "its own train_dataloader"),
        (users.ScalesInAHook, {}, "changes validation examples in on_before_batch_transfer"),
        (users.GivesAProbability, {}, "ends in a sigmoid"),
        (users.GivesProbabilities, {}, "ends in a softmax"),
        (users.BuiltLate, {}, "not in setup or configure_model"),
        (
            users.Complete,
            {"learning_rate": 0.1, "schedule": "cosine"},
            "learning_rate, training.schedule would do",
        ),
        (users.TwoOptimisers, {"gradient_clip": 1.0}, "cannot apply training.gradient_clip"),
        (OfTheOtherPackage, {}, "import pytorch_lightning as L"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_any_training(task_for, module, keys, reason):
    task = task_for(module, **keys)
    with pytest.raises(NeurofoldError, match=reason):
        check_network(task.store, task.settings)


def test_layers_made_in_setup_are_refused_before_the_first_step(task_for, monkeypatch):
    monkeypatch.setattr(users.GrowsInSetup, "training_step", lambda *_: pytest.fail("it trained"))
    with pytest.raises(NeurofoldError, match=r"projection\.bias in a hook"):
        fit_network(task_for(users.GrowsInSetup))


@pytest.mark.slow
def test_it_trains_on_two_ranks_and_predicts_in_a_new_process(
    tmp_path, monkeypatch, without_mlflow
):
    monkeypatch.chdir(ROOT / "tests")
    cohort = write_npy_cohort(tmp_path / "data", people=12, seconds=4)
    line = (
        "model=custom model._target_=lightning_models.PredictsLabels "
        "training.epochs=3 protocol.folds=2 trainer=ddp"
    )
    (run,) = train(
        tmp_path, f"{line} signal.window_seconds=1 trainer.checkpoint_seconds=0", *cohort
    )
    assert any("not by its predict_step" in note for note in run.info.notes)
    assert read_json(run.folder / "folds/0/fold.json")["own_hooks"] == [
        "predict_step",
        "training_step",
    ]
    code = (
        "import sys, neurofold\n"
        "scored = neurofold.predict(*sys.argv[1:3], fold=int(sys.argv[3]), rate=128, "
        "unit='uV', trust=True)\n"
        "print(scored.windows['p_als'].tolist())"
    )
    first = run.predictions.query("subject == 's0_0'")
    command = [
        sys.executable,
        "-c",
        code,
        run.folder,
        tmp_path / "data/r0.npy",
        str(first["fold"].iloc[0]),
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.splitlines()[-1]
    np.testing.assert_allclose(json.loads(printed), first["p_als"], atol=1e-6)
