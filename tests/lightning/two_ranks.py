"""A user's script for two ranks, with Lightning's defaults. Each rank writes down what it saw."""

import json
import sys
from pathlib import Path

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import MLFlowLogger

from neurofold.lightning import ALSNet, KFoldDataModule


class Watched(ALSNet):
    def on_train_batch_start(self, batch, batch_idx):
        if self.current_epoch == 0:
            seen.extend(batch[0][:, 0, 0].tolist())


work, database, *overrides = sys.argv[1:]
seen = []
data = KFoldDataModule(overrides=overrides, work_dir=work)
model = Watched(data.n_chans, data.n_outputs, data.n_times)
best = ModelCheckpoint("checkpoints", monitor="val_loss")
trainer = Trainer(
    accelerator="cpu",
    devices=2,
    strategy="ddp",
    max_epochs=2,
    callbacks=[EarlyStopping("val_loss"), best],
    logger=MLFlowLogger("two ranks", tracking_uri=f"sqlite:///{database}"),
)
trainer.fit(model, datamodule=data)
(tested,) = trainer.test(datamodule=data, ckpt_path="best")
predicted = torch.cat(trainer.predict(datamodule=data, ckpt_path="best"))

examples, labels = map(torch.cat, zip(*data.test_dataloader(), strict=True))
own_loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(examples, labels), 4)
(shared_out,) = trainer.test(dataloaders=own_loader, ckpt_path="best")

record = {
    "seen": seen,
    "tested": tested,
    "shared_out": shared_out,
    "predicted": predicted.tolist(),
    "best": best.best_model_path,
}
Path(f"rank-{trainer.global_rank}.json").write_text(json.dumps(record))
