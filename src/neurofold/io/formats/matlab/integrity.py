"""Check a MATLAB file before SciPy reads it, which may crash or take all memory on a damaged one.

A file of version 5 to 7 is a header of 128 bytes and a series of elements:

    element     type (4 bytes), size (4 bytes), data
    matrix      an element whose data are elements: flags, shape, name, and then values, or the
                matrices of its cells or fields
    compressed  an element whose data are a matrix, packed with zlib

Version 4 is a series of plain matrices, and version 7.3 is HDF5.
"""

import math
import mmap
import struct
import zlib
from pathlib import Path

import h5py

from neurofold.errors import NeurofoldError
from neurofold.io.limits import MOST_VALUES, require_bytes, require_whole

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # by the header's last two bytes
_DEEPEST = 100  # matrices within matrices
_VERSION_4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)  # by the tens of a variable's type

# Types of elements.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # numbers and text

# In a matrix's flags: its class, and whether it has an imaginary part.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 1 << 11


def check_mat_file(path: Path) -> None:
    """Raise if a MATLAB file is damaged or cut short, or would expand beyond the limit."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            file.visititems(_check_hdf5_node)
        return
    with path.open("rb") as stream:
        try:
            with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                if 0 in content[:4]:  # later versions start with text
                    _check_version_4(path, content)
                else:
                    _check_version_5(path, content)
        except (struct.error, zlib.error, ValueError, LookupError):
            raise NeurofoldError(
                "it is damaged or truncated, or no MATLAB file. Copy it, or save it again."
            ) from None


def _check_hdf5_node(name: str, node: object) -> None:
    require_bytes(getattr(node, "nbytes", 0), 8 * MOST_VALUES)


def _check_version_4(path: Path, content: mmap.mmap) -> None:
    """Check that the file holds each variable whole: five integers, its name and its values."""
    order = "<" if int.from_bytes(content[:4], "little") < 5000 else ">"
    start = 0
    while start < len(content):
        header = struct.unpack_from(f"{order}5I", content, start)
        kind, rows, columns, is_complex, name_length = header
        item_bytes = _VERSION_4_ITEM_BYTES[kind // 10 % 10] * (2 if is_complex else 1)
        start += 20 + name_length + rows * columns * item_bytes
        require_whole(path, start)


def _check_version_5(path: Path, content: mmap.mmap) -> None:
    """Check that the file holds each variable whole, and that each is a sound matrix."""
    order = _BYTE_ORDERS[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]
    start = _HEADER_BYTES
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        end = start + 8 + size
        require_whole(path, end)
        if kind == _COMPRESSED:
            packed = content[start + 8 : end]
            _, claimed_size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(packed, 8)
            )
            require_bytes(claimed_size)
            unpacked = zlib.decompressobj().decompress(packed, claimed_size + 64)
            _Cursor(unpacked, order, 0).skip_matrix()
        else:
            _Cursor(content, order, start).skip_matrix()
        start = end


class _Cursor:
    """Steps through a variable as SciPy will, and raises ValueError where it would lose its way."""

    def __init__(self, content: bytes | mmap.mmap, order: str, position: int) -> None:
        self.content = content
        self.order = order
        self.position = position

    def skip_matrix(self, depth: int = 0) -> None:
        """Pass a matrix with all the matrices in it."""
        kind, size = self._read_words(2)
        if kind != _MATRIX or depth > _DEEPEST:
            raise ValueError
        if size:
            for _ in range(self._skip_to_inner_matrices()):
                self.skip_matrix(depth + 1)

    def _skip_to_inner_matrices(self) -> int:
        """Pass a matrix's flags, shape, name and values, and return how many matrices it holds."""
        flags = self._read_words(4)[2]
        matrix_class = flags & 0xFF
        if matrix_class == _OPAQUE:
            for _ in range(3):  # it has names, and no shape
                self._skip_element()
            return 1
        shape = self._read_integers()
        count = math.prod(shape)
        self._skip_element()  # the name
        if not shape or (matrix_class <= _CHAR and count > len(self.content)):
            raise ValueError

        if matrix_class == _CELL:
            return count
        if matrix_class == _FUNCTION:
            return 1
        if matrix_class == _OBJECT:
            self._skip_element()  # the name of its class
        if matrix_class in (_STRUCT, _OBJECT):
            (name_length,) = self._read_integers()
            _, names_size = self._skip_element()
            return count * (names_size // max(name_length, 1))
        if matrix_class == _SPARSE:
            self._skip_element()  # the rows' indices
            self._skip_element()  # the columns' indices
        self._skip_element()  # the values
        if flags & _IS_COMPLEX and matrix_class != _CHAR:
            self._skip_element()  # their imaginary parts
        return 0

    def _skip_element(self) -> tuple[int, int]:
        """Pass an element of numbers or text, and return where its data start, and their size."""
        kind, size = self._read_words(2)
        start = self.position
        if kind >> 16:  # a small one: type and size share a word, and the data are in the other
            size, kind = divmod(kind, 1 << 16)
            start -= 4
        else:
            self.position += size + -size % 8  # data are padded to a multiple of 8 bytes
        if kind not in _PLAIN_TYPES or start + size > len(self.content):
            raise ValueError
        return start, size

    def _read_integers(self) -> tuple[int, ...]:
        """Pass an element, and return its first 64 integers."""
        start, size = self._skip_element()
        return struct.unpack_from(f"{self.order}{min(size // 4, 64)}I", self.content, start)

    def _read_words(self, count: int) -> tuple[int, ...]:
        words = struct.unpack_from(f"{self.order}{count}I", self.content, self.position)
        self.position += 4 * count
        return words
