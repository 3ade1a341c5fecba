"""Named arrays in one .npz file, which never holds a pickle."""

import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.storage.files import atomic

Built = TypeVar("Built")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write the file whole or not at all."""
    with atomic(path) as scratch:
        np.savez_compressed(scratch, allow_pickle=False, **arrays)


def read_arrays(path: Path, build: Callable[..., Built]) -> Built:
    """What `build` makes of a run folder's arrays, which it gets by their names."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return build(**arrays)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise NeurofoldError(
            f"{path} is missing or damaged. Copy the run folder again, or train again."
        ) from error
