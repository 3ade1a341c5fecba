"""ALSNet's body and its maximum over time, as one fused computation.

A body is convolution, ReLU and batch norm, repeated. With no padding, each batch norm can move into
the weights of the next convolution. The last is monotone, so it can follow the maximum.
"""

from typing import Any

import torch
from torch import Tensor, nn

from neurofold.models.cpu_kernels.fourier_conv import (
    Convolution,
    RectifiedWithMoments,
    Tiling,
    maxima_over_time,
)
from neurofold.models.cpu_kernels.tile_fft import LANES

Affine = tuple[Tensor, Tensor]  # a scale and a shift for each channel


def maximum_over_time(body: nn.Sequential, x: Tensor) -> Tensor:
    """Return `body(x).max(dim=-1).values` for `x` (batch, channels, time), by the fastest route.

    A CPU takes the fused route in float32, and the channels-last layout under autocast. Neither
    calls the layers, so both stand aside for hooks, tracing and export.
    """
    if _is_traced(x) or _has_hooks(body):
        return body(x).max(dim=-1).values
    norms = list(body)[2::3]
    if x.device.type == "cpu" and x.dtype == torch.float32 and all(map(_is_plain_norm, norms)):
        if torch.is_autocast_enabled("cpu"):
            return pooled_channels_last(body, x)
        if all(norm.training for norm in norms):
            return _pooled_in_training(body, x)
        if not torch.is_grad_enabled() and not any(norm.training for norm in norms):
            return _pooled_in_inference(body, x)
    return body(x).max(dim=-1).values


def pooled_channels_last(body: Any, x: Tensor) -> Tensor:
    """Run torch's own layers on images of one row, the layout that its fastest CPU kernels take."""
    x = x[:, :, None]
    for convolution, norm in zip(body[0::3], body[2::3], strict=True):
        weight = convolution.weight[:, :, None].contiguous(memory_format=torch.channels_last)
        x = nn.functional.conv2d(x, weight, convolution.bias, dilation=(1, *convolution.dilation))
        x = x.contiguous(memory_format=torch.channels_last).relu_()
        statistics = (norm.running_mean, norm.running_var, norm.weight, norm.bias)
        x = nn.functional.batch_norm(x, *statistics, norm.training, norm.momentum, norm.eps)
    return nn.functional.max_pool2d(x, x.shape[2:]).flatten(1)


def _is_traced(x: Tensor) -> bool:
    """Tell whether torch.jit, torch.fx, torch.compile or an export is recording the operations."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or isinstance(x, torch.fx.Proxy)


def _has_hooks(body: nn.Sequential) -> bool:
    """Tell whether a hook waits for the body, for one of its layers, or for all modules.

    Torch has no public way to ask. tests/models/test_networks.py tries each kind of hook.
    """
    for kind in ("forward_hooks", "forward_pre_hooks", "backward_hooks", "backward_pre_hooks"):
        if getattr(nn.modules.module, f"_global_{kind}"):
            return True
        if any(getattr(layer, f"_{kind}") for layer in (body, *body)):
            return True
    return False


def _is_plain_norm(norm: nn.Module) -> bool:
    """Tell whether a batch norm is as it was made.

    DDP replaces it, weight averaging takes its momentum, and fine-tuning stops its statistics.
    """
    return type(norm) is nn.BatchNorm1d and norm.momentum is not None and norm.track_running_stats


def _pooled_in_training(body: Any, x: Tensor) -> Tensor:
    """Take the fused route with the batch's own statistics, and update the running ones."""
    batch_size, channels, samples = x.shape
    x = nn.functional.pad(x.mT, (0, -channels % LANES)).contiguous()
    affine = None
    for convolution, norm in zip(body[0::3], body[2::3], strict=True):
        tiling, spectra, bias = _fold_norm(convolution, affine)
        takes_minimum = norm.weight < 0 if norm is body[-1] else None
        x, mean, mean_square = RectifiedWithMoments.apply(x, spectra, bias, tiling, takes_minimum)
        mean, variance = mean.float(), (mean_square - mean * mean).clamp_min(0).float()
        samples -= tiling.reach
        with torch.no_grad():
            norm.running_mean.lerp_(mean, norm.momentum)
            norm.running_var.lerp_(variance / (1 - 1 / (batch_size * samples)), norm.momentum)
            norm.num_batches_tracked += 1
        scale, shift = affine = _as_affine(norm, mean, variance)
    return x * scale + shift


def _pooled_in_inference(body: Any, x: Tensor) -> Tensor:
    """Take the fused route with the running statistics, and with no gradient."""
    convolutions = []
    affine = None
    for convolution, norm in zip(body[0::3], body[2::3], strict=True):
        convolutions.append(_fold_norm(convolution, affine))
        scale, shift = affine = _as_affine(norm, norm.running_mean, norm.running_var)
    sign = torch.where(scale < 0, -1, 1)  # where batch norm turns a channel over, its minimum wins
    tiling, spectra, bias = convolutions[-1]
    convolutions[-1] = (tiling, spectra * sign, bias * sign)
    return (maxima_over_time(convolutions, x) * sign).relu() * scale + shift


def _fold_norm(convolution: Any, affine: Affine | None) -> Convolution:
    """Return a convolution in the Fourier domain, with the batch norm before it in its weights.

    w * (scale x + shift) + b = (w scale) * x + (b + Σ w shift)
    """
    weight, bias = convolution.weight, convolution.bias
    if affine:
        scale, shift = affine
        weight, bias = weight * scale[:, None], bias + weight.sum(dim=2) @ shift
    weight = nn.functional.pad(weight, (0, 0, 0, -weight.shape[1] % LANES))
    tiling = Tiling(convolution.kernel_size[0], convolution.dilation[0])
    return tiling, tiling.spectra(weight), bias


def _as_affine(norm: Any, mean: Tensor, variance: Tensor) -> Affine:
    """Return the scale and the shift that a batch norm amounts to with these statistics."""
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, norm.bias - mean * scale
