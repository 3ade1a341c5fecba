"""Networks that predict a number: a planted one, which is 1000 plus the size of a 10 Hz tone."""

import json
import os
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import torch
from own_trainer import LIGHTNINGS_ADVICE, QUIET
from pytorch_lightning import LightningModule, Trainer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

import neurofold
from neurofold.cli.main import main
from neurofold.lightning import VMDCNN, AlexNet, ALSNet, KFoldDataModule, LeNet
from neurofold.training import debugging
from neurofold.training.classifiers import NetworkModule
from neurofold.training.persistence import load_fitted

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("without_mlflow"),
    pytest.mark.filterwarnings(*LIGHTNINGS_ADVICE),
]

READ = ["dataset.rate=128", "dataset.unit=uV", "signal.window_seconds=1", "protocol.folds=1"]
NUMBER = "dataset.target=score"
LEARN = ["training.epochs=15", "training.learning_rate=0.05", "training.batch_size=16"]
ONE_STEP = ["budget=quick", "training.epochs=1", "training.steps_per_epoch=1"]
BARE = QUIET | {"logger": False, "enable_checkpointing": False}
TONE = np.sin(2 * np.pi * 10 * np.arange(4 * 128) / 128)


def write_cohort(folder, seed):
    """Writes 20 people. The 5 patients' recordings are half as long as the others'."""
    random, rows = np.random.default_rng(seed), []
    for person in range(20):
        size, label = 10 + 2 * person, "control" if person % 4 else "als"
        signal = size * TONE + 3 * random.normal(size=(2, len(TONE)))
        path = folder / f"{seed}_{person}.npy"
        np.save(path, signal[:, :256] if label == "als" else signal)
        rows.append((path.name, path.stem, label, 1000 + size))
    table = folder / f"{seed}.csv"
    pd.DataFrame(rows, columns=["file", "subject", "label", "score"]).to_csv(table, index=False)
    return table


class Study:
    def __init__(self, folder):
        self.folder = folder
        self.table, self.other_table = write_cohort(folder, 0), write_cohort(folder, 1)

    def run(self, *keys, table=None, **arguments):
        table, keys = table or self.table, [*READ, *keys]
        return neurofold.cross_validate(table, overrides=keys, work_dir=self.folder, **arguments)

    def data(self, *keys, **arguments):
        keys = [*READ, NUMBER, *keys]
        return KFoldDataModule(self.table, overrides=keys, work_dir=self.folder, **arguments)

    def debug(self, mode, *keys):
        cohort = [f"work_dir={self.folder}", "dataset=cohort", f"dataset.table={self.table}"]
        return main(["train", *cohort, *READ, NUMBER, f"debug={mode}", *keys])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with patch.dict(os.environ):
        yield Study(tmp_path_factory.mktemp("numbers"))


class Loudness(nn.Module):
    def __init__(self, n_chans, n_outputs=1, squeeze=False):
        super().__init__()
        self.squeeze = squeeze
        self.gain = nn.Parameter(torch.ones(n_chans))
        self.head = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        outputs = self.head(self.gain * (x.std(dim=2) - 1))
        return outputs[:, 0] if self.squeeze else outputs


class OwnSteps(LightningModule):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.net = Loudness(n_chans, n_outputs)

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, batch_idx):
        return nn.functional.huber_loss(self(batch[0])[:, 0], batch[1])


class Broadcasts(OwnSteps):
    def training_step(self, batch, batch_idx):
        return nn.functional.mse_loss(self(batch[0]), batch[1])


class Bounded(OwnSteps):
    def forward(self, x):
        return self.net(x).sigmoid()


class Subclass(ALSNet):
    """It holds a second scaling of the target, inside that of any user's module."""


class Amplitude(nn.Linear):
    """For skorch, whose examples come in microvolts."""

    def __init__(self, shape):
        super().__init__(2, 1)
        self.shape = shape

    def forward(self, x):
        return super().forward(x.std(dim=2) / 10 - 2).reshape(self.shape)


def card_of(result, part="folds/0"):
    return json.loads((result.folder / part / "model-00.json").read_text())


def weights_of(result, part="folds/0"):
    return torch.load(result.folder / part / "model-00.pt", weights_only=True)


def assert_learnt(result):
    """The test people are predicted well, and so is a new signal by the saved model."""
    table = pd.read_csv(result.folder / "predictions.csv")
    assert (table["predicted"] - table["target"]).abs().mean() < 2  # the guess is off by 10
    saved = load_fitted(result.folder / "folds/0/model-00.json", trust=True)
    windows = np.tile(40 * TONE[:128], (3, 2, 1)).astype(np.float32)
    np.testing.assert_allclose(saved.probabilities(windows), np.full((3, 1), 1040), atol=3)


def notes_of(result):
    return (result.folder / "run.json").read_text()


