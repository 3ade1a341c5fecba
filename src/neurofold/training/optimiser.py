"""The optimiser that `training.optimiser` names."""

from collections.abc import Iterable

import torch

from neurofold.components.failures import describe_error
from neurofold.components.instantiate import PARTIAL, instantiate
from neurofold.config.components import TARGET
from neurofold.config.settings import TrainingSettings
from neurofold.errors import NeurofoldError


def build_optimiser(
    parameters: Iterable[torch.nn.Parameter], settings: TrainingSettings
) -> torch.optim.Optimizer:
    """With `training.learning_rate` and, where it is set, `training.weight_decay`."""
    weights = list(parameters)
    options = {"lr": settings.learning_rate}
    if settings.weight_decay is not None:
        options["weight_decay"] = settings.weight_decay
    is_default = settings.optimiser == TrainingSettings().optimiser
    # Lightning cannot clip for a fused optimiser under mixed precision.
    if (
        is_default
        and not settings.gradient_clip
        and all(weight.is_floating_point() for weight in weights)
    ):
        options["fused"] = True
    try:
        optimiser = instantiate(settings.optimiser | {PARTIAL: True})(weights, **options)
    except NeurofoldError:
        raise
    except Exception as error:
        raise NeurofoldError(
            f"training.optimiser={settings.optimiser[TARGET]} cannot be built: {describe_error(error)}."
        ) from error
    if not isinstance(optimiser, torch.optim.Optimizer):
        raise NeurofoldError(
            f"{settings.optimiser[TARGET]} is not an optimiser. Name one such as torch.optim.AdamW."
        )
    return optimiser
