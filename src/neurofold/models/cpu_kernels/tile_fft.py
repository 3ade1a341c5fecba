"""The Fourier transform of short tiles, and its transpose, as straight-line vector code over channels.

As matrix products these would cost as much as the convolution that they serve. A real tile has `PRODUCTS`
values: its two real bins, then for the complex ones all re + im, all re, and all im; with `crossed`, all im
come before all re.
"""

import cmath
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from neurofold.system.compiling import compiled

TILE, LANES = 32, 8
BINS = TILE // 2 - 1
PRODUCTS = 2 + 3 * BINS

_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
_ZERO = _VECTOR([0.0] * LANES)
_FLAGS = ["fast"]  # lets LLVM drop the arithmetic on known zeros
Flat = NDArray[np.float32]
Complex = tuple[Any, Any]


def _fft(builder: Any, values: list[Complex]) -> list[Complex]:
    """Emit a radix-2 FFT."""
    if len(values) == 1:
        return values

    def mixed(a: Any, by_a: float, b: Any, by_b: float) -> Any:
        terms = [
            builder.fmul(v, _VECTOR([round(by, 12)] * LANES), flags=_FLAGS)
            for v, by in ((a, by_a), (b, by_b))
        ]
        return builder.fadd(*terms, flags=_FLAGS)

    first, second = [], []
    for k, (even, (re, im)) in enumerate(
        zip(_fft(builder, values[::2]), _fft(builder, values[1::2]), strict=True)
    ):
        turn = cmath.exp(-2j * cmath.pi * k / len(values))
        odd = mixed(re, turn.real, im, -turn.imag), mixed(re, turn.imag, im, turn.real)
        first.append(
            tuple(builder.fadd(a, b, flags=_FLAGS) for a, b in zip(even, odd, strict=True))
        )
        second.append(
            tuple(builder.fsub(a, b, flags=_FLAGS) for a, b in zip(even, odd, strict=True))
        )
    return first + second


class _Tile:
    """Addresses of one tile's samples and products, from the arguments that both intrinsics take."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        arrays = [
            context.make_array(signature.args[at])(context, builder, arguments[at]).data
            for at in (0, 3)
        ]
        self._samples, self._products = (arrays[0], *arguments[1:3]), (arrays[1], *arguments[4:6])
        self._count, self._crossed = arguments[6:8]

    def _address(self, place: Any, number: Any) -> Any:
        offset = self.builder.add(place[1], self.builder.mul(place[2], number))
        return self.builder.bitcast(self.builder.gep(place[0], [offset]), _VECTOR.as_pointer())

    def has(self, number: int) -> Any:
        return self.builder.icmp_signed("<", _INDEX(number), self._count)

    def sample(self, number: int) -> Any:
        """Beyond the count, the first sample stands in, so that the address is always valid."""
        return self._address(
            self._samples, self.builder.select(self.has(number), _INDEX(number), _INDEX(0))
        )

    def real_bin(self, number: int) -> Any:
        return self._address(self._products, _INDEX(number))

    def complex_bin(self, k: int) -> list[Any]:
        total, one, other = (_INDEX(1 + k + block * BINS) for block in range(3))
        rows = (
            total,
            self.builder.select(self._crossed, other, one),
            self.builder.select(self._crossed, one, other),
        )
        return [self._address(self._products, row) for row in rows]


def _signature(samples: Any, products: Any, *more: Any) -> Any:
    index = types.int64
    return types.none(samples, index, index, products, index, index, index, types.boolean, *more)


@intrinsic
def _analyse(
    _: Any,
    samples: Any,
    at: Any,
    step: Any,
    products: Any,
    to: Any,
    gap: Any,
    count: Any,
    crossed: Any,
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile = _Tile(context, builder, signature, arguments)
        values = [
            builder.select(tile.has(n), builder.load(tile.sample(n), align=4), _ZERO)
            for n in range(TILE)
        ]
        spectrum = _fft(builder, [(value, _ZERO) for value in values])
        for number in range(2):
            builder.store(spectrum[number * TILE // 2][0], tile.real_bin(number), align=4)
        for k in range(1, BINS + 1):
            for value, address in zip(
                (builder.fadd(*spectrum[k]), *spectrum[k]), tile.complex_bin(k), strict=True
            ):
                builder.store(value, address, align=4)
        return context.get_dummy_value()

    return _signature(samples, products), emit


@intrinsic
def _synthesise(
    _: Any,
    samples: Any,
    at: Any,
    step: Any,
    products: Any,
    to: Any,
    gap: Any,
    count: Any,
    crossed: Any,
    floor: Any,
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile = _Tile(context, builder, signature, arguments)
        spectrum: list[Complex] = [(_ZERO, _ZERO)] * TILE
        for number in range(2):
            spectrum[number * TILE // 2] = (builder.load(tile.real_bin(number), align=4), _ZERO)
        for k in range(1, BINS + 1):
            total, re, im = (builder.load(address, align=4) for address in tile.complex_bin(k))
            spectrum[TILE - k] = (builder.fadd(total, re), builder.fadd(total, im))
        values = [value for value, _ in _fft(builder, spectrum)]
        lowest = builder.insert_element(_ZERO, arguments[8], _INDEX(0))
        lowest = builder.shuffle_vector(lowest, lowest, ir.VectorType(ir.IntType(32), LANES)(None))
        # Downwards, so that the first sample is written after those that it stands in for.
        with builder.if_else(builder.icmp_signed("==", arguments[6], _INDEX(TILE))) as (
            overlapping,
            apart,
        ):
            with overlapping:
                for number, value in enumerate(values):
                    address = tile.sample(number)
                    builder.store(
                        builder.fadd(builder.load(address, align=4), value), address, align=4
                    )
            with apart:
                for number, value in reversed(list(enumerate(values))):
                    floored = builder.select(
                        builder.fcmp_ordered(">", lowest, value), lowest, value
                    )
                    builder.store(floored, tile.sample(number), align=4)
        return context.get_dummy_value()

    return _signature(samples, products, types.float32), emit


@compiled()
def analyse(samples: Flat, products: Flat, row: int, hop: int, count: int, crossed: bool) -> None:
    """Transform tiles of `count` rows of `row` values, `hop` rows apart, into `PRODUCTS` x tiles x `row`."""
    gap = len(products) // PRODUCTS
    for tile in range(gap // row):
        for column in range(0, row, LANES):
            _analyse(
                samples,
                tile * hop * row + column,
                row,
                products,
                tile * row + column,
                gap,
                count,
                crossed,
            )


@compiled()
def synthesise(
    samples: Flat, products: Flat, row: int, hop: int, count: int, crossed: bool, floor: float
) -> None:
    """The transpose of `analyse`. Whole tiles, which overlap, are added to `samples`; shorter ones replace
    them, raised to `floor`."""
    gap = len(products) // PRODUCTS
    for tile in range(gap // row):
        for column in range(0, row, LANES):
            at = tile * hop * row + column
            _synthesise(samples, at, row, products, tile * row + column, gap, count, crossed, floor)
