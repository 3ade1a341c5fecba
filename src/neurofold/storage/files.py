"""Atomic writes and digests: a file that exists is whole."""

import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield scratch
        _flush(scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that becomes `path` only if the block ends well.

    A folder with any file in it is never replaced.
    """
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        for file in filter(Path.is_file, scratch.rglob("*")):
            _flush(file)
        scratch.rename(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def remove_partials(folder: Path, stem: str = "*") -> None:
    """Delete what a killed writer left. The caller holds the lock that guards these files."""
    for leftover in folder.glob(f".{stem}.*.partial*"):
        leftover.unlink(missing_ok=True)


def remove_from_report(folder: Path, names: re.Pattern[str]) -> None:
    """Delete an earlier report's tables and figures of these names. A user's own files stay."""
    for path in [*folder.glob("tables/*.csv"), *folder.glob("figures/*.svg")]:
        if names.fullmatch(path.name):
            path.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON, whole or not at all."""
    text = json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False)
    write_text(path, text + "\n")


def read_json(path: Path) -> Any:
    """Read a UTF-8 JSON file."""
    return json.loads(path.read_text(encoding="utf-8"))


def digest(value: Any) -> str:
    """Return the SHA-256 of a JSON-like value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """Return the SHA-256 of the file's bytes."""
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()


def describe_os_error(error: OSError) -> str:
    """Return the path, the cause and the remedy, for the user."""
    where = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"{where}The disk is full ({error.strerror}). Free some space or choose another "
            "work_dir, then repeat the command: what is finished is kept."
        )
    return f"{where}{error.strerror or error}. Check the path and its permissions."


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())
