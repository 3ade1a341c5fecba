"""A MATLAB file's variables as texts, numbers and traces.

The reader gives a struct as a dict and a cell array as a list, and a struct array as a dict with a
list for each field. It squeezes them all, so one name is a string, and two names are a list.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.traces import Trace

Struct = dict[str, Any]
_FEWEST_SAMPLES = 17


def structs_in(struct: Struct, path: str = "") -> Iterator[tuple[str, Struct]]:
    """Yield the struct and all within it, each with its path, such as `EEG.chanlocs.`."""
    yield path, struct
    for name, value in sorted(struct.items()):
        if isinstance(value, dict):
            yield from structs_in(value, f"{path}{name}.")


def variables_in(struct: Struct) -> Struct:
    """Return each field that is no struct by its full name, such as `EEG.data`."""
    variables = {}
    for path, inner in structs_in(struct):
        for name, value in inner.items():
            if not isinstance(value, dict) and not (path + name).startswith("__"):
                variables[path + name] = value
    return variables


def field_name(name: str) -> str:
    """Return the last part of a full name: `data` for `EEG.data`."""
    return name.rpartition(".")[2]


def lies_in(name: str, variable: str) -> bool:
    """Return whether a full name is that of the variable, or of a field within it."""
    return f"{name}.".startswith(f"{variable}.")


def is_numeric(value: Any) -> bool:
    """Return whether the value is a real number or an array of them."""
    if isinstance(value, int | float):
        return True
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiu"


def may_be_signal(value: Any) -> bool:
    """Return whether the value is a long array of real numbers, or a cell array with one."""
    if isinstance(value, list):
        return any(map(may_be_signal, value))
    return is_numeric(value) and np.size(value) >= _FEWEST_SAMPLES


def size_of(value: Any) -> int:
    """Return the number of values in an array, or in all cells of a cell array."""
    return sum(map(size_of, value)) if isinstance(value, list) else np.size(value)


def texts_of(value: Any) -> list[str]:
    """Return the rows of a char matrix or the cells of a cell array, without their padding."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = value.ravel().tolist()
    if isinstance(value, list):
        return [text_of(item) for item in value]
    return [value.strip(" \0")] if isinstance(value, str) else []


def text_of(value: Any) -> str:
    """Return the value as one text, which is empty if it holds something else."""
    return " ".join(texts_of(value))


def numbers_of(value: Any) -> np.ndarray:
    """Return the value's numbers in one row, which is empty if it holds something else."""
    if isinstance(value, list):
        return np.array([number_of(item) for item in value])
    return np.ravel(value).astype(float) if is_numeric(value) else np.empty(0)


def number_of(value: Any, default: float = np.nan) -> float:
    """Return the value's one number, or `default` if it has none or several."""
    numbers = numbers_of(value)
    return float(numbers[0]) if len(numbers) == 1 else default


def items_of(value: Any, count: int) -> list[Any]:
    """Return a field's value in each of a struct array's `count` elements, or None for each."""
    if isinstance(value, list) and len(value) == count:
        return value
    return [value] if count == 1 else [None] * count


def channels_by_samples(value: Any, count: int, what: str) -> np.ndarray:
    """Return a matrix with `count` rows, whichever way it was saved. Errors call it `what`."""
    values = np.atleast_2d(value) if is_numeric(value) else np.empty((0, 0))
    if values.ndim != 2 or count not in values.shape or not values.size:
        raise NeurofoldError(
            f"it names {count} channels, and {what} has the shape {values.shape}. Export it again."
        )
    return values if len(values) == count else values.T


def channel_trace(
    variable: str, index: int, name: str, values: np.ndarray, unit: str, rate: float | None
) -> Trace:
    """Return a channel's trace, which may also be asked for by its position, as `ch1`."""
    return Trace(index, name, values, unit, rate, alias=f"ch{index + 1}", variable=variable)


def traces_of_rows(
    variable: str, rows: Any, names: list[str], units: Sequence[str] = (), rate: float | None = None
) -> list[Trace]:
    """Return a trace for each row of a variable. The last channels may lack `units`."""
    traces = []
    for index, values in enumerate(rows):
        unit = units[index] if index < len(units) else ""
        traces.append(channel_trace(variable, index, names[index], values, unit, rate))
    return traces
