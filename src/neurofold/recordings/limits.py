"""Limits on size, checked before memory is spent. Each is far above real data."""

import gzip
import struct
import zipfile
import zlib
from pathlib import Path

import h5py

from neurofold.errors import NeurofoldError

MOST_VALUES = 1_000_000_000  # channels x samples of one recording
MOST_EXPANDED_BYTES = 1 << 30  # an archive's member, a compressed variable, or a signal in text
MOST_TABLE_BYTES = 1 << 26  # a table, or a gzipped text file once expanded
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def require_values(count: int) -> None:
    if count > MOST_VALUES:
        raise NeurofoldError(f"it claims {count:,} values, and the limit is {MOST_VALUES:,}. Split the recording.")


def require_bytes(size: int, limit: int = MOST_EXPANDED_BYTES) -> None:
    if size > limit:
        raise NeurofoldError(f"it holds or expands to more than the limit of {limit >> 20} MiB. Check or split it.")


def require_whole(path: Path, claimed: int) -> None:
    size = path.stat().st_size
    if size < claimed:
        raise NeurofoldError(
            f"it is truncated: the header promises {claimed:,} bytes, and {path.name} has {size:,}. Copy it again."
        )


def read_maybe_gzipped(path: Path) -> bytes:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        content = stream.read(MOST_TABLE_BYTES + 1)
    require_bytes(len(content), MOST_TABLE_BYTES)
    return content


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    require_bytes(archive.getinfo(name).file_size)  # zipfile never gives more than the size that is claimed
    return archive.read(name)


def check_mat_file(path: Path) -> None:
    """Refuse a MATLAB file whose variables would expand beyond the limit, or which is cut short."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, node: require_bytes(getattr(node, "nbytes", 0), 8 * MOST_VALUES))
        return
    with path.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(_MAT_HEADER)[-2:])
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = stream.tell() + size
            require_whole(path, end)
            if kind == _MAT_COMPRESSED:
                inner = zlib.decompressobj().decompress(stream.read(min(size, 1024)), 8)
                require_bytes(struct.unpack(f"{order}II", inner)[1])
            stream.seek(end)
