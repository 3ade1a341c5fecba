"""A dilated convolution with ReLU for the CPU, in about a quarter of the multiplications.

Time is cut into short tiles. In each tile's Fourier transform a convolution only mixes channels,
bin by bin, with three real products for a complex one. Work goes in chunks of a few thousand
samples, to stay in the cache. Signals are float32 with time first, (batch, time, channels), and
have a multiple of `LANES` channels.

`RectifiedWithMoments` is one such layer for training, and `maxima_over_time` is a stack of them for
inference.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurofold.models.cpu_kernels.tile_fft import PRODUCTS, TILE, Floats32, analyse, synthesise

_SAMPLES_AT_ONCE = 6000


@dataclass(frozen=True)
class Tiling:
    """How a convolution cuts time into overlapping tiles of `TILE` samples, `dilation` apart.

    Its transforms take a chunk's rows (time, channels) to products (PRODUCTS, tiles, channels) and
    back, where each phase of the dilation has tiles of its own. Both must be contiguous.
    """

    kernel: int
    dilation: int

    @property
    def reach(self) -> int:
        """Return by how many samples the convolution shortens a signal."""
        return (self.kernel - 1) * self.dilation

    @property
    def outputs(self) -> int:
        """Return the number of outputs that one tile gives."""
        return TILE - self.kernel + 1

    @property
    def hop(self) -> int:
        """Return the samples from a tile to the next of its phase."""
        return self.outputs * self.dilation

    def chunks(self, samples: int) -> list[tuple[int, int]]:
        """Return each chunk's range of outputs. It is whole tiles, so the last may overshoot."""
        n_hops = math.ceil((samples - self.reach) / self.hop)
        total = n_hops * self.hop
        n_chunks = math.ceil(total / _SAMPLES_AT_ONCE)
        size = (math.ceil(n_hops / n_chunks) | 1) * self.hop  # odd strides suit the cache
        return [(start, min(start + size, total)) for start in range(0, total, size)]

    def spectra(self, weight: Tensor) -> Tensor:
        """Return what multiplies a tile's products, as (PRODUCTS, in channels, out channels)."""
        bins_by_taps = torch.outer(torch.arange(TILE // 2 + 1), torch.arange(self.kernel))
        angles = 2 * math.pi / TILE * bins_by_taps.double()
        cos, sin = angles[1:-1].cos(), angles[1:-1].sin()
        rows = torch.cat([angles[[0, -1]].cos(), 2 * cos, 2 * (sin - cos), -2 * (cos + sin)]) / TILE
        return torch.einsum("rk,ock->rco", rows.float(), weight).contiguous()

    def transform(self, rows: Tensor, n_outputs: int, *, of_outputs: bool = False) -> Tensor:
        """Return the products of the inputs that give `n_outputs`, or of the outputs' gradient."""
        needed = n_outputs if of_outputs else n_outputs + self.reach
        if len(rows) < needed:
            rows = torch.nn.functional.pad(rows, (0, 0, 0, needed - len(rows)))
        channels = rows.shape[1]
        products = rows.new_empty(PRODUCTS, n_outputs // self.outputs, channels)
        count = self.outputs if of_outputs else TILE
        width = self.dilation * channels
        analyse(_flat(rows), _flat(products), width, self.outputs, count, of_outputs)
        return products

    def write_outputs(
        self, products: Floats32, bias: Floats32, out: Floats32, floor: float
    ) -> None:
        """Fill `out` with the outputs that the mixed `products` stand for, raised to `floor`."""
        products[0] += bias  # the first product is the tile's mean
        width = self.dilation * len(bias)
        synthesise(out.ravel(), products.ravel(), width, self.outputs, self.outputs, True, floor)

    def add_to_inputs(self, products: Tensor, total: Tensor) -> None:
        """Add the inputs' gradient, given as `products`, to `total`."""
        width = self.dilation * total.shape[1]
        synthesise(_flat(total), _flat(products), width, self.outputs, TILE, False, 0.0)


Convolution = tuple[Tiling, Tensor, Tensor]  # with its spectra and its bias


class RectifiedWithMoments(torch.autograd.Function):
    """ReLU of the convolution, and each channel's mean and mean square, for batch norm.

    With `takes_minimum`, a mask over channels, only each channel's maximum over time comes out, or
    for those channels its minimum: batch norm is monotone, so pooling can go first.
    """

    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        spectra: Tensor,
        bias: Tensor,
        tiling: Tiling,
        takes_minimum: Tensor | None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the activations (batch, time, channels) or their extremes, and the two moments."""
        batch_size, samples, _ = x.shape
        chunks = tiling.chunks(samples)
        activations = x.new_empty(batch_size, chunks[-1][1], len(bias))
        transformed = []
        for inputs, outputs in zip(x, activations.numpy(), strict=True):
            for start, end in chunks:
                transformed.append(tiling.transform(inputs[start:], end - start))
                products = torch.bmm(transformed[-1], spectra)
                tiling.write_outputs(products.numpy(), _flat(bias), outputs[start:end], 0.0)
                del products  # so that the next chunk gets memory that is still in the cache
        activations = activations[:, : samples - tiling.reach]

        mean, mean_square = _moments(activations)
        result = activations
        positions = None
        if takes_minimum is not None:
            positions = torch.stack([_find_extremes(rows, takes_minimum) for rows in activations])
            result = activations.gather(1, positions[:, None])[:, 0]
        ctx.tiling = tiling
        ctx.input_shape = x.shape
        ctx.save_for_backward(spectra, activations, positions, *transformed)
        return result, mean, mean_square

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad_result: Tensor, grad_mean: Tensor, grad_mean_square: Tensor) -> Any:
        """Return the gradients of `x`, `spectra` and `bias`."""
        spectra, activations, positions, *transformed = ctx.saved_tensors
        tiling = ctx.tiling
        batch_size, samples, channels = ctx.input_shape
        chunks = tiling.chunks(samples)
        saved_products = iter(transformed)
        mixing = spectra.mT.contiguous()

        # Through the moments, an activation a has the gradient constant + slope a.
        count = batch_size * activations.shape[1]
        constant = (grad_mean / count).float()
        slope = (2 * grad_mean_square / count).float()

        grad_spectra = torch.zeros_like(spectra)
        grad_bias = torch.zeros_like(constant)
        grad_x = None
        if ctx.needs_input_grad[0]:
            grad_x = activations.new_zeros(batch_size, chunks[-1][1] + tiling.reach, channels)
        for example in range(batch_size):
            for start, end in chunks:
                outputs = activations[example, start:end]
                padded = outputs.new_empty(end - start, len(constant))
                padded[len(outputs) :] = 0
                grad = torch.addcmul(constant, outputs, slope, out=padded[: len(outputs)])
                if positions is None:
                    grad += grad_result[example, start:end]
                else:
                    rows = positions[example] - start
                    in_chunk = ((rows >= 0) & (rows < end - start)).nonzero()[:, 0]
                    grad[rows[in_chunk], in_chunk] += grad_result[example, in_chunk]
                # Back through the ReLU, in place.
                torch.ops.aten.threshold_backward.grad_input(grad, outputs, 0, grad_input=grad)

                grad_products = tiling.transform(padded, end - start, of_outputs=True)
                grad_spectra.baddbmm_(next(saved_products).mT, grad_products)
                grad_bias += grad_products[0].sum(0)
                if grad_x is not None:
                    tiling.add_to_inputs(torch.bmm(grad_products, mixing), grad_x[example, start:])
        if grad_x is not None:
            grad_x = grad_x[:, :samples]
        return grad_x, grad_spectra, grad_bias, None, None


def maxima_over_time(convolutions: Sequence[Convolution], x: Tensor) -> Tensor:
    """Return the maxima (batch, channels) of the last convolution, with ReLU after the others.

    `x` is (batch, channels, time). There is no gradient, and each thread takes whole examples. That
    keeps an example's tiles in one core's cache, which sharing each product out would not. But
    every call of torch, even to slice or free a tensor, gives up the GIL, and a thread that finds
    it taken goes to sleep. So the buffers are made once and sliced by NumPy, which keeps the GIL,
    and torch is called for the matrix products alone.
    """
    examples = x.detach().numpy()
    pending = iter(range(len(x)))
    maxima = np.empty((len(x), len(convolutions[-1][2])), np.float32)

    @torch.inference_mode()
    def work() -> None:
        stack = _InferenceStack(convolutions, x.shape[-1])
        for index in pending:
            maxima[index] = stack.maxima(examples[index])

    threads = torch.get_num_threads()
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            workers = [pool.submit(work) for _ in range(min(threads, len(x)))]
            for worker in workers:
                worker.result()
    finally:
        torch.set_num_threads(threads)
    return torch.from_numpy(maxima)


class _InferenceLayer:
    """One convolution, with its `inputs` and the other buffers for so many `samples`.

    The layer before it writes `rows_written` rows, since it too works in whole tiles.
    """

    def __init__(self, convolution: Convolution, samples: int, rows_written: int) -> None:
        tiling, self.spectra, bias = convolution
        self.tiling = tiling
        self.bias = _flat(bias)
        self.chunks = tiling.chunks(samples)
        self.n_outputs = samples - tiling.reach
        _, in_channels, out_channels = self.spectra.shape
        rows_read = self.chunks[-1][1] + tiling.reach
        self.inputs = _empty_rows(max(rows_written, rows_read), in_channels)
        self._buffers = {}
        for size in {end - start for start, end in self.chunks}:
            transformed = self.spectra.new_empty(PRODUCTS, size // tiling.outputs, in_channels)
            products = self.spectra.new_empty(PRODUCTS, size // tiling.outputs, out_channels)
            self._buffers[size] = (transformed, products, _flat(transformed), products.numpy())

    def convolve(self, start: int, outputs: Floats32, floor: float) -> None:
        """Fill the `outputs` of the chunk that begins at `start`, raised to `floor`."""
        transformed, products, transformed_array, products_array = self._buffers[len(outputs)]
        inputs = self.inputs[start:]
        width = self.tiling.dilation * inputs.shape[1]
        analyse(inputs.ravel(), transformed_array, width, self.tiling.outputs, TILE, False)
        torch.bmm(transformed, self.spectra, out=products)
        self.tiling.write_outputs(products_array, self.bias, outputs, floor)


class _InferenceStack:
    """All the layers, for one thread."""

    def __init__(self, convolutions: Sequence[Convolution], samples: int) -> None:
        self._layers = []
        rows_written = 0
        for convolution in convolutions:
            layer = _InferenceLayer(convolution, samples, rows_written)
            self._layers.append(layer)
            samples = layer.n_outputs
            rows_written = layer.chunks[-1][1]
        self._layers[0].inputs[:] = 0
        # The last layer's outputs are never held whole.
        self._last_chunk = _empty_rows(layer.chunks[0][1], len(layer.bias))

    def maxima(self, example: Floats32) -> Floats32:
        """Return each of the last layer's maxima for one example (channels, time)."""
        layer = self._layers[0]
        channels, samples = example.shape
        layer.inputs[:samples, :channels] = example.T
        for next_layer in self._layers[1:]:
            for start, end in layer.chunks:
                layer.convolve(start, next_layer.inputs[start:end], floor=0.0)
            next_layer.inputs[layer.n_outputs :] = 0
            layer = next_layer

        maxima = []
        for start, end in layer.chunks:
            outputs = self._last_chunk[: end - start]
            layer.convolve(start, outputs, floor=-math.inf)
            outputs[layer.n_outputs - start :] = -math.inf
            # In two steps, since NumPy reduces long rows faster.
            maxima.append(outputs.reshape(-1, layer.tiling.hop, len(layer.bias)).max(axis=0))
        return np.concatenate(maxima).max(axis=0)


def _moments(activations: Tensor) -> Tensor:
    """Return each channel's mean and mean square, as (2, channels). Chunks add up in double."""
    sums = []
    for example in activations:
        for chunk in example.split(_SAMPLES_AT_ONCE):
            sums.append(torch.stack([chunk.sum(0), (chunk * chunk).sum(0)]))
    return torch.stack(sums).double().sum(0) / (activations.shape[0] * activations.shape[1])


def _find_extremes(values: Tensor, takes_minimum: Tensor, block: int = 64) -> Tensor:
    """Return when each channel of `values` (time, channels) has its maximum, or its minimum.

    It finds the block that holds it and then the row, since `amax` is far faster than `argmax`.
    """
    if takes_minimum.any():
        values = torch.where(takes_minimum, -values, values)
    samples, channels = values.shape
    whole = samples // block * block
    maxima = values[:whole].view(samples // block, block, channels).amax(dim=1)
    if whole < samples:
        maxima = torch.cat([maxima, values[whole:].amax(dim=0, keepdim=True)])
    rows = (maxima.argmax(dim=0) * block + torch.arange(block)[:, None]).clamp_max(samples - 1)
    return rows.gather(0, values.gather(0, rows).argmax(dim=0, keepdim=True))[0]


def _flat(tensor: Tensor) -> Floats32:
    """Return a contiguous tensor's own memory as an array of one axis."""
    return tensor.detach().view(-1).numpy()


def _empty_rows(count: int, channels: int) -> Floats32:
    """Return an array from torch, which aligns it to the cache's lines."""
    return torch.empty(count, channels, dtype=torch.float32).numpy()
