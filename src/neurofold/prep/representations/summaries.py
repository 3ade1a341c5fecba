"""Feature vectors from series and images, which is how a classical model takes either."""

import itertools
from collections.abc import Iterable

import numpy as np

from neurofold.dsp.features import spectral_amplitude_features
from neurofold.prep.representations.series import raw
from neurofold.prep.types import RepresentationOutput, Windows

_GRID = 8


def spectral(windows: Windows) -> RepresentationOutput:
    """Return the baseline's features of each channel."""
    return summarise_series(raw(windows), windows)


def summarise_series(series: RepresentationOutput, windows: Windows) -> RepresentationOutput:
    """Return one vector a window, with the baseline's features of each part and channel."""
    values, names = spectral_amplitude_features(series.values, windows.rate, windows.band)
    return _flatten(values, series.parts, windows.channels, names)


def summarise_images(images: RepresentationOutput, windows: Windows) -> RepresentationOutput:
    """Return one vector a window, with each image's means over a coarse grid."""
    values = images.values
    for axis in (-2, -1):
        blocks = np.array_split(values, min(_GRID, values.shape[axis]), axis=axis)
        values = np.stack([block.mean(axis=axis) for block in blocks], axis=axis)
    cells = tuple(f"f{row}_t{column}" for row, column in np.ndindex(values.shape[-2:]))
    return _flatten(values, images.parts, windows.channels, cells)


def feature_names(*axes: Iterable[str]) -> tuple[str, ...]:
    """Return a name for each cell of an array whose axes have these labels, as `a_x`, `a_y`."""
    return tuple("_".join(labels) for labels in itertools.product(*axes))


def _flatten(values: np.ndarray, *axes: tuple[str, ...]) -> RepresentationOutput:
    """Make one vector of each window's values. An axis with one label adds nothing to the names."""
    named_axes = [axis for axis in axes if len(axis) > 1]
    vectors = values.reshape(len(values), 1, -1)
    return RepresentationOutput(vectors, features=feature_names(*named_axes))
