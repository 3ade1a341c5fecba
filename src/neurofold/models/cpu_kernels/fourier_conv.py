"""A dilated convolution with ReLU for the CPU, in about a quarter of the multiplications.

Time is cut into short tiles. In each tile's Fourier transform, a convolution only mixes channels, bin by bin,
with three real products for a complex one. Work goes a few thousand samples at a time, to stay in the cache.
Tensors are float32, batch x time x channels, with a multiple of `LANES` channels.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from neurofold.models.cpu_kernels.tile_fft import PRODUCTS, TILE, analyse, synthesise

_SAMPLES_AT_ONCE = 6000


@dataclass(frozen=True)
class Tiling:
    kernel: int
    dilation: int

    @property
    def reach(self) -> int:
        return (self.kernel - 1) * self.dilation

    @property
    def outputs(self) -> int:
        return TILE - self.kernel + 1

    @property
    def hop(self) -> int:
        return self.outputs * self.dilation

    def chunks(self, samples: int) -> list[tuple[int, int]]:
        """Each chunk's range of outputs. It is whole tiles, so the last may overshoot."""
        tiles = math.ceil((samples - self.reach) / self.hop)
        step = (
            math.ceil(tiles / math.ceil(tiles * self.hop / _SAMPLES_AT_ONCE)) | 1
        )  # odd strides suit the cache
        return [
            (first * self.hop, min(first + step, tiles) * self.hop)
            for first in range(0, tiles, step)
        ]

    def spectra(self, weight: Tensor) -> Tensor:
        """`PRODUCTS` x inputs x outputs: what multiplies each of a tile's values."""
        angles = (
            2
            * math.pi
            / TILE
            * torch.outer(torch.arange(TILE // 2 + 1), torch.arange(self.kernel)).double()
        )
        cos, sin = angles[1:-1].cos(), angles[1:-1].sin()
        rows = torch.cat([angles[[0, -1]].cos(), 2 * cos, 2 * (sin - cos), -2 * (cos + sin)]) / TILE
        return torch.einsum("rk,ock->rco", rows.float(), weight).contiguous()

    def transform(self, rows: Tensor, outputs: int, *, of_outputs: bool = False) -> Tensor:
        """`PRODUCTS` x tiles (one for each phase of the dilation) x channels, of a chunk's inputs or outputs."""
        needed = outputs + (0 if of_outputs else self.reach)
        if len(rows) < needed:
            rows = torch.nn.functional.pad(rows, (0, 0, 0, needed - len(rows)))
        products = rows.new_empty(PRODUCTS, outputs // self.outputs, rows.shape[1])
        count = self.outputs if of_outputs else TILE
        analyse(
            _flat(rows),
            _flat(products),
            self.dilation * rows.shape[1],
            self.outputs,
            count,
            of_outputs,
        )
        return products

    def convolve(
        self, transformed: Tensor, spectra: Tensor, bias: Tensor, out: Tensor, floor: float
    ) -> None:
        products = torch.bmm(transformed, spectra)
        products[0] += bias  # the first product is the tile's mean
        synthesise(
            _flat(out),
            _flat(products),
            self.dilation * len(bias),
            self.outputs,
            self.outputs,
            True,
            floor,
        )

    def add_to_inputs(self, products: Tensor, total: Tensor) -> None:
        synthesise(
            _flat(total),
            _flat(products),
            self.dilation * total.shape[1],
            self.outputs,
            TILE,
            False,
            0.0,
        )


def _flat(tensor: Tensor) -> Any:
    return tensor.detach().view(-1).numpy()


def _rectified(
    x: Tensor, tiling: Tiling, spectra: Tensor, bias: Tensor, kept: list[Tensor]
) -> Tensor:
    """ReLU of the convolution, with no gradient. `kept` collects what the backward pass needs."""
    chunks = tiling.chunks(x.shape[1])
    result = x.new_empty(len(x), chunks[-1][1], len(bias))
    for example, outputs in zip(x, result, strict=True):
        for start, end in chunks:
            kept.append(tiling.transform(example[start:], end - start))
            tiling.convolve(kept[-1], spectra, bias, outputs[start:end], floor=0.0)
    return result[:, : x.shape[1] - tiling.reach]


class RectifiedWithMoments(torch.autograd.Function):
    """ReLU of the convolution, and each channel's mean and mean square, for batch norm.

    With `lowest`, a mask over channels, only each channel's maximum over time comes out, or for those channels
    its minimum: batch norm is monotone, so pooling can go first.
    """

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, spectra: Tensor, bias: Tensor, tiling: Tiling, lowest: Tensor | None
    ) -> Any:
        transformed: list[Tensor] = []
        result = _rectified(x, tiling, spectra, bias, transformed)
        sums = torch.stack(
            [torch.stack([block.sum(0), (block * block).sum(0)]) for block in _blocks(result)]
        )
        mean, mean_square = sums.double().sum(0) / (result.shape[0] * result.shape[1])
        places = None
        if lowest is not None:
            places = torch.stack(
                [
                    _argmax_over_time(
                        torch.where(lowest, -outputs, outputs) if lowest.any() else outputs
                    )
                    for outputs in result
                ]
            )
        ctx.tiling, ctx.input_shape = tiling, x.shape
        ctx.save_for_backward(spectra, result, places, *transformed)
        return (
            result if places is None else result.gather(1, places[:, None])[:, 0],
            mean,
            mean_square,
        )

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, of_result: Tensor, of_mean: Tensor, of_mean_square: Tensor) -> Any:
        (spectra, result, places, *transformed), tiling = ctx.saved_tensors, ctx.tiling
        count, (batch, samples, channels) = result.shape[0] * result.shape[1], ctx.input_shape
        constant, slope = (of_mean / count).float(), (2 * of_mean_square / count).float()
        chunks, kept, mixing = tiling.chunks(samples), iter(transformed), spectra.mT.contiguous()
        of_spectra, of_bias = torch.zeros_like(spectra), torch.zeros_like(constant)
        of_x = (
            result.new_zeros(batch, chunks[-1][1] + tiling.reach, channels)
            if ctx.needs_input_grad[0]
            else None
        )
        for example in range(batch):
            for start, end in chunks:
                outputs, gradient = (
                    result[example, start:end],
                    result.new_empty(end - start, len(constant)),
                )
                valid = torch.addcmul(constant, outputs, slope, out=gradient[: len(outputs)])
                if places is None:
                    valid += of_result[example, start:end]
                else:
                    inside = ((places[example] >= start) & (places[example] < end)).nonzero()[:, 0]
                    valid[places[example, inside] - start, inside] += of_result[example, inside]
                torch.ops.aten.threshold_backward.grad_input(valid, outputs, 0, grad_input=valid)
                gradient[len(outputs) :] = 0
                of_products = tiling.transform(gradient, end - start, of_outputs=True)
                of_spectra.baddbmm_(next(kept).mT, of_products)
                of_bias += of_products[0].sum(0)
                if of_x is not None:
                    tiling.add_to_inputs(torch.bmm(of_products, mixing), of_x[example, start:])
        return None if of_x is None else of_x[:, :samples], of_spectra, of_bias, None, None


def _blocks(values: Tensor) -> Iterator[Tensor]:
    return (block for example in values for block in example.split(_SAMPLES_AT_ONCE))


def _argmax_over_time(values: Tensor, block: int = 64) -> Tensor:
    """First the block that holds the maximum, then the place in it: a maximum is far faster than its place."""
    whole = len(values) // block * block
    maxima = values[:whole].view(whole // block, block, values.shape[1]).amax(dim=1)
    if whole < len(values):
        maxima = torch.cat([maxima, values[whole:].amax(dim=0, keepdim=True)])
    rows = (maxima.argmax(dim=0) * block + torch.arange(block)[:, None]).clamp_max(len(values) - 1)
    return rows.gather(0, values.gather(0, rows).argmax(dim=0, keepdim=True))[0]