@pytest.mark.parametrize(
    ("model", "keys"), [(Loudness, []), (Loudness, ["+model.squeeze=true"]), (OwnSteps, [])]
)
def test_a_users_network_learns_a_number_far_from_zero(model, keys, study):
    result = study.run(NUMBER, *LEARN, *keys, model=model)
    assert_learnt(result)
    first, *_, last = card_of(result)["history"]
    assert "val_balanced_accuracy" not in last
    assert last["val_mae"] < 2 < first["val_mae"]  # in the target's unit


@pytest.mark.parametrize("shape", [(-1, 1), (-1,)])
def test_a_skorch_regressor_learns_it_too(shape, study):
    skorch = pytest.importorskip("skorch")
    options = {"lr": 0.1, "max_epochs": 30, "train_split": None, "verbose": 0}
    net = skorch.NeuralNetRegressor(Amplitude, module__shape=shape, **options)
    assert_learnt(study.run(NUMBER, "model.takes=series", model=net))


@pytest.mark.parametrize(
    "experiment",
    [
        *("alsnet", "envelope_net", "dtcwt_ffnn", "dwt_ffnn"),
        *("vmd_cnn", "emd_cnn", "vmd_erp_cnn", "emd_erp_cnn"),
        *("scalogram_alexnet", "scalogram_lenet", "spectrogram_alexnet", "spectrogram_lenet"),
    ],
)
def test_each_network_takes_a_step(experiment, study, capsys):
    keys = [f"experiment={experiment}", *ONE_STEP, "training.batch_size=4", "signal.span=[0,2]"]
    keys += ["signal.epochs=windows"] if "erp" in experiment else []
    assert study.debug("fast", *keys) == 0
    assert "numbers (4, 1)" in capsys.readouterr().out


def test_the_test_peoples_numbers_change_no_weight(study):
    result = study.run(NUMBER, *ONE_STEP, model=Loudness)
    tested = set(pd.read_csv(result.folder / "predictions.csv", dtype=str)["subject"])
    table = pd.read_csv(study.table, dtype={"subject": str})
    table["score"] += 0.5 * table["subject"].isin(tested)  # which keeps the order, and so the folds
    table.to_csv(study.folder / "moved.csv", index=False)
    moved = study.run(NUMBER, *ONE_STEP, model=Loudness, table=study.folder / "moved.csv")
    assert tested <= set(table["subject"]) and moved.folder != result.folder
    torch.testing.assert_close(weights_of(moved), weights_of(result), rtol=0, atol=0)


