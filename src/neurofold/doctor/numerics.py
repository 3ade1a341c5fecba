"""The networks and the torch transforms on a device, against the CPU."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from neurofold import dsp
from neurofold.config.components import Choice, model_of
from neurofold.config.settings import TrainerSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import Network
from neurofold.training.building import build_network
from neurofold.training.devices import precision, repeatable

TRANSFORMS = ("scalogram", "spectrogram")
FEATURES = [
    f"{estimate}_{band}"
    for estimate in ("fft", "cross", "burg")
    for band in ("theta", "alpha", "beta")
]

_SHAPES = {"series": (2, 512), "image": (3, 96, 96), "features": (len(FEATURES),)}
_EXAMPLES = 8
# Shares of the reference's size. Rounding gives a thousandth of these, unless it tips a maximum or a ReLU.
_STEP_TOLERANCE, _TRANSFORM_TOLERANCE = 1e-2, 1e-3
_HALF_PRECISION_TOLERANCE = 0.2
_HALF_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


@dataclass(frozen=True)
class _Step:
    loss: torch.Tensor
    gradients: torch.Tensor
    probabilities: torch.Tensor


def check_network_on(model: Choice, device: torch.device, trainer: TrainerSettings) -> str:
    """One training step on `device` must give what torch's plain layers give in float64 on the CPU."""
    shape = _SHAPES[model_of(model).takes or "series"]
    torch.manual_seed(0)
    network = build_network(model, shape, 2, FEATURES)
    values = torch.randn(_EXAMPLES, *shape)
    reference = _step(network, values.double(), torch.device("cpu"))
    with _without_tf32(), repeatable(trainer):
        step = _step(network, values, device)
        differences = [
            require_close(
                f"The {name}", getattr(step, name), getattr(reference, name), _STEP_TOLERANCE
            )
            for name in ("loss", "gradients", "probabilities")
        ]
        seen = f"a training step is within {max(differences):.0e} of float64 on the CPU"
        if trainer.deterministic:
            require_close(
                "A repeated step", _step(network, values, device).gradients, step.gradients, 0
            )
            seen += ", and repeats exactly"
    arithmetic = precision(
        replace(trainer, accelerator="gpu" if device.type != "cpu" else "cpu", devices=1, nodes=1)
    )
    if arithmetic in _HALF_TYPES:
        halved = _step(network, values, device, _HALF_TYPES[arithmetic])
        difference = require_close(
            f"The loss in {arithmetic}", halved.loss, reference.loss, _HALF_PRECISION_TOLERANCE
        )
        seen += f"; in {arithmetic} its loss is within {difference:.0e}"
    return seen


def check_transform(name: str, device: torch.device) -> str:
    """A sine must show its amplitude, and noise must give the CPU's image."""
    transform, rate, amplitude, hertz = getattr(dsp, name), 256, 7.0, 20.0
    sine = amplitude * np.sin(2 * np.pi * hertz * np.arange(2048) / rate)
    shown = torch.from_numpy(transform(sine, rate, [hertz], width=3, device=str(device)))[0, 1]
    differences = [
        require_close("A sine's amplitude", shown, torch.tensor(amplitude), _TRANSFORM_TOLERANCE)
    ]
    noise = np.random.default_rng(0).normal(size=(3, 1000))
    for width in (None, 32):  # the scalogram takes another route for each
        images = [
            torch.from_numpy(transform(noise, rate, width=width, device=on))
            for on in (str(device), "cpu")
        ]
        differences.append(
            require_close("The image of noise", images[0], images[1], _TRANSFORM_TOLERANCE)
        )
    return f"within {max(differences):.0e} of a sine's amplitude and of the CPU's image"


def require_close(
    what: str, found: torch.Tensor, expected: torch.Tensor, tolerance: float
) -> float:
    """The size of the difference as a share of the expected value's, which must not be above `tolerance`."""
    difference = float((found.double() - expected.double()).norm() / expected.double().norm())
    if not difference <= tolerance:  # a NaN fails too
        raise NeurofoldError(
            f"{what}: off by {difference:.1e} of the reference, where {tolerance:g} is allowed."
        )
    return difference


def _step(
    template: Network, values: torch.Tensor, device: torch.device, half: torch.dtype | None = None
) -> _Step:
    network = copy.deepcopy(template).to(device, values.dtype).train()
    for layer in network.modules():
        if "Dropout" in type(layer).__name__:
            layer.eval()  # each kind of device draws other random numbers
    values, labels = values.to(device), torch.arange(len(values), device=device) % 2
    with torch.autocast(device.type, half, enabled=half is not None):
        loss = network.loss(network(values), labels)
    loss.backward()
    gradients = torch.cat(
        [weights.grad.flatten() for weights in network.parameters() if weights.grad is not None]
    )
    with torch.no_grad():
        probabilities = network.probabilities(network.eval()(values))
    _update(network)
    return _Step(loss.detach().cpu(), gradients.cpu(), probabilities.cpu())


def _update(network: nn.Module) -> None:
    def weights() -> torch.Tensor:
        return torch.cat([tensor.detach().flatten() for tensor in network.parameters()])

    before = weights()
    torch.optim.Adam(network.parameters(), fused=True).step()
    if not weights().isfinite().all() or weights().equal(before):
        raise NeurofoldError("The optimiser's step left the weights unchanged, or not finite.")


@contextmanager
def _without_tf32() -> Iterator[None]:
    """NVIDIA's convolutions round to three digits by default, which would hide a small fault."""
    allowed, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, False
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = allowed
