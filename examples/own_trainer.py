"""Train ALSNet on one fold in a Trainer of your own, and test it on people it has not seen."""

import os

from pytorch_lightning import Trainer, seed_everything
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import MLFlowLogger

from neurofold.lightning import ALSNet, KFoldDataModule

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
seed_everything(0)

# This is a synthetic cohort. For your own, write KFoldDataModule("patients.csv", ...).
data = KFoldDataModule(fold=0, experiment="alsnet", overrides=["budget=quick"])
model = ALSNet(n_chans=data.n_chans, n_outputs=data.n_outputs, n_times=data.n_times)

trainer = Trainer(
    max_epochs=8,
    callbacks=[EarlyStopping("val_loss"), ModelCheckpoint("checkpoints", monitor="val_loss")],
    logger=MLFlowLogger("alsnet", tracking_uri="sqlite:///mlflow.db"),
    log_every_n_steps=10,
)
trainer.fit(model, datamodule=data)
trainer.test(datamodule=data, ckpt_path="best")
