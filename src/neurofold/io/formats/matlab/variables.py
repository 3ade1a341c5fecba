"""A MATLAB file's variables in plain forms. The reader squeezes them, so one name is a string and two are a list."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError

Struct = dict[str, Any]
_FEWEST_SAMPLES = 17


def structs_in(struct: Struct, path: str = "") -> Iterator[tuple[str, Struct]]:
    """The struct and all within it, each with the start of its fields' full names, such as `EEG.`."""
    yield path, struct
    for name, value in sorted(struct.items()):
        if isinstance(value, dict):
            yield from structs_in(value, f"{path}{name}.")


def variables_in(struct: Struct) -> dict[str, Any]:
    """Each field that is no struct, by its full name."""
    fields = (
        (path + name, value) for path, inner in structs_in(struct) for name, value in inner.items()
    )
    return {
        name: value
        for name, value in fields
        if not isinstance(value, dict) and not name.startswith("__")
    }


def is_numeric(value: Any) -> bool:
    return isinstance(value, int | float) or (
        isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiu"
    )


def may_be_signal(value: Any) -> bool:
    """Whether it is a long array of real numbers, or a cell array with one."""
    if isinstance(value, list):
        return any(map(may_be_signal, value))
    return is_numeric(value) and np.size(value) >= _FEWEST_SAMPLES


def size_of(value: Any) -> int:
    return sum(map(size_of, value)) if isinstance(value, list) else np.size(value)


def texts_of(value: Any) -> list[str]:
    """The rows of a char matrix or the cells of a cell array, without their padding."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype.kind == "U" else []
    if not isinstance(value, list):
        return [value.strip(" \0")] if isinstance(value, str) else []
    return [" ".join(texts_of(item)) for item in value]


def text_of(value: Any) -> str:
    return " ".join(texts_of(value))


def numbers_of(value: Any) -> np.ndarray:
    """Its numbers in one row, or none if it holds something else."""
    if isinstance(value, list):
        return np.array([number_of(item) for item in value])
    return np.ravel(value).astype(float) if is_numeric(value) else np.empty(0)


def number_of(value: Any, default: float = np.nan) -> float:
    numbers = numbers_of(value)
    return float(numbers[0]) if len(numbers) == 1 else default


def items_of(value: Any, count: int) -> list[Any]:
    """A field of a struct array of `count` elements, or a cell array of as many."""
    if isinstance(value, list) and len(value) == count:
        return value
    return [value] if count == 1 else [None] * count


def channels_by_samples(value: Any, count: int, what: str) -> np.ndarray:
    """The array with `count` rows, whichever way it was saved."""
    values = np.atleast_2d(value) if is_numeric(value) else np.empty((0, 0))
    if values.ndim != 2 or count not in values.shape or not values.size:
        raise NeurofoldError(
            f"it names {count} channels, and {what} has the shape {values.shape}. Export it again."
        )
    return values if len(values) == count else values.T
