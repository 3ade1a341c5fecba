"""Check a MATLAB file before SciPy reads it: on a damaged one, SciPy may crash the process or take all memory."""

import math
import mmap
import struct
import zlib
from pathlib import Path

import h5py

from neurofold.errors import NeurofoldError
from neurofold.io.limits import MOST_VALUES, require_bytes, require_whole

_HEADER_BYTES, _DEEPEST = 128, 100
_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 1 << 11


def check_mat_file(path: Path) -> None:
    """Refuse a MATLAB file that is damaged or cut short, or whose variables would expand beyond the limit."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            file.visititems(
                lambda _, node: require_bytes(getattr(node, "nbytes", 0), 8 * MOST_VALUES)
            )
        return
    with path.open("rb") as stream:
        try:
            with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                if 0 in content[:4]:
                    _check_version_4(path, content)
                else:
                    _check_variables(
                        path, content, _ORDERS[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]
                    )
        except (struct.error, zlib.error, ValueError, LookupError):
            raise NeurofoldError(
                "it is damaged or truncated, or no MATLAB file. Copy it, or save it again."
            ) from None


def _check_version_4(path: Path, content: mmap.mmap) -> None:
    """Each variable has five numbers, its name and its values. The tens of the first number give their type."""
    order, start = "<" if 0 <= int.from_bytes(content[:4], "little") < 5000 else ">", 0
    while start < len(content):
        kind, rows, columns, is_complex, name_length = struct.unpack_from(
            f"{order}5I", content, start
        )
        start += (
            20
            + name_length
            + rows * columns * (8, 4, 4, 2, 2, 1)[kind // 10 % 10] * (1 + bool(is_complex))
        )
        require_whole(path, start)


def _check_variables(path: Path, content: mmap.mmap, order: str) -> None:
    start = _HEADER_BYTES
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        end = start + 8 + size
        require_whole(path, end)
        if kind == _COMPRESSED:
            packed = content[start + 8 : end]
            claimed = struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed, 8))[1]
            require_bytes(claimed)
            _Walk(zlib.decompressobj().decompress(packed, claimed + 64), order, 0).matrix()
        else:
            _Walk(content, order, start).matrix()
        start = end


class _Walk:
    """Steps through a variable as SciPy will, and raises ValueError where it would lose its way."""

    def __init__(self, content: bytes | mmap.mmap, order: str, start: int) -> None:
        self.content, self.order, self.at = content, order, start

    def _words(self, count: int) -> tuple[int, ...]:
        self.at += 4 * count
        return struct.unpack_from(f"{self.order}{count}I", self.content, self.at - 4 * count)

    def _element(self) -> tuple[int, int]:
        """Where its bytes start, and how many they are. Up to four may be packed into the tag."""
        kind, size = self._words(2)
        if kind >> 16:
            kind, size, start = kind & 0xFFFF, kind >> 16, self.at - 4
        else:
            start, self.at = self.at, self.at + size + -size % 8
        if kind not in _PLAIN_TYPES or start + size > len(self.content):
            raise ValueError
        return start, size

    def _integers(self) -> tuple[int, ...]:
        start, size = self._element()
        return struct.unpack_from(f"{self.order}{min(size // 4, 64)}I", self.content, start)

    def matrix(self, depth: int = 0) -> None:
        kind, size = self._words(2)
        if kind != _MATRIX or depth > _DEEPEST:
            raise ValueError
        if size:
            for _ in range(self._up_to_inner_matrices()):
                self.matrix(depth + 1)

    def _up_to_inner_matrices(self) -> int:
        """Pass a matrix's flags, shape, name and values, and return how many matrices it holds."""
        flags = self._words(4)[2]
        matrix_class = flags & 0xFF
        if matrix_class == _OPAQUE:
            self._skip(3)
            return 1
        shape = self._integers()
        count = math.prod(shape)
        self._skip(1)
        if not shape or (matrix_class <= _CHAR and count > len(self.content)):
            raise ValueError
        if matrix_class in (_STRUCT, _OBJECT):
            self._skip(matrix_class == _OBJECT)
            (name_length,) = self._integers()
            return count * (self._element()[1] // max(name_length, 1))
        if matrix_class in (_CELL, _FUNCTION):
            return count if matrix_class == _CELL else 1
        has_imaginary_part = bool(flags & _IS_COMPLEX) and matrix_class != _CHAR
        self._skip((3 if matrix_class == _SPARSE else 1) + has_imaginary_part)
        return 0

    def _skip(self, elements: int) -> None:
        for _ in range(elements):
            self._element()
