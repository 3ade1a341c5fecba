"""Convolution, ReLU and batch norm, repeated, and then the maximum over time, as one fused computation."""

from typing import Any

import torch
from torch import nn

from neurofold.models.cpu_kernels.fourier_conv import RectifiedWithMoments, Tiling
from neurofold.models.cpu_kernels.inference import maxima_over_time
from neurofold.models.cpu_kernels.tile_fft import LANES

Affine = tuple[torch.Tensor, torch.Tensor]  # a scale and a shift for each channel


def maximum_over_time(body: nn.Sequential, x: torch.Tensor) -> torch.Tensor:
    """`body(x).max(dim=-1)`. A CPU takes the fused route in float32, and the channels-last layout under autocast."""
    norms = list(body)[2::3]
    if x.device.type == "cpu" and x.dtype == torch.float32 and all(map(_is_ordinary, norms)):
        if torch.is_autocast_enabled("cpu"):
            return pooled_channels_last(body, x)
        if all(norm.training for norm in norms):
            return _pooled_in_training(body, x)
        if not torch.is_grad_enabled() and not any(norm.training for norm in norms):
            return _pooled_in_inference(body, x)
    return body(x).max(dim=-1).values


def _is_ordinary(norm: nn.Module) -> bool:
    """DDP replaces a batch norm, weight averaging takes its momentum, and fine-tuning stops its statistics."""
    if type(norm) is not nn.BatchNorm1d:
        return False
    return norm.momentum is not None and norm.track_running_stats


def pooled_channels_last(body: Any, x: torch.Tensor) -> torch.Tensor:
    """Torch's own layers on images of one row, which is the layout that its fastest CPU kernels take."""
    x = x[:, :, None]
    for convolution, norm in zip(body[0::3], body[2::3], strict=True):
        weight = convolution.weight[:, :, None].contiguous(memory_format=torch.channels_last)
        x = nn.functional.conv2d(x, weight, convolution.bias, dilation=(1, *convolution.dilation))
        x = x.contiguous(memory_format=torch.channels_last).relu_()
        statistics = (norm.running_mean, norm.running_var, norm.weight, norm.bias)
        x = nn.functional.batch_norm(x, *statistics, norm.training, norm.momentum, norm.eps)
    return nn.functional.max_pool2d(x, x.shape[2:]).flatten(1)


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
    x = _time_first(x)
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

    found = maxima_over_time([first, second, last], x)
    return (found * sign).relu() * scale + shift
