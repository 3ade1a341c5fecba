"""The same numbers everywhere: networks, transforms and DDP ranks, each against one CPU."""

import copy
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import nn

from neurofold import dsp
from neurofold.config.components import Choice, model_of, traits_by_name
from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, SignalSettings, TrainerSettings, TrainingSettings
from neurofold.errors import NeurofoldError
from neurofold.models.network import Network
from neurofold.prep.store import Store, StoreInfo, write_store
from neurofold.training.building import build_network
from neurofold.training.ddp import Ranks
from neurofold.training.devices import accelerator, claim_share, precision, repeatable, without_tf32
from neurofold.training.task import Task
from neurofold.training.trainer import fit_network

TRANSFORMS = ("scalogram", "spectrogram")

_FEATURES = (
    "fft_theta",
    "fft_alpha",
    "fft_beta",
    "cross_theta",
    "cross_alpha",
    "cross_beta",
    "burg_theta",
    "burg_alpha",
    "burg_beta",
)
_SHAPES = {"series": (2, 512), "image": (3, 96, 96), "features": (len(_FEATURES),)}
_EXAMPLES = 8
_EXAMPLES_A_RANK = 16
_HALF_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}

# Relative errors. Rounding gives a thousandth of these, unless it tips a maximum or a ReLU.
_STEP_TOLERANCE = 1e-2
_TRANSFORM_TOLERANCE = 1e-3
_RANKS_TOLERANCE = 1e-3
_HALF_TOLERANCE = 0.2


def check_network_on(model: Choice, device: torch.device, trainer: TrainerSettings) -> str:
    """Check that a training step gives what torch's plain layers give in float64 on the CPU."""
    shape = _SHAPES[model_of(model).takes or "series"]
    torch.manual_seed(0)
    network = build_network(model, shape, 2, _FEATURES)
    values = torch.randn(_EXAMPLES, *shape)
    expected = _training_step(network, values.double(), torch.device("cpu"))
    with without_tf32(), repeatable(trainer):  # its rounding would hide a small fault
        step = _training_step(network, values, device)
        error = 0.0
        for name, result in vars(step).items():
            reference = getattr(expected, name)
            error = max(error, _require_close(f"The {name}", result, reference, _STEP_TOLERANCE))
        report = f"a training step is within {error:.0e} of float64 on the CPU"
        if trainer.deterministic:
            again = _training_step(network, values, device)
            _require_close("A repeated step", again.gradients, step.gradients, 0)
            report += ", and repeats exactly"

    kind = "cpu" if device.type == "cpu" else "gpu"
    arithmetic = precision(replace(trainer, accelerator=kind, devices=1, nodes=1))
    if arithmetic in _HALF_TYPES:
        loss = _training_step(network, values, device, _HALF_TYPES[arithmetic]).loss
        error = _require_close(f"The loss in {arithmetic}", loss, expected.loss, _HALF_TOLERANCE)
        report += f"; in {arithmetic} its loss is within {error:.0e}"
    return report


def check_transform(name: str, device: torch.device) -> str:
    """Check that a transform shows a sine's amplitude, and gives the CPU's image of noise."""
    transform = getattr(dsp, name)
    sfreq = 256
    amplitude = 7.0
    frequency = 20.0
    sine = amplitude * np.sin(2 * np.pi * frequency * np.arange(2048) / sfreq)
    shown = transform(sine, sfreq, [frequency], width=3, device=str(device))[0, 1]
    errors = [_require_close("A sine's amplitude", shown, amplitude, _TRANSFORM_TOLERANCE)]
    noise = np.random.default_rng(0).normal(size=(3, 1000))
    for width in (None, 32):  # the scalogram takes another route for each
        image = transform(noise, sfreq, width=width, device=str(device))
        expected = transform(noise, sfreq, width=width, device="cpu")
        errors.append(_require_close("The image of noise", image, expected, _TRANSFORM_TOLERANCE))
    return f"within {max(errors):.0e} of a sine's amplitude and of the CPU's image"


