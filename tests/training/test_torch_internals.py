"""Each test fails when torch or Lightning changes something private that we rely on.

Those that need two ranks are in test_training_on_clusters.py, for a lost peer and a layer that
cannot repeat, and in doctor/test_doctor.py, for the count of process groups.
"""

import pytest
import pytorch_lightning as pl
import torch

from neurofold.training import torch_internals

pytestmark = pytest.mark.filterwarnings(
    "ignore::pytorch_lightning.utilities.warnings.PossibleUserWarning", "ignore:.*LeafSpec"
)

BATCHES = torch.utils.data.DataLoader(torch.ones(2, 1))


class OnAPlateau(pl.LightningModule):
    """Its loss never falls, so its scheduler halves the rate after each epoch but the first."""

    def __init__(self, is_automatic=True):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)
        self.automatic_optimization = is_automatic
        self.seen = []

    def training_step(self, batch):
        self.seen.append((self.current_epoch, self.global_step))
        self.log("loss", 1.0)
        if self.automatic_optimization:
            return self.layer(batch).sum()
        return self.optimizers().step()

    def configure_optimizers(self):
        optimiser = torch.optim.SGD(self.parameters(), 1.0)
        if not self.automatic_optimization:
            return optimiser
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=0)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": plateau, "monitor": "loss"}}


def new_trainer(*callbacks):
    return pl.Trainer(
        accelerator="cpu",
        max_epochs=4,
        callbacks=list(callbacks),
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


@pytest.mark.parametrize("is_automatic", [True, False])
def test_a_trainer_goes_on_from_the_counters_that_are_set(is_automatic):
    trainer, module = new_trainer(), OnAPlateau(is_automatic)
    torch_internals.set_loop_counters(trainer, epochs=3, steps=6)
    trainer.fit(module, BATCHES)
    assert module.seen == [(3, 6), (3, 7)]


@pytest.mark.parametrize("hook", ["on_train_epoch_start", "on_train_epoch_end"])
def test_lightnings_own_resuming_loses_a_step_of_a_plateau_scheduler(hook, tmp_path):
    """Once it does not, `ckpt_path` can take the place of `set_loop_counters`."""

    def save(trainer, module):
        if trainer.current_epoch == 2:
            trainer.save_checkpoint(tmp_path / "fit.ckpt")

    unbroken, resumed = new_trainer(pl.callbacks.LambdaCallback(**{hook: save})), new_trainer()
    unbroken.fit(OnAPlateau(), BATCHES)
    resumed.fit(OnAPlateau(), BATCHES, ckpt_path=tmp_path / "fit.ckpt")
    assert unbroken.optimizers[0].param_groups[0]["lr"] == 1 / 8
    assert resumed.optimizers[0].param_groups[0]["lr"] == 1 / 4


def test_a_failed_allocation_on_the_cpu_is_recognised():
    with pytest.raises(RuntimeError) as raised:
        torch.empty(2**60, dtype=torch.uint8)
    assert torch_internals.is_out_of_memory(raised.value)
    assert not torch_internals.is_lost_peer(raised.value)
    assert not torch_internals.is_out_of_memory(RuntimeError("shapes cannot be multiplied"))


def test_torch_tells_whether_the_cpu_has_bfloat16():
    assert torch_internals.has_bfloat16_instructions() in (True, False)
