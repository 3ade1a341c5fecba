"""The Fourier transform of short tiles, and its transpose, as straight-line vector code.

As matrix products these would cost as much as the convolution that they serve. A vector is `LANES`
channels. A real tile has `PRODUCTS` values: its two real bins, and then for the complex ones all
re + im, all re, and all im. If they are `crossed`, all im come before all re.
"""

import cmath
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from neurofold.system.compiling import compiled

TILE = 32
LANES = 8
_COMPLEX_BINS = TILE // 2 - 1
PRODUCTS = 2 + 3 * _COMPLEX_BINS

Floats32 = NDArray[np.float32]
_Complex = tuple[Any, Any]  # LLVM's values for a real and an imaginary part

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(64)
_ZERO = _VECTOR([0.0] * LANES)
_FAST = ["fast"]  # lets LLVM drop the arithmetic on known zeros


@compiled()
def analyse(
    samples: Floats32, products: Floats32, width: int, hop: int, count: int, crossed: bool
) -> None:
    """Transform tiles of `count` rows, which start `hop` rows apart, into their products.

    Both arrays are flat: `samples` of (rows, width), and `products` of (PRODUCTS, tiles, width).
    """
    stride = len(products) // PRODUCTS
    for tile in range(stride // width):
        for column in range(0, width, LANES):
            layout = (tile * hop * width + column, width, tile * width + column, stride, count)
            _analyse_tile(samples, products, layout, crossed)


@compiled()
def synthesise(
    samples: Floats32,
    products: Floats32,
    width: int,
    hop: int,
    count: int,
    crossed: bool,
    floor: float,
) -> None:
    """Apply the transpose of `analyse`.

    Whole tiles, which overlap, are added to `samples`. Shorter ones replace them, raised to
    `floor`.
    """
    stride = len(products) // PRODUCTS
    for tile in range(stride // width):
        for column in range(0, width, LANES):
            layout = (tile * hop * width + column, width, tile * width + column, stride, count)
            _synthesise_tile(samples, products, layout, crossed, floor)


@intrinsic
def _analyse_tile(_: Any, samples: Any, products: Any, layout: Any, crossed: Any) -> Any:
    """Transform one tile of `LANES` channels. Samples beyond its count are taken as zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tile = _Tile(context, builder, signature, arguments)
        values = []
        for index in range(TILE):
            value = builder.select(tile.has(index), tile.load(tile.sample(index)), _ZERO)
            values.append((value, _ZERO))
        spectrum = _emit_fft(builder, values)
        for index in range(2):
            tile.store(spectrum[index * TILE // 2][0], tile.real_bin(index))
        for k in range(1, _COMPLEX_BINS + 1):
            re, im = spectrum[k]
            parts = (builder.fadd(re, im), re, im)
            for value, address in zip(parts, tile.complex_bin(k), strict=True):
                tile.store(value, address)

    return types.none(samples, products, layout, types.boolean), emit


@intrinsic
def _synthesise_tile(
    _: Any, samples: Any, products: Any, layout: Any, crossed: Any, floor: Any
) -> Any:
    """Apply the transpose of `_analyse_tile`, and write its samples as `synthesise` says."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tile = _Tile(context, builder, signature, arguments)
        spectrum = [(_ZERO, _ZERO)] * TILE
        for index in range(2):
            spectrum[index * TILE // 2] = (tile.load(tile.real_bin(index)), _ZERO)
        for k in range(1, _COMPLEX_BINS + 1):
            shared, re, im = (tile.load(address) for address in tile.complex_bin(k))
            spectrum[TILE - k] = (builder.fadd(shared, re), builder.fadd(shared, im))
        values = [re for re, _ in _emit_fft(builder, spectrum)]

        first = builder.insert_element(_ZERO, arguments[-1], _INDEX(0))
        floors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        is_whole = builder.icmp_signed("==", tile.count, _INDEX(TILE))
        with builder.if_else(is_whole) as (if_whole, if_shorter):
            with if_whole:
                for index, value in enumerate(values):
                    address = tile.sample(index)
                    tile.store(builder.fadd(tile.load(address), value), address)
            with if_shorter:
                # Downwards, so that the first sample is written after those that it stands in for.
                for index in reversed(range(TILE)):
                    is_below = builder.fcmp_ordered(">", floors, values[index])
                    tile.store(builder.select(is_below, floors, values[index]), tile.sample(index))

    return types.none(samples, products, layout, types.boolean, types.float32), emit


class _Tile:
    """Emits the addresses of one tile, from the first four arguments of either intrinsic.

    The `layout` is the offset and the stride of the samples, those of the products, and the count.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        samples, products = (
            context.make_array(signature.args[index])(context, builder, arguments[index]).data
            for index in range(2)
        )
        layout = [builder.extract_value(arguments[2], index) for index in range(5)]
        self._samples = (samples, *layout[:2])
        self._products = (products, *layout[2:4])
        self.count = layout[4]
        self._crossed = arguments[3]

    def load(self, address: Any) -> Any:
        """Read a vector, which need not be aligned."""
        return self.builder.load(address, align=4)

    def store(self, value: Any, address: Any) -> None:
        """Write a vector, which need not be aligned."""
        self.builder.store(value, address, align=4)

    def has(self, index: int) -> Any:
        """Return whether a sample lies within the count."""
        return self.builder.icmp_signed("<", _INDEX(index), self.count)

    def sample(self, index: int) -> Any:
        """Return a sample's address. Beyond the count the first stands in, so that it is valid."""
        row = self.builder.select(self.has(index), _INDEX(index), _INDEX(0))
        return self._address(self._samples, row)

    def real_bin(self, index: int) -> Any:
        """Return the address of the bin at frequency 0, or for `index` 1 at the highest."""
        return self._address(self._products, _INDEX(index))

    def complex_bin(self, k: int) -> list[Any]:
        """Return the addresses of re + im, re and im of bin `k`."""
        both, second, third = (_INDEX(1 + k + block * _COMPLEX_BINS) for block in range(3))
        re = self.builder.select(self._crossed, third, second)
        im = self.builder.select(self._crossed, second, third)
        return [self._address(self._products, row) for row in (both, re, im)]

    def _address(self, array: Any, row: Any) -> Any:
        data, start, stride = array
        offset = self.builder.add(start, self.builder.mul(stride, row))
        return self.builder.bitcast(self.builder.gep(data, [offset]), _VECTOR.as_pointer())


def _emit_fft(builder: Any, values: list[_Complex]) -> list[_Complex]:
    """Emit a radix-2 FFT: X[k] and X[k + n / 2] are even[k] ± exp(-2πi k / n) odd[k]."""
    if len(values) == 1:
        return values

    def combine(a: Any, a_factor: float, b: Any, b_factor: float) -> Any:
        a = builder.fmul(a, _VECTOR([round(a_factor, 12)] * LANES), flags=_FAST)
        b = builder.fmul(b, _VECTOR([round(b_factor, 12)] * LANES), flags=_FAST)
        return builder.fadd(a, b, flags=_FAST)

    evens = _emit_fft(builder, values[::2])
    odds = _emit_fft(builder, values[1::2])
    sums, differences = [], []
    for k, (re, im) in enumerate(odds):
        twiddle = cmath.exp(-2j * cmath.pi * k / len(values))
        real = evens[k][0], combine(re, twiddle.real, im, -twiddle.imag)
        imag = evens[k][1], combine(re, twiddle.imag, im, twiddle.real)
        sums.append((builder.fadd(*real, flags=_FAST), builder.fadd(*imag, flags=_FAST)))
        differences.append((builder.fsub(*real, flags=_FAST), builder.fsub(*imag, flags=_FAST)))
    return sums + differences