def check_ranks(trainer: TrainerSettings, cache: Path) -> str:
    """Check that several DDP ranks learn what one CPU learns from the same batches.

    If the trainer has only one rank, two are tried, on GPUs if there are two.
    """
    if trainer.devices * trainer.nodes == 1:
        has_two_gpus = trainer.accelerator != "cpu" and torch.cuda.device_count() > 1
        trainer = replace(trainer, accelerator="gpu" if has_two_gpus else "cpu", devices=2)
    trainer = replace(trainer, precision="32")
    size = trainer.devices * trainer.nodes
    cache.mkdir(parents=True, exist_ok=True)
    scratch = tempfile.TemporaryDirectory(prefix="doctor-", dir=cache, ignore_cleanup_errors=True)
    with scratch as folder:
        with Ranks(trainer, cache) as ranks:
            claim_share(trainer)
            task = _small_task(Path(folder) / "noise.h5", trainer)
            ranks.dispatch(task, None)
            together = _learnt_weights(task)
        on_one_cpu = replace(task.settings, trainer=TrainerSettings("cpu"))
        alone = _learnt_weights(replace(task, settings=on_one_cpu))
    what = f"The weights that {size} ranks learnt"
    error = _require_close(what, together, alone, _RANKS_TOLERANCE)
    where = f"on {accelerator(trainer)}, on {trainer.nodes} node(s)"
    return f"{size} ranks {where}, learnt weights within {error:.0e} of one CPU's"


def _require_close(what: str, result: object, expected: object, tolerance: float) -> float:
    """Return |result - expected| / |expected|, in Euclidean norms, and refuse one too large."""
    reference = torch.as_tensor(expected).double()
    error = float((torch.as_tensor(result).double() - reference).norm() / reference.norm())
    if not error <= tolerance:  # a NaN fails too
        raise NeurofoldError(
            f"{what}: off by {error:.1e} of the reference, where {tolerance:g} is allowed."
        )
    return error


@dataclass(frozen=True)
class _StepResult:
    """What one training step gave, on the CPU."""

    loss: torch.Tensor
    gradients: torch.Tensor
    probabilities: torch.Tensor


def _training_step(
    template: Network, values: torch.Tensor, device: torch.device, half: torch.dtype | None = None
) -> _StepResult:
    """Take one step with a copy of the network, in mixed precision if `half` is given."""
    network = copy.deepcopy(template).to(device, values.dtype).train()
    for layer in network.modules():
        if "Dropout" in type(layer).__name__:
            layer.eval()  # each kind of device draws other random numbers
    values = values.to(device)
    labels = torch.arange(len(values), device=device) % 2
    with torch.autocast(device.type, half, enabled=half is not None):
        loss = network.loss(network(values), labels)
    loss.backward()
    gradients = [each.grad.flatten() for each in network.parameters() if each.grad is not None]
    with torch.no_grad():
        probabilities = network.probabilities(network.eval()(values))
    result = _StepResult(loss.detach().cpu(), torch.cat(gradients).cpu(), probabilities.cpu())

    before = _flat_weights(network)
    torch.optim.Adam(network.parameters(), fused=True).step()
    after = _flat_weights(network)
    if not after.isfinite().all() or after.equal(before):
        raise NeurofoldError("The optimiser's step left the weights unchanged, or not finite.")
    return result


def _flat_weights(network: nn.Module) -> torch.Tensor:
    return torch.cat([weights.detach().flatten() for weights in network.parameters()])


def _small_task(path: Path, trainer: TrainerSettings) -> Task:
    """Write a store of noise, and return the task of fitting the band-power network on it.

    That network has no dropout or batch norm, so only rounding may depend on the ranks.
    """
    count = _EXAMPLES_A_RANK * trainer.devices * trainer.nodes
    classes = ["a", "b"]
    names = [f"noise{number}" for number in range(count)]
    table = pd.DataFrame({"subject": names, "recording": names, "label": classes * (count // 2)})
    values = np.random.default_rng(0).normal(size=(count, len(_FEATURES))).astype(np.float32)
    preparation = Preparation(
        1.0, (), None, None, "features", SignalSettings(), {"name": "custom"}, features=_FEATURES
    )
    info = StoreInfo(
        "", True, classes, preparation, recordings=[], excluded={}, findings=[], notes=[]
    )
    with write_store(path) as writer:
        writer.append(values, table.assign(window=0, channel="", part=""))
        writer.finish(info, previews={})
    store = Store(path)
    settings = Settings(
        model=traits_by_name("model", "band_ffnn") | {"hidden": [8]},
        representation=traits_by_name("representation", "dwt"),
        training=TrainingSettings(epochs=3, batch_size=count // 2, learning_rate=1e-2),
        trainer=trainer,
    )
    return Task(store, store.table, store.table.iloc[:0], settings, seed=0)


def _learnt_weights(task: Task) -> torch.Tensor:
    network, _ = fit_network(task)
    return _flat_weights(network)