def test_a_resumed_fit_ends_as_an_unbroken_one(study, monkeypatch):
    keys = [NUMBER, "training.epochs=3", "training.schedule=plateau"]
    keys += ["trainer.checkpoint_seconds=0"]
    unbroken = study.run(*keys, model=Loudness)
    epochs = []

    def note_and_interrupt_once(module):
        epochs.append(module.current_epoch)
        if len(epochs) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(NetworkModule, "on_train_epoch_start", note_and_interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        study.run(*keys, "rerun=1", model=Loudness)
    resumed = study.run(*keys, "rerun=1", model=Loudness)
    assert epochs == [0, 1, 2, 2]
    torch.testing.assert_close(weights_of(resumed), weights_of(unbroken), rtol=0, atol=0)


def test_tuning_and_a_refit_for_each_channel(study):
    keys = [NUMBER, "training.epochs=6", "training.batch_size=16", "training.patience=3"]
    keys += [
        "+tune.learning_rate=[1e-6,0.1]",
        "protocol.inner_folds=2",
        "signal.split_channels=true",
    ]
    result = study.run(*keys, "training.per_channel=true", "refit=true", model=Loudness)
    record = json.loads((result.folder / "refit/fold.json").read_text())
    assert list(record["choice"].values()) == [0.1]
    assert len(record["networks"]) == 2
    assert "val_mae" not in card_of(result, "refit")["history"][-1]
    sizes = np.repeat(np.arange(10, 50, 2), [2, 4, 4, 4] * 5)
    moments = weights_of(result, "refit")["target_moments"]
    np.testing.assert_allclose(moments, [1000 + sizes.mean(), sizes.std()], rtol=1e-5)


def test_two_ranks_learn_it(study):
    assert_learnt(study.run(NUMBER, *LEARN, "trainer=ddp", "trainer.threads=1", model=Loudness))


@pytest.mark.parametrize(
    ("model", "before", "after", "change"),
    [
        (None, [], [NUMBER], "predicts classes, and this one score"),
        (Subclass, [NUMBER], [], "predicts score, and this one classes"),
        (None, [NUMBER], [NUMBER], None),
    ],
)
def test_the_head_is_made_anew_for_another_kind_of_target(model, before, after, change, study):
    arguments = {"experiment": "alsnet", "model": model}
    source = study.run(*ONE_STEP, *before, "seed=1", table=study.other_table, **arguments)
    keys = [f"training.init_from={source.folder}", *after]
    keys += [] if model else ["training.learning_rate=1e-12"]
    result = study.run(*ONE_STEP, *keys, **arguments)
    theirs, ours = weights_of(source), weights_of(result)
    (body,) = [name for name in ours if name.endswith("body.0.weight")]
    (head,) = [name for name in ours if name.endswith("head.3.weight")]
    assert torch.allclose(ours[body], theirs[body], atol=0.01)
    assert torch.allclose(ours[head], theirs[head], atol=0.01) == (change is None)
    assert ("made anew" in notes_of(result)) == (change is not None)
    assert (change or "") in notes_of(result)
    if after:
        mean = study.data(*ONE_STEP).table("train")["target"].mean()
        assert float(ours["target_moments"][0]) == pytest.approx(mean)


def test_a_given_model_is_noticed(study):
    width = len(card_of(study.run(NUMBER))["features"])
    scaler = StandardScaler().fit(np.random.default_rng(0).normal(size=(5, width)))
    given = study.run(NUMBER, model=make_pipeline(FrozenEstimator(scaler), Ridge()))
    assert "fitted before this run" in notes_of(given)
    refitted = study.run(NUMBER, model=make_pipeline(scaler, Ridge()))
    assert "fitted before this run" not in notes_of(refitted)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Bounded, "cannot give a standardised number"),
        (nn.Sequential(nn.Flatten(), nn.Linear(256, 1), nn.ReLU()), "ends in a relu"),
        (Broadcasts, "broadcasting"),
        (nn.Sequential(nn.Flatten(), nn.Linear(256, 2)), "one number for each example"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_network_that_cannot_give_the_number_is_refused(model, message, study):
    with pytest.raises(neurofold.NeurofoldError, match=message):
        study.run(NUMBER, model=model)


def test_debugging(study, capsys, monkeypatch):
    net = ["representation=raw", "model=custom", "model._target_=planted_bugs.Net"]
    for keys in (net, ["experiment=baseline"]):
        assert study.debug("fast", *keys, "training.batch_size=8") == 0
        assert "numbers (8, 1)" in capsys.readouterr().out
    assert study.debug("profile", *net) == 0
    assert study.debug("overfit", *net) == 0
    assert "no error is above 0.25 standard deviations" in capsys.readouterr().out
    monkeypatch.setattr(debugging, "_OVERFIT_STEPS", 5)
    assert study.debug("overfit", *net, "+model.bug=constant") == 1
    output = "".join(capsys.readouterr())
    assert "an error is 1." in output and "The output ignores the input" in output


@pytest.mark.parametrize("balance", ["class", "person"])
def test_balance_ignores_the_diagnosis(balance, study):
    keys = [f"training.balance={balance}", "training.steps_per_epoch=100", "budget=quick"]
    data = study.data(*keys)
    target = data.table("train")["target"]
    labels = torch.cat([labels for _, labels in data.train_dataloader()]).numpy()
    drawn = pd.Series(labels * target.std(ddof=0) + target.mean()).round().value_counts(True)
    expected = (target if balance == "class" else target.drop_duplicates()).value_counts(True)
    np.testing.assert_allclose(drawn.sort_index(), expected.sort_index(), atol=0.005)


@pytest.mark.parametrize("kind", [ALSNet, VMDCNN, AlexNet, LeNet])
def test_the_modules_predict_in_the_targets_unit_in_a_plain_trainer(kind, study, tmp_path):
    experiment = "scalogram_alexnet" if kind in (AlexNet, LeNet) else "alsnet"
    keys = [*ONE_STEP, "protocol.val_fraction=0.2", "training.batch_size=4", "signal.span=[0,2]"]
    data = study.data(*keys, experiment=experiment)
    assert (data.n_outputs, data.classes) == (1, [])
    options = {"width": 0.02} if kind is AlexNet else {}
    module = kind(data.n_chans, data.n_outputs, data.n_times, **options)
    trainer = Trainer(max_epochs=1, **BARE)
    if kind is VMDCNN:
        trainer.fit(module, data.train_dataloader(), data.val_dataloader())
    else:
        trainer.fit(module, datamodule=data)
    assert set(trainer.callback_metrics) == {"train_loss", "val_loss", "val_mae"}
    trainer.save_checkpoint(tmp_path / "last.ckpt")

    loaded = kind.load_from_checkpoint(tmp_path / "last.ckpt")
    (scores,) = Trainer(**BARE).test(loaded, datamodule=data, verbose=False)
    predicted = torch.cat(Trainer(**BARE).predict(loaded, datamodule=data)).numpy()
    errors = predicted[:, 0] - data.table("test")["target"]
    variance = data.table("train")["target"].var(ddof=0)
    assert scores["test_mae"] == pytest.approx(errors.abs().mean(), rel=1e-3)
    assert scores["test_loss"] == pytest.approx((errors**2).mean() / variance, rel=1e-3)
