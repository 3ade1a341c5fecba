"""Our LightningModules: `NetworkModule`, and a subclass of it for each paper's network.

They hold the steps, the metrics and the optimiser, and need nothing of ours in the Trainer. The
schedule and early stopping of `train` are in history.py, and its resuming is in checkpoints.py.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric
from torchmetrics.functional.classification import multiclass_accuracy
from torchmetrics.utilities.distributed import gather_all_tensors

from neurofold.components.failures import describe_error, failures_of
from neurofold.components.instantiate import PARTIAL, instantiate
from neurofold.config.components import TARGET, model_of
from neurofold.config.settings import Settings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import as_logits
from neurofold.training.datamodule import gives_each_rank_all, target_moments_of
from neurofold.training.scaled_network import ScaledNetwork, ScaledRegressor, scaled_network


class NetworkModule(LightningModule):
    """Trains a classifier or a regressor on batches of (examples, labels)."""

    def __init__(self, model: ScaledNetwork, settings: TrainingSettings) -> None:
        super().__init__()
        self.model = model
        self.settings = settings
        self.learning_rate = settings.learning_rate  # where Lightning's Tuner looks for it
        self.train_loss = MeanMetric(nan_strategy="disable")
        self._outputs: list[Tensor] = []
        self._labels: list[Tensor] = []

    @classmethod
    def around(cls, model: ScaledNetwork, settings: TrainingSettings) -> Self:
        """Return a module of this class for a network that is built already."""
        module = cls.__new__(cls)
        NetworkModule.__init__(module, model, settings)
        return module

    def forward(self, values: Tensor) -> Tensor:
        """Return the network's outputs."""
        return self.model(values)

    def on_train_start(self) -> None:
        """Keep what the labels were standardised with, to predict in the target's unit."""
        if isinstance(self.model, ScaledRegressor):
            self.model.set_target_moments(*target_moments_of(self.trainer.train_dataloader))

    def training_step(self, batch: Sequence[Tensor], batch_idx: int = 0) -> Tensor:
        """Return the network's loss, and log its mean over the epoch's batches."""
        values, labels = batch
        loss = self.model.loss(self(values), labels)
        self.train_loss.update(loss.detach())
        # Logging each step is slow. Lightning keeps the metric, and computes it as the epoch ends.
        if batch_idx == 0 or self.trainer.is_last_batch:
            self.log("train_loss", self.train_loss, prog_bar=True, on_step=False, on_epoch=True)
        return loss

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int = 0) -> Tensor:
        """Return the outputs, and keep them until all batches can be scored together."""
        return self._keep_outputs(batch, batch_idx)

    def on_validation_epoch_end(self) -> None:
        """Log `val_loss`, and `val_balanced_accuracy` or `val_mae`."""
        self._log_scores("val", self.trainer.val_dataloaders)

    def test_step(self, batch: Sequence[Tensor], batch_idx: int = 0) -> Tensor:
        """Return the outputs, and keep them until all batches can be scored together."""
        return self._keep_outputs(batch, batch_idx)

    def on_test_epoch_end(self) -> None:
        """Log `test_loss`, and `test_balanced_accuracy` or `test_mae`."""
        self._log_scores("test", self.trainer.test_dataloaders)

    def predict_step(self, batch: Tensor | Sequence[Tensor], batch_idx: int = 0) -> Tensor:
        """Return probabilities (batch, classes), or numbers (batch, 1) in the target's unit."""
        values = batch if isinstance(batch, Tensor) else batch[0]
        return self.model.predictions(self(values).float())

    def setup(self, stage: str) -> None:
        """Note whether the Trainer clips gradients, which rules out a fused optimiser."""
        self.settings = replace(self.settings, gradient_clip=self.trainer.gradient_clip_val)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Return the optimiser: Adam, unless `training.optimiser` names another."""
        settings = replace(self.settings, learning_rate=self.learning_rate)
        return build_optimiser(self.parameters(), settings)

    def _keep_outputs(self, batch: Sequence[Tensor], batch_idx: int) -> Tensor:
        if batch_idx == 0:  # an interrupted loop may have left some
            self._forget_outputs()
        values, labels = batch
        outputs = self(values)
        self._outputs.append(outputs.float())
        self._labels.append(labels)
        return outputs

    def _forget_outputs(self) -> None:
        self._outputs.clear()
        self._labels.clear()

    def _log_scores(self, part: str, loader: Any) -> None:
        """Score the outputs that were kept, and log the same scores on every rank."""
        if not self._outputs:  # a subclass has a step of its own
            return
        outputs, labels = torch.cat(self._outputs), torch.cat(self._labels)
        self._forget_outputs()
        if self.trainer.world_size > 1 and not gives_each_rank_all(loader):
            outputs = torch.cat(gather_all_tensors(outputs))
            labels = torch.cat(gather_all_tensors(labels))
        scores = score_outputs(self.model, outputs, labels, self.settings.balance, part)
        scores = self.trainer.strategy.broadcast(scores)
        # The maximum of equal numbers is exact, and their mean need not be.
        self.log_dict(scores, prog_bar=True, sync_dist=True, reduce_fx="max")


class _PaperNetwork(NetworkModule):
    """Builds a built-in network that takes scaled examples, and gives logits or one number."""

    model_name: str  # in conf/model/

    def __init__(
        self, shape: tuple[int, ...], classes: int, learning_rate: float, **options: Any
    ) -> None:
        if classes < 1:
            raise NeurofoldError(
                f"n_outputs={classes} is too few. Give the number of classes, or 1 for a number."
            )
        choice = {"name": self.model_name, **options}
        with failures_of(model_of(choice), "cannot be built"):
            model = scaled_network(choice, shape, classes, [], "none")
        super().__init__(model, TrainingSettings(learning_rate=learning_rate))

    def forward(self, values: Tensor) -> Tensor:
        """Return the logits (batch, classes), or the standardised numbers (batch, 1)."""
        outputs = self.model(values)
        return outputs if isinstance(self.model, ScaledRegressor) else as_logits(outputs)


class ALSNet(_PaperNetwork):
    """The dilated CNN of Hassan et al. (2022), for raw windows (batch, channels, samples).

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
        The numbers of channels, classes (1 to predict a number) and samples. Once built, it takes
        windows of any length.
    norm_epsilon : float
        What batch norm adds to the variance.
    learning_rate : float
        Adam's learning rate.
    """

    model_name = "alsnet"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        *,
        norm_epsilon: float = 1e-3,
        learning_rate: float = 1e-3,
    ) -> None:
        super().__init__((n_chans, n_times), n_outputs, learning_rate, norm_epsilon=norm_epsilon)
        self.save_hyperparameters()


class VMDCNN(_PaperNetwork):
    """The 1-D CNN of Latifoğlu et al. (2021), for series (batch, channels, samples).

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
        The numbers of channels or modes, classes (1 to predict a number) and samples.
    filters : int
        The number of filters in each convolution.
    learning_rate : float
        Adam's learning rate.
    """

    model_name = "erp_cnn"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        *,
        filters: int = 16,
        learning_rate: float = 1e-3,
    ) -> None:
        super().__init__((n_chans, n_times), n_outputs, learning_rate, filters=filters)
        self.save_hyperparameters()


class AlexNet(_PaperNetwork):
    """AlexNet as Tran et al. use it, for images (batch, channels, frequencies, times).

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
        The numbers of channels, classes (1 to predict a number) and columns.
    n_freqs : int, optional
        The number of rows, if the images are not square.
    width : float
        Multiplies every layer's filters and units.
    batch_norm : bool
        Use batch norm, in place of the original's response norm.
    learning_rate : float
        Adam's learning rate.
    """

    model_name = "alexnet"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        *,
        n_freqs: int | None = None,
        width: float = 1.0,
        batch_norm: bool = True,
        learning_rate: float = 1e-4,
    ) -> None:
        shape = (n_chans, n_freqs or n_times, n_times)
        super().__init__(shape, n_outputs, learning_rate, width=width, batch_norm=batch_norm)
        self.save_hyperparameters()


class LeNet(_PaperNetwork):
    """LeNet as Tran et al. use it, for images (batch, channels, frequencies, times).

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
        The numbers of channels, classes (1 to predict a number) and columns.
    n_freqs : int, optional
        The number of rows, if the images are not square.
    learning_rate : float
        Adam's learning rate.
    """

    model_name = "lenet"

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        *,
        n_freqs: int | None = None,
        learning_rate: float = 1e-4,
    ) -> None:
        super().__init__((n_chans, n_freqs or n_times, n_times), n_outputs, learning_rate)
        self.save_hyperparameters()


def module_for(model: ScaledNetwork, settings: Settings) -> NetworkModule:
    """Return the LightningModule that trains a network: its paper's, if it has one."""
    component = model_of(settings.model)
    for paper in (ALSNet, VMDCNN, AlexNet, LeNet):
        if component.is_built_in and component.name == paper.model_name:
            return paper.around(model, settings.training)
    return NetworkModule(model, settings.training)


