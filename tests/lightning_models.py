"""LightningModules as users write them."""

import random

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, StochasticWeightAveraging
from torch import nn
from torch.nn.functional import cross_entropy
from torchmetrics.classification import MulticlassAccuracy


def layers(n_chans, n_outputs):
    body = [
        nn.Conv1d(n_chans, 3, 9, bias=False),
        nn.BatchNorm1d(3),
        nn.ReLU(),
        nn.Dropout(0.2),
        nn.AdaptiveAvgPool1d(1),
    ]
    return nn.Sequential(*body, nn.Flatten(), nn.Linear(3, n_outputs))


def with_frozen_norm(n_chans, n_outputs):
    network = layers(n_chans, n_outputs)
    network[1].eval()
    return network


class ForwardOnly(pl.LightningModule):
    def __init__(self, n_chans, n_outputs, rate=0.05):
        super().__init__()
        self.save_hyperparameters()
        self.layers = layers(n_chans, n_outputs)

    def forward(self, x):
        return self.layers(x) + torch.zeros(1, device=self.device)


class OwnLoss(ForwardOnly):
    def training_step(self, batch, batch_idx):
        x, y = batch
        warmth = min(1, (self.global_step + 1) / 6) / (1 + self.current_epoch)
        noise = 0.1 * np.random.rand() * random.random()
        return warmth * cross_entropy(self(x + noise), y, label_smoothing=0.3)


class OwnOptimiser(ForwardOnly):
    def configure_optimizers(self):
        optimiser = torch.optim.SGD(self.parameters(), self.hparams.rate, momentum=0.9)
        steps = self.trainer.estimated_stepping_batches
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: np.cos(step / steps))
        return {
            "optimizer": optimiser,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }


class Complete(OwnLoss):
    """Its scheduler and early stopping watch what it logs, and its checkpoint hooks keep state."""

    def __init__(self, n_chans, n_outputs, rate=0.05):
        super().__init__(n_chans, n_outputs, rate)
        self.accuracy = MulticlassAccuracy(n_outputs)
        self.shrinkage = 1.0

    def validation_step(self, batch, batch_idx):
        logits = self(batch[0])
        self.accuracy(logits, batch[1])
        self.log_dict({"val_loss": logits.square().mean(), "val/accuracy": self.accuracy})

    def on_after_batch_transfer(self, batch, dataloader_idx):
        return (-batch[0], batch[1]) if self.trainer.training else batch

    def on_train_epoch_end(self):
        self.shrinkage *= 0.9
        self.layers[-1].weight.data *= self.shrinkage
        self.log("shrinkage", self.shrinkage)

    def on_save_checkpoint(self, checkpoint):
        checkpoint["shrinkage"] = self.shrinkage

    def on_load_checkpoint(self, checkpoint):
        self.shrinkage = checkpoint["shrinkage"]

    def configure_callbacks(self):
        return EarlyStopping("val_loss", min_delta=100, patience=4)

    def configure_optimizers(self):
        optimiser = torch.optim.RMSprop(self.parameters(), self.hparams.rate)
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(
            optimiser, patience=1, threshold=1, factor=0.5
        )
        return {
            "optimizer": optimiser,
            "lr_scheduler": {"scheduler": plateau, "monitor": "val_loss"},
        }


class TwoOptimisers(ForwardOnly):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.automatic_optimization = False

    def training_step(self, batch, batch_idx):
        for optimiser in self.optimizers():
            optimiser.zero_grad()
            self.manual_backward(cross_entropy(self(batch[0]), batch[1]) / (1 + self.global_step))
            optimiser.step()

    def on_train_epoch_end(self):
        for scheduler in self.lr_schedulers():
            scheduler.step()

    def configure_optimizers(self):
        first, second = (
            torch.optim.Adam(self.layers[0].parameters()),
            torch.optim.SGD(self.layers[-1].parameters(), 1),
        )
        schedulers = torch.optim.lr_scheduler
        return [first, second], [
            schedulers.MultiStepLR(first, [1, 3]),
            schedulers.ExponentialLR(second, 0.5),
        ]


class Averaged(OwnLoss):
    def configure_optimizers(self):
        optimiser = torch.optim.SGD(self.parameters(), 0.1)
        return [optimiser], [torch.optim.lr_scheduler.StepLR(optimiser, 1, 0.8)]

    def configure_callbacks(self):
        return StochasticWeightAveraging(0.3, swa_epoch_start=2, annealing_epochs=2, device=None)


class OwnLoader(OwnLoss):
    def train_dataloader(self):
        return []


class ScalesInAHook(OwnLoss):
    def on_before_batch_transfer(self, batch, dataloader_idx):
        return batch[0] / 2, batch[1]


class GivesAProbability(OwnLoss):
    def forward(self, x):
        return self.layers(x).sigmoid()[:, 1:].squeeze(1)


class GivesProbabilities(OwnLoss):
    def forward(self, x):
        return self.layers(x).softmax(dim=1)


class GrowsInSetup(OwnLoss):
    def setup(self, stage):
        self.projection = nn.Linear(2, 2)


class BuiltLate(pl.LightningModule):
    def configure_model(self):
        self.layers = layers(2, 2)

    def forward(self, x):
        return self.layers(x)


class FailsOnRankOne(nn.Linear):
    def __init__(self, n_times, n_outputs):
        super().__init__(n_times, n_outputs)

    def forward(self, x):
        if self.training and torch.distributed.get_rank() == 1:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return super().forward(x[:, 0])


class PredictsLabels(OwnLoss):
    def predict_step(self, batch):
        return self(batch[0]).argmax(dim=1)
