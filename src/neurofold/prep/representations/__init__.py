"""Windows in, examples out.

A representation is one function, and one file in conf/representation that names it. Stored runs
name the modules of this package, so they must not move.
"""

import threading
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from neurofold.components.failures import failures_of
from neurofold.components.importing import locate
from neurofold.components.instantiate import call_component, check_options, parameters_of
from neurofold.config.components import ANY_KIND, KINDS, RepresentationComponent
from neurofold.errors import NeurofoldError
from neurofold.prep.representations.series import numbered
from neurofold.prep.representations.summaries import summarise_images, summarise_series
from neurofold.prep.types import RepresentationOutput, Windows

# Recordings are prepared in threads, and a user's function was not written with that in mind.
_ONE_AT_A_TIME = threading.Lock()


def check_representation(component: RepresentationComponent) -> None:
    """Import the function, and refuse an option that it lacks."""
    check_options(component, leading=1 if _takes_windows(component) else 2)


def represent(
    component: RepresentationComponent, windows: Windows, kind: str, recording: str
) -> RepresentationOutput:
    """Return the examples of a recording's windows, summarised if the `kind` wanted is features."""
    lock = _ONE_AT_A_TIME if component.foreign_code else nullcontext()
    with failures_of(component, f"cannot be computed for {recording}"):
        with lock:
            output = _call(component, windows)
        if not isinstance(output, RepresentationOutput):
            output = _from_array(output, len(windows.data))

    shape = output.values.shape[2:]
    if kind in (kind_of(shape), ANY_KIND):
        return output
    if kind != "features":
        raise NeurofoldError(
            f"{component} gives examples of shape {shape}, and the model takes {kind}. A series is "
            "channels x samples, and an image channels x height x width. "
            "Choose another model, or set model.takes."
        )
    if shape[0] != len(windows.channels):
        windows = replace(windows, channels=numbered("row", shape[0]))
    if kind_of(shape) == "image":
        return summarise_images(output, windows)
    return summarise_series(output, windows)


def kind_of(example_shape: tuple[int, ...]) -> str:
    """Return whether an example of this shape is a vector of features, a series or an image."""
    return KINDS[len(example_shape) - 1]


def _takes_windows(component: RepresentationComponent) -> bool:
    """Return whether the function's first parameter is annotated as `Windows`."""
    parameters = list(parameters_of(locate(component.target)).values())
    return bool(parameters) and parameters[0].annotation is Windows


def _call(component: RepresentationComponent, windows: Windows) -> Any:
    """Call the function with `Windows` if it takes them, or else with the array and its rate."""
    leading = (windows,) if _takes_windows(component) else (windows.data.copy(), windows.rate)
    return call_component(component, {"ch_names": list(windows.channels)}, *leading)


def _from_array(result: Any, n_windows: int) -> RepresentationOutput:
    """Check the array or the table that a user's function gave, and name its features."""
    values = np.asarray(result)
    is_real = values.dtype.kind in "biuf"
    has_rows = values.shape[:1] == (n_windows,)
    if not (is_real and has_rows and values.size and values.ndim <= 4):
        raise ValueError(
            f"it gives {values.dtype.name} values of shape {values.shape} for {n_windows} windows, "
            "and must give real numbers with a row for each window"
        )
    shape = values.shape[1:] or (1,)
    names: tuple[str, ...] = ()
    if isinstance(result, pd.DataFrame):
        names = tuple(str(column) for column in result.columns)
    elif len(shape) == 1:
        names = numbered("feature", shape[0])
    values = values.astype(np.float64).reshape(n_windows, 1, *shape)
    return RepresentationOutput(values, features=names)
