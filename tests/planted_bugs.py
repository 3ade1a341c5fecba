"""A small network, with one of the mistakes that people make."""

import time

import torch
from pytorch_lightning import Callback, LightningModule
from pytorch_lightning.callbacks import EarlyStopping
from torch import nn

SLOW_SECONDS = 0.02


class Net(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, bug="none"):
        super().__init__()
        self.bug = bug
        self.body = nn.Linear(n_chans * n_times, 16)
        self.head = nn.Linear(16, n_outputs)

    def forward(self, x):
        hidden = self.body(x.flatten(1)).tanh()
        if self.bug == "shape" and self.training:
            hidden = hidden.reshape(7, 11, 13)
        if self.bug == "in_place" and self.training:
            hidden += 1
        if self.bug == "slow":
            time.sleep(SLOW_SECONDS)
        if self.bug == "constant":
            hidden = 0 * hidden
        if self.bug == "log":
            hidden = hidden.log()
        if self.bug == "detached":
            hidden = hidden.detach()
        if self.bug == "mixing":
            hidden = hidden - hidden.mean(dim=0)
        if self.bug == "evaluation" and not self.training:
            hidden = -hidden
        logits = self.head(hidden)
        return logits.softmax(dim=1) if self.bug == "softmax" else logits


class Manual(LightningModule):
    """It optimises by hand, and would stop after its second epoch."""

    def __init__(self, n_chans, n_times, n_outputs, bug="none"):
        super().__init__()
        self.automatic_optimization = False
        self.net = Net(n_chans, n_times, n_outputs, bug)

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, batch_idx):
        self.optimizers().zero_grad()
        loss = nn.functional.cross_entropy(self(batch[0]), batch[1])
        self.manual_backward(loss)
        if self.net.bug != "no_step":
            self.optimizers().step()
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=1e-2)

    def configure_callbacks(self):
        return EarlyStopping("val_loss", min_delta=100, patience=1)


class Refusing(Callback):
    def on_train_start(self, trainer, pl_module):
        raise RuntimeError("the callback ran")