def score_outputs(
    model: ScaledNetwork, outputs: Tensor, labels: Tensor, balance: str, part: str
) -> dict[str, float]:
    """Return the loss and the balanced accuracy of a part's outputs, under their logged names.

    The loss is a mean over classes if training is balanced, and otherwise over examples. A
    regressor has the mean absolute error in place of the accuracy.
    """
    if isinstance(model, ScaledRegressor):
        error = model.mean_absolute_error(outputs, labels)
        return {f"{part}_loss": float(model.loss(outputs, labels)), f"{part}_mae": float(error)}
    masks = [labels >= 0] if balance == "none" else [labels == label for label in labels.unique()]
    loss = torch.stack([model.loss(outputs[mask], labels[mask]) for mask in masks]).mean()
    probabilities = model.predictions(outputs)
    predicted, classes = probabilities.argmax(dim=1), probabilities.shape[1]
    accuracy = multiclass_accuracy(predicted, labels, classes, "macro", validate_args=False)
    return {f"{part}_loss": float(loss), f"{part}_balanced_accuracy": float(accuracy)}


def build_optimiser(
    parameters: Iterable[nn.Parameter], settings: TrainingSettings
) -> torch.optim.Optimizer:
    """Build `training.optimiser`, with the learning rate and, where it is set, the weight decay."""
    weights = list(parameters)
    options = {"lr": settings.learning_rate}
    if settings.weight_decay is not None:
        options["weight_decay"] = settings.weight_decay
    # Lightning cannot clip for a fused optimiser under mixed precision.
    may_fuse = settings.optimiser == TrainingSettings().optimiser and not settings.gradient_clip
    if may_fuse and all(weight.is_floating_point() for weight in weights):
        options["fused"] = True
    try:
        optimiser = instantiate(settings.optimiser | {PARTIAL: True})(weights, **options)
    except NeurofoldError:
        raise
    except Exception as error:
        raise NeurofoldError(
            f"training.optimiser={settings.optimiser[TARGET]} cannot be built: "
            f"{describe_error(error)}."
        ) from error
    if not isinstance(optimiser, torch.optim.Optimizer):
        raise NeurofoldError(
            f"{settings.optimiser[TARGET]} is not an optimiser. Name one such as torch.optim.AdamW."
        )
    return optimiser
