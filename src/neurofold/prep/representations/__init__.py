"""Windows in, examples out. A representation is one function, and one file in conf/representation that names it."""

import dataclasses
import threading
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from neurofold.components.failures import failures_of
from neurofold.components.importing import locate
from neurofold.components.instantiate import call_component, check_options, parameters_of
from neurofold.config.components import ANY_KIND, KINDS, RepresentationComponent
from neurofold.errors import NeurofoldError
from neurofold.prep.representations import summaries
from neurofold.prep.types import RepresentationOutput, Windows

# Recordings are prepared in threads, and a user's function was not written with that in mind.
_ONE_AT_A_TIME = threading.Lock()


def represent(
    component: RepresentationComponent, windows: Windows, kind: str, recording: str
) -> RepresentationOutput:
    """The examples of one recording's windows, summarised into features if that is the `kind` wanted."""
    with failures_of(component, f"cannot be computed for {recording}"):
        with _ONE_AT_A_TIME if component.foreign_code else nullcontext():
            result = _call(component, windows)
        if not isinstance(result, RepresentationOutput):
            result = _from_array(result, len(windows.data))
    gives = kind_of(result.values.shape[2:])
    if kind in (gives, ANY_KIND):
        return result
    if kind != "features":
        raise NeurofoldError(
            f"{component} gives examples of shape {result.values.shape[2:]}, and the model takes {kind}. A series is "
            "channels x samples, and an image channels x height x width. Choose another model, or set model.takes."
        )
    rows = result.values.shape[2]
    if rows != len(windows.channels):
        windows = dataclasses.replace(
            windows, channels=tuple(f"row{number}" for number in range(1, rows + 1))
        )
    summarise = summaries.summarise_images if gives == "image" else summaries.summarise_series
    return summarise(result, windows)


def check_representation(component: RepresentationComponent) -> None:
    """Import the function, and refuse an option that it lacks."""
    check_options(component, leading=1 if _takes_windows(component) else 2)


def kind_of(example_shape: tuple[int, ...]) -> str:
    """Whether an example of this shape is a vector of features, a series or an image."""
    return KINDS[len(example_shape) - 1]


def _takes_windows(component: RepresentationComponent) -> bool:
    first = next(iter(parameters_of(locate(component.target)).values()), None)
    return first is not None and first.annotation is Windows


def _call(component: RepresentationComponent, windows: Windows) -> Any:
    """A function that is annotated so is given `Windows`, and any other the plain array and its rate."""
    leading = (windows,) if _takes_windows(component) else (windows.data.copy(), windows.rate)
    return call_component(component, {"ch_names": list(windows.channels)}, *leading)


def _from_array(result: Any, windows: int) -> RepresentationOutput:
    values = np.asarray(result)
    if (
        values.dtype.kind not in "biuf"
        or values.shape[:1] != (windows,)
        or values.ndim > 4
        or not values.size
    ):
        raise ValueError(
            f"it gives {values.dtype.name} values of shape {values.shape} for {windows} windows, "
            "and must give real numbers with a row for each window"
        )
    values = values.astype(np.float64).reshape(windows, 1, *values.shape[1:] or (1,))
    if isinstance(result, pd.DataFrame):
        return RepresentationOutput(values, features=tuple(map(str, result.columns)))
    names = tuple(f"feature{number}" for number in range(1, values.shape[2] + 1))
    return RepresentationOutput(values, features=names if values.ndim == 3 else ())
