"""Checks of size: limits that are far above real data, and files that are cut short.

Each is made before memory is spent.
"""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from neurofold.config.preparation import HIGHEST_RATE, LOWEST_RATE
from neurofold.errors import NeurofoldError
from neurofold.notes import Finding

MOST_VALUES = 1_000_000_000  # channels x samples that are held at once
MOST_EXPANDED_BYTES = 1 << 30  # an archive's member, a compressed variable, or a signal in text
MOST_TABLE_BYTES = 1 << 26  # a table, or a public set's text file once expanded
COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
LARGE_LOSS = 0.25  # of a recording; less costs only its own samples

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_CHUNK_BYTES = 1 << 24


def require_values(count: int) -> None:
    """Raise if so many values are too many to hold at once."""
    if count > MOST_VALUES:
        raise NeurofoldError(
            f"it would take {count:,} values at once, and the limit is {MOST_VALUES:,}. "
            "Use a part with signal.span."
        )


def require_bytes(size: int, limit: int = MOST_EXPANDED_BYTES) -> None:
    """Raise if `size` is above `limit`."""
    if size > limit:
        raise NeurofoldError(
            f"it holds or expands to more than the limit of {limit >> 20} MiB. Check or split it."
        )


def require_rate(sfreq: float) -> None:
    """Raise unless a signal can have been sampled at so many hertz."""
    if not LOWEST_RATE <= sfreq <= HIGHEST_RATE:
        raise NeurofoldError(
            f"its sampling rate is given as {sfreq:g} Hz, and the limits are {LOWEST_RATE} and "
            f"{HIGHEST_RATE:,} Hz. Correct it."
        )


def require_whole(path: Path, claimed: int) -> None:
    """Raise if the file is shorter than its header claims."""
    size = path.stat().st_size
    if size < claimed:
        raise NeurofoldError(
            f"it is truncated: the header promises {claimed:,} bytes, "
            f"and {path.name} has {size:,}. Copy it again."
        )


def truncation(present: float, promised: float) -> tuple[Finding, ...]:
    """Return what to say of a file with fewer seconds than promised. Raise if the loss is large."""
    if present >= promised:
        return ()
    if present <= 0 or present < (1 - LARGE_LOSS) * promised:
        raise NeurofoldError(
            f"it is truncated: the header promises {promised:,.6g} s, "
            f"and it holds {max(present, 0):,.6g} s. Copy or export it again."
        )
    message = (
        f"it ends {promised - present:.4g} s before its header says; "
        f"the first {present:,.6g} s are used."
    )
    return (Finding("ends_early", message),)


def read_start(path: Path, size: int) -> bytes:
    """Return the first `size` bytes of a file."""
    with path.open("rb") as stream:
        return stream.read(size)


def read_expanded(path: Path, most: int) -> bytes:
    """Return the first `most` bytes of a file, or of what it holds if it is compressed."""
    return b"".join(_expanded_chunks(path, most))


def expanded_size(path: Path, most: int) -> int:
    """Return the size of what a file holds, as far as `most`, without holding it."""
    if path.suffix.lower() not in COMPRESSED:
        return path.stat().st_size
    return sum(map(len, _expanded_chunks(path, most)))


def _expanded_chunks(path: Path, most: int) -> Iterator[bytes]:
    ending = path.suffix.lower()
    with ExitStack() as stack:
        if ending == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            files = [name for name in archive.namelist() if not name.endswith("/")]
            members = [name for name in files if not name.startswith("__MACOSX")]
            if len(members) != 1:
                raise NeurofoldError(f"it is an archive of {len(members)} files. Unpack it.")
            stream = stack.enter_context(archive.open(members[0]))
        else:
            stream = stack.enter_context(_OPENERS.get(ending, open)(path, "rb"))
        while chunk := stream.read(min(most, _CHUNK_BYTES)):
            most -= len(chunk)
            yield chunk


def read_maybe_gzipped(path: Path) -> bytes:
    """Return the whole of a small text file."""
    content = read_expanded(path, MOST_TABLE_BYTES + 1)
    require_bytes(len(content), MOST_TABLE_BYTES)
    return content


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the whole of one file in an archive."""
    # zipfile never gives more than the size that is claimed.
    require_bytes(archive.getinfo(name).file_size)
    return archive.read(name)
