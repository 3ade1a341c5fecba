"""The DataModule and the four LightningModules, in a plain Trainer and under `train`."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import torch
from own_trainer import LIGHTNINGS_ADVICE, MODULES, QUIET, fit_and_test, module_for
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import CSVLogger
from support import ROOT, settings_of

import neurofold
from neurofold.lightning import ALSNet, KFoldDataModule, LeNet

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings(*LIGHTNINGS_ADVICE)]

BARE = QUIET | {"logger": False, "enable_checkpointing": False}
EACH_ONCE = "training.steps_per_epoch=null training.balance=none"


@pytest.fixture(autouse=True)
def environment_kept():
    """Lightning leaves its seed and more in the environment."""
    with patch.dict(os.environ, MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_CONFIGURE_LOGGING="false"):
        yield


def whole(loader):
    return map(torch.cat, zip(*loader, strict=True))


class Batches(Callback):
    def __init__(self):
        self.seen, self.losses = [], []

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self.seen.append(batch[0])
        self.losses.append(float(outputs["loss"]))


def test_the_example_runs_and_is_the_one_in_the_manual(work, monkeypatch):
    example = ROOT / "examples/own_trainer.py"
    code = example.read_text()
    assert len(code.splitlines()) < 30
    assert code in (ROOT / "docs/tutorials/own-model.md").read_text()
    monkeypatch.chdir(work)
    shutil.copy(next(work.glob("mlflow/*.db")), "mlflow.db")  # an empty store, to save seconds
    trainer = runpy.run_path(str(example))["trainer"]
    logged = trainer.logger.experiment.get_run(trainer.logger.run_id).data.metrics
    assert logged["test_balanced_accuracy"] > 0.6
    assert len(list(work.glob("checkpoints/*.ckpt"))) == 1


@pytest.mark.parametrize("name", MODULES)
def test_each_module_is_fitted_stopped_saved_logged_and_tested(name, study):
    table = pd.read_csv(study.work / "data/people.csv")
    people = [
        neurofold.Recording(
            np.load(study.work / "data" / file), subject=subject, label=label, rate=128, unit="uV"
        )
        for file, subject, label in table.to_numpy()
    ]
    fit_and_test(name, people, study.work)


def test_two_ranks_share_each_batch_and_score_each_example_once(study, tmp_path):
    keys = study.keys("alsnet", EACH_ONCE)
    database = shutil.copy(next(study.work.glob("mlflow/*.db")), tmp_path)
    script = Path(__file__).with_name("two_ranks.py")
    ended = subprocess.run(
        [sys.executable, script, study.work, database, *keys],
        cwd=tmp_path,
        env=os.environ | {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    ranks = [json.loads((tmp_path / f"rank-{rank}.json").read_text()) for rank in (0, 1)]

    data = study.data(line=EACH_ONCE)
    examples, _ = whole(data.train_dataloader())
    assert sorted(ranks[0]["seen"] + ranks[1]["seen"]) == sorted(examples[:, 0, 0].tolist())
    module = ALSNet.load_from_checkpoint(ranks[0]["best"])
    (alone,) = Trainer(**BARE).test(module, datamodule=data, verbose=False)
    predicted = torch.cat(Trainer(**BARE).predict(module, datamodule=data))
    for rank in ranks:
        assert rank["tested"] == pytest.approx(alone, rel=1e-4)
        assert rank["shared_out"] == pytest.approx(alone, rel=1e-4)
        np.testing.assert_allclose(rank["predicted"], predicted, atol=1e-5)


def test_the_people_of_each_part_are_those_of_train(study):
    result = study.run()
    splits = pd.read_csv(result.folder / "splits.csv")
    for fold in (0, 1):
        data = study.data(fold=fold)
        people = {part: set(data.table(part)["subject"]) for part in ("train", "val", "test")}
        assert sum(map(len, people.values())) == len(set.union(*people.values())) == 12
        for part in people:
            rows = splits[(splits["fold"] == fold) & (splits["role"] == part)]
            assert set(data.table(part)["recording"]) == set(rows["recording"])
        tested = result.predictions[result.predictions["fold"] == fold]
        assert data.table("test")["subject"].tolist() == tested["subject"].tolist()
    sizes = (data.n_folds, data.n_chans, data.n_times, data.n_outputs, data.sfreq, data.classes)
    assert sizes == (2, 2, 128, 2, 128, ["control", "als"])


def test_without_a_trainer_the_loaders_scale_by_the_training_part(study):
    stored = study.data(line=f"{EACH_ONCE} training.scaling=none")
    data = study.data(line=f"{EACH_ONCE} training.scaling=standard")
    training, _ = whole(stored.train_dataloader())
    deviation, mean = torch.std_mean(training, dim=(0, 2), correction=0, keepdim=True)
    for part, loader in {"val": "val", "test": "predict"}.items():
        raw, _ = whole(getattr(stored, f"{part}_dataloader")())
        examples, labels = whole(getattr(data, f"{loader}_dataloader")())
        torch.testing.assert_close(examples, (raw - mean) / deviation)
        assert [data.classes[label] for label in labels] == data.table(part)["label"].tolist()

    Trainer(fast_dev_run=True, **BARE).fit(module_for("alsnet", data), datamodule=data)
    loader = data.train_dataloader()
    (first, _), (second, _) = whole(loader), whole(loader)
    assert not torch.equal(first, second)
    torch.testing.assert_close(first.sort(dim=0).values, second.sort(dim=0).values)
    torch.testing.assert_close(first.std(dim=(0, 2), correction=0), torch.ones(2))


@pytest.mark.filterwarnings("ignore:You requested to overfit")
def test_overfit_batches_learns_one_batch_by_heart(study):
    data, batches = study.data(line="training.batch_size=8"), Batches()
    trainer = Trainer(overfit_batches=1, max_epochs=15, callbacks=[batches], **BARE)
    trainer.fit(module_for("alsnet", data), datamodule=data)
    assert len(batches.seen) == 15
    assert all(torch.equal(batch, batches.seen[0]) for batch in batches.seen)
    assert batches.losses[-1] < 0.2 * batches.losses[0]


def test_the_logged_losses_are_those_of_the_epoch(study, tmp_path):
    data, batches = study.data(), Batches()
    module = module_for("alsnet", data)
    keys = BARE | {"logger": CSVLogger(tmp_path), "gradient_clip_val": 1.0}
    Trainer(max_epochs=2, callbacks=[batches], **keys).fit(module, datamodule=data)
    logged = pd.read_csv(next(tmp_path.rglob("metrics.csv"))).groupby("epoch").max()
    means = np.reshape(batches.losses, (2, 2)).mean(axis=1)
    np.testing.assert_allclose(logged["train_loss"], means, rtol=1e-5)
    examples, labels = whole(data.val_dataloader())
    with torch.no_grad():
        logits = module.eval()(examples)
    loss = torch.nn.functional.cross_entropy(logits, labels, weight=1 / labels.bincount())
    assert logged["val_loss"].iloc[-1] == pytest.approx(float(loss), rel=1e-4)


@pytest.mark.parametrize("name", MODULES)
def test_train_runs_the_same_class_and_the_defaults_are_the_papers(name, study, monkeypatch):
    kind, fitted = MODULES[name][0], []
    monkeypatch.setattr(kind, "on_fit_start", lambda module: fitted.append(type(module)))
    study.run(name, "seed=2 protocol.folds=1 training.epochs=1")
    assert fitted == [kind]

    paper = settings_of(f"experiment=alsnet budget=paper {MODULES[name][2]}")
    defaults = kind.__init__.__kwdefaults__
    assert defaults["learning_rate"] == paper.training.learning_rate
    for option in defaults.keys() - {"learning_rate", "n_freqs"}:
        assert defaults[option] == paper.model[option]


def test_a_subclass_can_be_cross_validated(study):
    keys = [*study.cohort.split(), "signal.window_seconds=1", "protocol.folds=1"]
    result = study.cross_validate(model=Smoothed, overrides=[*keys, "training.epochs=2"])
    model = neurofold.load_model(result, trust=True)
    assert model(torch.randn(3, 2, 128)).shape == (3, 2)


class Smoothed(ALSNet):
    def training_step(self, batch, batch_idx):
        return torch.nn.functional.cross_entropy(self(batch[0]), batch[1], label_smoothing=0.1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda study: study.data(fold=2).setup(), "fold=2 does not exist.*0 to 1"),
        (lambda study: study.data().table("valid"), 'Give "train", "val" or "test"'),
        (lambda _: KFoldDataModule(overrides="seed=1").setup(), "overrides takes a list"),
        (lambda _: ALSNet(1, 0, 100), "n_outputs=0 is too few"),
        (lambda _: LeNet(1, 2, 8), "at least 16"),
    ],
)
def test_a_mistake_is_named(mistake, message, study):
    with pytest.raises(neurofold.NeurofoldError, match=message):
        mistake(study)
