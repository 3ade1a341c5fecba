"""ALSNet (Hassan et al., 2022): three dilated convolutions and a global maximum."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
from torch import nn

from neurofold.models.fourier_conv import RectifiedWithMoments, Tiling, highest, rectified
from neurofold.models.network import LONGER_WINDOWS, Inputs, Network
from neurofold.models.tile_fft import LANES

Affine = tuple[torch.Tensor, torch.Tensor]  # a scale and a shift for each channel
_LAYERS = ((32, 11, 1), (64, 9, 2), (128, 7, 3))  # filters, kernel, dilation


class ALSNet(Network):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        inputs.require_at_least(2 + sum((kernel - 1) * dilation for _, kernel, dilation in _LAYERS), LONGER_WINDOWS)
        layers: list[nn.Module] = []
        width = inputs.shape[0]
        for filters, kernel, dilation in _LAYERS:
            convolution = nn.Conv1d(width, filters, kernel, dilation=dilation)
            nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
            nn.init.zeros_(convolution.bias)  # type: ignore[arg-type]
            layers += [convolution, nn.ReLU(), nn.BatchNorm1d(filters)]
            width = filters
        self.body = nn.Sequential(*layers)
        outputs = 1 if inputs.classes == 2 else inputs.classes
        self.head = nn.Sequential(nn.Linear(width, 64), nn.ReLU(), nn.BatchNorm1d(64), nn.Linear(64, outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """On a CPU, the same outputs and gradients come by a faster route. Everything else takes the layers."""
        is_plain_cpu = x.device.type == "cpu" and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        if is_plain_cpu and type(self.body[2]) is nn.BatchNorm1d:
            if self.training:
                return self.head(_pooled_in_training(self.body, _time_first(x)))
            if not torch.is_grad_enabled():
                return self.head(_pooled_in_inference(self.body, _time_first(x)))
        return self.head(self.body(x).max(dim=-1).values)

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        return super().loss(_as_logits(outputs), labels)

    def probabilities(self, outputs: torch.Tensor) -> torch.Tensor:
        return super().probabilities(_as_logits(outputs))


def _time_first(x: torch.Tensor) -> torch.Tensor:
    return nn.functional.pad(x.mT, (0, -x.shape[1] % LANES)).contiguous()


def _folded(convolution: Any, affine: Affine | None) -> tuple[Tiling, torch.Tensor, torch.Tensor]:
    """With no padding, the batch norm before a convolution can move into its weights."""
    weight, bias = convolution.weight, convolution.bias
    if affine:
        weight, bias = weight * affine[0][:, None], bias + weight.sum(dim=2) @ affine[1]
    weight = nn.functional.pad(weight, (0, 0, 0, -weight.shape[1] % LANES))
    tiling = Tiling(convolution.kernel_size[0], convolution.dilation[0])
    return tiling, tiling.spectra(weight), bias


def _affine(norm: Any, mean: torch.Tensor, variance: torch.Tensor) -> Affine:
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, norm.bias - mean * scale


def _pooled_in_training(body: Any, x: torch.Tensor) -> torch.Tensor:
    affine, samples = None, x.shape[1]
    for convolution, norm in zip(body[0::3], body[2::3], strict=True):
        tiling, spectra, bias = _folded(convolution, affine)
        lowest = norm.weight < 0 if norm is body[-1] else None
        x, mean, mean_square = RectifiedWithMoments.apply(x, spectra, bias, tiling, lowest)
        mean, variance = mean.to(x.dtype), (mean_square - mean * mean).clamp_min(0).to(x.dtype)
        samples -= tiling.reach
        with torch.no_grad():
            norm.running_mean.lerp_(mean, norm.momentum)
            norm.running_var.lerp_(variance / (1 - 1 / (len(x) * samples)), norm.momentum)
            norm.num_batches_tracked += 1
        affine = _affine(norm, mean, variance)
    assert affine
    return x * affine[0] + affine[1]


def _pooled_in_inference(body: Any, x: torch.Tensor) -> torch.Tensor:
    affines = [_affine(norm, norm.running_mean, norm.running_var) for norm in body[2::3]]
    first, second, (tiling, spectra, bias) = map(_folded, body[0::3], [None, *affines[:-1]])
    scale, shift = affines[-1]
    sign = torch.where(scale < 0, -1, 1)  # where batch norm turns a channel over, its minimum wins
    last = (tiling, spectra * sign, bias * sign)

    @torch.inference_mode()
    def extremes(example: torch.Tensor) -> torch.Tensor:
        return highest(rectified(rectified(example[None], *first), *second)[0], *last)

    # An example a thread keeps its tiles in that core's cache, which sharing each product out would not.
    threads = torch.get_num_threads()
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            found = torch.stack(list(pool.map(extremes, x)))
    finally:
        torch.set_num_threads(threads)
    return (found * sign).relu() * scale + shift


def _as_logits(outputs: torch.Tensor) -> torch.Tensor:
    """A sigmoid is the softmax of its input beside a zero."""
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs
