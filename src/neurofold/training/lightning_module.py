"""The LightningModule for a network that is not one itself: any built-in network, or a user's `nn.Module`.

It holds the steps and the optimiser, and nothing else. The curves, the schedule and early stopping are in the callback
of history.py, and resuming is in checkpoints.py, so that they also serve a user's own LightningModule, which takes
this one's place in `Trainer.fit` (see own_module.py).
"""

import numpy as np
import torch
from pytorch_lightning import LightningModule

from neurofold.config.settings import TrainingSettings
from neurofold.system.global_state import seed_everything
from neurofold.training.optimiser import build_optimiser
from neurofold.training.scaled import ScaledNetwork


class Classifier(LightningModule):
    """A batch is (examples as they are stored, class numbers). `model` scales the examples itself."""

    def __init__(self, model: ScaledNetwork, settings: TrainingSettings) -> None:
        super().__init__()
        self.model = model
        self.settings = settings

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        """The network's outputs for examples as they are stored, before scaling."""
        return self.model(values)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return build_optimiser(self.parameters(), self.settings)

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        values, labels = batch
        return self.model.network.loss(self(values), labels)

    def validation_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        """The outputs, which `History` scores once it has those of every batch."""
        return self(batch[0])


def seed_epoch(seed: int, epoch: int, rank: int) -> None:
    """Dropout and all other chance start afresh each epoch, so that resuming needs no random state."""
    seed_everything(int(np.random.default_rng([seed, epoch, rank]).integers(2**62)))
