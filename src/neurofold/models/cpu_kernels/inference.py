"""The convolutions of fourier_conv.py with no gradient, an example a thread.

That keeps an example's tiles in one core's cache, which sharing each product out would not. But every call of torch,
even to slice or free a tensor, gives up the GIL, and a thread that finds it taken goes to sleep. So the buffers are
made once and sliced by NumPy, which keeps the GIL, and torch is called for the matrix products alone.
"""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurofold.models.cpu_kernels.fourier_conv import Tiling
from neurofold.models.cpu_kernels.tile_fft import PRODUCTS, TILE, analyse, synthesise

Convolution = tuple[Tiling, Tensor, Tensor]  # with its spectra and its bias
Rows = NDArray[np.float32]  # time x channels


def maxima_over_time(convolutions: Sequence[Convolution], x: Tensor) -> Tensor:
    """Of the last convolution, with ReLU after the others. `x` is batch x channels x time."""
    examples, waiting = x.detach().numpy(), iter(range(len(x)))
    maxima = np.empty((len(x), len(convolutions[-1][2])), np.float32)

    @torch.inference_mode()
    def work() -> None:
        stack = _Stack(convolutions, x.shape[-1])
        for number in waiting:
            maxima[number] = stack.maxima(examples[number])

    threads = torch.get_num_threads()
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            for worker in [pool.submit(work) for _ in range(min(threads, len(x)))]:
                worker.result()
    finally:
        torch.set_num_threads(threads)
    return torch.from_numpy(maxima)


class _Layer:
    """One convolution, with the buffers for inputs of this many `samples`."""

    def __init__(self, convolution: Convolution, samples: int) -> None:
        self.tiling, self._spectra, bias = convolution
        self.bias, self.chunks = bias.detach().numpy(), self.tiling.chunks(samples)
        self.samples = samples
        self.rows_read = (
            self.chunks[-1][1] + self.tiling.reach
        )  # whole tiles, so zeros follow the samples
        self.channels = self._spectra.shape[1]
        self._buffers = {end - start: self._new_buffers(end - start) for start, end in self.chunks}

    def _new_buffers(self, rows: int) -> tuple[Tensor, Tensor, Rows, Rows]:
        tiles = rows // self.tiling.outputs
        transformed, products = (
            self._spectra.new_empty(PRODUCTS, tiles, width) for width in self._spectra.shape[1:]
        )
        return transformed, products, transformed.numpy().ravel(), products.numpy()

    def convolve(self, inputs: Rows, outputs: Rows, floor: float) -> None:
        """Fill the `outputs` of one chunk, from the `inputs` that start where it does."""
        transformed, products, flat_transformed, product_rows = self._buffers[len(outputs)]
        dilation, count = self.tiling.dilation, self.tiling.outputs
        analyse(inputs.ravel(), flat_transformed, dilation * self.channels, count, TILE, False)
        torch.bmm(transformed, self._spectra, out=products)
        product_rows[0] += self.bias  # the first product is the tile's mean
        synthesise(
            outputs.ravel(),
            product_rows.ravel(),
            dilation * len(self.bias),
            count,
            count,
            True,
            floor,
        )


class _Stack:
    """All the layers, for one thread."""

    def __init__(self, convolutions: Sequence[Convolution], samples: int) -> None:
        self._layers, self._inputs = [], []
        rows_written = 0
        for convolution in convolutions:
            layer = _Layer(convolution, samples)
            self._layers.append(layer)
            self._inputs.append(_rows(max(rows_written, layer.rows_read), layer.channels))
            samples, rows_written = samples - layer.tiling.reach, layer.chunks[-1][1]
        self._inputs[0][:] = 0
        self._last_chunk = _rows(
            layer.chunks[0][1], len(layer.bias)
        )  # the last layer's outputs are never held whole

    def maxima(self, example: NDArray[np.float32]) -> Rows:
        self._inputs[0][: example.shape[1], : len(example)] = example.T
        for layer, (inputs, outputs) in zip(
            self._layers, itertools.pairwise(self._inputs), strict=False
        ):
            for start, end in layer.chunks:
                layer.convolve(inputs[start:], outputs[start:end], floor=0.0)
            outputs[layer.samples - layer.tiling.reach :] = 0
        layer, maxima = self._layers[-1], []
        for start, end in layer.chunks:
            outputs = self._last_chunk[: end - start]
            layer.convolve(self._inputs[-1][start:], outputs, floor=-math.inf)
            outputs[layer.samples - layer.tiling.reach - start :] = -math.inf
            maxima.append(
                outputs.reshape(-1, layer.tiling.hop, len(layer.bias)).max(axis=0)
            )  # long rows go faster
        return np.concatenate(maxima).max(axis=0)


def _rows(count: int, channels: int) -> Rows:
    """From torch, which aligns them to the cache's lines."""
    return torch.empty(count, channels, dtype=torch.float32).numpy()
