"""Limits on size, checked before memory is spent. Each is far above real data."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError

MOST_VALUES = 1_000_000_000  # channels x samples that are held at once
MOST_EXPANDED_BYTES = 1 << 30  # an archive's member, a compressed variable, or a signal in text
MOST_TABLE_BYTES = 1 << 26  # a table, or a public set's text file once expanded
COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


def require_values(count: int) -> None:
    """Raise if so many values are too many to hold at once."""
    if count > MOST_VALUES:
        raise NeurofoldError(
            f"it would take {count:,} values at once, and the limit is {MOST_VALUES:,}. Use a part with signal.span."
        )


def require_bytes(size: int, limit: int = MOST_EXPANDED_BYTES) -> None:
    """Raise if `size` is above `limit`."""
    if size > limit:
        raise NeurofoldError(
            f"it holds or expands to more than the limit of {limit >> 20} MiB. Check or split it."
        )


def require_whole(path: Path, claimed: int) -> None:
    """Raise if the file is shorter than its header claims."""
    size = path.stat().st_size
    if size < claimed:
        raise NeurofoldError(
            f"it is truncated: the header promises {claimed:,} bytes, and {path.name} has {size:,}. Copy it again."
        )


def read_expanded(path: Path, most: int) -> bytes:
    """The first `most` bytes of a file, or of what it holds if it is compressed."""
    ending = path.suffix.lower()
    if ending == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [
                name
                for name in archive.namelist()
                if not name.startswith("__MACOSX") and name[-1] != "/"
            ]
            if len(members) != 1:
                raise NeurofoldError(f"it is an archive of {len(members)} files. Unpack it.")
            with archive.open(members[0]) as member:
                return member.read(most)
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
    content = bytearray()
    with openers.get(ending, open)(path, "rb") as stream:
        while len(content) < most and (piece := stream.read(min(most - len(content), 1 << 24))):
            content += piece
    return bytes(content)


def read_maybe_gzipped(path: Path) -> bytes:
    """The whole of a small text file."""
    content = read_expanded(path, MOST_TABLE_BYTES + 1)
    require_bytes(len(content), MOST_TABLE_BYTES)
    return content


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """The whole of one file in an archive."""
    require_bytes(
        archive.getinfo(name).file_size
    )  # zipfile never gives more than the size that is claimed
    return archive.read(name)
