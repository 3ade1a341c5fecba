"""What a user does with neurofold.lightning in a Trainer of their own."""

import os
from unittest.mock import patch

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import MLFlowLogger
from sklearn.metrics import balanced_accuracy_score

from neurofold.lightning import VMDCNN, AlexNet, ALSNet, KFoldDataModule, LeNet

LIGHTNINGS_ADVICE = (
    "ignore::lightning_fabric.utilities.warnings.PossibleUserWarning",
    "ignore:.*LeafSpec",
)
QUIET = {"accelerator": "cpu", "enable_progress_bar": False, "enable_model_summary": False}
SMALL = (
    "budget=quick protocol.folds=2 protocol.val_fraction=0.3 signal.window_seconds=1 "
    "training.batch_size=4 training.steps_per_epoch=2"
)
# Each module with its options, and the keys that give it examples.
MODULES = {
    "alsnet": (ALSNet, {}, "model=alsnet"),
    "erp_cnn": (VMDCNN, {"filters": 2}, "model=erp_cnn"),
    "lenet": (LeNet, {}, "model=lenet representation=scalogram representation.size=16"),
    "alexnet": (
        AlexNet,
        {"width": 0.02},
        "model=alexnet representation=spectrogram representation.size=67",
    ),
}


def overrides(name, line=""):
    _, options, keys = MODULES[name]
    words = f"{SMALL} {keys} {line}".split()
    words += [f"model.{key}={value}" for key, value in options.items()]
    return list({word.partition("=")[0]: word for word in words}.values())


def module_for(name, data, **more):
    kind, options, _ = MODULES[name]
    torch.manual_seed(0)
    sizes = {"n_chans": data.n_chans, "n_outputs": data.n_outputs, "n_times": data.n_times}
    return kind(**sizes, **options, **more)


def fit_and_test(name, people, work, new_trainer=Trainer, **keys):
    """Takes a module through the manual's example, and checks all that it leaves behind."""
    data = KFoldDataModule(people, overrides=overrides(name), work_dir=work)
    module = module_for(name, data)
    best = ModelCheckpoint(work / name, monitor="val_loss")
    with patch.dict(os.environ, MLFLOW_DISABLE_TELEMETRY="true"):
        (database,) = work.glob("mlflow/*.db")
        logger = MLFlowLogger(
            name, tracking_uri=f"sqlite:///{database}", artifact_location=str(work / "artifacts")
        )
        # No loss falls by so much, so the second epoch is the last.
        stop = EarlyStopping("val_loss", min_delta=1e6, patience=1)
        trainer = new_trainer(max_epochs=5, callbacks=[stop, best], logger=logger, **QUIET | keys)
        trainer.fit(module, datamodule=data)
        assert trainer.current_epoch == 2
        (validated,) = trainer.validate(datamodule=data, ckpt_path="best", verbose=False)
        (tested,) = trainer.test(datamodule=data, ckpt_path="best", verbose=False)
        probabilities = torch.cat(trainer.predict(datamodule=data, ckpt_path="best")).cpu()
        logged = logger.experiment.get_run(logger.run_id).data

    assert validated["val_loss"] == pytest.approx(float(best.best_model_score), rel=1e-4)
    assert set(logged.metrics) >= {"train_loss", "val_loss", "val_balanced_accuracy", "test_loss"}
    assert logged.params["n_times"] == str(data.n_times)
    predicted = [data.classes[number] for number in probabilities.argmax(dim=1)]
    expected = balanced_accuracy_score(data.table("test")["label"], predicted)
    assert tested["test_balanced_accuracy"] == pytest.approx(expected)

    loaded = type(module).load_from_checkpoint(best.best_model_path, "cpu", weights_only=True)
    assert loaded.hparams == module.hparams
    with torch.no_grad():
        logits = torch.cat([loaded.eval()(examples) for examples, _ in data.test_dataloader()])
    tolerance = 0.05 if "precision" in keys else 1e-5
    torch.testing.assert_close(logits.softmax(dim=1), probabilities, atol=tolerance, rtol=0)
